"""Spectral sums as PyTorch operations, with unbiased gradients.

The sums are computed on the CPU. A user's `matvec` runs on the device of its parameters.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Any, TypeAlias, Unpack

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ._frameworks import host as _autodiff
from ._frameworks.torch_rules import Operation, untransformed, witness
from ._options import Function, Options

__all__ = ["logdet", "spectral_sum"]

Theta: TypeAlias = Tensor | Sequence[Tensor] | Mapping[str, Tensor]
Matvec: TypeAlias = Callable[[Any, Tensor], Tensor]

_NOT_IN_THETA = "matvec uses a tensor that {} but is not in theta"
_TRACKED = "requires a gradient"


def spectral_sum(
    A: Tensor | Matvec,
    function: Function,
    *,
    theta: Theta | None = None,
    n: int | None = None,
    shift: float = 0.0,
    **options: Unpack[Options],
) -> Tensor:
    """Estimates tr f(A), differentiably in both modes and under `vmap`, without second derivatives.

    Args:
        A: A symmetric or Hermitian tensor (dense, a batch of dense ones, or sparse in any layout),
            or a function `matvec(theta, V)` that multiplies an n × k tensor by such a matrix. V is
            complex if `matvec` makes a real one complex, or refuses it.
        function: As in `chebgrad.spectral_sum`.
        theta: The parameters of `matvec`: a tensor, or a list or dictionary of tensors.
        n: The size of the matrix of `matvec`.
        seed: By default it is drawn from PyTorch's generator at every call.

    The other keywords are those of `chebgrad.spectral_sum`. In a training loop, a few `probes`
    cost much less than the default tolerance.

    Returns:
        The estimate, which is real and has the precision and device of the input.
    """
    settings: dict[str, Any] = {**options, "shift": shift}
    _autodiff.check(A, theta, n, settings)
    _refuse_trainable(function)
    evaluate: Callable[..., tuple[Any, Sequence[Any]]]
    batch: tuple[int, ...] = ()
    if callable(A):
        tensors, rebuild = _flatten(theta)
        tensors = [_widened(tensor) for tensor in tensors]
    elif not isinstance(A, Tensor):
        raise TypeError(f"A must be a tensor or a function, not {type(A).__name__}")
    elif A.layout == torch.strided:
        tensors, evaluate, batch = [A], _dense, tuple(A.shape[:-2])
    else:
        places, values = _entries(A)
        tensors, evaluate = [values], partial(_sparse, tuple(A.shape), witness(places).plain)
    seen = [witness(tensor) for tensor in tensors]
    wanted = [index for index, each in enumerate(seen) if each.is_tracked]
    if callable(A):
        matvec = partial(_in_full_precision, A, rebuild)
        dtype = _block_type(matvec, [each.plain for each in seen], n)
        evaluate = partial(_products, n, matvec, dtype, wanted, torch.is_grad_enabled())

    def seeded(seed: int, *tensors: Tensor) -> tuple[Any, Sequence[Any]]:
        return evaluate(_autodiff.Sum(function, {**settings, "seed": seed}, bool(wanted)), *tensors)

    return Operation(seeded, settings.get("seed"), wanted, batch, *_real_type(tensors))(*tensors)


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


def _entries(A: Tensor) -> tuple[Tensor, Tensor]:
    """The rows and columns of a sparse tensor's entries, and their values."""
    if A.ndim != 2 or A.dense_dim():
        raise ValueError(f"a sparse A must have two dimensions, but its shape is {A.shape}")
    # PyTorch cannot differentiate the conversion of a complex tensor, so these are read in place.
    if A.layout == torch.sparse_csr:
        rows = torch.repeat_interleave(A.crow_indices().diff())
        return torch.stack([rows, A.col_indices()]), A.values()
    if A.layout == torch.sparse_csc:
        cols = torch.repeat_interleave(A.ccol_indices().diff())
        return torch.stack([A.row_indices(), cols]), A.values()
    entries = (A if A.layout == torch.sparse_coo else A.to_sparse()).coalesce()
    return entries.indices(), entries.values()


def _block_type(matvec: Matvec, plain: list[Tensor], n: Any) -> torch.dtype:
    """The type of V, by a trial of one product. That also shows what else `matvec` depends on,
    which inside an autograd function `torch.func` would not track."""
    dtype, device = _real_type(plain)
    if n < 1:
        return dtype
    try:
        product, read = _trial(matvec, plain, n, dtype, device)
    except Exception:
        product, complexes = None, (tensor.dtype for tensor in plain if tensor.is_complex())
        dtype = next(complexes, torch.promote_types(dtype, torch.complex64))
        with suppress(Exception):
            product, read = _trial(matvec, plain, n, dtype, device)
        if product is None:
            raise
    if not isinstance(product, Tensor):
        raise TypeError(f"matvec must return a tensor, not {type(product).__name__}")
    for tensor in [product, *read]:
        _refuse_followed(tensor, _NOT_IN_THETA)
    return product.dtype if product.is_complex() else dtype


def _trial(
    matvec: Matvec, plain: list[Tensor], n: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, list[Tensor]]:
    """One product, and any tensors whose part in it the transforms could not follow."""

    def product() -> Tensor:
        return matvec(plain, torch.ones(n, 1, dtype=dtype, device=device))

    with suppress(Exception):
        return product(), []
    # Some operations, such as making a sparse tensor, fail inside any transform.
    return untransformed(product)


def _refuse_trainable(function: Function) -> None:
    value = None
    if callable(function):
        # It need not be defined here.
        with suppress(Exception), np.errstate(all="ignore"):
            value = function(1.0)
    if isinstance(value, Tensor):
        _refuse_followed(value, "function uses a tensor that {}, but only A and theta may")


def _refuse_followed(tensor: Tensor, message: str) -> None:
    seen = witness(tensor)
    if seen.is_tracked or seen.is_mapped:
        raise ValueError(message.format(_TRACKED if seen.is_tracked else "varies under vmap"))


def _widened(tensor: Tensor) -> Tensor:
    """Under autocast the sum works in float32 at least, as `torch.logdet` does."""
    if tensor.dtype not in (torch.float16, torch.bfloat16):
        return tensor
    # The way to ask differs between versions of PyTorch, but what autocast does is the same.
    one = torch.ones(1, 1, dtype=torch.float32, device=tensor.device)
    return tensor if (one @ one).dtype == torch.float32 else tensor.float()


def _in_full_precision(
    matvec: Matvec, rebuild: Callable[[list[Tensor]], Any], leaves: list[Tensor], block: Tensor
) -> Tensor:
    with _without_autocast(block.device):
        return matvec(rebuild(leaves), block)


def _without_autocast(device: torch.device) -> AbstractContextManager[object]:
    try:
        context: AbstractContextManager[object] = torch.autocast(device.type, enabled=False)
    except RuntimeError:
        # This kind of device has no autocast.
        return nullcontext()
    return context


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


def _real_type(tensors: Sequence[Tensor]) -> tuple[torch.dtype, torch.device]:
    """The precision and the device of the first floating-point tensor, or else complex one."""
    models = [t for t in tensors if t.is_floating_point()] or [t for t in tensors if t.is_complex()]
    if not models:
        return torch.get_default_dtype(), tensors[0].device
    return models[0].dtype.to_real(), models[0].device


def _dense(the_sum: _autodiff.Sum, stack: Tensor) -> tuple[Any, Sequence[Any]]:
    value, gradient = the_sum.dense(_numpy(stack))
    return value, [] if gradient is None else [gradient]


def _sparse(
    shape: tuple[int, ...], places: Tensor, the_sum: _autodiff.Sum, values: Tensor
) -> tuple[Any, Sequence[Any]]:
    rows, cols = _numpy(places)
    value, gradient = the_sum.sparse(shape, rows, cols, _numpy(values))
    return value, [] if gradient is None else [gradient]


def _products(
    n: Any,
    matvec: Matvec,
    dtype: torch.dtype,
    wanted: list[int],
    tracking: bool,
    the_sum: _autodiff.Sum,
    *tensors: Tensor,
) -> tuple[Any, Sequence[Any]]:
    constants = [tensor.detach() for tensor in tensors]
    leaves = [tensor.detach().requires_grad_(i in wanted) for i, tensor in enumerate(tensors)]
    sources = [leaves[index] for index in wanted]
    as_block = partial(torch.as_tensor, dtype=dtype, device=_real_type(tensors)[1])

    def multiply(block: NDArray[Any]) -> NDArray[Any]:
        with torch.set_grad_enabled(tracking):
            product = matvec(constants, as_block(block))
        if product.requires_grad:
            raise ValueError(_NOT_IN_THETA.format(_TRACKED))
        return _numpy(product)

    def pullback(u: NDArray[Any], w: NDArray[Any]) -> list[NDArray[Any]]:
        with torch.enable_grad():
            product = matvec(leaves, as_block(w))
        if not product.requires_grad:
            raise ValueError("matvec must compute its result from its first argument, theta")
        weights = torch.as_tensor(u, dtype=product.dtype, device=product.device)
        with _without_autocast(product.device):
            parts = torch.autograd.grad(product, sources, weights, materialize_grads=True)
        return [_numpy(part.to_dense()) for part in parts]

    parameters = [(tuple(source.shape), source.is_complex()) for source in sources]
    return the_sum.products(n, dtype.is_complex, multiply, pullback, parameters)
