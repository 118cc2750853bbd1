"""PyTorch and JAX behind one interface, for the tests of what they share."""

import jax
import jax.numpy as jnp
import numpy as np
import torch

import chebgrad


class Jax:
    xp, ours = jnp, chebgrad.jax
    array, grad, hessian, jvp, vmap = map(
        staticmethod, (jnp.asarray, jax.grad, jax.hessian, jax.jvp, jax.vmap)
    )

    @staticmethod
    def value_and_grad(f):
        return jax.value_and_grad(f)

    @staticmethod
    def over_seeds(f, count):
        """The results of f(**randomness), stacked."""
        keys = jax.random.split(jax.random.key(0), count)
        return jax.tree.map(np.asarray, jax.jit(jax.vmap(lambda key: f(key=key)))(keys))

    @staticmethod
    def run(f, *arguments):
        return jax.tree.map(np.asarray, jax.jit(f)(*arguments))


class Torch:
    xp, ours = torch, chebgrad.torch
    array, grad, hessian, jvp, vmap = map(
        staticmethod,
        (torch.tensor, torch.func.grad, torch.func.hessian, torch.func.jvp, torch.func.vmap),
    )

    @staticmethod
    def value_and_grad(f):
        return lambda x: torch.func.grad_and_value(f)(x)[::-1]

    @staticmethod
    def over_seeds(f, count):
        results = [f(seed=seed) for seed in range(count)]
        return jax.tree.map(lambda *each: torch.stack(each).numpy(), *results)

    @staticmethod
    def run(f, *arguments):
        return jax.tree.map(lambda x: x.numpy(force=True), f(*arguments))


def ring(xp):
    """θ plus the Laplacian of a ring, whose spectrum lies in [θ, θ + 4]."""
    return lambda theta, V: (theta + 2) * V - xp.roll(V, 1, 0) - xp.roll(V, -1, 0)


def ring_spectrum(theta, n):
    return theta + 2 - 2 * np.cos(2 * np.pi * np.arange(n) / n)


def product(matrix, V):
    return matrix @ V
