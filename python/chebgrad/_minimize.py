"""Stochastic optimisation of a user's own spectral objective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array
from ._errors import warn
from ._families import Entries
from ._objective import (
    Derivatives,
    Family,
    Interval,
    Iteration,
    Pullback,
    Smooth,
    Term,
    Use,
    native_hooks,
    native_term,
)
from ._options import Distribution, Function
from ._parameters import FEW, Parameters
from ._progress import Watcher, reporting


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `minimize`.

    Attributes:
        theta: The last iterate, or the mean of the iterates after `average_from`.
        value: The last step's estimate of the objective.
        iterations: The steps taken.
        stop: Why the run ended: "converged", "iterations", "observer" for the callback, or
            "stalled" if it could not meet the tolerance.
        seconds: The time taken.
        value_error: From "auto": the half-width of a 95% interval for the objective at `theta`.
        theta_error: From "auto" on few parameters, once it has converged or stalled: the half-width
            of each one's 95% interval for the exact optimum. It is the error of the computation.
        hessian: With it, the Hessian of the objective by the flattened θ. For a negative log
            likelihood, the roots of its inverse's diagonal are the standard errors.
        warnings: Anything worth knowing about the result. They are also issued.
        gap: From "auto": how far the objective may still be above its minimum, 95% of the time.
        gap_bound: A bound on that from duality, where the problem has one. It is often far larger.
    """

    theta: Array
    value: float
    iterations: int
    stop: str
    seconds: float
    value_error: float | None = None
    theta_error: Array | None = None
    hessian: Array | None = None
    warnings: tuple[str, ...] = ()
    gap: float | None = None
    gap_bound: float | None = None

    @property
    def converged(self) -> bool:
        """Whether the run met its tolerance."""
        return self.stop == "converged"


def minimize(
    A: Family,
    theta: ArrayLike,
    function: Function = "log",
    *,
    weight: float = 1.0,
    derivatives: Derivatives | None = None,
    pullback: Pullback | None = None,
    terms: Sequence[Term] = (),
    smooth: Smooth | None = None,
    linear: Any = None,
    l1: Any = None,
    limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    total: float | None = None,
    project: Callable[[Array], ArrayLike] | None = None,
    bounds: Interval | None = None,
    pseudo: bool = False,
    null_space: Any = None,
    method: Literal["auto", "chebyshev", "exact"] = "auto",
    solver: Literal["auto", "sgd", "sgd-det", "svrg", "gd"] | None = None,
    iterations: int | None = None,
    step: float | None = None,
    step_rule: Literal["adam", "constant", "exponential", "inverse-time"] | None = None,
    decay: float | None = None,
    momentum: float | None = None,
    average_from: int | None = None,
    tolerance: float | None = None,
    probes: int | None = None,
    degree: int | None = None,
    distribution: Distribution | None = None,
    precondition: Literal["auto", "none", "fsai", "incomplete", "nystrom"] = "auto",
    epoch: int | None = None,
    anchor_probes: int | None = None,
    callback: Callable[[Iteration], object] | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Watcher = False,
) -> Solution:
    """Minimises weight · tr f(A(θ)) + g(θ) + c · θ + Σ λ_i |θ_i| over a convex set.

    Args:
        A: A `Weighted` or an `Entries`; a list of matrices, which stands for Σ θ_i A_i; or a
            function from θ to a symmetric matrix or `LinearOperator`. A complex one must be
            Hermitian, and U and W are then complex, with ᵀ conjugating.
        theta: The starting point, of any shape. For `Weighted` a number stands for every weight.
            For `Entries` it stands for that multiple of the identity, and a matrix for its entries.
        function: The f of the spectral sum, as in `spectral_sum`.
        weight: The factor on the spectral sum.
        derivatives: From θ to the list of matrices ∂A/∂θ_i, with None for a zero one. Without
            these or a pullback, up to 100 parameters take differences, at four calls of A each.
        pullback: From θ and two n × k arrays U and W to the gradient by θ of Σ_k u_kᵀ A(θ) w_k.
            Its cost need not grow with the number of parameters.
        terms: Further spectral terms in the same θ.
        smooth: From θ to g(θ) and its gradient. With up to 100 parameters, g(θ) alone will do.
        linear: c, a number or an array. For `Entries`, a matrix S stands for tr(SA).
        l1: λ, a number or an array. For `Entries`, a number applies to each entry off the diagonal,
            in both triangles, and a matrix has a λ for each entry.
        limits: The lowest and the highest θ, each a number, an array or None.
        total: Keeps θ ≥ 0 and Σθ at this total. The start is scaled to it.
        project: From θ to the nearest point of a convex set. "auto" keeps to both it and any
            limits, and the others apply the limits after it.
        bounds: An interval that holds the spectrum, or a function from θ to one. By default it is
            searched for.
        pseudo, null_space: Leave out the null space of a Laplacian, or a given one, as in
            `spectral_sum`. Its dimension must be the same at every θ.
        method: For "auto": "exact" always factors, and "chebyshev" never does.
        solver: "auto" needs no settings, stops by itself, and says how much is left to gain. "sgd"
            and "svrg" are the paper's, "sgd-det" fixes the degree, and "gd" is exact. The default
            is "auto", but "sgd" once the steps, their probes or their degree are set.
        iterations: The most steps to take: 200, or 1,000 to 20,000 for "auto" with many
            parameters, a family, a total, `l1` or a projection that binds.
        step: The first step size: 0.05. For Adam it is about how far each parameter moves.
        step_rule: "adam", the default, and "exponential" multiply the size by `decay` (0.99) at
            each step, "inverse-time" takes step/t, and "constant" keeps it.
        momentum: Nesterov momentum, in [0, 1).
        average_from: Return the mean of the iterates after this many steps.
        tolerance: For "auto", what may be left of the objective: 0.01 · |weight| for each of few
            parameters, and 0.001 · |weight| for each of many, or for each row if those are fewer.
            The others stop when three steps running each move θ by at most
            tolerance · max(1, ‖θ‖), and the slope that is left is noise or slight.
        probes, degree, distribution: The work of each step. By default there are 8 probes, and the
            mean degree follows the condition number. For "auto", `probes` are the fewest, and rule
            out a factorisation.
        precondition: For log, with "auto", or with "sgd" and no bounds or degree given. By default
            an incomplete factor or Nyström is taken where it pays.
        epoch: The steps that SVRG takes from each anchor: 20.
        anchor_probes: The probes of SVRG's anchor gradient. By default it is exact up to size
            2,000, and takes 16 times `probes` above that.
        callback: Receives an `Iteration` after each step. A true result ends the run.
        seed, threads, progress: As in `spectral_sum`.
    """
    parameters = Parameters(A, theta, limits, total)
    if not all(isinstance(term, Term) for term in terms):
        raise TypeError("terms must be a list of chebgrad.Term")
    of_sgd = {
        "step": step,
        "step_rule": step_rule,
        "decay": decay,
        "momentum": momentum,
        "average_from": average_from,
        "degree": degree,
        "distribution": distribution,
        "epoch": epoch,
        "anchor_probes": anchor_probes,
    }
    chosen = [name for name, value in of_sgd.items() if value is not None]
    if solver == "auto" and chosen:
        raise ValueError(f'the solver "auto" chooses its own steps, so it takes no {chosen[0]}')
    if solver is None and (chosen or probes is not None):
        solver = "sgd"
    rule = None
    if (step_rule, step, decay) != (None, None, None):
        step, decay = 0.05 if step is None else step, 0.99 if decay is None else decay
        rule = ("adam" if step_rule is None else step_rule, step, decay)

    first = Term(
        A,
        function,
        weight=weight,
        derivatives=derivatives,
        pullback=pullback,
        bounds=bounds,
        pseudo=pseudo,
        null_space=null_space,
    )
    if isinstance(A, Entries):
        linear = None if linear is None else A._coefficients(linear, "linear")
        l1 = None if l1 is None else A._penalties(l1)
    hooks = native_hooks(parameters, smooth, project, callback)
    feasible = hooks.get("project", np.asarray)(parameters.start.copy())
    feasible = np.clip(feasible, parameters.lower, parameters.upper)
    use: Use = "entries" if solver in (None, "auto", "gd") else "probes"
    if use == "entries" and solver != "gd" and method != "exact" and parameters.size <= FEW:
        use = "either"
    parts = [native_term(term, parameters, feasible, use) for term in (first, *terms)]
    parts[0] |= hooks
    with reporting(progress) as report:
        keywords = {
            **of_sgd,
            "solver": solver,
            "method": method,
            "iterations": iterations,
            "tolerance": tolerance,
            "probes": probes,
            "precondition": precondition,
            "limits": (parameters.lower, parameters.upper),
            "total": total,
            "linear": None if linear is None else parameters.each(linear, "linear"),
            "l1": None if l1 is None else parameters.each(l1, "l1"),
            "seed": seed,
            "threads": threads,
            "progress": report,
        }
        fields = _native.minimize(parts, keywords, parameters.start, rule)
    if fields.pop("corrected_bounds") and any(term.bounds is not None for term in (first, *terms)):
        warn(["the given bounds missed part of the spectrum, and were replaced at those steps"])
    fields["warnings"] += parameters.doubts.values()
    if fields["warnings"]:
        warn(fields["warnings"], fields["stop"] == "converged")
    shape = parameters.shape
    shapes = {"theta": shape, "theta_error": shape, "hessian": (parameters.size,) * 2}
    for name, shape in shapes.items():
        fields[name] = None if fields[name] is None else np.reshape(fields[name], shape)
    return Solution(**{**fields, "warnings": tuple(fields["warnings"])})
