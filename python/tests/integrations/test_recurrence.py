"""Sums by a `matvec`, whose recurrences run in the framework."""

import warnings

import numpy as np
import pytest
from frameworks import product, ring, ring_spectrum
from matrices import FROZEN, function_of, grid, magnetic, with_spectrum

import chebgrad
from chebgrad._frameworks.matrices import Matrix

A = grid(5).toarray()


def hermitian(matrix):
    return (matrix + matrix.conj().T) / 2


@pytest.mark.parametrize(
    ("matrix", "function", "options"),
    [
        (A, "log", {}),
        (A, "log", {"probes": 1, "degree": 3, "shift": 0.25}),
        (A, "sqrt", {"probes": 70, "seed": 2**63 + 5}),
        (A, "exp", {"distribution": "fixed"}),
        (A, lambda x: x / (1 + x), {"probes": 16}),
        (magnetic(5).toarray(), "log", {}),
    ],
)
def test_the_estimate_is_that_of_the_core(fw, matrix, function, options):
    options = {**FROZEN, **options}
    expected = chebgrad.spectral_sum(matrix, function, gradient=True, **options)

    def total(M):
        return fw.ours.spectral_sum(product, function, theta=M, n=len(M), **options)

    value, gradient = fw.run(fw.value_and_grad(total), fw.array(matrix))
    assert value == pytest.approx(expected.value, rel=1e-12)
    # JAX's gradient by a complex number is the conjugate of ours.
    gradient = gradient.conj() if fw.ours is chebgrad.jax else gradient
    size = abs(expected.gradient).max()
    np.testing.assert_allclose(hermitian(gradient), hermitian(expected.gradient), atol=1e-11 * size)
    if not callable(function):
        assert fw.run(total, fw.array(matrix)) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("distribution", ["optimal", "fixed"])
def test_only_a_random_degree_is_unbiased(fw, distribution):
    # Signs are exact on a diagonal matrix, so all that is random is the degree.
    spectrum, draws = np.linspace(1, 4, 6), 300
    options = {"probes": 1, "degree": 2, "bounds": (0.8, 6), "distribution": distribution}
    diagonal, theta = fw.array(spectrum[:, None]), fw.array(np.array(1.0))

    def matvec(t, V):
        return (diagonal + t * t - 1) * V

    def derivatives(**seed):
        def logdet(t):
            return fw.ours.logdet(matvec, theta=t, n=6, **options, **seed)

        return *fw.value_and_grad(logdet)(theta), fw.grad(fw.grad(logdet))(theta)

    truths = np.log(spectrum), 2 / spectrum, 2 / spectrum - 4 / spectrum**2
    for samples, truth in zip(fw.over_seeds(derivatives, draws), truths, strict=True):
        is_within = abs(samples.mean() - truth.sum()) < 4 * samples.std() / draws**0.5 + 1e-3
        assert is_within == (distribution == "optimal")


def test_searched_bounds_and_random_signs_are_unbiased(fw):
    n, draws, theta = 200, 200, fw.array(np.array(0.05))

    def both(**seed):
        return fw.value_and_grad(
            lambda t: fw.ours.logdet(ring(fw.xp), theta=t, n=n, probes=8, **seed)
        )(theta)

    spectrum = ring_spectrum(0.05, n)
    for samples, terms in zip(
        fw.over_seeds(both, draws), [np.log(spectrum), 1 / spectrum], strict=True
    ):
        assert abs(samples.mean() - terms.sum()) < 4 * samples.std() / draws**0.5
        # The degree adds little to the variance of the probes.
        assert samples.std() < 1.25 * np.sqrt(2 * n * terms.var() / 8)


@pytest.mark.parametrize("function", ["log", "sqrt", np.log1p])
@pytest.mark.parametrize("work", [{}, {"probes": 3, "degree": 9, "bounds": (0.2, 30), "seed": 1}])
def test_the_hessian_is_the_derivative_of_the_gradient(fw, function, work):
    matrix, x = fw.array(A), np.array([0.9, 0.4])

    def total(x):
        def matvec(x, V):
            return x[0] ** 2 * (matrix @ V) + x[0] * x[1] ** 3 * V

        return fw.ours.spectral_sum(matvec, function, theta=x, n=25, **work)

    points = fw.array(np.concatenate([x + 1e-3 * np.eye(2), x - 1e-3 * np.eye(2)]))
    slopes = fw.run(fw.vmap(fw.grad(total)), points)
    found = fw.run(fw.hessian(total), fw.array(x))
    np.testing.assert_allclose(found, (slopes[:2] - slopes[2:]) / 2e-3, rtol=1e-4)


@pytest.mark.parametrize(("n", "options"), [(1500, {}), (6000, {"rtol": 5e-3})])
def test_a_tolerance_is_met(fw, n, options):
    def logdet(**seed):
        return fw.ours.logdet(ring(fw.xp), theta=fw.array(np.array(0.5)), n=n, **options, **seed)

    truth, seeds = np.log(ring_spectrum(0.5, n)).sum(), 40 if options else 2
    errors = abs(fw.over_seeds(logdet, seeds) / truth - 1) / options.get("rtol", 1e-3)
    assert np.mean(errors < 1) >= 0.85
    assert errors.max() > 0.3 if options else errors.max() < 1e-6


def test_unit_vectors_meet_a_tolerance_that_probes_cannot(fw):
    def logdet(t, **options):
        return fw.ours.logdet(ring(fw.xp), theta=t, n=37, method="chebyshev", rtol=1e-9, **options)

    theta, spectrum = fw.array(np.array(0.5)), ring_spectrum(0.5, 37)
    found = fw.run(fw.value_and_grad(logdet), theta)
    np.testing.assert_allclose(found, [np.log(spectrum).sum(), (1 / spectrum).sum()], rtol=1e-8)
    with pytest.warns(chebgrad.ConvergenceWarning, match="work limit"):
        logdet(theta, max_matvecs=100)


def test_carried_bounds_follow_a_spectrum_that_moves(fw):
    n, state, ages = 400, fw.ours.CarriedBounds(), []
    for scale in [1.0, 1.0, 1.01, 5.0, 5.0, 0.02, *[1e-3 + 1] * 12]:
        value, state = fw.ours.logdet(
            lambda s, V: s * ring(fw.xp)(0.5, V),
            theta=fw.array(np.array(scale)),
            n=n,
            probes=16,
            seed=len(ages),
            state=state,
        )
        assert value == pytest.approx(np.log(scale * ring_spectrum(0.5, n)).sum(), abs=20)
        assert 0.35 * scale < state.lower < 0.5 * scale
        assert 4.5 * scale < state.upper < 5 * scale
        ages.append(int(state.age))
    assert ages == [1, 2, 3, 1, 2, 1, *range(1, 11), 1, 2]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_multiples_of_the_identity_and_zero(fw, dtype):
    def total(t, function, seed):
        return fw.ours.spectral_sum(
            lambda t, V: t * V, function, theta=t, n=50, probes=2, seed=seed
        )

    for seed, t in enumerate([1.0, 2.0, 0.5, 4.0, 1.0, 1e-25, 1e25]):
        found = fw.value_and_grad(lambda t, seed=seed: total(t, "log", seed))(
            fw.array(np.array(t, dtype))
        )
        np.testing.assert_allclose(found[0], 50 * np.log(t), rtol=1e-5, atol=1e-4)
        np.testing.assert_allclose(found[1], 50 / t, rtol=1e-3)
    found = fw.value_and_grad(lambda t: total(t, "exp", 0))(fw.array(np.array(0, dtype)))
    np.testing.assert_allclose(found, 50, rtol=0.01)


def test_an_ill_conditioned_matrix_of_middling_size_is_factored(fw):
    n, scales = 1100, np.geomspace(1e-5, 1e3, 1100, dtype="f4")[:, None]
    d = fw.array(scales)

    def logdet(t):
        return fw.ours.logdet(lambda t, V: d * ring(fw.xp)(t, d * V), theta=t, n=n)

    spectrum = ring_spectrum(1.0, n)
    expected = np.log(spectrum).sum() + 2 * np.log(scales).sum(), (1 / spectrum).sum()
    found = fw.run(fw.value_and_grad(logdet), fw.array(np.array(1, "f4")))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_matvec_may_not_mix_its_columns(fw):
    with pytest.raises(ValueError, match="of each column"):
        fw.ours.logdet(lambda t, V: t * V + V.sum(), theta=fw.array(np.array(1.0)), n=9)


def test_wrong_bounds_are_replaced(fw):
    theta = fw.array(np.array(0.5))
    with pytest.warns(chebgrad.ChebgradWarning, match="miss part of the spectrum"):
        found = fw.ours.logdet(ring(fw.xp), theta=theta, n=400, probes=8, seed=0, bounds=(1, 2))
    assert found == fw.ours.logdet(ring(fw.xp), theta=theta, n=400, probes=8, seed=0)


@pytest.mark.parametrize("work", [{}, {"probes": 4}, {"probes": 4, "method": "lanczos"}])
@pytest.mark.parametrize("fault", [-1e-3, 0.0, np.nan])
def test_one_eigenvalue_outside_the_domain(fw, work, fault):
    good = np.linspace(0.1, 3, 600)[:, None]
    bad = np.r_[good[1:], [[fault]]]

    def logdet(d, **options):
        return fw.ours.logdet(lambda d, V: d * V, theta=d, n=600, seed=0, **work, **options)

    kind = chebgrad.NotFiniteError if np.isnan(fault) else chebgrad.NotPositiveDefiniteError
    with pytest.raises(kind):
        logdet(fw.array(bad))
    both = fw.vmap(fw.value_and_grad(lambda d: logdet(d, on_error="nan")))
    values, gradients = fw.run(both, fw.array(np.stack([bad, good])))
    assert np.isnan(values[0]) and np.isnan(gradients[0]).all()
    assert values[1] == pytest.approx(np.log(good).sum(), rel=0.05)


def test_nan_for_a_stored_matrix_and_no_excuse_for_asymmetry(fw):
    values = fw.run(lambda M: fw.ours.logdet(M, on_error="nan"), fw.array(np.stack([A, -A])))
    np.testing.assert_allclose(values, [np.linalg.slogdet(A)[1], np.nan])
    for work in [{}, {"probes": 2}]:
        with pytest.raises(chebgrad.NotSymmetricError):
            fw.ours.logdet(product, theta=fw.array(np.triu(A)), n=25, on_error="nan", **work)
    with pytest.raises(ValueError, match="does not repeat itself"):
        fw.ours.logdet(lambda M, V: abs(M @ V) ** 2, theta=fw.array(A), n=25)
    with pytest.raises(ValueError, match="on_error must be"):
        fw.ours.logdet(fw.array(A), on_error="ignore")


@pytest.mark.parametrize("work", [{}, {"probes": 8}])
@pytest.mark.parametrize("prior", [1e-2, 1e-5])
def test_a_gauss_newton_matrix_with_a_small_prior_in_single_precision(fw, work, prior):
    rows = np.random.default_rng(0).standard_normal((40, 600)) * np.geomspace(3, 0.01, 40)[:, None]
    J, squares = fw.array(rows.astype("f4")), np.linalg.svd(rows, compute_uv=False) ** 2

    def logdet(s):
        def matvec(s, V):
            return s * (J.T @ (J @ V))

        return fw.ours.logdet(matvec, theta=s, n=600, shift=prior, seed=0, **work)

    value, slope = fw.run(fw.value_and_grad(logdet), fw.array(np.array(1, "f4")))
    assert value.dtype == slope.dtype == np.float32
    assert value == pytest.approx(np.log1p(squares / prior).sum() + 600 * np.log(prior), rel=1e-3)
    # A probe's slope is the squared length of its part in 40 directions.
    assert slope == pytest.approx((squares / (squares + prior)).sum(), abs=4 * np.sqrt(80 / 8))


def test_a_prior_that_rounded_entries_have_swamped_is_refused(fw):
    rows = np.random.default_rng(0).standard_normal((20, 400))
    squares, stored = (
        np.linalg.svd(rows, compute_uv=False) ** 2,
        fw.array((rows.T @ rows).astype("f4")),
    )

    def logdet(prior):
        return fw.ours.logdet(product, theta=stored, n=400, shift=prior, probes=8, seed=0)

    truth = np.log1p(squares / 3e-4).sum() + 400 * np.log(3e-4)
    assert logdet(3e-4) == pytest.approx(truth, rel=2e-3)
    with pytest.raises(chebgrad.NotPositiveDefiniteError, match="a larger shift"):
        logdet(1e-7)


def test_a_kernel_matrix_is_preconditioned(fw):
    x = np.random.default_rng(0).uniform(size=(500, 1))
    K, calls = np.exp(-50 * (x - x.T) ** 2), []
    kernel = fw.array(K)

    def matvec(noise, V):
        calls.append(V.shape)
        return kernel @ V + noise * V

    def logdet(noise):
        return fw.ours.logdet(matvec, theta=noise, n=500, probes=8, seed=0)

    value, slope = fw.run(fw.value_and_grad(logdet), fw.array(np.array(1e-6)))
    spectrum = np.linalg.eigvalsh(K) + 1e-6
    assert value == pytest.approx(np.log(spectrum).sum(), abs=1.5)
    assert slope == pytest.approx((1 / spectrum).sum(), rel=0.02)
    # Without a preconditioner the degree would be 50,000.
    assert len(calls) < 200


@pytest.mark.parametrize("function", ["sqrt", "entropy", "exp", "inverse", "power:3"])
def test_other_functions_find_their_bounds(fw, function):
    is_singular = function in ("sqrt", "entropy")
    spectrum = np.linspace(0 if is_singular else 0.01, 30, 300)
    diagonal = fw.array(spectrum[:, None])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the matrix was taken to be semidefinite")
        found = fw.run(
            lambda d: fw.ours.spectral_sum(
                lambda d, V: d * V, function, theta=d, n=300, probes=4, seed=0
            ),
            diagonal,
        )
    truth = chebgrad.spectral_sum(np.diag(spectrum), function, method="exact").value
    assert found == pytest.approx(truth, rel=0.03)


def test_options_that_only_the_core_has(fw):
    L = chebgrad.gallery.laplacian(2, 4).toarray()
    L = L - np.diag(L.sum(1))

    def logdet(M):
        return fw.ours.logdet(product, theta=M, n=16, null_space=np.ones(16))

    found = fw.run(fw.value_and_grad(lambda t: logdet(t * fw.array(L))), fw.array(np.array(1.0)))
    np.testing.assert_allclose(found, [np.log(np.linalg.eigvalsh(L)[1:]).sum(), 15])


@pytest.mark.parametrize("work", [{}, FROZEN], ids=["default", "stochastic"])
def test_a_stored_matrix_off_the_cpu_stays_in_the_framework(fw, work, monkeypatch):
    def calls(M):
        if fw.ours is chebgrad.jax:
            from jax.experimental.sparse import BCOO

            sparse = BCOO.fromdense(M, nse=120)
        else:
            sparse = M.to_sparse()
        return [
            fw.ours.logdet(M, **work),
            fw.ours.logdet(sparse, **work),
            fw.ours.spectral_sum(M[:7] / 2.8, "sqrt", gram=True, **work),
            fw.ours.spectral_sum(M[:, :7] / 2.8, "sqrt", gram=True, **work),
            fw.ours.solve(M, M[0] ** 2),
            fw.ours.solve(sparse, M[:, :2] ** 2),
        ]

    expected = fw.run(lambda M: calls(M), fw.array(A))
    monkeypatch.setattr(Matrix, "is_for_core", lambda *_: False)
    monkeypatch.delattr(Matrix, "_on_host")
    for found, truth in zip(fw.run(lambda M: calls(M), fw.array(A)), expected, strict=True):
        np.testing.assert_allclose(found, truth, rtol=1e-7, atol=1e-6)


def test_the_gradient_by_a_dense_theta(fw):
    matrix = with_spectrum(np.geomspace(1e-6, 1, 30))
    found = fw.run(fw.grad(lambda M: fw.ours.logdet(product, theta=M, n=30)), fw.array(matrix))
    np.testing.assert_allclose(found, function_of(matrix, np.reciprocal), atol=1e-3)
