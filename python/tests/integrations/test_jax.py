import gc
import math
import re
import subprocess
import sys
import weakref
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.sparse import BCOO, BCSR
from jax.test_util import check_grads
from matrices import FROZEN, grid, magnetic

import chebgrad

A = grid(3).toarray()
L = chebgrad.gallery.laplacian(2, 3).toarray()
THETA = {"diagonal": np.linspace(1, 2, 9), "scale": np.array(0.9)}
RANDOM = {"method": "chebyshev", "probes": 4, "degree": 6}
BOTH = pytest.mark.parametrize("work", [FROZEN, {"seed": 0}], ids=["stochastic", "default"])
WRAPPED = pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])


@pytest.fixture(autouse=True)
def double_precision():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


def matvec(theta, V):
    return theta["diagonal"][:, None] * V + theta["scale"] ** 2 * (L @ V)


@BOTH
@WRAPPED
def test_check_grads_dense(work, wrap):
    check_grads(wrap(lambda A: chebgrad.jax.spectral_sum(A, "sqrt", **work)), (A,), order=1)


@BOTH
@WRAPPED
def test_check_grads_sparse(work, wrap):
    padded = BCOO.fromdense(A, nse=40)

    def logdet(values):
        return chebgrad.jax.logdet(BCOO((values, padded.indices), shape=A.shape), **work)

    check_grads(wrap(logdet), (padded.data,), order=1)


@BOTH
@WRAPPED
def test_check_grads_matvec(work, wrap):
    logdet = wrap(lambda theta: chebgrad.jax.logdet(matvec, theta=theta, n=9, **work))
    check_grads(logdet, (THETA,), order=1)


@BOTH
def test_second_derivatives_in_every_mode(work):
    logdet = jax.jit(lambda theta: chebgrad.jax.logdet(matvec, theta=theta, n=9, **work))
    check_grads(logdet, (THETA,), order=2)


def test_the_hessian_of_a_stored_complex_batch():
    stack = np.stack([H, H.conj() + np.eye(9)])
    check_grads(jax.jit(chebgrad.jax.logdet), (stack,), order=2, eps=1e-5)


def ring(theta, V):
    return (theta + 2) * V - jnp.roll(V, 1, 0) - jnp.roll(V, -1, 0)


@pytest.mark.parametrize("work", [{}, {"probes": 8}], ids=["tolerance", "fixed"])
def test_the_traced_program_sends_only_small_tables_in_single_precision(work):
    def loss(theta, key):
        logdet = chebgrad.jax.logdet(ring, theta=theta, n=len(theta), key=key, **work)
        return logdet + chebgrad.jax.solve(ring, theta, theta=theta).sum()

    def slopes(theta, key):
        return jax.jvp(lambda t: jax.value_and_grad(loss)(t, key), (theta,), (theta,))

    def callbacks(function, n):
        theta = jax.ShapeDtypeStruct((n, 1), np.float32)
        text = jax.jit(function).lower(theta, jax.random.key(0)).as_text()
        assert "xf64>" not in text
        lines = [line for line in text.splitlines() if "python_cpu_callback" in line]
        shapes = [shape for line in lines for shape in re.findall(r"tensor<((?:\d+x)*)\w+>", line)]
        return max(math.prod(map(int, shape.split("x")[:-1])) for shape in shapes)

    jax.config.update("jax_enable_x64", False)
    assert callbacks(slopes, 50_000) == callbacks(slopes, 200_000) < 10_000
    # The check does see the arrays that go to the core.
    stored = partial(chebgrad.jax.spectral_sum, function="sqrt", gram=True)
    assert callbacks(lambda theta, key: stored(theta, key=key), 50_000) == 50_000


def test_strict_settings():
    def loss(t):
        b = jnp.zeros((30, 1))
        solution = chebgrad.jax.solve(ring, jnp.c_[b, b + 1], theta=t)
        return chebgrad.jax.logdet(ring, theta=t, n=30, probes=2, seed=0) + solution.sum()

    expected = jax.grad(loss)(0.5)
    with jax.debug_nans(True), jax.numpy_rank_promotion("raise"):
        assert jax.grad(loss)(0.5) == expected


def test_memory_does_not_grow_with_the_degree():
    def scratch(degree):
        def logdet(t):
            return chebgrad.jax.logdet(ring, theta=t, n=50_000, probes=8, degree=degree, seed=0)

        return jax.jit(jax.grad(logdet)).lower(0.5).compile().memory_analysis().temp_size_in_bytes

    assert scratch(2000) == scratch(10)


def test_a_scan_carries_its_bounds():
    n = 500

    def step(carry, key):
        def loss(t):
            value, state = chebgrad.jax.logdet(
                ring, theta=jnp.exp(t), n=n, probes=8, key=key, state=carry[1]
            )
            return 3 * jnp.exp(t) - value / n, state

        slope, state = jax.grad(loss, has_aux=True)(carry[0])
        return (carry[0] - slope * jnp.exp(-carry[0]) / 10, state), state.age

    first, keys = (2.0, chebgrad.jax.CarriedBounds()), jax.random.split(jax.random.key(0), 150)
    (t, _), ages = jax.jit(lambda: jax.lax.scan(step, first, keys))()
    # The minimum has (θ + 2)² − 4 = 1/9.
    assert np.exp(t) == pytest.approx(np.sqrt(4 + 1 / 9) - 2, rel=0.1)
    assert 15 <= np.sum(ages == 1) < 60


def test_steps_outside_jit_keep_nothing():
    def loss(theta):
        def multiply(theta, V):
            return ring(theta, V)

        made.append(weakref.ref(multiply))
        return chebgrad.jax.logdet(multiply, theta=theta, n=40, probes=8)

    made, compiled = [], []
    for _ in range(3):
        jax.grad(loss)(0.5)
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, *_, **k: compiled.append(name)
    )
    for theta in (0.5, 0.1, 2.0):
        jax.grad(loss)(theta)
    jax.monitoring.clear_event_listeners()
    gc.collect()
    assert not any(reference() for reference in made)
    assert compiled and not any("backend_compile" in name for name in compiled)


def test_traced_values_that_matvec_closes_over_are_differentiated():
    def ours(t, scale, order):
        return chebgrad.jax.logdet(lambda t, V: t * V[order] + scale * (L @ V), theta=t, n=9)

    def theirs(t, scale, _):
        return jnp.linalg.slogdet(t * jnp.eye(9) + scale * L)[1]

    results = [jax.jit(jax.grad(f, (0, 1)))(0.5, 2.0, jnp.arange(9)) for f in (ours, theirs)]
    np.testing.assert_allclose(*results, rtol=1e-9)


def test_batches_and_vmap():
    stack = np.stack([A, 2 * A, A + L])
    for logdet in (chebgrad.jax.logdet, jax.vmap(chebgrad.jax.logdet)):
        np.testing.assert_allclose(logdet(stack), np.linalg.slogdet(stack)[1])
        gradient = jax.grad(lambda stack, logdet=logdet: logdet(stack).sum())(stack)
        np.testing.assert_allclose(gradient, np.linalg.inv(stack), atol=1e-12)


def test_single_precision_and_bcsr():
    jax.config.update("jax_enable_x64", False)
    value, gradient = jax.jit(jax.value_and_grad(chebgrad.jax.logdet))(A)
    assert value.dtype == gradient.dtype == jnp.float32
    assert chebgrad.jax.logdet(BCSR.fromdense(A)) == pytest.approx(float(value))


def test_randomness_is_fresh_unless_a_key_is_given():
    fresh = jax.jit(lambda A: chebgrad.jax.logdet(A, **RANDOM))
    assert len({float(fresh(A)) for _ in range(5)}) == 5
    keyed = jax.jit(lambda key: chebgrad.jax.logdet(A, key=key, **RANDOM))
    values = [float(keyed(jax.random.key(seed))) for seed in (0, 0, 1)]
    assert values[0] == values[1] != values[2]
    assert values[0] == chebgrad.jax.logdet(A, key=jax.random.PRNGKey(0), **RANDOM)


def test_independent_sums_in_one_compiled_loop():
    # Large enough that JAX runs the products on its own threads, where a callback could deadlock.
    n = 30_000

    def loss(t, key):
        def one(k):
            def multiply(t, V):
                return (t + k + 2) * V - jnp.roll(V, 1, 0) - jnp.roll(V, -1, 0)

            return chebgrad.jax.logdet(multiply, theta=t, n=n, key=key, **RANDOM)

        return sum(one(k) for k in range(4)) / n

    @jax.jit
    def slopes(t):
        keys = jax.random.split(jax.random.key(0), 2)
        return jax.lax.scan(lambda _, key: (None, jax.grad(loss)(t, key)), None, keys)[1]

    truth = sum(1 / np.sqrt((k + 3) ** 2 - 4) for k in range(4))
    np.testing.assert_allclose(slopes(1.0), truth, rtol=0.05)


LOOP = """
import jax, jax.numpy as jnp, chebgrad.jax

def matvec(t, V):
    return (jnp.exp(t)[:, None] + 2) * V - jnp.roll(V, 1, 0) - jnp.roll(V, -1, 0)

def loss(t, key):
    work = {"method": "chebyshev", "probes": 4, "degree": 8}
    return (t * t).sum() / 2 - chebgrad.jax.logdet(matvec, theta=t, n=len(t), key=key, **work)

slope, theta = jax.jit(jax.grad(loss)), jnp.zeros(4000)
for key in jax.random.split(jax.random.key(0), 40):
    theta = theta - 0.2 * slope(theta, key)
print(theta.mean())
"""


def test_a_loop_that_runs_ahead_of_its_steps():
    # In a process of its own, so that a deadlock is a failure.
    printed = subprocess.check_output([sys.executable, "-c", LOOP], timeout=600)
    # The minimum has θ = e^θ / √((e^θ + 2)² − 4).
    assert float(printed) == pytest.approx(0.55, abs=0.02)


def test_x64_that_is_set_for_one_thread():
    jax.config.update("jax_enable_x64", False)
    n, t = 400, 1 + 2.0**-40

    def stored(t):
        return chebgrad.jax.logdet(t * jnp.eye(n) @ jnp.eye(n), method="exact", atol=1e-11)

    def by_products(t):
        spectrum = (t * jnp.ones((9, 1)) @ jnp.ones((1, n * n)))[:, :1] + 0j
        return chebgrad.jax.logdet(
            lambda s, V: s.real * V[jnp.arange(9)], theta=spectrum, n=9, atol=1e-13
        )

    with jax.enable_x64(True):
        for logdet, size in [(stored, n), (by_products, 9)]:
            compiled = jax.jit(logdet)
            for _ in range(10):
                assert float(compiled(t)) == pytest.approx(size * 2.0**-40, rel=1e-2, abs=0)
        assert float(jax.jit(jax.grad(stored))(t)) == pytest.approx(n / t, rel=1e-13)


@WRAPPED
def test_an_empty_batch(wrap):
    gradient = wrap(jax.grad(lambda stack: chebgrad.jax.logdet(stack).sum()))
    assert gradient(jnp.ones((3, 0, 2, 2))).shape == (3, 0, 2, 2)


def test_errors():
    with pytest.raises(chebgrad.NotPositiveDefiniteError):
        jax.grad(chebgrad.jax.logdet)(-A)
    with pytest.raises(Exception, match="not symmetric"):
        jax.jit(chebgrad.jax.logdet)(np.triu(A)).block_until_ready()
    with pytest.raises(NotImplementedError, match="third"):
        jax.grad(jax.grad(jax.grad(lambda t: chebgrad.jax.logdet(t * A))))(1.0)
    with pytest.raises(TypeError, match="needs n"):
        chebgrad.jax.logdet(matvec, theta=THETA)
    with pytest.raises(ValueError, match="shape"):
        chebgrad.jax.logdet(lambda t, V: V[1:], theta=1.0, n=3)


H = magnetic(3).toarray()


def slogdet(matrix):
    return jnp.linalg.slogdet(matrix)[1]


def hermitian(phase):
    # One phase on every edge of a grid would leave the spectrum as it is.
    upper = jnp.triu(H, 1) * jnp.exp(1j * phase * jnp.arange(9))
    return upper + upper.conj().T + 5 * jnp.eye(9)


@WRAPPED
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_gradients_have_the_convention_of_jax(wrap, dtype):
    matrix = jnp.asarray(H, dtype)
    expected = jax.value_and_grad(slogdet)(matrix)
    forms = [
        chebgrad.jax.logdet,
        lambda M: chebgrad.jax.logdet(jnp.matmul, theta=M, n=9),
        lambda M: chebgrad.jax.logdet(jax.lax.dot, theta=M, n=9),
        lambda M: chebgrad.jax.logdet(BCOO.fromdense(M + 1e-30, nse=81)),
    ]
    for form in forms:
        for found, truth in zip(wrap(jax.value_and_grad(form))(matrix), expected, strict=True):
            assert found.dtype == truth.dtype
            np.testing.assert_allclose(found, truth, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_real_parameters_of_a_complex_matrix(derivative):
    phases = jnp.array([0.3, 1.0])
    expected = jax.vmap(derivative(lambda t: jnp.log(jnp.linalg.eigvalsh(hermitian(t))).sum()))
    for logdet in [
        lambda t: chebgrad.jax.logdet(hermitian(t)),
        lambda t: chebgrad.jax.logdet(lambda t, V: hermitian(t) @ V, theta=t, n=9),
    ]:
        np.testing.assert_allclose(jax.vmap(derivative(logdet))(phases), expected(phases))


def test_check_grads_of_a_complex_batch_and_gram():
    check_grads(lambda M: chebgrad.jax.logdet(M, **FROZEN), (np.stack([H, H.conj()]),), 1, eps=1e-5)
    check_grads(lambda M: chebgrad.jax.spectral_sum(M, "sqrt", gram=True), (H[:4],), 1)
