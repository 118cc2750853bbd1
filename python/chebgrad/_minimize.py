"""Stochastic optimisation of a user's own spectral objective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _native
from ._errors import warn
from ._operand import Array, Operand, operand, real
from ._options import Distribution, Function
from ._progress import Watcher, reporting
from ._spectral import scalar


@dataclass(frozen=True, eq=False)
class Iteration:
    """One finished step of `minimize`, as its callback receives it.

    Attributes:
        index: The number of steps taken, from 1.
        theta: The parameters after the step.
        gradient: The gradient estimate that the step followed.
        value: An estimate of the objective before the step.
        step: The step size.
        degree: The mean polynomial degree, or 0 for an exact gradient.
        seconds: The time since the run began.
    """

    index: int
    theta: Array
    gradient: Array
    value: float
    step: float
    degree: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `minimize`.

    Attributes:
        theta: The last iterate, or the mean of the iterates after `average_from`.
        value: The last step's estimate of the objective.
        iterations: The steps taken.
        stop: Why the run ended: "iterations", "converged", or "observer" for the callback.
        seconds: The time taken.
    """

    theta: Array
    value: float
    iterations: int
    stop: str
    seconds: float


@dataclass
class _Problem:
    """The methods that the native loop calls. It deals in flat vectors."""

    shape: tuple[int, ...]
    matrix: Callable[[Array], Any]
    derivatives: Callable[[Array], Sequence[Any]] | None
    pullback: Callable[[Array, Array, Array], ArrayLike] | None
    smooth_part: Callable[[Array], tuple[float, ArrayLike]] | None
    projection: Callable[[Array], ArrayLike] | None
    interval: Sequence[float] | Callable[[Array], Sequence[float]] | None
    callback: Callable[[Iteration], object] | None

    def flat(self, values: ArrayLike, what: str) -> Array:
        array = real(values, what)
        if array.size != np.prod(self.shape):
            raise ValueError(f"{what} has shape {array.shape}, but theta has {self.shape}")
        return array.reshape(-1)

    def operator(self, flat: Array) -> tuple[Operand, Callable[[Array, Array], Array]]:
        theta = flat.reshape(self.shape)
        slopes = list(self.derivatives(theta)) if self.derivatives else []

        def pull_back(u: Array, w: Array) -> Array:
            if self.pullback:
                return self.flat(self.pullback(theta, u, w), "the pullback")
            return self.flat([np.vdot(u, np.asarray(d @ w)) for d in slopes], "the derivatives")

        return operand(self.matrix(theta)), pull_back

    def smooth(self, flat: Array) -> tuple[float, Array]:
        if self.smooth_part is None:
            return 0.0, np.zeros_like(flat)
        value, gradient = self.smooth_part(flat.reshape(self.shape))
        return float(value), self.flat(gradient, "the gradient from smooth")

    def project(self, flat: Array) -> Array:
        if self.projection is None:
            return flat
        return self.flat(self.projection(flat.reshape(self.shape)), "the projection")

    def bounds(self, flat: Array) -> Sequence[float] | None:
        return self.interval(flat.reshape(self.shape)) if callable(self.interval) else self.interval

    def observe(self, index: int, theta: Array, gradient: Array, *rest: Any) -> object:
        shaped = theta.reshape(self.shape), gradient.reshape(self.shape)
        return self.callback and self.callback(Iteration(index, *shaped, *rest))


def _combination(terms: Sequence[Any], theta: Array) -> Any:
    weighted = [term * float(weight) for term, weight in zip(terms, theta.flat, strict=True)]
    return sum(weighted[1:], weighted[0])


def minimize(
    A: Callable[[Array], Any] | Sequence[Any],
    theta: ArrayLike,
    function: Function = "log",
    *,
    weight: float = 1.0,
    derivatives: Callable[[Array], Sequence[Any]] | None = None,
    pullback: Callable[[Array, Array, Array], ArrayLike] | None = None,
    smooth: Callable[[Array], tuple[float, ArrayLike]] | None = None,
    limits: tuple[ArrayLike, ArrayLike] | None = None,
    project: Callable[[Array], ArrayLike] | None = None,
    bounds: Sequence[float] | Callable[[Array], Sequence[float]] | None = None,
    solver: Literal["sgd", "sgd-det", "svrg", "gd"] = "sgd",
    iterations: int = 200,
    step: float = 0.05,
    step_rule: Literal["adam", "constant", "exponential", "inverse-time"] = "adam",
    decay: float = 0.99,
    momentum: float = 0.0,
    average_from: int | None = None,
    tolerance: float | None = None,
    probes: int = 8,
    degree: int | None = None,
    distribution: Distribution = "optimal",
    epoch: int = 20,
    anchor_probes: int | None = None,
    callback: Callable[[Iteration], object] | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Watcher = False,
) -> Solution:
    """Minimises weight · tr f(A(θ)) + g(θ) over a convex set.

    Args:
        A: A function from θ to a symmetric matrix or `LinearOperator`, which needs `derivatives`
            or `pullback`. Or a list of matrices, which stands for Σ θ_i A_i.
        theta: The starting point, of any shape.
        function: The f of the spectral sum, as in `spectral_sum`.
        weight: The factor on the spectral sum.
        derivatives: From θ to the list of matrices ∂A/∂θ_i.
        pullback: From θ and two n × k arrays U and W to the gradient by θ of Σ_k u_kᵀ A(θ) w_k.
            Its cost need not grow with the number of parameters.
        smooth: From θ to g(θ) and its gradient.
        limits: The lowest and the highest θ, each a number or an array.
        project: From θ to the nearest feasible point. The limits apply after it.
        bounds: An interval that holds the spectrum, or a function from θ to one. By default it is
            searched for at every step.
        solver: "sgd" and "svrg" are unbiased. "sgd-det" fixes the degree, and "gd" is exact.
        iterations: The most steps to take.
        step: The first step size. For Adam it is about how far each parameter moves.
        step_rule: "adam" and "exponential" multiply the size by `decay` at each step,
            "inverse-time" takes step/t, and "constant" keeps it.
        momentum: Nesterov momentum, in [0, 1).
        average_from: Return the mean of the iterates after this many steps.
        tolerance: Stop when three steps running each move θ by at most tolerance · max(1, ‖θ‖).
        probes, degree, distribution: The work of each step. By default the mean degree follows
            the condition number.
        epoch: The steps that SVRG takes from each anchor.
        anchor_probes: The probes of SVRG's anchor gradient. By default it is exact up to size
            2,000, and takes 16 times `probes` above that.
        callback: Receives an `Iteration` after each step. A true result ends the run.
        seed, threads, progress: As in `spectral_sum`.
    """
    start = real(theta, "theta")
    if isinstance(A, list | tuple):
        terms = [a if sp.issparse(a) or hasattr(a, "matvec") else real(a, "A") for a in A]
        if len(terms) != start.size or derivatives or pullback:
            raise ValueError(
                f"a list of matrices needs one for each of the {start.size} parameters, "
                "and neither derivatives nor pullback"
            )
        A, derivatives = partial(_combination, terms), lambda _: terms
    if not callable(A):
        raise TypeError(f"A must be a function of theta or a list, not {type(A).__name__}")
    if (derivatives is None) == (pullback is None):
        raise TypeError("a function A needs either derivatives or pullback")

    problem = _Problem(start.shape, A, derivatives, pullback, smooth, project, bounds, callback)
    box = None
    if limits is not None:
        sides = (np.broadcast_to(real(side, "limits"), start.shape) for side in limits)
        box = tuple(side.ravel().tolist() for side in sides)
    with reporting(progress) as report:
        keywords = {
            "solver": solver,
            "iterations": iterations,
            "momentum": momentum,
            "average_from": average_from,
            "tolerance": tolerance,
            "probes": probes,
            "degree": degree,
            "distribution": distribution,
            "epoch": epoch,
            "anchor_probes": anchor_probes,
            "limits": box,
            "seed": seed,
            "threads": threads,
            "progress": report,
        }
        rule = (step_rule, step, decay)
        flat = start.ravel().tolist()
        fields = _native.minimize(problem, keywords, flat, scalar(function), weight, rule)
    if fields.pop("corrected_bounds") and bounds is not None:
        warn(["the given bounds missed part of the spectrum, and were replaced at those steps"])
    return Solution(**{**fields, "theta": fields["theta"].reshape(start.shape)})
