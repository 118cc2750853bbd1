"""Tunes a small network's prior by its Laplace evidence, with no validation data.

Each layer has a prior precision of its own. The evidence needs log det(I + S Jᵀ J S), where J is
the Jacobian of the outputs in units of the noise, and S has the prior's standard deviations.
Weights and precisions are trained in turns (MacKay 1992; Immer et al. 2021).
"""

from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import chebgrad.jax

NOISE, WIDTHS = 0.3, [1, 32, 32, 1]
random = np.random.default_rng(0)
x = random.uniform(-2, 2, (60, 1))
y = np.sin(2 * x[:, 0]) + NOISE * random.standard_normal(len(x))

layers = [
    (random.standard_normal((a, b)) / a**0.5, random.standard_normal(b))
    for a, b in pairwise(WIDTHS)
]
start, unravel = ravel_pytree(layers)
layer_of = np.repeat(range(len(layers)), [W.size + b.size for W, b in layers])


def predict(weights: jax.Array, inputs: Any = x) -> jax.Array:
    *hidden, (W, b) = unravel(weights)
    for inner, bias in hidden:
        inputs = jnp.tanh(inputs @ inner + bias)
    return (inputs @ W + b)[:, 0]


def misfit(weights: jax.Array, log_precision: jax.Array) -> jax.Array:
    prior = jnp.exp(log_precision)[layer_of] @ weights**2
    return 0.5 * (jnp.sum((predict(weights) - y) ** 2) / NOISE**2 + prior)


def loss(log_precision: jax.Array, weights: jax.Array, key: jax.Array) -> jax.Array:
    """Minus the logarithm of the evidence, up to a constant."""
    _, forward = jax.linearize(predict, weights)
    backward = jax.linear_transpose(forward, weights)

    def gauss_newton(scales: jax.Array, V: jax.Array) -> jax.Array:
        return jax.vmap(lambda v: scales * backward(forward(scales * v))[0], 1, 1)(V)

    scales = jnp.exp(-0.5 * log_precision)[layer_of] / NOISE
    # As a shift, the identity is known exactly however large the rest is.
    logdet = chebgrad.jax.logdet(
        gauss_newton, theta=scales, n=len(weights), shift=1.0, probes=8, key=key
    )
    return misfit(weights, log_precision) + 0.5 * logdet


@jax.jit
def train(weights: jax.Array, log_precision: jax.Array) -> jax.Array:
    def step(_: int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        weights, mean, square = state
        slope = jax.grad(misfit)(weights, log_precision)
        mean, square = 0.9 * mean + 0.1 * slope, 0.99 * square + 0.01 * slope**2
        return weights - 3e-3 * mean / (square**0.5 + 1e-8), mean, square

    return jax.lax.fori_loop(0, 1000, step, (weights, 0 * weights, 0 * weights))[0]


def test_error(weights: jax.Array) -> float:
    grid = np.linspace(-2, 2, 200)
    return float(jnp.sqrt(jnp.mean((predict(weights, grid[:, None]) - np.sin(2 * grid)) ** 2)))


log_precision, value_and_slope = jnp.full(len(layers), -3.0), jax.jit(jax.value_and_grad(loss))
weights = train(start, log_precision)
before = test_error(weights)
for number, key in enumerate(jax.random.split(jax.random.key(0), 31)):
    value, slope = value_and_slope(log_precision, weights, key)
    if number % 10 == 0:
        print(f"log evidence {-value:.1f} at precisions {np.exp(log_precision).round(2)}")
    log_precision -= jnp.clip(0.2 * slope, -0.5, 0.5)
    weights = train(weights, log_precision)

after = test_error(weights)
print(f"error from the true curve: {before:.2f} with a vague prior, and {after:.2f} with this one")
assert after < before
