"""With few parameters, differences stand in for the derivatives of A and of the smooth part."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import chebgrad

L = chebgrad.gallery.laplacian(2, 12)
IDENTITY = sp.identity(144, format="csr")
EIGENVALUES = np.linalg.eigvalsh(L.toarray())
OPTIMUM = np.array([0.7, 1.3])
# The objective θ·MOMENTS − log det(θ₀ I + θ₁ L) is least at OPTIMUM.
SLOPES = np.array([np.ones(144), EIGENVALUES]) / (OPTIMUM[0] + OPTIMUM[1] * EIGENVALUES)
MOMENTS = SLOPES.sum(1)


def precision(theta):
    return theta[0] * IDENTITY + theta[1] * L


def standard_errors(hessian):
    return np.sqrt(np.diag(np.linalg.inv(hessian)))


def slopes_at(theta, A=lambda _: IDENTITY, **options):
    seen = []
    chebgrad.minimize(A, theta, solver="gd", iterations=1, callback=seen.append, **options)
    return seen[0].gradient


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("form", [sp.csr_array, sp.csr_matrix.toarray, aslinearoperator])
@pytest.mark.parametrize(("units", "origin"), [([1, 1], 0), ([1e-6, 1e5], 0), ([1e-2, 1], 3)])
def test_standard_errors_are_those_of_exact_derivatives(units, origin, form, kind):
    def natural(theta):
        return np.exp((theta - origin) / units)

    def fit(kind, smooth, **slopes):
        return chebgrad.minimize(
            lambda theta: form(sp.csr_matrix(precision(natural(theta)), dtype=kind)),
            origin + np.multiply(units, [0.1, 0.2]),
            weight=-1,
            smooth=smooth,
            tolerance=1e-5,
            **slopes,
        )

    solution = fit(kind, lambda theta: kind(natural(theta) @ MOMENTS))
    exact = fit(
        np.float64,
        lambda theta: (natural(theta) @ MOMENTS, natural(theta) * MOMENTS / units),
        derivatives=lambda theta: [precision(row) for row in np.diag(natural(theta) / units)],
    )
    assert solution.converged
    np.testing.assert_allclose(natural(solution.theta), OPTIMUM, rtol=1e-3)
    errors, rtol = standard_errors(solution.hessian), 0.03 if kind is np.float32 else 0.01
    np.testing.assert_allclose(errors, standard_errors(exact.hessian), rtol=rtol)


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1, 1e6, 1e12])
@pytest.mark.parametrize("at", [0, 1e-12, 0.3])
@pytest.mark.parametrize(("kind", "rtol"), [(np.float64, 1e-7), (np.float32, 1e-4)])
def test_a_step_is_found_at_any_scale(unit, at, kind, rtol):
    def grow(theta):
        return kind(math.exp(theta[0] / unit))

    exact = math.exp(at) / unit
    # The sum hides that the number was in single precision.
    assert slopes_at([at * unit], smooth=lambda t: 0.1 + float(grow(t))) * unit == pytest.approx(
        exact * unit, rtol
    )
    of_matrix = slopes_at([at * unit], lambda t: (L + grow(t) * IDENTITY).astype(kind))
    assert of_matrix * unit == pytest.approx(
        np.sum(exact * unit / (EIGENVALUES + np.exp(at))), rtol
    )


@pytest.mark.parametrize("start", [[0.0, 1.0], [1.0, 0.0], [0.3, 1.0]])
def test_differences_keep_to_the_limits(start):
    lower, upper = np.array([0, 0]), np.array([5, 1.0])

    def inside(theta):
        assert np.all((lower <= theta) & (theta <= upper))
        return theta

    solution = chebgrad.minimize(
        lambda theta: precision(inside(theta)),
        start,
        weight=-1,
        smooth=lambda theta: inside(theta) @ MOMENTS,
        limits=(lower, upper),
    )
    assert solution.converged and solution.theta[1] == 1
    assert np.sum(1 / (solution.theta[0] + EIGENVALUES)) == pytest.approx(MOMENTS[0], 1e-3)


def test_a_flat_place_has_no_slope():
    def smooth(theta):
        return 3 + max(theta[0] - 1, 0) + (theta[1] - 2) ** 2

    assert slopes_at([0.5, 1, 7], smooth=smooth, limits=(0, None)) == pytest.approx([0, -2, 0])


def test_a_rounded_value_is_not_taken_for_flat():
    assert slopes_at([1e-3], smooth=lambda t: round(np.exp(t[0]), 5)) == pytest.approx([1], 2e-3)


def test_a_matrix_may_be_reused_and_complex():
    buffer = np.zeros((2, 2), complex)

    def A(theta):
        buffer[:] = [[2, 1j * theta[0]], [-1j * theta[0], 2]]
        return buffer

    assert slopes_at([1.0], A) == pytest.approx([-2 / 3])


def test_an_operator_that_is_reused_is_refused():
    scale = np.ones(1)
    operator = LinearOperator((3, 3), lambda vector: scale[0] * vector, dtype=float)
    with pytest.raises(ValueError, match="changes the operator"):
        slopes_at([1.0], lambda theta: np.copyto(scale, theta) or operator)


def test_noise_is_reported():
    rng = np.random.default_rng(0)
    with pytest.warns(chebgrad.ChebgradWarning, match="smooth by parameter 0"):
        slopes_at([1.0], smooth=lambda theta: np.sin(theta[0]) + rng.normal(0, 0.1))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"theta": np.ones(101)}, TypeError, "needs a pullback.*up to 100"),
        ({"theta": np.ones(101), "A": [L] * 101, "smooth": sum}, TypeError, "its gradient.*100"),
        ({"theta": [1, 2, 3], "smooth": np.square}, TypeError, "must return a number"),
        ({"theta": [1, 2], "smooth": np.square}, TypeError, "must return a number"),
        ({"theta": [1], "smooth": print}, TypeError, "must return a number"),
        ({"theta": [0], "smooth": lambda t: np.sqrt(t[0])}, ValueError, "give limits"),
        ({"theta": [1], "A": lambda t: t[0] * np.ones((2, 3))}, ValueError, "not square"),
        ({"theta": [1], "A": lambda t: t[0] * sp.triu(L)}, chebgrad.NotSymmetricError, None),
        ({"theta": [1], "A": lambda t: np.nan * L}, chebgrad.NotFiniteError, None),
    ],
)
def test_bad_problems(arguments, error, message):
    with pytest.raises(error, match=message):
        slopes_at(**arguments)
