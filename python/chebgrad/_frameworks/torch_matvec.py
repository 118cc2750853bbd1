"""A user's `matvec` in PyTorch: its parameters, the type of its blocks, and what else it uses."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from .._options import Function
from .matrices import Matrix, slack_of
from .torch_framework import without_autocast
from .torch_tracking import leaves_of, untransformed, witness

Theta: TypeAlias = Tensor | Sequence[Tensor] | Mapping[str, Tensor]
Matvec: TypeAlias = Callable[[Any, Tensor], Tensor]

_NOT_IN_THETA = "matvec uses a tensor that {} but is not in theta"


def opened(matvec: Matvec, theta: Theta | None, n: int) -> tuple[Matrix, list[Tensor], torch.dtype]:
    """The matrix, its tensors, and the type of its products."""
    tensors, rebuild = _flatten(theta)
    tensors, tracking = [_widened(tensor) for tensor in tensors], torch.is_grad_enabled()
    plain = [witness(tensor).plain for tensor in tensors]
    overwrites = False

    def tried(leaves: list[Tensor], block: Tensor) -> Tensor:
        nonlocal overwrites
        product = matvec(rebuild(leaves), block)
        overwrites = block.is_inference() or block._version > 0
        return product

    with without_autocast(real_type(plain)[1]):
        dtype, of_products = _types(tried, plain, n)

    def multiply(arrays: Sequence[Tensor], block: Tensor) -> Tensor:
        # It may differentiate something of its own, as a product with a Hessian does.
        keeps_graph = torch.is_grad_enabled()
        given = block.to(dtype, copy=overwrites).contiguous()
        with torch.set_grad_enabled(tracking or keeps_graph):
            product = matvec(rebuild(list(arrays)), given).to(block.dtype)
        if product.shape != block.shape:
            shapes = f"{tuple(block.shape)} to {tuple(product.shape)}"
            raise ValueError(f"matvec must keep the shape of V, but took shape {shapes}")
        return product if keeps_graph else product.detach()

    return Matrix(n, multiply, slack=slack_of(torch.finfo(dtype).eps)), tensors, of_products


def _types(matvec: Matvec, plain: list[Tensor], n: int) -> tuple[torch.dtype, torch.dtype]:
    """The types of V and of its product, by a trial. That also shows what else `matvec` depends on,
    which inside an autograd function `torch.func` would not track."""
    dtype, device = real_type(plain)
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
    if followed := [tensor for tensor in [product, *read] if _is_followed(tensor)]:
        again, read = _trial(matvec, plain, n, dtype, device)
        _refuse_shared(followed, [again, *read])
    return product.dtype if product.is_complex() else dtype, product.dtype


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


def refuse_trainable(function: Function) -> None:
    value = None
    if callable(function):
        # It need not be defined here.
        with suppress(Exception), np.errstate(all="ignore"):
            value = function(1.0)
    if isinstance(value, Tensor):
        _refuse_followed(value, "function uses a tensor that {}, but only A and theta may")


def _is_followed(tensor: Tensor) -> bool:
    seen = witness(tensor)
    return seen.is_tracked or seen.is_mapped


def _refuse_shared(followed: list[Tensor], again: list[Tensor]) -> None:
    """A leaf that `matvec` makes for itself is new at every call, and one from outside is not."""
    lasting = {id(leaf): leaf for tensor in again for leaf in leaves_of(tensor)}
    for tensor in followed:
        if not tensor.requires_grad or any(id(leaf) in lasting for leaf in leaves_of(tensor)):
            _refuse_followed(tensor, _NOT_IN_THETA)
        # Forward mode and `vmap` leave no graph.
        with torch.no_grad():
            _refuse_followed(tensor, _NOT_IN_THETA)


def _refuse_followed(tensor: Tensor, message: str) -> None:
    seen = witness(tensor)
    if seen.is_tracked or seen.is_mapped:
        raise ValueError(
            message.format("requires a gradient" if seen.is_tracked else "varies under vmap")
        )


def _widened(tensor: Tensor) -> Tensor:
    """Under autocast the sum works in float32 at least, as `torch.logdet` does."""
    if tensor.dtype not in (torch.float16, torch.bfloat16):
        return tensor
    # The way to ask differs between versions of PyTorch, but what autocast does is the same.
    one = torch.ones(1, 1, dtype=torch.float32, device=tensor.device)
    return tensor if (one @ one).dtype == torch.float32 else tensor.float()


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


def real_type(tensors: Sequence[Tensor]) -> tuple[torch.dtype, torch.device]:
    """The precision and the device of the first floating-point tensor, or else complex one."""
    models = [t for t in tensors if t.is_floating_point()] or [t for t in tensors if t.is_complex()]
    if not models:
        return torch.get_default_dtype(), tensors[0].device
    return models[0].dtype.to_real(), models[0].device
