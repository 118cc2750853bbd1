"""Fitting the precision θ₀·I + θ₁·L of a Gaussian field, whose optimum is known."""

import numpy as np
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
    )
    assert (solution.stop, solution.iterations, len(seen)) == ("observer", 30, 30)
    assert np.max(seen) == 1.8
    assert solution.theta.shape == (1, 2)
    assert solution.theta[0, 0] == 1.5


def test_a_seed_fixes_the_path():
    paths = [fit(iterations=5, seed=seed).theta for seed in (1, 1, 2)]
    assert np.array_equal(paths[0], paths[1])
    assert not np.array_equal(paths[0], paths[2])


def test_wrong_bounds_are_corrected_with_a_warning():
    with pytest.warns(chebgrad.ChebgradWarning, match="bounds"):
        fit(bounds=(0.1, 1.0), iterations=3)


@pytest.mark.parametrize("name", ["smooth", "project", "bounds", "callback"])
def test_exceptions_come_back_unchanged(name):
    with pytest.raises(ZeroDivisionError):
        fit(**{name: lambda _: 1 / 0})


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"A": precision}, TypeError, "derivatives or pullback"),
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
