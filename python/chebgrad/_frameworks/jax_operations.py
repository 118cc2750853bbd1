"""A spectral sum with its two derivatives, and a solve with all of its own, in JAX."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .framework import Array, push
from .jax_framework import Eager, Traced, call_core
from .jax_rules import Place, Work
from .matrices import Matrix
from .operators import Operator
from .request import Request, halves

_CARRIED = jax.ShapeDtypeStruct((3,), np.float32)
#: The seed and the carried bounds come before the matrix's arrays.
_SETTINGS = 2


@dataclass(frozen=True)
class Operations:
    matrix: Matrix
    request: Request
    #: That of the blocks.
    dtype: Any

    def _operator(self, is_traced: bool, arrays: Sequence[Array], wanted: Any = ()) -> Operator:
        return self.matrix.operator((Traced if is_traced else Eager)(self.dtype), arrays, wanted)

    def _by_core(self, place: Place, on_host: Any, types: Any, *operands: Array) -> Sequence[Any]:
        # A direct call lets exceptions through unchanged.
        results: Sequence[Any] = (
            call_core(on_host, types, *operands) if place.is_traced else on_host(*operands)
        )
        return results

    def sum(self, wanted: tuple[int, ...], *operands: Array) -> list[Array]:
        """The value, the bounds to carry on, and the gradient by the wanted arrays."""
        value = jax.ShapeDtypeStruct((), jnp.finfo(self.dtype).dtype)
        types = [value, _CARRIED, *_types_of(operands[_SETTINGS:], wanted)]

        def on_host(seed: Array, carried: Array, *arrays: Array) -> list[Any]:
            operator = self._operator(False, arrays, wanted)
            value, gradient = self.matrix.sum_by_core(operator, self.request, np.asarray(seed))
            return [value, carried, *gradient]

        def spectral_sum(
            place: Place, seed: Array, carried: Array, *arrays: Array
        ) -> Sequence[Any]:
            if self.matrix.is_for_core(self.request, place.is_on_cpu):
                return self._by_core(place, on_host, types, seed, carried, *arrays)
            operator = self._operator(place.is_traced, arrays, wanted)
            found = self.matrix.sum(operator, self.request, seed, carried)
            return [found.value, found.carried, *found.derivative]

        def rule(operands: Sequence[Array], tangents: dict[int, Array]) -> Any:
            moves = {at - _SETTINGS: move for at, move in tangents.items() if at >= _SETTINGS}
            both = tuple(sorted({*wanted, *moves}))
            value, carried, *parts = self.sum(both, *operands)
            gradient = dict(zip(both, parts, strict=True))
            changes = (jnp.real(gradient[at] * move).sum() for at, move in moves.items())
            change = sum((part.astype(value.dtype) for part in changes), jnp.zeros_like(value))
            slopes = [gradient[at] for at in wanted]
            curved = [jnp.zeros_like(slope) for slope in slopes]
            if wanted and moves:
                hessian = self._hessian(operands[_SETTINGS:], wanted, tuple(moves))
                curved = hessian(*operands, *moves.values())
            return [value, carried, *slopes], [change, jnp.zeros_like(carried), *curved]

        return Work(spectral_sum, types, rule)(*operands)

    def _hessian(self, like: Sequence[Array], rows: tuple[int, ...], cols: tuple[int, ...]) -> Work:
        """A block of the Hessian, as work on the operands and the moves of the arrays in `cols`."""
        count, like = len(like), _types_of(like, range(len(like)))
        self.request.in_framework()

        def hessian_product(place: Place, seed: Array, carried: Array, *rest: Array) -> Any:
            operator = self._operator(place.is_traced, rest[:count], rows)
            return self.matrix.curvature(
                operator, self.request, seed, carried, (cols, rest[count:])
            )

        def rule(operands: Sequence[Array], tangents: dict[int, Array]) -> Any:
            fixed = operands[: _SETTINGS + count]
            if any(at in tangents for at in range(_SETTINGS, len(fixed))):
                raise NotImplementedError("chebgrad.jax has no third derivatives of a spectral sum")
            moves = enumerate(operands[len(fixed) :], len(fixed))
            moved = (tangents.get(at, jnp.zeros_like(move)) for at, move in moves)
            return work(*operands), work(*fixed, *moved)

        transposed = partial(self._hessian, like, cols, rows)
        work = Work(hessian_product, _types_of(like, rows), rule, len(cols), transposed)
        return work

    def solve(self, *operands: Array) -> Array:
        """The operands are the matrix's arrays and a block."""
        return self._inverse(_types_of(operands, [-1]), False)(*operands)[0]

    def _inverse(self, types: Any, is_transposed: bool) -> Work:
        def turned(block: Array) -> Array:
            """The transpose of a Hermitian matrix is its conjugate."""
            return block.conj() if is_transposed else block

        def on_host(*operands: Array) -> list[Any]:
            operator = self._operator(False, operands[:-1])
            return [self.matrix.solve_by_core(operator, self.request, operands[-1])]

        def solve(place: Place, *operands: Array) -> list[Any]:
            arrays, right = operands[:-1], turned(operands[-1])
            if self.matrix.is_for_core(self.request, place.is_on_cpu):
                return [turned(self._by_core(place, on_host, types, *arrays, right)[0])]
            operator = self._operator(place.is_traced, arrays)
            return [turned(self.matrix.solve(operator, self.request, right))]

        def rule(operands: Sequence[Array], tangents: dict[int, Array]) -> Any:
            arrays, [solution] = operands[:-1], work(*operands)
            right = tangents.pop(len(arrays), jnp.zeros_like(solution))
            if tangents:
                operator = self.matrix.symmetrized().operator(Eager(self.dtype), arrays)
                product, moving = operator.by(list(tangents), turned(solution))
                _, [change] = push(operator.framework, product, moving, tangents.values())
                right = right - turned(change)
            return [solution], work(*arrays, right)

        work = Work(solve, types, rule, 1, partial(self._inverse, types, not is_transposed))
        return work


def fresh_seed(arrays: Sequence[Array]) -> Array:
    """New at every run. It reads a little of the arrays, to stay in a loop that moves them."""

    def draw(*_: Any) -> list[Any]:
        return [halves(secrets.randbits(64))]

    def seed(place: Place, corners: Array) -> Sequence[Any]:
        framework = (Traced if place.is_traced else Eager)(corners.dtype)
        return framework.call_host(draw, [((2,), np.uint32)], corners)

    corners = [jnp.real(jax.lax.stop_gradient(a).ravel()[:1]).astype(np.float32) for a in arrays]
    work = Work(seed, [jax.ShapeDtypeStruct((2,), np.uint32)])
    return work(jnp.concatenate([np.zeros(1, np.float32), *corners]))[0]


def _types_of(arrays: Sequence[Any], places: Any) -> list[Any]:
    return [jax.ShapeDtypeStruct(arrays[at].shape, arrays[at].dtype) for at in places]
