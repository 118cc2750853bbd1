"""Matrices in the three forms that the native module takes, copied only where needed.

The native module works on the real form of a complex matrix, whose vectors are `interleaved`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._arrays import (
    Array,
    interleaved,
    is_complex,
    is_of,
    paired,
    real,
    refuse_masked,
    without_repeated_truths,
)
from ._errors import NotFiniteError, NotSymmetricError
from ._linear_operator import block_product, rounding_of

Form: TypeAlias = Literal["symmetric", "transposed", "gram"]

#: The relative asymmetry that is put down to inexact arithmetic in someone else's products.
INEXACT = 1e-3


@dataclass
class Dense:
    array: Array
    imaginary: Array | None
    form: Form

    def __post_init__(self) -> None:
        self.array, self.imaginary = _aligned(self.array, self.imaginary)
        self.shape = shape_of(self.array)


@dataclass
class Sparse:
    shape: tuple[int, int]
    offsets: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    values: Array
    imaginary: Array | None
    form: Form

    def __post_init__(self) -> None:
        self.offsets, self.columns = _indices(self.offsets), _indices(self.columns)
        self.values, self.imaginary = _aligned(self.values, self.imaginary)


def _aligned(values: Any, imaginary: Any) -> tuple[Array, Array | None]:
    return real(values, "the matrix"), None if imaginary is None else real(imaginary, "the matrix")


@dataclass
class Products:
    """A symmetric matrix known by its products with blocks of vectors."""

    n: int
    #: Roughly the floating-point operations for each vector.
    cost: float
    multiply: Callable[[Array], Any]
    parameters: int = 0
    #: Takes blocks U and W to the sum of u_kᵀ (∂A/∂θ) w_k.
    pullback: Callable[[Array, Array], Array] | None = None
    is_real_form: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrix which it stands for."""
        return (self.n // 2,) * 2 if self.is_real_form else (self.n,) * 2

    def apply(self, block: Array) -> Array:
        product = real(self.multiply(block), "the operator's product")
        if product.shape != block.shape:
            raise ValueError(f"the operator took shape {block.shape} to {product.shape}")
        if not np.isfinite(product).all():
            raise NotFiniteError("the operator returned a NaN or an infinity")
        return product.reshape(-1)

    def checked(self, advice: str = "") -> "Products":
        """Tests the symmetry on one block: VᵀAV must be symmetric."""
        if self.n < 1:
            raise ValueError("the matrix is empty")
        block = np.random.default_rng(0).standard_normal((self.n, 4))
        product = self.apply(block.copy()).reshape(block.shape)
        small = block.T @ product
        mirrored = np.abs(np.triu(small, 1)).max() + 1e-4 * np.abs(small).max()
        rounded = rounding_of(product) * np.linalg.norm(product, axis=0).max()
        if np.abs(small - small.T).max() > max(INEXACT * mirrored, rounded):
            raise not_symmetric(self.is_real_form, advice)
        return self


def not_symmetric(is_complex: bool, advice: str = "") -> NotSymmetricError:
    fault = "symmetric: uᵀAv differs from vᵀAu"
    if is_complex:
        fault = "Hermitian: uᴴAv differs from the conjugate of vᴴAu"
    return NotSymmetricError(f"the operator is not {fault}{advice}")


Operand: TypeAlias = Dense | Sparse | Products


def _indices(array: NDArray[Any]) -> NDArray[np.uint32]:
    # A negative index turns into one past the end, which the native module refuses.
    if array.dtype == np.int32:
        array = array.view(np.uint32)
    elif array.dtype != np.uint32 and array.size and not 0 <= array.min() <= array.max() < 2**32:
        raise ValueError("the indices of a sparse matrix must lie between 0 and 2**32")
    return np.require(array, np.uint32, ("C", "A", "E"))


def compressed(kind: Any, values: Array, pattern: Any, shape: tuple[int, ...]) -> Any:
    """A SciPy CSR matrix on the native module's columns and offsets."""
    # SciPy would widen unsigned indices to 64 bits.
    if max(len(values), *shape) < 2**31:
        pattern = [indices.view(np.int32) for indices in pattern]
    return kind((values, *pattern), shape=shape)


def is_dask_array(matrix: object) -> bool:
    return is_of(matrix, "dask.array", "Array")


def is_operator(matrix: object) -> bool:
    return hasattr(matrix, "matvec") and hasattr(matrix, "shape")


def is_stored(matrix: Any) -> bool:
    return not (isinstance(matrix, Products) or is_dask_array(matrix) or is_operator(matrix))


def has_complex_type(matrix: Any) -> bool:
    return matrix.is_real_form if isinstance(matrix, Products) else is_complex(matrix)


def entries_of(matrix: Any) -> Any:
    """A stored matrix as an array or in CSR form."""
    if sp.issparse(matrix):
        shape_of(matrix)
        return without_repeated_truths(matrix).tocsr()
    refuse_masked(matrix, "the matrix")
    return np.asarray(matrix)


def shape_of(matrix: Any) -> tuple[int, int]:
    shape = tuple(matrix.shape)
    if len(shape) != 2:
        raise ValueError(f"the matrix must have two dimensions, but its shape is {shape}")
    if any(map(math.isnan, shape)):
        raise ValueError("the Dask array's shape is unknown: call compute_chunk_sizes()")
    return int(shape[0]), int(shape[1])


def operand(
    matrix: Any, gram: bool = False, scheduler: Any = None, as_complex: bool = False
) -> Operand:
    """Converts any kind of matrix. `scheduler` computes the products of a Dask array."""
    if isinstance(matrix, Products):
        return matrix
    if not is_stored(matrix):
        return _of_operator(matrix, gram, scheduler, as_complex)
    form: Form = "gram" if gram else "symmetric"

    def parts(values: Any) -> tuple[Any, Any]:
        return (values.real, values.imag) if as_complex else (values, None)

    if sp.issparse(matrix):
        shape, matrix = shape_of(matrix), without_repeated_truths(matrix)
        if matrix.format == "csc" and not (gram or as_complex) and shape[0] == shape[1]:
            form = "transposed"
        else:
            matrix = matrix.tocsr()
        stored = slice(matrix.indptr[-1])
        values = parts(matrix.data[stored])
        return Sparse(shape, matrix.indptr, matrix.indices[stored], *values, form)
    array = entries_of(matrix)
    if array.ndim == 0 and array.dtype.kind in "OSU":
        raise TypeError(
            "the matrix must be an array, a sparse matrix or a LinearOperator, "
            f"not {type(matrix).__name__}"
        )
    rows, cols = shape_of(array)
    by_columns = array.flags.f_contiguous and not array.flags.c_contiguous
    if by_columns and not (gram or as_complex) and rows == cols:
        return Dense(array.T, None, "transposed")
    return Dense(*parts(array), form)


def with_own_values(ready: Operand) -> Operand:
    """A copy that stays as it is when the user's next callback reuses the matrix."""
    if isinstance(ready, Products):
        return ready
    imaginary = None if ready.imaginary is None else ready.imaginary.copy()
    if isinstance(ready, Sparse):
        return replace(ready, values=ready.values.copy(), imaginary=imaginary)
    return replace(ready, array=ready.array.copy(), imaginary=imaginary)


def unknown_cost(n: int) -> float:
    """A guess at the cost of a product that Python computes."""
    return n * min(2.0 * n, 200.0)


def _of_operator(matrix: Any, gram: bool, scheduler: Any, as_complex: bool) -> Products:
    rows, cols = shape_of(matrix)
    if rows != cols and not gram:
        raise ValueError(f"the matrix is {rows} x {cols}, not square; with gram=True it may be")
    parts = 2 if as_complex else 1
    forward: Callable[[Array], Any]
    back: Callable[[Array], Any]
    if is_dask := is_dask_array(matrix):
        adjoint = matrix.T.conj() if gram and is_complex(matrix) else matrix.T
        forward, back = (
            partial(_dask_product, m, _dask_scheduler(scheduler)) for m in (matrix, adjoint)
        )
        cost = 2.0 * parts**2 * rows * cols
    else:
        from scipy.sparse.linalg import aslinearoperator

        matrix = aslinearoperator(matrix)
        forward = block_product(matrix)
        back = block_product(matrix, adjoint=True) if gram else forward
        cost = unknown_cost(parts * max(rows, cols))
        if as_complex and is_complex(matrix):
            check_complex_linear(forward, cols)
    if as_complex:
        forward, back = (on_real_form(each, is_complex(matrix)) for each in (forward, back))
    if gram:
        order = (forward, back) if cols < rows else (back, forward)
        forward, cost = partial(_in_turn, *order), 2 * cost
    products = Products(parts * min(rows, cols), cost, forward, is_real_form=as_complex)
    if is_dask:
        return products if gram else products.checked()
    advice = f". Is rmatvec the {'adjoint' if as_complex else 'transpose'} of matvec?"
    return products.checked(advice if gram else "")


def on_real_form(multiply: Callable[[Any], Any], takes_complex: bool) -> Callable[[Array], Array]:
    """A product with complex blocks, as one with their real forms."""
    return partial(_on_pairs if takes_complex else _part_by_part, multiply)


def _on_pairs(multiply: Callable[[Any], Any], block: Array) -> Array:
    return interleaved(multiply(paired(block)), "the operator's product")


def _part_by_part(multiply: Callable[[Any], Any], block: Array) -> Array:
    """A real operator need not cope with complex vectors."""
    parts = (multiply(block[part::2].copy()) for part in (0, 1))
    pairs = np.stack([real(part, "the operator's product").copy() for part in parts], 1)
    return pairs.reshape(-1, *pairs.shape[2:])


def check_complex_linear(multiply: Callable[[Any], Any], n: int) -> None:
    """An operator that conjugates or drops a part could still have a symmetric real form."""
    if n >= 1:
        vector = paired(np.random.default_rng(0).standard_normal((2 * n, 1)))
        first, second = (paired(_on_pairs(multiply, interleaved(c * vector, "V"))) for c in (1, 1j))
        if np.abs(second - 1j * first).max(initial=0) > INEXACT * np.abs(first).max(initial=0):
            raise ValueError("the operator is complex, but A(iv) differs from iA(v)")


def _in_turn(first: Callable[[Any], Any], second: Callable[[Any], Any], block: Array) -> Any:
    return second(first(block))


def _dask_scheduler(executor: Any) -> Any:
    """A client's executor gives way to the client, which alone can reach persisted chunks."""
    if not is_of(executor, "distributed.cfexecutor", "ClientExecutor"):
        return executor
    placing = {key: value for key, value in executor._kwargs.items() if key != "pure"}
    return partial(executor._client.get, **placing)


def _dask_product(matrix: Any, scheduler: Any, block: Array) -> Any:
    """Sends the vectors to the chunks, which may be dense or sparse and stay where they are."""
    import dask.array as da

    vectors = da.from_array(block, chunks=(matrix.chunks[1], -1), name=False)
    terms = da.blockwise(
        _chunk_product,
        "ijk",
        *(matrix, "ij", vectors, "jk"),
        adjust_chunks={"j": 1},
        meta=np.empty((0, 0, 0), np.result_type(matrix.dtype, block.dtype)),
    )
    return terms.sum(axis=1).compute(scheduler=scheduler)


def _chunk_product(chunk: Any, vectors: Array) -> Any:
    refuse_masked(chunk, "the matrix")
    return np.asarray(without_repeated_truths(chunk) @ vectors)[:, None, :]


def hermitian_part(matrix: Any, tolerance: float) -> Any | None:
    """(A + Aᴴ)/2 of a stored matrix, or None if it is further from A than `tolerance` allows."""

    def wide(values: Any) -> Any:
        return np.asarray(values, complex) if is_complex(values) else real(values, "the matrix")

    if not sp.issparse(matrix):
        matrix = wide(matrix)
        part = (matrix + matrix.conj().T) / 2
    else:
        # Adding sparse matrices would drop the stored zeros, where a gradient is wanted too.
        entries = matrix.tocoo()
        rows, cols, halves = entries.row, entries.col, wide(entries.data) / 2
        both = (np.r_[halves, halves.conj()], (np.r_[rows, cols], np.r_[cols, rows]))
        part = sp.coo_array(both, shape=matrix.shape).tocsr()
    return part if abs(part - matrix).max() <= tolerance / 2 * abs(part).max() else None
