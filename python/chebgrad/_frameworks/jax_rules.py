"""One JAX primitive for work whose loops depend on its data.

It keeps JAX's transformations out of those loops. Under `vmap` the members take turns, since each
has its own degree. Outside `jit` the work runs step by step. Inside, it is traced for its platform.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .framework import Array


@dataclass(frozen=True)
class Place:
    is_traced: bool
    is_on_cpu: bool


@dataclass(frozen=True, eq=False)
class Work:
    #: From the place and the operands to the results.
    run: Callable[..., Sequence[Any]]
    #: The shape and type of each result.
    types: Sequence[Any]
    #: From the operands and their nonzero tangents, by place, to the results and theirs.
    rule: Callable[[Sequence[Array], dict[int, Array]], Any] | None = None
    #: It is linear in so many of its last operands, and then has a transpose.
    linear: int = 0
    transposed: Callable[[], "Work"] | None = None

    def __call__(self, *operands: Array) -> list[Array]:
        return list(_primitive.bind(*map(jnp.asarray, operands), work=self, rank=0))

    def __repr__(self) -> str:
        return self.run.__name__


# Each operand has `rank` leading dimensions, which are those of the batch or 1.
_primitive = Primitive("chebgrad")
_primitive.multiple_results = True


def _batch(operands: Sequence[Any], rank: int) -> tuple[int, ...]:
    return np.broadcast_shapes(*(operand.shape[:rank] for operand in operands))


@_primitive.def_abstract_eval
def _types(*operands: Any, work: Work, rank: int) -> list[Any]:
    batch = _batch(operands, rank)
    return [jax.core.ShapedArray(batch + each.shape, each.dtype) for each in work.types]


def _run(place: Place, *operands: Array, work: Work, rank: int) -> list[Array]:
    batch = _batch(operands, rank)

    def member(index: Sequence[Any]) -> list[Array]:
        def own(operand: Array) -> Array:
            at = zip(index, operand.shape, strict=False)
            return operand[tuple(0 if size == 1 else i for i, size in at)] if rank else operand

        # By default an accelerator rounds the factors of a product to ten bits.
        with jax.numpy_rank_promotion("allow"), jax.default_matmul_precision("highest"):
            results = zip(work.run(place, *map(own, operands)), work.types, strict=True)
        return [jnp.asarray(result, each.dtype) for result, each in results]

    if not rank:
        return member(())
    types = _types(*operands, work=work, rank=rank)
    if not math.prod(batch):
        return [jnp.zeros(each.shape, each.dtype) for each in types]
    if place.is_traced:
        stacks = jax.lax.map(member, list(np.indices(batch, np.int32).reshape(rank, -1)))
    else:
        stacks = map(jnp.stack, zip(*map(member, np.ndindex(batch)), strict=True))
    return [stack.reshape(each.shape) for stack, each in zip(stacks, types, strict=True)]


@_primitive.def_impl
def _run_now(*operands: Array, **settings: Any) -> list[Array]:
    devices = (device for operand in operands for device in jnp.asarray(operand).devices())
    place = Place(False, all(device.platform == "cpu" for device in devices))
    return _run(place, *operands, **settings)


def _batched(operands: Sequence[Array], dims: Sequence[Any], *, work: Work, rank: int) -> Any:
    pairs = zip(operands, dims, strict=True)
    moved = [x[None] if dim is None else jnp.moveaxis(x, dim, 0) for x, dim in pairs]
    return _primitive.bind(*moved, work=work, rank=rank + 1), [0] * len(work.types)


def _jvp(operands: Sequence[Array], tangents: Sequence[Any], *, work: Work, rank: int) -> Any:
    def of_batch(rank: int, operands: Sequence[Array], moves: dict[int, Array]) -> Any:
        if not rank:
            assert work.rule is not None
            return work.rule(operands, moves)
        [size] = _batch(operands, 1)
        axes = jax.tree.map(lambda x: 0 if len(x) == size else None, (operands, moves))
        inputs = jax.tree.map(lambda x: x if len(x) == size else x[0], (operands, moves))
        return jax.vmap(partial(of_batch, rank - 1), axes)(*inputs)

    moves = {at: t for at, t in enumerate(tangents) if not isinstance(t, ad.Zero)}
    moves = {at: t for at, t in moves.items() if t.dtype != jax.dtypes.float0}
    return of_batch(rank, list(operands), moves)


def _transpose(weights: Sequence[Any], *operands: Any, work: Work, rank: int) -> list[Any]:
    assert work.transposed is not None
    split, weights = len(operands) - work.linear, list(map(ad.instantiate_zeros, weights))
    parts = _primitive.bind(*operands[:split], *weights, work=work.transposed(), rank=rank)

    def summed(operand: Any, part: Array) -> Array | None:
        if not ad.is_undefined_primal(operand):
            return None
        shared = tuple(axis for axis in range(rank) if operand.aval.shape[axis] == 1)
        return part.sum(shared, keepdims=True)

    return [None] * split + list(map(summed, operands[split:], parts))


for _platform in ("cpu", None):
    _lowering = mlir.lower_fun(
        partial(_run, Place(True, _platform == "cpu")), multiple_results=True
    )
    mlir.register_lowering(_primitive, _lowering, platform=_platform)
batching.primitive_batchers[_primitive] = _batched
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
