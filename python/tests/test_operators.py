"""A `LinearOperator` means what its `matvec` does to a one-dimensional vector."""

import numpy as np
import pytest
from scipy.ndimage import convolve1d
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import chebgrad

N = 120
SCALES = np.linspace(1, 3, N)


def stencil(v):
    return convolve1d(v, [-1, 2.5, -1], mode="constant")


def in_place(v):
    v *= SCALES
    return v


def operator(matvec, **more):
    return LinearOperator((N, N), matvec, dtype=float, **more)


class Subclass(LinearOperator):
    def _matvec(self, v):
        return stencil(v)


STENCIL = np.column_stack([stencil(unit) for unit in np.eye(N)])
CASES = {
    "last axis": (operator(stencil), STENCIL),
    "broadcast": (operator(lambda v: SCALES * v), np.diag(SCALES)),
    "in place": (operator(in_place), np.diag(SCALES)),
    "columns only": (operator(lambda v: SCALES[:, None] * v), np.diag(SCALES)),
    "subclass": (Subclass(float, (N, N)), STENCIL),
    "sum": (2 * operator(stencil) + aslinearoperator(np.eye(N)), 2 * STENCIL + np.eye(N)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_matvec_for_one_vector(name):
    given, dense = CASES[name]
    assert chebgrad.logdet(given).value == pytest.approx(np.linalg.slogdet(dense)[1], rel=3e-3)


def test_the_transpose_too():
    given = operator(np.cumsum, rmatvec=lambda v: np.cumsum(v[::-1])[::-1]) @ operator(
        stencil, rmatvec=stencil
    )
    found = chebgrad.logdet(given, gram=True, method="exact")
    assert found.value == pytest.approx(2 * np.linalg.slogdet(STENCIL)[1])


def test_a_matmat_that_disagrees_is_left_aside_aloud():
    with pytest.warns(chebgrad.ChebgradWarning, match="matmat and matvec disagree"):
        found = chebgrad.logdet(operator(stencil, matmat=stencil), method="exact")
    assert found.value == pytest.approx(np.linalg.slogdet(STENCIL)[1])


def test_a_preconditioner_for_one_vector():
    sign, logdet = np.linalg.slogdet(STENCIL)
    own = chebgrad.Preconditioner(operator(stencil, rmatvec=stencil), logdet)
    matrix = np.linalg.inv(STENCIL @ STENCIL)
    found = chebgrad.logdet((matrix + matrix.T) / 2, precondition=own, method="lanczos")
    assert sign == 1
    assert found.value == pytest.approx(-2 * logdet)


def test_a_derivative_for_one_vector():
    trace = np.trace(np.linalg.solve(2 * STENCIL + np.eye(N), STENCIL))
    found = chebgrad.minimize(
        lambda theta: operator(lambda v: theta[0] * stencil(v) + v),
        [1.0],
        derivatives=lambda theta: [operator(stencil)],
        weight=-1,
        smooth=lambda theta: (trace * theta[0], np.array([trace])),
        limits=(0.1, 10),
    )
    assert found.theta[0] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "exact"}, {"method": "chebyshev"}, {"method": "lanczos"}, {"probes": 16}],
    ids=str,
)
@pytest.mark.parametrize("prior", [1e-4, 1e-7])
def test_a_float32_gauss_newton_matrix_keeps_its_small_prior(prior, options):
    J = np.random.default_rng(0).standard_normal((10, N)).astype(np.float32)
    A = LinearOperator((N, N), lambda v: J.T @ (J @ v.astype(np.float32)), dtype=np.float32)
    squares = np.linalg.svd(J.astype(float), compute_uv=False) ** 2
    truth = np.log(squares + prior).sum() + (N - len(J)) * np.log(prior)
    found = chebgrad.logdet(A, shift=prior, seed=0, **options)
    assert abs(found.value - truth) <= found.error <= 1e-3 * abs(truth)
