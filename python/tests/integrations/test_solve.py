"""`solve`, against the frameworks' own dense solves and their derivatives."""

import numpy as np
import pytest
from frameworks import product, ring
from matrices import grid, magnetic

import chebgrad

X = np.array([0.7, 0.4])
B = np.random.default_rng(0).standard_normal((9, 2))


@pytest.mark.parametrize("is_stored", [True, False], ids=["stored", "matvec"])
@pytest.mark.parametrize(
    ("matrix", "right"),
    [(grid(3), B[:, 0]), (grid(3), B + 1j * B[::-1]), (magnetic(3), B)],
    ids=["real", "complex b", "complex A"],
)
def test_derivatives_by_the_matrix_and_the_right_hand_side(fw, matrix, right, is_stored):
    base, right, eye = fw.array(matrix.toarray()), fw.array(right), fw.array(np.eye(9))

    def family(x):
        return x[0] ** 2 * base + x[0] * x[1] * eye

    def ours(x, b):
        if is_stored:
            return fw.ours.solve(family(x), b, shift=0.5, rtol=1e-12)
        return fw.ours.solve(lambda x, V: family(x) @ V, b, theta=x, shift=0.5, rtol=1e-12)

    def theirs(x, b):
        # PyTorch's own solve has wrong second derivatives over forward mode.
        return fw.xp.linalg.inv(family(x) + (0.5 + 0j) * eye) @ (b + 0j)

    def results(solve):
        def loss(x):
            solution = solve(x, right * x[1] + x[0] ** 2)
            return (abs(solution) ** 2).sum() + (solution * (1 + 2j)).real.sum()

        def slope(x):
            return fw.jvp(loss, (x,), (x * x,))[1]

        x = fw.array(X)
        derivatives = [fw.grad(loss), fw.hessian(loss), fw.grad(slope)]
        derivatives += [lambda x: fw.jvp(slope, (x,), (x,))[1]]
        derivatives += [fw.grad(lambda x: fw.grad(loss)(x)[0])]
        return [fw.run(f, x) for f in [lambda x: solve(x, right), *derivatives]]

    for found, expected in zip(results(ours), results(theirs), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def test_a_gaussian_likelihood_is_two_calls(fw):
    y, matvec = fw.array(np.sin(np.arange(60.0))), ring(fw.xp)

    def ours(t):
        return y @ fw.ours.solve(matvec, y, theta=t) + fw.ours.logdet(matvec, theta=t, n=60)

    def theirs(t):
        matrix = matvec(t, fw.array(np.eye(60)))
        return y @ fw.xp.linalg.solve(matrix, y) + fw.xp.linalg.slogdet(matrix)[1]

    thetas = fw.array(np.array([0.01, 2.0]))
    found, expected = (fw.run(fw.vmap(fw.value_and_grad(f)), thetas) for f in (ours, theirs))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_batches_zeros_and_extreme_scales(fw):
    A = grid(3).toarray()
    stack = np.stack([A, 2 * A + np.eye(9)])
    found = fw.run(fw.ours.solve, fw.array(stack), fw.array(B.T))
    np.testing.assert_allclose(found, np.linalg.solve(stack, B.T[..., None])[..., 0], rtol=1e-7)
    right = np.c_[1e-30 * B[:, 0], np.zeros(9), 1e30 * B[:, 1]].astype("f4")
    for method in ("auto", "exact"):
        found = fw.ours.solve(
            product, fw.array(right), theta=fw.array(A.astype("f4")), method=method
        )
        assert np.asarray(found).dtype == np.float32
        np.testing.assert_allclose(found, np.linalg.solve(A, right.astype(float)), rtol=1e-3)


def test_a_kernel_matrix_is_preconditioned(fw):
    x = np.random.default_rng(0).uniform(size=(600, 2))
    K = np.exp(-20 * ((x[:, None] - x) ** 2).sum(-1))
    y = np.random.default_rng(1).standard_normal(600)

    def solve(K, **options):
        return fw.ours.solve(product, fw.array(y), theta=K, shift=1e-5, max_matvecs=150, **options)

    expected = np.linalg.solve(K + 1e-5 * np.eye(600), y)
    np.testing.assert_allclose(
        fw.run(solve, fw.array(K)), expected, atol=1e-6 * abs(expected).max()
    )
    with pytest.warns(chebgrad.ConvergenceWarning, match="residual"):
        solve(fw.array(K), precondition="none")


def test_errors(fw):
    A, b = fw.array(grid(3).toarray()), fw.array(B[:, 0])
    for solve in [fw.ours.solve, lambda M, b, **more: fw.ours.solve(product, b, theta=M, **more)]:
        with pytest.raises(chebgrad.NotPositiveDefiniteError):
            solve(-A, b)
        with pytest.raises(chebgrad.NotSymmetricError):
            solve(fw.xp.triu(A), b)
        with pytest.raises(TypeError, match="probes is for spectral sums"):
            solve(A, b, probes=4)
        lenient = fw.value_and_grad(lambda t, solve=solve: solve(t * A, b, on_error="nan").sum())
        assert np.isnan(fw.run(lenient, fw.array(np.array(-1.0)))).all()
    with pytest.raises(ValueError, match="with 9 rows"):
        fw.ours.solve(A, b[1:])
