"""Forward mode, `vmap` and complex matrices, against PyTorch's own dense derivatives."""

import pytest
import torch
from matrices import FROZEN, grid, magnetic
from torch.autograd import forward_ad
from torch.func import grad, hessian, jacfwd, jacrev, jvp, vmap

import chebgrad

A, H = torch.tensor(grid(3).toarray()), torch.tensor(magnetic(3).toarray())
EYE = torch.eye(9, dtype=torch.float64)
X = torch.tensor([0.7, 0.4], dtype=torch.float64)
XS = torch.stack([X, 2 * X, X.flip(0)])
pytestmark = pytest.mark.filterwarnings("ignore:Sparse .* tensor support is in beta")


def symmetric(x):
    return x[:1] * A + x[1:] ** 2 * EYE


def hermitian(x):
    # One phase on every edge of a grid would leave the spectrum as it is.
    upper = H.triu(1) * torch.exp(1j * x[1:] * torch.arange(9))
    return upper + upper.mH + (4 + x[:1]) * EYE


def slogdet(matrix):
    return torch.linalg.slogdet(matrix)[1]


def stored(matrix):
    return lambda x: chebgrad.torch.logdet(matrix(x))


def by_products(matrix):
    return lambda x: chebgrad.torch.logdet(lambda t, V: matrix(t) @ V, theta=x, n=9)


def with_dual(f):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(f(forward_ad.make_dual(X, X.flip(0)))).tangent


def backward_of_vmap(f):
    xs = XS.clone().requires_grad_()
    return torch.autograd.grad(vmap(f)(xs) @ XS[:, 0], xs)[0]


FIRST = {
    "vmap": lambda f: vmap(f)(XS),
    "vmap of columns": lambda f: vmap(f, in_dims=1)(XS.T),
    "vmap of vmap": lambda f: vmap(vmap(f))(torch.stack([XS, XS + 1])),
    "vmap of nothing": lambda f: vmap(f)(XS[:0]),
    "vmap of grad": lambda f: vmap(grad(f))(XS),
    "vmap of jacfwd": lambda f: vmap(jacfwd(f))(XS),
    "grad of vmap": lambda f: grad(lambda xs: vmap(f)(xs) @ XS[:, 0])(XS),
    "backward of vmap": backward_of_vmap,
    "jvp": lambda f: jvp(f, (X,), (X.flip(0),)),
    "jacfwd": lambda f: jacfwd(f)(X),
    "jacfwd of vmap": lambda f: jacfwd(vmap(f))(XS),
    "jacrev of vmap": lambda f: jacrev(vmap(f))(XS),
    "dual": with_dual,
    "dual without grad": torch.no_grad()(with_dual),
    "jvp by two backward passes": lambda f: torch.autograd.functional.jvp(f, X, X.flip(0)),
    "jacfwd around another jacfwd": lambda f: jacfwd(lambda x: jacfwd(lambda w: w * f(x))(X))(X),
    "jacfwd around another grad": lambda f: jacfwd(lambda x: grad(lambda w: w * f(x))(X[0]))(X),
}
SECOND = {
    "hessian": lambda f: hessian(f)(X),
    "jacfwd of jacfwd": lambda f: jacfwd(jacfwd(f))(X),
    "jacrev of jacfwd": lambda f: jacrev(jacfwd(f))(X),
    "jacrev of jacrev": lambda f: jacrev(jacrev(f))(X),
    "vmap of hessian": lambda f: vmap(hessian(f))(XS),
    "jacfwd of vmap of grad": lambda f: jacfwd(vmap(grad(f)))(XS),
    "jacfwd by the direction": lambda f: jacfwd(lambda v: jvp(f, (X,), (v,))[1])(X),
    "dual of grad": lambda f: with_dual(grad(f)),
    "hvp": lambda f: torch.autograd.functional.hvp(f, X, X.flip(0)),
    "autograd": lambda f: torch.autograd.functional.hessian(f, X),
}


@pytest.mark.parametrize("name", FIRST)
@pytest.mark.parametrize("form", [stored, by_products])
@pytest.mark.parametrize("matrix", [symmetric, hermitian])
def test_transforms_match_torch(matrix, form, name):
    # PyTorch's own forward mode through a batch is more trustworthy for eigenvalues.
    expected = FIRST[name](lambda x: torch.linalg.eigvalsh(matrix(x)).log().sum())
    torch.testing.assert_close(FIRST[name](form(matrix)), expected)


@pytest.mark.parametrize("name", SECOND)
@pytest.mark.parametrize("form", [stored, by_products])
@pytest.mark.parametrize("matrix", [symmetric, hermitian])
def test_second_derivatives_match_torch(matrix, form, name):
    expected = SECOND[name](lambda x: torch.linalg.eigvalsh(matrix(x)).log().sum())
    torch.testing.assert_close(SECOND[name](form(matrix)), expected)


def test_forward_mode_on_a_batch_and_on_some_of_theta():
    stack = torch.stack([A, A + EYE])
    torch.testing.assert_close(
        jvp(chebgrad.torch.logdet, (stack,), (stack,))[1], torch.full((2,), 9.0).double()
    )

    def logdet(scale, noise):
        return chebgrad.torch.logdet(
            lambda t, V: symmetric(torch.stack(t)) @ V, theta=[scale, noise], n=9
        )

    found = vmap(jacfwd(logdet, 1), (0, None))(XS[:, 0], X[1])
    expected = vmap(grad(lambda *x: slogdet(symmetric(torch.stack(x))), 1), (0, None))(
        XS[:, 0], X[1]
    )
    torch.testing.assert_close(found, expected)


def test_a_sparse_matrix_inside_matvec_takes_every_transform():
    entries = A.to_sparse()

    def matvec(values, V):
        return torch.sparse.mm(torch.sparse_coo_tensor(entries.indices(), values), V)

    values = torch.stack([entries.values(), 2 * entries.values()])
    found = vmap(jacfwd(lambda t: chebgrad.torch.logdet(matvec, theta=t, n=9)))(values)
    inverse = torch.linalg.inv(A)[tuple(entries.indices())]
    torch.testing.assert_close(found, torch.stack([inverse, inverse / 2]))


@pytest.mark.parametrize("transform", [grad, jacfwd, vmap])
def test_a_sparse_matvec_may_not_hide_a_parameter(transform):
    entries = A.to_sparse()

    def logdet(scale):
        def matvec(values, V):
            return scale[0] * torch.sparse.mm(torch.sparse_coo_tensor(places, values), V)

        return chebgrad.torch.logdet(matvec, theta=values, n=9)

    places, values = entries.indices(), entries.values()
    with pytest.raises(ValueError, match="not in theta"):
        transform(logdet)(XS if transform is vmap else X)


def test_randomness_under_vmap():
    def values(randomness, **options):
        def noisy(matrix):
            return chebgrad.torch.logdet(matrix, probes=2, **options)

        return set(vmap(noisy, randomness=randomness)(A.expand(4, 9, 9)).tolist())

    assert [len(values(kind)) for kind in ("same", "different", "error")] == [1, 4, 4]
    assert values("different", seed=1) == {chebgrad.logdet(A.numpy(), probes=2, seed=1).value}
    samples = vmap(lambda _: chebgrad.torch.logdet(A, probes=2), randomness="different")(XS)
    assert len(set(samples.tolist())) == len(XS)


def test_a_mapped_tensor_from_elsewhere_is_refused():
    with pytest.raises(ValueError, match="vmap but is not in theta"):
        vmap(lambda x: chebgrad.torch.logdet(lambda t, V: t * x[0] * V, theta=x[1], n=9))(XS)
    with pytest.raises(ValueError, match="function uses a tensor that varies"):
        vmap(lambda x: chebgrad.torch.spectral_sum(A, lambda y: x[0] * y))(XS)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("view", [torch.clone, torch.conj, torch.t, lambda M: M.real + 0j])
def test_complex_gradients_have_the_convention_of_torch(dtype, view):
    matrix = H.to(dtype)
    forms = [
        chebgrad.torch.logdet,
        lambda M: chebgrad.torch.logdet(torch.matmul, theta=M, n=9),
    ]
    expected = torch.func.grad_and_value(lambda M: slogdet(view(M)))(matrix)
    for form in forms:
        found = torch.func.grad_and_value(lambda M, form=form: form(view(M)))(matrix)
        torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr, torch.sparse_csc])
def test_a_complex_sparse_leaf(layout):
    matrix = H.to_sparse(layout=layout).requires_grad_()
    [gradient] = torch.autograd.grad(chebgrad.torch.logdet(matrix), matrix)
    torch.testing.assert_close(gradient.to_dense(), grad(slogdet)(H) * (H != 0))


def test_the_complex_nuclear_norm():
    found = grad(lambda M: chebgrad.torch.spectral_sum(M, "sqrt", gram=True))(H[:4])
    torch.testing.assert_close(found, grad(lambda M: torch.linalg.svdvals(M).sum())(H[:4]))


def test_gradcheck_of_a_complex_batch_in_both_modes():
    stack = torch.stack([H[:3, :3], H[3:6, 3:6]]).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda M: chebgrad.torch.logdet(M, **FROZEN), stack, check_forward_ad=True
    )


def test_complex_parameters_of_a_real_operator():
    def matvec(spectrum, V):
        return torch.fft.irfft(spectrum.abs()[:, None] * torch.fft.rfft(V, dim=0), 9, dim=0)

    spectrum = H[0, :5] + 1
    found = grad(lambda s: chebgrad.torch.logdet(matvec, theta=s, n=9))(spectrum)
    torch.testing.assert_close(found, grad(lambda s: slogdet(matvec(s, EYE)))(spectrum))


def test_a_complex_matrix_that_is_not_hermitian_is_refused():
    with pytest.raises(chebgrad.NotSymmetricError, match="not Hermitian"):
        chebgrad.torch.logdet(H.triu() + H.triu(1).T)
    with pytest.raises(chebgrad.NotSymmetricError, match="not Hermitian"):
        chebgrad.torch.logdet(torch.matmul, theta=H.triu() + H.triu(1).T, n=9)
