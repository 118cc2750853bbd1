"""Fitting the precision θ₀·I + θ₁·L of a Gaussian field, whose optimum is known."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import chebgrad

L = chebgrad.gallery.laplacian(2, 12)
TERMS = [sp.identity(144, format="csr"), L]
OPTIMUM = np.array([0.7, 1.3])
# The objective (θ·MOMENTS − log det A(θ))/n is stationary where MOMENTS = tr(A⁻¹A_i).
COVARIANCE = np.linalg.inv(OPTIMUM[0] * np.eye(144) + OPTIMUM[1] * L.toarray())
MOMENTS = np.array([np.trace(term @ COVARIANCE) for term in TERMS]) / 144


def precision(theta):
    return theta[0] * TERMS[0] + theta[1] * L


def pullback(theta, u, w):
    return [np.vdot(u, w), np.vdot(u, L @ w)]


def fit(A=TERMS, start=(2.0, 2.0), **options):
    defaults = {"smooth": lambda theta: (theta.ravel() @ MOMENTS, MOMENTS), "limits": (0.1, 10)}
    return chebgrad.minimize(A, start, weight=-1 / 144, **{**defaults, **options})


@pytest.mark.parametrize(
    ("A", "slopes"),
    [
        (TERMS, {}),
        ([term.toarray() for term in TERMS], {}),
        (precision, {"derivatives": lambda theta: TERMS}),
        (lambda theta: aslinearoperator(precision(theta)), {"pullback": pullback}),
    ],
)
def test_sgd_finds_the_optimum(A, slopes):
    solution = fit(A, step=0.1, iterations=300, average_from=150, **slopes)
    np.testing.assert_allclose(solution.theta, OPTIMUM, atol=0.03)
    assert (solution.iterations, solution.stop) == (300, "iterations")


@pytest.mark.parametrize("solver", ["svrg", "gd"])
def test_solvers_without_a_noise_floor_converge(solver):
    solution = fit(
        start=(1, 1),
        solver=solver,
        step_rule="constant",
        step=2.0,
        iterations=2000,
        tolerance=1e-8,
        bounds=lambda theta: (theta[0], theta[0] + 8 * theta[1]),
    )
    assert solution.stop == "converged"
    np.testing.assert_allclose(solution.theta, OPTIMUM, atol=1e-5)


def test_limits_projection_and_callback():
    seen = []

    def watch(iteration):
        seen.append(iteration.theta)
        return iteration.index == 30

    solution = fit(
        start=[[2.0, 2.0]],
        limits=([1.5, 0], np.inf),
        project=lambda theta: np.minimum(theta, 1.8),
        callback=watch,
        solver="sgd",
    )
    assert (solution.stop, solution.iterations, len(seen)) == ("observer", 30, 30)
    assert np.max(seen) == 1.8
    assert solution.theta.shape == (1, 2)
    assert solution.theta[0, 0] == 1.5


def test_a_seed_fixes_the_path():
    paths = [fit(solver="sgd", iterations=5, seed=seed).theta for seed in (1, 1, 2)]
    assert np.array_equal(paths[0], paths[1])
    assert not np.array_equal(paths[0], paths[2])


def test_wrong_bounds_are_corrected_with_a_warning():
    with pytest.warns(chebgrad.ChebgradWarning, match="bounds"):
        fit(bounds=(0.1, 1.0), solver="sgd", iterations=3)


@pytest.mark.parametrize("name", ["smooth", "project", "bounds", "callback"])
def test_exceptions_come_back_unchanged(name):
    with pytest.raises(ZeroDivisionError):
        fit(**{name: lambda _: 1 / 0})


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"A": precision, "derivatives": print, "pullback": print}, TypeError, "not both"),
        ({"A": L}, TypeError, "function of theta"),
        ({"A": TERMS[:1]}, ValueError, "2 parameters"),
        ({"smooth": lambda theta: (0, [1, 2, 3])}, ValueError, "smooth"),
        ({"smooth": lambda theta: (0, [np.nan, 0])}, chebgrad.NotFiniteError, None),
        ({"step_rule": "newton"}, ValueError, "step_rule"),
        ({"step": -1}, ValueError, "step"),
        ({"start": (-9, 1), "limits": None}, chebgrad.NotPositiveDefiniteError, None),
    ],
)
def test_bad_problems(arguments, error, message):
    with pytest.raises(error, match=message):
        fit(**arguments)


def standard_errors(hessian):
    return np.sqrt(np.diag(np.linalg.inv(hessian)))


HESSIAN = [[np.trace(a @ COVARIANCE @ b @ COVARIANCE) / 144 for a in TERMS] for b in TERMS]


@pytest.mark.parametrize("settings", [{}, {"solver": "auto", "probes": 16}])
@pytest.mark.parametrize(
    ("A", "slopes"),
    [
        (TERMS, {}),
        ([term.toarray() for term in TERMS], {}),
        ([term.astype(np.float32) for term in TERMS], {}),
        (precision, {"derivatives": lambda theta: list(map(aslinearoperator, TERMS))}),
        (precision, {"pullback": pullback}),
        (lambda theta: aslinearoperator(precision(theta)), {"pullback": pullback}),
    ],
)
def test_auto_stops_by_itself_with_errors(A, slopes, settings):
    solution = fit(A, **slopes, **settings)
    assert solution.converged and solution.iterations < 25
    assert np.all(abs(solution.theta - OPTIMUM) < 1.5 * solution.theta_error + 1e-5)
    # The default tolerance of 0.01 |weight| for each parameter allows this far.
    allowed = np.sqrt(2 * 0.02 / 144) * standard_errors(HESSIAN)
    assert np.all(solution.theta_error < (allowed if settings else 0.005))
    np.testing.assert_allclose(standard_errors(solution.hessian), standard_errors(HESSIAN), 0.1)


def test_a_derivative_may_reach_past_the_pattern():
    # SciPy drops the entries of 0·L, but the gradient needs the inverse there.
    seen = []
    solution = fit(start=(1, 0), limits=(0, 10), callback=lambda step: seen.append(step.index))
    np.testing.assert_allclose(solution.theta, OPTIMUM, atol=1e-3)
    assert seen == list(range(1, solution.iterations + 1))


@pytest.mark.parametrize("settings", [{}, {"solver": "gd", "average_from": 150}])
def test_terms_add_up(settings):
    # Twice the log-determinant, less the same again with a third of it in each of three terms.
    rest = [chebgrad.Term(TERMS, weight=1 / 432)] * 3
    smooth = {"smooth": lambda theta: (theta @ MOMENTS, MOMENTS), "limits": (0.1, 10)}
    solution = chebgrad.minimize(TERMS, [1, 1], weight=-2 / 144, terms=rest, **smooth, **settings)
    np.testing.assert_allclose(solution.theta, OPTIMUM, atol=5e-3)


def squared(start, **options):
    """θ enters by its square, so 0 is a saddle."""
    return chebgrad.minimize(
        lambda theta: precision([theta[0] ** 2, 1.3]),
        start,
        weight=-1.0,
        derivatives=lambda theta: [2 * theta[0] * TERMS[0]] + [None] * (len(theta) - 1),
        smooth=lambda t: (
            144 * MOMENTS[0] * t[0] ** 2,
            288 * MOMENTS[0] * t * (np.arange(t.size) < 1),
        ),
        **options,
    )


def test_auto_leaves_a_saddle():
    solution = squared([0.0], limits=(0, np.inf))
    assert solution.converged and solution.theta[0] ** 2 == pytest.approx(0.7, abs=1e-3)


def test_auto_says_when_a_parameter_is_not_determined():
    with pytest.warns(chebgrad.ChebgradWarning, match="does not determine"):
        solution = squared([2.0, 5.0])
    assert solution.theta == pytest.approx([0.7**0.5, 5.0], abs=1e-3)


def test_auto_warns_of_a_gradient_that_does_not_match():
    with pytest.warns(chebgrad.ConvergenceWarning, match="match the values"):
        assert not fit(smooth=lambda theta: (-theta @ MOMENTS, MOMENTS)).converged


@pytest.mark.parametrize("setting", [{"iterations": 400}, {"project": np.abs}])
def test_a_budget_or_a_projection_does_not_change_the_method(setting):
    solution = fit(**setting)
    assert solution.converged and np.array_equal(solution.theta, fit().theta)
    assert 0 <= solution.gap < 1e-4


def test_auto_takes_no_step_size():
    with pytest.raises(ValueError, match="takes no step"):
        fit(solver="auto", step=0.1)


def test_the_crossed_effects_example_agrees_with_a_dense_likelihood():
    fit = runpy.run_path(str(Path(__file__).parents[2] / "examples/crossed_effects.py"))["fit"]
    rng = np.random.default_rng(1)
    a, b = rng.integers([60, 25], size=(500, 2)).T
    y = rng.normal(0, 0.8, 60)[a] + rng.normal(0, 0.5, 25)[b] + rng.normal(size=500)
    solution = fit(pd.DataFrame({"a": a, "b": b, "mean": 0}), y, ["a", "b"], ["mean"])

    def exact(theta):
        first, second = np.exp(2 * theta)
        covariance = np.eye(500) + first * (a[:, None] == a) + second * (b[:, None] == b)
        solved, ones = np.linalg.solve(covariance, np.c_[y, np.ones(500)]).T
        squares = y @ solved - solved.sum() ** 2 / ones.sum()
        return np.linalg.slogdet(covariance)[1] / 2 + 250 * (1 + np.log(np.pi * squares / 250))

    assert solution.value == pytest.approx(exact(solution.theta), abs=1e-3)
    assert all(
        exact(solution.theta + h) > solution.value for h in np.r_[np.eye(2), -np.eye(2)] / 50
    )
