"""A matrix that is known by its products with blocks, and the matrices that are made from one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from .framework import Array, Framework, Map, by, push

Multiply: TypeAlias = Callable[[Sequence[Array], Array], Array]

#: A wide block is multiplied in parts of so many columns, which bounds a product's own memory.
_PART = 32


@dataclass(frozen=True)
class Operator:
    framework: Framework
    n: int
    multiply: Multiply
    arrays: Sequence[Array]
    #: The places of the arrays that a gradient is by.
    wanted: Sequence[int] = ()
    #: Whether each column is followed by its tangent: see `dual`.
    is_dual: bool = False

    def __call__(self, block: Array) -> Array:
        return self.multiply(self.arrays, block)

    def by(self, places: Sequence[int], block: Array) -> tuple[Map, list[Array]]:
        """The product with a block as a function of the arrays in these places, and those."""
        return by(lambda arrays: self.multiply(arrays, block), self.arrays, places)

    def pull(self, block: Array) -> tuple[Array, Callable[[Array], Sequence[Array]]]:
        """A W, and a function from U to the gradient of Σ u_kᴴ A w_k."""
        framework = self.framework
        [product], back = framework.pull(*self.by(self.wanted, block))

        def gradient(left: Array) -> Sequence[Array]:
            left = interleave(framework, left[:, 1::2], left[:, ::2]) if self.is_dual else left
            return back([framework.cotangent(left)])

        return product, gradient

    def no_gradient(self) -> list[Array]:
        arrays = (self.arrays[place] for place in self.wanted)
        return [self.framework.zeros(tuple(array.shape), array.dtype) for array in arrays]

    def lift(self, block: Array) -> Array:
        """A block that does not depend on the arrays, in the form that this operator takes."""
        zeros = self.framework.xp.zeros_like
        return interleave(self.framework, block, zeros(block)) if self.is_dual else block

    def primal(self, columns: Array) -> Array:
        return columns[..., ::2] if self.is_dual else columns


def interleave(framework: Framework, block: Array, tangents: Array) -> Array:
    return framework.xp.stack([block, tangents], -1).reshape(len(block), -1)


def dual(operator: Operator, places: Sequence[int], moves: Sequence[Array]) -> Operator:
    """A + εȦ on dual numbers, for the change Ȧ along the moves of some arrays.

    Whatever gives a gradient from an operator gives the Hessian's product with the moves from this.
    """
    framework = operator.framework

    def multiply(arrays: Sequence[Array], block: Array) -> Array:
        moved = replace(operator, arrays=arrays)
        [product], [change] = push(framework, *moved.by(places, block[:, ::2]), moves)
        return interleave(framework, product, change + moved(block[:, 1::2]))

    return replace(operator, multiply=multiply, is_dual=True)


def congruent(operator: Operator, shift: float, root: Callable[[Array], Array]) -> Operator:
    """G (A + shift·I) G, for the product `root` with a fixed Hermitian G."""

    def multiply(arrays: Sequence[Array], block: Array) -> Array:
        inner = root(block)
        return root(operator.multiply(arrays, inner) + shift * inner)

    return replace(operator, multiply=multiply)


def multiply_wide(operator: Operator, block: Array) -> Array:
    framework, parts = operator.framework, _parts(operator.framework, block)

    multiply = framework.fuse(multiply_step, operator)

    def one(index: Array, products: Array) -> Array:
        return framework.put(products, index, multiply((), [parts[index]]))

    products = framework.repeat(0, len(parts), one, framework.xp.zeros_like(parts))
    return products.swapaxes(0, 1).reshape(operator.n, -1)[:, : block.shape[1]]


def pull_wide(operator: Operator, left: Array, right: Array) -> list[Array]:
    """The gradient of Σ left_kᴴ A right_k."""
    lefts, rights = (_parts(operator.framework, block) for block in (left, right))

    pull = operator.framework.fuse(pull_step, operator)

    def one(index: Array, sums: list[Array]) -> list[Array]:
        gradient = pull((), [lefts[index], rights[index]])
        return [total + part for total, part in zip(sums, gradient, strict=True)]

    return operator.framework.repeat(0, len(lefts), one, operator.no_gradient())


def multiply_step(operator: Operator, _: Any, blocks: Sequence[Array]) -> Array:
    return operator(blocks[0])


def pull_step(operator: Operator, _: Any, blocks: Sequence[Array]) -> Sequence[Array]:
    return operator.pull(blocks[1])[1](blocks[0])


def _parts(framework: Framework, block: Array) -> Array:
    n, columns = block.shape
    width = min(columns, _PART)
    padding = framework.zeros((n, -columns % width), block.dtype)
    return framework.xp.concatenate([block, padding], 1).reshape(n, -1, width).swapaxes(0, 1)
