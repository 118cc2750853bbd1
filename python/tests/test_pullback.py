"""A user's pullback on a stored matrix takes a gradient by entry, in few vectors."""

import numpy as np
import pytest
import scipy.sparse as sp

import chebgrad


def incidence(pairs, n):
    edges = np.repeat(np.arange(len(pairs)), 2)
    return sp.csr_array((np.tile([1.0, -1], len(pairs)), (edges, np.ravel(pairs))), (len(pairs), n))


def grid(side):
    return np.c_[sp.triu(chebgrad.gallery.laplacian(2, side), 1).nonzero()]


N = 400
GRID = grid(20)
HUBS = np.r_[GRID, [(hub, i) for hub in (7, 150) for i in range(hub + 21, N)]]


class Graph:
    """I + Bᵀ diag(θ) B as a user writes it."""

    def __init__(self, pairs, n=N, form=lambda matrix: matrix, kind=np.float64):
        self.B, self.form, self.kind, self.widths = incidence(pairs, n), form, kind, []

    def __call__(self, theta):
        return self.form(sp.identity(self.B.shape[1]) + self.B.T @ sp.diags(theta) @ self.B)

    def pullback(self, theta, u, w):
        self.widths.append(u.shape[1])
        return ((self.B @ u).astype(self.kind) * (self.B @ w).astype(self.kind)).sum(1)

    def exact(self, theta):
        inverse = np.linalg.inv(sp.csr_array(self(theta)).toarray())
        return (self.B @ inverse * self.B.toarray()).sum(1)


def gradients(A, theta, steps=1, **options):
    """Where each step of gradient descent began, and its gradient."""
    seen = []
    settings = {"solver": "gd", "step_rule": "constant", "step": 0.1, "callback": seen.append}
    chebgrad.minimize(A, theta, iterations=steps, **settings, **options)
    return zip([theta] + [s.theta for s in seen], [s.gradient for s in seen], strict=False)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("pairs", [GRID, HUBS])
@pytest.mark.parametrize("zeros", [0, 0.01, 0.5, 1])
def test_a_sparse_gradient_is_exact_and_narrow(pairs, zeros, kind):
    graph, rng = Graph(pairs, kind=kind), np.random.default_rng(0)
    start = rng.uniform(0, 0.1, len(pairs)) * (rng.random(len(pairs)) >= zeros)
    options = {
        "pullback": graph.pullback,
        "smooth": lambda theta: (-1.2 * theta.sum(), 0 * theta - 1.2),
        "limits": (0, None),
    }
    for theta, gradient in gradients(graph, start, 3, **options):
        exact = graph.exact(theta) - 1.2
        np.testing.assert_allclose(gradient, exact, atol=1e3 * np.finfo(kind).eps)
    assert max(graph.widths) < 16


def test_a_derivative_that_no_matrix_shows_is_not_lost():
    def thresholded(matrix):
        return matrix.multiply(abs(matrix) > 0.01)

    graph, theta = Graph(GRID, form=thresholded), 1.0 * (np.arange(len(GRID)) != 300)
    [(_, gradient)] = gradients(graph, theta, pullback=graph.pullback)
    np.testing.assert_allclose(gradient, graph.exact(theta), atol=1e-12)


@pytest.mark.parametrize("form", [sp.csr_array.toarray, sp.csc_array, sp.coo_matrix])
def test_any_storage_will_do(form):
    graph = Graph(HUBS, form=lambda matrix: form(sp.csr_array(matrix)))
    theta = np.linspace(0, 1, len(HUBS))
    [(_, gradient)] = gradients(graph, theta, pullback=graph.pullback)
    np.testing.assert_allclose(gradient, graph.exact(theta), atol=1e-12)


def test_each_triangle_may_have_parameters_of_its_own():
    matrix = sp.csr_array(Graph(HUBS)(np.ones(len(HUBS))))
    rows, columns = matrix.nonzero()
    [(_, gradient)] = gradients(
        lambda theta: sp.csr_array((theta, (rows, columns))),
        matrix[rows, columns],
        pullback=lambda theta, u, w: (u[rows] * w[columns]).sum(1),
    )
    np.testing.assert_allclose(gradient, np.linalg.inv(matrix.toarray())[rows, columns], atol=1e-12)


@pytest.mark.parametrize("given", ["pullback", "derivatives"])
def test_gradient_descent_takes_a_matrix_too_large_to_be_dense(given):
    n = 200_000
    path = sp.diags([-1.0, 2, -1], [-1, 0, 1], (n, n), "csr")
    slopes = {"pullback": lambda _, u, w: [np.vdot(u, path @ w)], "derivatives": lambda _: [path]}
    [(_, gradient)] = gradients(
        lambda theta: sp.identity(n) + theta[0] * path, [0.0], **{given: slopes[given]}
    )
    assert gradient == pytest.approx([2 * n])
