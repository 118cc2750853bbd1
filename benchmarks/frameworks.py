"""A log-determinant and its gradient from a `matvec`, beside matfree and linear_operator; and NUTS.

Both sides are compiled, and have the same product and 8 probes. An error is the root mean square
over seeds, divided by what the same probes leave at an unlimited degree. The worst counts of the
value's, the gradient's and that of the gradient's sum. A peer runs at 20 steps, and again tuned
against the known answer: to the fewest steps that leave an error of 1.1, or fewer until its error
is no less than ours.
"""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeAlias

import common

import numpy as np

import chebgrad

#: From a seed to the value and the gradient.
Sample: TypeAlias = Callable[[int], tuple[Any, Any]]

PROBES = 8
SEEDS = 4 if common.QUICK else 16
SHAPES = [(25, 40)] if common.QUICK else [(25, 40), (100, 100), (250, 400)]
USUAL_STEPS = 20
CLOSE_ENOUGH = 1.1


@dataclass(frozen=True)
class Problem:
    """θ plus the Laplacian of a torus. On a ring θ is one number, and else one for each row."""

    shape: tuple[int, ...]
    theta: float
    dtype: str

    @property
    def n(self) -> int:
        return math.prod(self.shape)

    @property
    def name(self) -> str:
        return f"{'ring' if len(self.shape) == 1 else 'field'}, {self.dtype}"

    @property
    def unlimited_steps(self) -> int:
        return round(4 * math.sqrt(4 * len(self.shape) / self.theta))

    def start(self) -> Any:
        return np.full(() if len(self.shape) == 1 else (self.n, 1), self.theta, self.dtype)

    def matvec(self, roll: Callable[..., Any]) -> Callable[[Any, Any], Any]:
        shape = self.shape

        def ring(theta: Any, V: Any) -> Any:
            return (theta + 2) * V - roll(V, 1, 0) - roll(V, -1, 0)

        def field(theta: Any, V: Any) -> Any:
            U = V.reshape(*shape, -1)
            near = roll(U, 1, 0) + roll(U, -1, 0) + roll(U, 1, 1) + roll(U, -1, 1)
            return (theta + 4) * V - near.reshape(V.shape)

        return ring if len(shape) == 1 else field

    def truth(self) -> tuple[float, ...]:
        waves = (2 - 2 * np.cos(2 * np.pi * np.arange(side) / side) for side in self.shape)
        spectrum = self.theta + sum(np.meshgrid(*waves, sparse=True))
        trace = (1 / spectrum).sum()
        return np.log(spectrum).sum(), trace / self.start().size, trace


def problems() -> list[Problem]:
    rings = [Problem((a * b,), 0.5, dtype) for dtype in ("float32", "float64") for a, b in SHAPES]
    return rings + [Problem(shape, 0.1, "float32") for shape in SHAPES]


def error_of(problem: Problem, unlimited: Sample) -> Callable[[Sample], float]:
    def draws(sample: Sample) -> list[Any]:
        values, gradients = zip(*map(sample, range(SEEDS)), strict=True)
        each = np.array(gradients, float).reshape(SEEDS, -1)
        return [np.array(values, float), each, each.sum(1)]

    limits = draws(unlimited)
    least = [np.mean((x - truth) ** 2) for x, truth in zip(limits, problem.truth(), strict=True)]

    def error(sample: Sample) -> float:
        parts = zip(draws(sample), limits, least, strict=True)
        return max(math.sqrt(1 + np.mean((x - limit) ** 2) / size) for x, limit, size in parts)

    return error


def tuned(problem: Problem, peer: Callable[[int], Sample], ours: float) -> tuple[int, float]:
    """The peer's steps, and its error with them."""
    error = error_of(problem, peer(problem.unlimited_steps))
    at = cache(lambda steps: error(peer(steps)))
    low, high = 1, problem.unlimited_steps
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if at(middle) <= CLOSE_ENOUGH else (middle, high)
    while high > 1 and at(high) < ours:
        high -= 1
    return high, at(high)


def milliseconds(samples: Sequence[Sample]) -> list[float]:
    """The mean time of a call in a run of ten, as the median of runs that take turns.

    That is how often a state searches again.
    """

    def ten(sample: Sample) -> None:
        for seed in range(10):
            sample(seed)

    runs = [partial(ten, sample) for sample in samples]
    for sample in 2 * list(samples):
        sample(0)
    start = time.perf_counter()
    common.in_turns(runs, 1)
    turns = min(max(3, round(3 / (time.perf_counter() - start))), 3 if common.QUICK else 41)
    return [100 * seconds for seconds, _ in common.in_turns(runs, turns)]


def race(
    name: str,
    ours: Callable[..., Sample],
    peer: Callable[[Problem, int], Sample],
    variants: Callable[[Problem, int], list[Sample]],
) -> None:
    rows = []
    for problem in problems():
        default = ours(problem, PROBES)
        unlimited = ours(problem, PROBES, degree=2 * problem.unlimited_steps)
        error = error_of(problem, unlimited)(default)
        steps, their_error = tuned(problem, partial(peer, problem), error)
        others = ours(problem, PROBES, carries=True), ours(problem, 1)
        usual, quickest = variants(problem, USUAL_STEPS), variants(problem, steps)
        plain, carried, one, *theirs = milliseconds([default, *others, *usual, *quickest])
        at_usual, at_best = min(theirs[: len(usual)]), min(theirs[len(usual) :])
        row = [problem.name, problem.n, plain, error, carried, one / plain, at_usual / plain]
        rows.append([*row, steps, their_error, at_best / plain, at_best / carried])
    header = ["Problem", "Rows", "ms", "Error", "With a state, ms", "1 probe over 8"]
    header += [f"Ratio at {USUAL_STEPS} steps", "Tuned steps", "Error", "Ratio", "With a state"]
    common.table(f"Against {name}", header, rows)


def in_jax() -> None:
    import jax
    from matfree import decomp, funm, stochtrace

    keys = [jax.random.key(seed) for seed in range(max(SEEDS, 10))]

    def start(problem: Problem) -> Any:
        jax.config.update("jax_enable_x64", problem.dtype == "float64")
        return jax.numpy.asarray(problem.start()), problem.matvec(jax.numpy.roll)

    def ours(problem: Problem, probes: int, carries: bool = False, **options: Any) -> Sample:
        (theta, matvec), state = start(problem), chebgrad.jax.CarriedBounds() if carries else None

        def loss(theta: Any, key: Any, state: Any) -> Any:
            given = {"theta": theta, "n": problem.n, "key": key, "state": state, **options}
            found = chebgrad.jax.logdet(matvec, probes=probes, **given)
            return found if carries else (found, None)

        compiled = jax.jit(jax.value_and_grad(loss, has_aux=True))

        def sample(seed: int) -> Any:
            nonlocal state
            (value, state), gradient = jax.block_until_ready(compiled(theta, keys[seed], state))
            return value, gradient

        return sample

    def peer(problem: Problem, steps: int) -> Sample:
        theta, matvec = start(problem)
        integrand = funm.monte_carlo_funm_sym_logdet(decomp.tridiag_sym(steps, reortho="none"))
        sampler = stochtrace.sampler_signs(jax.numpy.ones(problem.n, problem.dtype), num=PROBES)
        estimate = stochtrace.estimator_monte_carlo(integrand, sampler)

        def loss(theta: Any, key: Any) -> Any:
            return estimate(lambda vector, theta: matvec(theta, vector[:, None])[:, 0], key, theta)

        compiled = jax.jit(jax.value_and_grad(loss))
        return lambda seed: jax.block_until_ready(compiled(theta, keys[seed]))

    race("matfree", ours, peer, lambda problem, steps: [peer(problem, steps)])


def in_torch() -> None:
    import torch
    from linear_operator import LinearOperator, settings

    # It warns whenever conjugate gradients stop at the step limit, as they are meant to here.
    warnings.filterwarnings("ignore", module="linear_operator")
    torch.set_num_threads(common.THREADS)

    def differentiated(problem: Problem, loss: Callable[[Any], Any]) -> Sample:
        theta = torch.tensor(problem.start(), requires_grad=True)

        def sample(seed: int) -> Any:
            torch.default_generator.manual_seed(seed)
            value = loss(theta)
            return value.detach().numpy(), torch.autograd.grad(value, theta)[0].numpy()

        return sample

    def ours(problem: Problem, probes: int, carries: bool = False, **options: Any) -> Sample:
        matvec, n, state = problem.matvec(torch.roll), problem.n, chebgrad.torch.CarriedBounds()

        def plain(theta: Any) -> Any:
            return chebgrad.torch.logdet(matvec, theta=theta, n=n, probes=probes, **options)

        def step(theta: Any, state: Any) -> Any:
            return chebgrad.torch.logdet(matvec, theta=theta, n=n, probes=probes, state=state)

        def carrying(theta: Any) -> Any:
            nonlocal state
            value, state = compiled(theta, state)
            return value

        if options:
            torch.compiler.reset()
            return differentiated(problem, plain)
        compiled = torch.compile(step if carries else plain, dynamic=False)
        return differentiated(problem, carrying if carries else compiled)

    def peer(problem: Problem, steps: int, compiles: bool = False) -> Sample:
        matvec = problem.matvec(torch.roll)
        matvec = torch.compile(matvec, dynamic=False) if compiles else matvec

        class Products(LinearOperator):
            def _matmul(self, block: Any) -> Any:
                return matvec(self._args[0], block)

            def _size(self) -> Any:
                return torch.Size([problem.n] * 2)

            def _transpose_nonbatch(self) -> Any:
                return self

        def loss(theta: Any) -> Any:
            with (
                settings.max_cholesky_size(0),
                settings.num_trace_samples(PROBES),
                settings.max_lanczos_quadrature_iterations(steps),
                settings.max_cg_iterations(steps),
                settings.cg_tolerance(0),
            ):
                return Products(theta).logdet()

        return differentiated(problem, loss)

    def variants(problem: Problem, steps: int) -> list[Sample]:
        return [peer(problem, steps, compiles) for compiles in (False, True)]

    race("linear_operator", ours, peer, variants)


def nuts() -> None:
    """The scale and the range of a Markov field on a 30 × 30 grid, from one draw of it."""
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS

    jax.config.update("jax_enable_x64", True)
    side, probes, draws = (8, 16, 50) if common.QUICK else (30, 128, 1000)
    n, laplacian = side**2, chebgrad.gallery.laplacian(2, side).toarray()
    root = np.linalg.cholesky(2 * (laplacian + 0.3 * np.eye(n)))
    field = np.linalg.solve(root.T, np.random.default_rng(0).standard_normal(n))

    def matvec(theta: Any, V: Any) -> Any:
        U = jnp.pad(V.reshape(side, side, -1), [(1, 1), (1, 1), (0, 0)])
        near = U[2:, 1:-1] + U[:-2, 1:-1] + U[1:-1, 2:] + U[1:-1, :-2]
        return theta[0] * ((4 + theta[1]) * V - near.reshape(V.shape))

    def by_probes(theta: Any) -> Any:
        return chebgrad.jax.logdet(matvec, theta=theta, n=n, probes=probes, seed=0, on_error="nan")

    @jax.custom_jvp
    def by_cholesky(theta: Any) -> Any:
        return 2 * jnp.log(jnp.linalg.cholesky(matvec(theta, jnp.eye(n))).diagonal()).sum()

    @by_cholesky.defjvp
    def _(points: Any, moves: Any) -> Any:
        # The slope in closed form, since that of the factor takes long.
        (scale, shift), spectrum = points[0], np.linalg.eigvalsh(laplacian)
        slope = jnp.stack([n / scale, (1 / (spectrum + shift)).sum()])
        return by_cholesky(*points), slope @ moves[0]

    def model(logdet: Callable[[Any], Any]) -> None:
        # Both may turn negative, so that the sampler leaves the domain.
        theta = numpyro.sample("theta", dist.Normal(jnp.ones(2), 2.0))
        numpyro.factor("field", 0.5 * (logdet(theta) - field @ matvec(theta, field[:, None])[:, 0]))

    def posterior(logdet: Callable[[Any], Any]) -> Any:
        sampler = NUTS(partial(model, logdet), dense_mass=True)
        chain = MCMC(sampler, num_warmup=draws // 4, num_samples=draws, progress_bar=False)
        chain.run(jax.random.key(0))
        return np.asarray(chain.get_samples()["theta"])

    (seconds, ours), (_, exact) = (
        common.timed(partial(posterior, f)) for f in (by_probes, by_cholesky)
    )
    gaps = (ours.mean(0) - exact.mean(0)) / exact.std(0)
    columns = ours.mean(0), exact.mean(0), exact.std(0), gaps, effective_sample_size(ours[None])
    rows = [[name, *row] for name, *row in zip(["scale", "range"], *columns, strict=True)]
    header = ["Parameter", "Mean", "By Cholesky", "Its sd", "Gap in sds", "Effective draws"]
    common.table(f"NUTS with {probes} fixed probes, {draws} draws in {seconds:.0f} s", header, rows)


if __name__ == "__main__":
    common.main({"jax": in_jax, "torch": in_torch, "nuts": nuts})
