import numpy as np
import pytest
import torch
from matrices import FROZEN, grid

import chebgrad

A = torch.tensor(grid(3).toarray())
L = torch.tensor(chebgrad.gallery.laplacian(2, 3).toarray())
BOTH = pytest.mark.parametrize("work", [FROZEN, {"seed": 0}], ids=["stochastic", "default"])
pytestmark = pytest.mark.filterwarnings("ignore:Sparse .* tensor support is in beta")


def leaf(tensor):
    return tensor.clone().requires_grad_()


def matvec(theta, V):
    return theta["diagonal"][:, None] * V + theta["scale"] ** 2 * (L @ V)


@BOTH
@pytest.mark.parametrize("function", ["log", "sqrt"])
def test_gradcheck_dense(work, function):
    assert torch.autograd.gradcheck(
        lambda A: chebgrad.torch.spectral_sum(A, function, **work), leaf(A)
    )


@BOTH
def test_gradcheck_sparse(work):
    entries = A.to_sparse()

    def logdet(values):
        return chebgrad.torch.logdet(torch.sparse_coo_tensor(entries.indices(), values), **work)

    assert torch.autograd.gradcheck(logdet, leaf(entries.values()))


@BOTH
def test_gradcheck_matvec(work):
    def logdet(diagonal, scale):
        theta = {"diagonal": diagonal, "scale": scale}
        return chebgrad.torch.logdet(matvec, theta=theta, n=9, **work)

    inputs = leaf(torch.linspace(1, 2, 9).double()), leaf(torch.tensor(0.9).double())
    assert torch.autograd.gradcheck(logdet, inputs)


@BOTH
def test_gradcheck_gram(work):
    assert torch.autograd.gradcheck(
        lambda M: chebgrad.torch.spectral_sum(M, "sqrt", gram=True, shift=0.5, **work),
        leaf(A[:4] / 4),
    )


def test_a_batch_matches_torch():
    ours, theirs = (leaf(torch.stack([A, 2 * A, A + L])) for _ in range(2))
    weights = torch.tensor([1.0, -2.0, 3.0])
    (weights * chebgrad.torch.logdet(ours)).sum().backward()
    (weights * torch.logdet(theirs)).sum().backward()
    torch.testing.assert_close(ours.grad, theirs.grad)


@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr, torch.sparse_csc])
def test_a_sparse_leaf_gets_a_sparse_gradient(layout):
    matrix = leaf(A.to_sparse(layout=layout))
    [gradient] = torch.autograd.grad(chebgrad.torch.logdet(matrix), matrix)
    assert gradient.layout == layout
    torch.testing.assert_close(gradient.to_dense(), torch.linalg.inv(A) * (A != 0))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_the_type_is_kept(dtype):
    matrix = leaf(A.to(dtype))
    value = chebgrad.torch.logdet(matrix)
    value.backward()
    assert value.dtype == matrix.grad.dtype == dtype
    assert value.item() == pytest.approx(torch.logdet(A).item(), rel=1e-2)


def test_fresh_draws_average_to_the_true_gradient():
    torch.manual_seed(0)
    theta = leaf(torch.tensor(1.5).double())
    work = {"method": "chebyshev", "probes": 4, "degree": 4}

    def slope():
        value = chebgrad.torch.logdet(lambda t, V: t * V + L @ V, theta=theta, n=9, **work)
        return torch.autograd.grad(value, theta)[0].item()

    samples = [slope() for _ in range(200)]
    truth = torch.linalg.inv(1.5 * torch.eye(9) + L).trace().item()
    assert len(set(samples)) > 150
    assert abs(np.mean(samples) - truth) < 4 * np.std(samples) / np.sqrt(200)
    torch.manual_seed(0)
    assert slope() == samples[0]


def test_functional_grad():
    torch.testing.assert_close(torch.func.grad(chebgrad.torch.logdet)(A), torch.linalg.inv(A))


def ring(scale, noise, V):
    return scale * (2 * V - V.roll(1, 0) - V.roll(-1, 0)) + noise * V


def ring_logdet(scale, noise):
    return torch.logdet(ring(scale, noise, torch.eye(20, dtype=scale.dtype)))


ONE, HALF = torch.tensor(1.0).double(), torch.tensor(0.5).double()
TRANSFORMS = {
    "grad": lambda f: torch.func.grad(f)(HALF),
    "jacrev": lambda f: torch.func.jacrev(f)(HALF),
    "vjp": lambda f: torch.func.vjp(f, HALF)[1](ONE)[0],
    # The inner transform hides that the outer one tracks x.
    "nested": lambda f: torch.func.grad(lambda x: torch.func.grad(lambda w: w * f(1 * x))(ONE))(
        HALF
    ),
    "backward of grad": lambda f: torch.autograd.grad(
        torch.func.grad(lambda w, x: w * f(1 * x))(ONE, x := leaf(HALF)), x
    )[0],
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms_give_the_gradient_of_theta(name):
    def by_products(noise):
        return chebgrad.torch.logdet(lambda t, V: ring(ONE, t, V), theta=noise, n=20)

    def stored(noise):
        return chebgrad.torch.logdet(ring(ONE, noise, torch.eye(20).double()))

    expected = torch.func.grad(lambda noise: ring_logdet(ONE, noise))(HALF)
    torch.testing.assert_close(TRANSFORMS[name](by_products), expected)
    torch.testing.assert_close(TRANSFORMS[name](stored), expected)


@pytest.mark.parametrize("name", [*TRANSFORMS, "jvp"])
def test_transforms_lose_no_gradient_of_another_tensor(name):
    transform = TRANSFORMS.get(name, lambda f: torch.func.jvp(f, (HALF,), (ONE,)))
    with pytest.raises(ValueError, match="not in theta"):
        transform(lambda x: chebgrad.torch.logdet(lambda t, V: ring(t, x, V), theta=ONE, n=20))
    with pytest.raises(ValueError, match="function uses"):
        transform(lambda x: chebgrad.torch.spectral_sum(A, lambda y: (x + y).log()))


@pytest.mark.parametrize("by", [torch.func.grad, torch.func.jacfwd])
def test_third_derivatives_are_refused(by):
    second = by(by(lambda t: chebgrad.torch.logdet(t * A)))
    torch.testing.assert_close(second(ONE), -9 * ONE)
    with pytest.raises(NotImplementedError, match="third"):
        by(second)(ONE)


@BOTH
def test_gradgradcheck(work):
    def logdet(diagonal, scale):
        theta = {"diagonal": diagonal, "scale": scale}
        return chebgrad.torch.logdet(matvec, theta=theta, n=9, **work)

    inputs = leaf(torch.linspace(1, 2, 9).double()), leaf(torch.tensor(0.9).double())
    assert torch.autograd.gradgradcheck(logdet, inputs, check_fwd_over_rev=True)
    assert torch.autograd.gradgradcheck(
        lambda M: chebgrad.torch.logdet(M, **work), leaf(A[:3, :3]), check_fwd_over_rev=True
    )


@pytest.mark.parametrize("work", [{}, {"probes": 8, "degree": 40}])
def test_a_matvec_may_be_a_product_with_a_hessian(work):
    mode, stray = torch.zeros(12, dtype=torch.float64), leaf(ONE)

    def hessian(theta, V, scale=1):
        def loss(x):
            return (scale * theta * torch.cosh(x)).sum()

        columns = [torch.autograd.functional.vhp(loss, mode, v, create_graph=True)[1] for v in V.T]
        return torch.stack(columns, 1) + theta * V

    theta = leaf(2 * ONE)
    chebgrad.torch.logdet(hessian, theta=theta, n=12, **work).backward()
    torch.testing.assert_close(theta.grad, 6 * ONE)
    with pytest.raises(ValueError, match="not in theta"):
        chebgrad.torch.logdet(lambda t, V: hessian(t, V, stray), theta=theta, n=12, **work)


def test_a_matvec_may_work_in_place_or_reuse_its_result():
    buffers = {}

    def reusing(t, V):
        return buffers.setdefault(V.shape, torch.empty_like(V)).copy_(t * V)

    def by_columns(t, V):
        return (t * V.view(-1)).view(V.shape).T.contiguous().T

    for matvec in (lambda t, V: V.mul_(t), reusing, by_columns):
        value = chebgrad.torch.logdet(matvec, theta=3 * ONE, n=40, probes=4)
        assert value.item() == pytest.approx(40 * np.log(3))
    half = chebgrad.torch.logdet(lambda t, V: ring(1, t, V), theta=ONE.bfloat16(), n=20)
    assert half.item() == pytest.approx(ring_logdet(ONE, ONE).item(), rel=0.01)


def test_a_parameter_may_change_before_backward():
    theta = leaf(HALF)
    value = chebgrad.torch.logdet(lambda t, V: t * V, theta=theta, n=3)
    with torch.no_grad():
        theta += 1
    value.backward()
    torch.testing.assert_close(theta.grad, 6 * ONE)


def test_compile_takes_the_steps_once_for_all_degrees():
    y = torch.linspace(0, 1, 300, dtype=torch.float64)

    def product(noise, V):
        return ring(1.0, noise, V)

    def loss(noise, state):
        value, state = chebgrad.torch.logdet(product, theta=noise, n=300, probes=4, state=state)
        return value + y @ chebgrad.torch.solve(product, y, theta=noise), state

    def train(loss, noises):
        state, found = chebgrad.torch.CarriedBounds(), []
        for noise in noises:
            torch.manual_seed(0)
            value, state = loss(theta := leaf(noise * ONE), state)
            found += [value, *torch.autograd.grad(value, theta)]
        return found

    compiled, counts = torch.compile(loss, backend="eager"), torch._dynamo.utils.counters
    train(compiled, [0.5, 0.5])
    graphs, noises = counts["stats"]["unique_graphs"], [0.5, 0.02, 3.0, 3.0]
    torch.testing.assert_close(train(compiled, noises), train(loss, noises))
    assert counts["stats"]["unique_graphs"] == graphs
    # Those of Lanczos, of the recurrence in each direction, and of conjugate gradients.
    assert sum(counts["inductor"][f"fxgraph_cache_{each}"] for each in ("hit", "miss")) >= 4


def test_only_small_tables_reach_the_host(monkeypatch):
    sizes, numpy = [], torch.Tensor.numpy
    monkeypatch.setattr(
        torch.Tensor, "numpy", lambda x, **k: sizes.append(x.numel()) or numpy(x, **k)
    )
    theta, n = leaf(torch.full((20_000, 1), 0.5)), 20_000
    value = chebgrad.torch.logdet(lambda t, V: ring(1.0, t, V), theta=theta, n=n, probes=8)
    solution = chebgrad.torch.solve(lambda t, V: ring(1.0, t, V), torch.ones(n), theta=theta)
    [slope] = torch.autograd.grad(value + solution.sum(), theta, create_graph=True)
    slope.square().sum().backward()
    assert 0 < max(sizes) <= 8000


def test_a_trainable_tensor_elsewhere_is_fine_without_gradients():
    noise = leaf(HALF)
    with torch.no_grad():
        value = chebgrad.torch.logdet(lambda t, V: ring(t, noise, V), theta=ONE, n=20)
        torch.testing.assert_close(value, ring_logdet(ONE, noise))


def test_autocast_does_not_round_the_products():
    ours, theirs = leaf(A.float()), leaf(A.float())
    with torch.autocast("cpu"):
        value = chebgrad.torch.logdet(lambda S, V: S @ V, theta=ours, n=9)
        narrowed = chebgrad.torch.logdet(lambda S, V: S @ V, theta=ours @ torch.eye(9), n=9)
    value.backward()
    torch.logdet(theirs).backward()
    torch.testing.assert_close(value, torch.logdet(theirs))
    torch.testing.assert_close(ours.grad, theirs.grad)
    torch.testing.assert_close(narrowed, torch.logdet(theirs.bfloat16().float()))


def test_what_would_be_silently_wrong_is_refused():
    with pytest.raises(chebgrad.NotSymmetricError):
        chebgrad.torch.logdet(A.triu())

    theta, forgotten = leaf(torch.tensor(1.0)), leaf(torch.tensor(2.0))
    with pytest.raises(ValueError, match="not in theta"):
        chebgrad.torch.logdet(lambda t, V: t * forgotten * V, theta=theta, n=3)
    with pytest.raises(ValueError, match="not in theta"):
        chebgrad.torch.logdet(lambda t, V: t * forgotten * V, theta=theta.detach(), n=3)
    with pytest.raises(TypeError, match="shift"):
        chebgrad.torch.logdet(A, shift=theta)
