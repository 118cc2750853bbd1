"""Spectral sums as PyTorch operations, with unbiased gradients.

The sums are computed on the CPU. A user's `matvec` runs on the device of its parameters.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias, Unpack

import torch
from numpy.typing import NDArray
from torch import Tensor

from . import _autodiff
from ._operand import Array
from ._options import Function, Options

__all__ = ["logdet", "spectral_sum"]

Theta: TypeAlias = Tensor | Sequence[Tensor] | Mapping[str, Tensor]
Matvec: TypeAlias = Callable[[Any, Tensor], Tensor]


def spectral_sum(
    A: Tensor | Matvec,
    function: Function,
    *,
    theta: Theta | None = None,
    n: int | None = None,
    shift: float = 0.0,
    **options: Unpack[Options],
) -> Tensor:
    """Estimates tr f(A), differentiably. Second derivatives are not available.

    Args:
        A: A symmetric tensor (dense, a batch of dense ones, or sparse in any layout), or a
            function `matvec(theta, V)` that multiplies an n × k tensor by a symmetric matrix.
        function: As in `chebgrad.spectral_sum`.
        theta: The parameters of `matvec`: a tensor, or a list or dictionary of tensors.
        n: The size of the matrix of `matvec`.
        seed: By default it is drawn from PyTorch's generator at every call.

    The other keywords are those of `chebgrad.spectral_sum`. In a training loop, a few `probes`
    cost much less than the default tolerance.

    Returns:
        The estimate, with the type and device of the input.
    """
    settings: dict[str, Any] = {**options, "shift": shift}
    _autodiff.check(A, theta, n, settings)
    if settings.get("seed") is None:
        settings["seed"] = int(torch.randint(2**63 - 1, (), device="cpu"))

    tracking = torch.is_grad_enabled()
    evaluate: Callable[..., tuple[Any, Sequence[Any]]]
    if callable(A):
        tensors, rebuild = _flatten(theta)
        wanted = [index for index, tensor in enumerate(tensors) if tensor.requires_grad]
        evaluate = partial(_products, n, lambda leaves, V: A(rebuild(leaves), V), wanted, tracking)
    elif not isinstance(A, Tensor):
        raise TypeError(f"A must be a tensor or a function, not {type(A).__name__}")
    elif A.layout == torch.strided:
        tensors, evaluate = [A], _dense
    else:
        entries = (A if A.layout == torch.sparse_coo else A.to_sparse()).coalesce()
        if entries.sparse_dim() != 2 or entries.dense_dim():
            raise ValueError(f"a sparse A must have two dimensions, but its shape is {A.shape}")
        tensors = [entries.values()]
        evaluate = partial(_sparse, tuple(A.shape), *_numpy(entries.indices()))
    wants_gradient = tracking and any(tensor.requires_grad for tensor in tensors)
    the_sum = _autodiff.Sum(function, settings, wants_gradient)
    return _SpectralSum.apply(partial(evaluate, the_sum), *tensors)[0]


def logdet(
    A: Tensor | Matvec,
    *,
    theta: Theta | None = None,
    n: int | None = None,
    shift: float = 0.0,
    **options: Unpack[Options],
) -> Tensor:
    """Estimates log det A, differentiably. The arguments are those of `spectral_sum`."""
    return spectral_sum(A, "log", theta=theta, n=n, shift=shift, **options)


def _flatten(theta: Theta | None) -> tuple[list[Tensor], Callable[[list[Tensor]], Any]]:
    """The tensors of theta, and a function that gives others its structure."""
    if isinstance(theta, Tensor):
        return [theta], lambda leaves: leaves[0]
    tensors = list(theta.values() if isinstance(theta, Mapping) else theta or ())
    if not tensors or not all(isinstance(tensor, Tensor) for tensor in tensors):
        raise TypeError("theta must be a tensor, or a list or dictionary of tensors")
    if isinstance(theta, Mapping):
        return tensors, lambda leaves: dict(zip(theta, leaves, strict=True))
    return tensors, tuple


def _numpy(tensor: Tensor) -> NDArray[Any]:
    array: NDArray[Any] = (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(
        force=True
    )
    return array


def _like(tensors: Sequence[Tensor], array: Any) -> Tensor:
    """An array on the device and of the type of the first floating-point tensor."""
    model = next((tensor for tensor in tensors if tensor.is_floating_point()), None)
    if model is None:
        return torch.as_tensor(array, dtype=torch.get_default_dtype(), device=tensors[0].device)
    return torch.as_tensor(array, dtype=model.dtype, device=model.device)


def _dense(the_sum: _autodiff.Sum, stack: Tensor) -> tuple[Any, Sequence[Any]]:
    value, gradient = the_sum.dense(_numpy(stack))
    return value, [gradient]


def _sparse(
    shape: tuple[int, ...], rows: Any, cols: Any, the_sum: _autodiff.Sum, values: Tensor
) -> tuple[Any, Sequence[Any]]:
    value, gradient = the_sum.sparse(shape, rows, cols, _numpy(values))
    return value, [gradient]


def _products(
    n: Any,
    matvec: Matvec,
    wanted: list[int],
    tracking: bool,
    the_sum: _autodiff.Sum,
    *tensors: Tensor,
) -> tuple[Any, Sequence[Any]]:
    constants = [tensor.detach() for tensor in tensors]
    leaves = [tensor.detach().requires_grad_(i in wanted) for i, tensor in enumerate(tensors)]
    sources = [leaves[index] for index in wanted]

    def multiply(block: Array) -> NDArray[Any]:
        with torch.set_grad_enabled(tracking):
            product = matvec(constants, _like(tensors, block))
        if product.requires_grad:
            raise ValueError("matvec uses a tensor that requires a gradient but is not in theta")
        return _numpy(product)

    def pullback(u: Array, w: Array) -> list[NDArray[Any]]:
        with torch.enable_grad():
            product = matvec(leaves, _like(tensors, w))
        if not product.requires_grad:
            raise ValueError("matvec must compute its result from its first argument, theta")
        weights = _like([product], u)
        parts = torch.autograd.grad(product, sources, weights, materialize_grads=True)
        return [_numpy(part.to_dense()) for part in parts]

    value, parts = the_sum.products(n, multiply, pullback, [tuple(s.shape) for s in sources])
    gradients = dict(zip(wanted, parts, strict=False))
    return value, [gradients.get(index) for index in range(len(tensors))]


class _SpectralSum(torch.autograd.Function):
    """Computes the gradient with the value, and returns it as further outputs to keep it."""

    @staticmethod
    def forward(evaluate: Callable[..., Any], *tensors: Tensor) -> tuple[Tensor | None, ...]:
        value, gradients = evaluate(*tensors)
        pairs = zip(tensors, gradients, strict=True)
        return _like(tensors, value), *(g if g is None else _like([t], g) for t, g in pairs)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Any, ...]) -> None:
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*output[1:])

    @staticmethod
    def backward(ctx: Any, weight: Tensor | None, *second: Tensor | None) -> tuple[Any, ...]:
        if any(part is not None for part in second):
            raise NotImplementedError("chebgrad.torch has no second derivatives")

        def scaled(gradient: Tensor | None) -> Tensor | None:
            if gradient is None or weight is None:
                return None
            trailing = (1,) * (gradient.ndim - weight.ndim)
            return weight.to(gradient).reshape(weight.shape + trailing) * gradient

        return None, *map(scaled, ctx.saved_tensors)
