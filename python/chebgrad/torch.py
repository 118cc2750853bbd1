"""Spectral sums and solves as PyTorch operations, with unbiased first and second derivatives.

A stored matrix on the CPU goes to the core. For a `matvec`, and on any other device, the
recurrences are PyTorch's own operations, which the core plans.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

import torch
from torch import Tensor

from ._frameworks import matrices, torch_matvec
from ._frameworks.request import CarriedBounds, OnError, Request, checked
from ._frameworks.torch_framework import Compiled, Eager, is_compiling
from ._frameworks.torch_matvec import Matvec, Theta
from ._frameworks.torch_rules import Operations
from ._options import Function, Options

__all__ = ["CarriedBounds", "logdet", "solve", "spectral_sum"]


def spectral_sum(
    A: Tensor | Matvec,
    function: Function,
    *,
    theta: Theta | None = None,
    n: int | None = None,
    shift: float = 0.0,
    state: CarriedBounds | None = None,
    on_error: OnError = "raise",
    **options: Unpack[Options],
) -> Any:
    """Estimates tr f(A), with first and second derivatives in both modes and under `vmap`.

    Args:
        A: A symmetric or Hermitian tensor (dense, a batch of dense ones, or sparse in any layout),
            or a function `matvec(theta, V)` that multiplies an n × k tensor by such a matrix. V is
            complex if `matvec` makes a real one complex, or refuses it.
        function: As in `chebgrad.spectral_sum`.
        theta: The parameters of `matvec`: a tensor, or a list or dictionary of tensors.
        n: The size of the matrix of `matvec`.
        seed: By default it is drawn from PyTorch's generator at every call.
        state: `CarriedBounds()`, or what the last step of a training loop returned. With fixed
            `probes`, it spares most steps the search for spectral bounds.
        on_error: With "nan", a matrix that is outside the function's domain or is not finite
            gives NaN for the value and its derivatives, in place of an exception.

    The other keywords are those of `chebgrad.spectral_sum`. In a training loop, a few `probes`
    cost much less than the default tolerance.

    Returns:
        The estimate, which is real and has the precision and device of the input. With `state`, a
        pair of the estimate and the next state.
    """
    return _sum(A, function, theta, n, state, on_error, {**options, "shift": shift}, is_compiling())


def logdet(
    A: Tensor | Matvec,
    *,
    theta: Theta | None = None,
    n: int | None = None,
    shift: float = 0.0,
    state: CarriedBounds | None = None,
    on_error: OnError = "raise",
    **options: Unpack[Options],
) -> Any:
    """Estimates log det A, differentiably. The arguments are those of `spectral_sum`."""
    return _sum(A, "log", theta, n, state, on_error, {**options, "shift": shift}, is_compiling())


def solve(
    A: Tensor | Matvec,
    b: Tensor,
    *,
    theta: Theta | None = None,
    n: int | None = None,
    shift: float = 0.0,
    on_error: OnError = "raise",
    **options: Unpack[Options],
) -> Tensor:
    """A⁻¹b for a positive definite A, differentiable by both to any order.

    b is a vector or an n × k block, and for a batch of matrices a batch of either. `rtol` bounds
    each column's relative residual: 1e-8 by default, and 1e-6 for a `matvec` in float32. The other
    arguments are those of `spectral_sum`, but `n` may be left out.
    """
    return _solve(A, b, theta, n, on_error, {**options, "shift": shift}, is_compiling())


# The loops depend on the data, so the compiler stops here. It gets their steps one by one.
@torch.compiler.disable
def _sum(
    A: Any,
    function: Function,
    theta: Any,
    n: Any,
    state: CarriedBounds | None,
    on_error: OnError,
    options: dict[str, Any],
    compiles: bool,
) -> Any:
    request = checked(A, function, theta, n, on_error, options)
    torch_matvec.refuse_trainable(function)
    operations, tensors, result, batch = _opened(A, theta, n, request, compiles)
    fields = (
        torch.as_tensor(x, dtype=torch.float32, device="cpu") for x in state or CarriedBounds()
    )
    carried = torch.stack([field.expand(batch) for field in fields], -1)
    of_member = partial(operations.sum, operations.seed())
    if 0 in batch:
        value = tensors[0].sum((-2, -1)).real
    else:
        value, carried = _mapped(of_member, len(batch), carried, *tensors)
    value = value.to(result)
    return value if state is None else (value, CarriedBounds(*carried.unbind(-1)))


@torch.compiler.disable
def _solve(
    A: Any, b: Any, theta: Any, n: Any, on_error: OnError, options: dict[str, Any], compiles: bool
) -> Tensor:
    if not isinstance(b, Tensor):
        raise TypeError(f"b must be a tensor, not {type(b).__name__}")
    n = len(b) if n is None and callable(A) and b.ndim else n
    request = checked(A, "log", theta, n, on_error, options)
    operations, tensors, result, batch = _opened(A, theta, n, request, compiles)
    if b.shape[: len(batch)] != batch:
        shapes = f"{tuple(A.shape)} cannot take b of shape {tuple(b.shape)}"
        raise ValueError(f"a batch of shape {shapes}")
    matrices.check_solve(operations.matrix, request, tuple(b.shape[len(batch) :]))
    framework = operations.framework
    is_complex = b.is_complex() or framework.is_complex
    dtype = torch.promote_types(result, torch.complex64) if is_complex else result

    def of_member(b: Tensor, *tensors: Tensor) -> list[Tensor]:
        if b.is_complex() and not framework.is_complex:
            return [of_member(b.real, *tensors)[0] + 1j * of_member(b.imag, *tensors)[0]]
        block = b.reshape(len(b), -1).to(framework.dtype)
        return [operations.solve(block, *tensors).reshape(b.shape)]

    return (_mapped(of_member, len(batch), b, *tensors)[0] if b.numel() else b).to(dtype)


def _mapped(function: Callable[..., Sequence[Tensor]], rank: int, *tensors: Tensor) -> Any:
    if not rank:
        return function(*tensors)
    members = [_mapped(function, rank - 1, *member) for member in zip(*tensors, strict=True)]
    return [torch.stack(results) for results in zip(*members, strict=True)]


def _opened(
    A: Any, theta: Any, n: Any, request: Request, compiles: bool
) -> tuple[Operations, list[Tensor], torch.dtype, tuple[int, ...]]:
    """The operations on A, its tensors, the type of a sum, and the shape of its batch."""
    gram, batch = bool(request.options.get("gram")), ()
    if callable(A):
        matrix, tensors, dtype = torch_matvec.opened(A, theta, n)
    elif not isinstance(A, Tensor):
        raise TypeError(f"A must be a tensor or a function, not {type(A).__name__}")
    elif A.layout == torch.strided:
        matrix = matrices.stored(tuple(A.shape[-2:]), gram, _dense_product)
        tensors, dtype, batch = [A], A.dtype, tuple(A.shape[:-2])
    else:
        places, values = _entries(A)
        matrix = matrices.stored(tuple(A.shape), gram, partial(_sparse_product, tuple(A.shape)))
        tensors, dtype = [values, places], A.dtype
    result, device = torch_matvec.real_type(tensors)
    dtype = torch.promote_types(torch.promote_types(result, torch.float32), dtype)
    source: Any = getattr(A, "__code__", getattr(A, "layout", type(A)))
    framework = Compiled(dtype, device, source) if compiles else Eager(dtype, device)
    return Operations(matrix, request, framework), tensors, result, batch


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


def _dense_product(is_adjoint: bool, tensors: Sequence[Tensor], block: Tensor) -> Tensor:
    matrix = tensors[0].to(block.dtype)
    return (matrix.mH if is_adjoint else matrix) @ block


def _sparse_product(
    shape: Any, is_adjoint: bool, tensors: Sequence[Tensor], block: Tensor
) -> Tensor:
    values, (rows, cols) = tensors[0].to(block.dtype), tensors[1]
    if is_adjoint:
        values, rows, cols = values.conj(), cols, rows
    terms = values[:, None] * block[cols]
    return terms.new_zeros(shape[is_adjoint], block.shape[1]).index_add(0, rows, terms)
