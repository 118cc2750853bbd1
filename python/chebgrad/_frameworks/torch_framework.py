"""PyTorch's operations for the recurrences, whose steps are compiled under `torch.compile`."""

import types
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .framework import GOLDEN_GAMMA, MIXING, Framework, Fused, Map
from .request import whole
from .torch_tracking import is_transformed

T = TypeVar("T")

is_compiling: Callable[[], bool] = getattr(torch.compiler, "is_compiling", lambda: False)


class Eager(Framework):
    xp = torch

    def __init__(self, dtype: torch.dtype, device: torch.device) -> None:
        self.dtype, self.real, self.device = dtype, dtype.to_real(), device
        self.is_complex, self.is_single = dtype.is_complex, self.real == torch.float32

    def cast(self, values: Any, dtype: Any) -> Tensor:
        return torch.as_tensor(values, dtype=dtype, device=self.device)

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Tensor:
        return torch.zeros(shape, dtype=dtype, device=self.device)

    def arange(self, count: int) -> Tensor:
        return torch.arange(count, dtype=torch.int32, device=self.device)

    def put(self, table: Tensor, index: Any, row: Tensor) -> Tensor:
        table[index] = row
        return table

    def words(self, key: Any, count: int) -> tuple[Tensor, Tensor]:
        """Signed products wrap as unsigned ones do, but a shift must clear the sign's copies."""
        bits = torch.arange(count, device=self.device).mul_(_signed(GOLDEN_GAMMA))
        bits += _signed(whole(key))
        for shift, factor in MIXING:
            bits ^= (bits >> shift).bitwise_and_(2 ** (64 - shift) - 1)
            bits *= _signed(factor or 1)
        return (bits >> 32).int(), bits.int()

    def invert(self, matrix: Tensor) -> tuple[Tensor, Tensor]:
        factor, failure = torch.linalg.cholesky_ex(matrix)
        if failure:
            return torch.nan * matrix[0].real, torch.nan * matrix
        return factor.diagonal().real, torch.cholesky_inverse(factor)

    def pull(self, function: Map, arrays: Sequence[Tensor]) -> tuple[Sequence[Tensor], Map]:
        """Plain autograd takes more kinds of `matvec`, but cannot be compiled or transformed."""
        if is_compiling() or is_transformed():
            found, back = torch.func.vjp(lambda *each: tuple(function(each)), *arrays)
            return found, lambda weights: back(tuple(weights))
        keeps_graph = torch.is_grad_enabled()
        with torch.enable_grad():
            # A copy of an array is differentiated apart from whatever else depends on it.
            inputs = [
                x.clone() if keeps_graph and x.requires_grad else x.detach().requires_grad_()
                for x in arrays
            ]
            results = function(inputs)

        def pullback(weights: Sequence[Tensor]) -> list[Tensor]:
            pairs = [pair for pair in zip(results, weights, strict=True) if pair[0].requires_grad]
            if not pairs:
                raise ValueError("matvec must compute its result from its first argument, theta")
            outputs, weights = zip(*pairs, strict=True)
            keeps = torch.is_grad_enabled()
            parts = torch.autograd.grad(
                outputs, inputs, weights, create_graph=keeps, materialize_grads=True
            )
            return [part.to_dense() for part in parts]

        return results if keeps_graph else [result.detach() for result in results], pullback

    def numpy(self, array: Any) -> NDArray[Any]:
        if not isinstance(array, Tensor):
            return np.asarray(array)
        found: NDArray[Any] = (array.float() if array.dtype == torch.bfloat16 else array).numpy(
            force=True
        )
        return found

    def combine(self, *terms: tuple[Any, Tensor]) -> Tensor:
        if is_compiling():
            return super().combine(*terms)
        (factor, block), *rest = terms
        total = block * float(factor)
        for factor, block in rest:
            total.add_(block, alpha=float(factor))
        return total

    def fuse(self, step: Callable[..., T], operator: Any, overwrites: bool = False) -> Fused[T]:
        return lambda scalars, state: step(operator, list(map(float, scalars)), state)


class Compiled(Eager):
    """The loops stay in Python, and a step gets its numbers as a tensor, so it fits any degree."""

    # Calling a compiled function takes longer than a step on one vector.
    stride = 4

    def __init__(self, dtype: torch.dtype, device: torch.device, source: Hashable) -> None:
        super().__init__(dtype, device)
        #: What tells one kind of matrix from another.
        self.source = source

    def fuse(self, step: Callable[..., T], operator: Any, overwrites: bool = False) -> Fused[T]:
        eager = super().fuse(step, operator)

        def run(scalars: Sequence[Any], state: Any) -> Any:
            program = _program(step, self.source, self.dtype, *(each.shape for each in state))
            if program.compiled is not None:
                numbers = self.cast(np.array(scalars, self.host_real), self.real)
                try:
                    return program.compiled(step, operator, numbers, list(state), overwrites)
                except torch._dynamo.exc.TorchDynamoException:
                    # As `torch.compile` does with code that it cannot take.
                    program.compiled = None
            return eager(scalars, state)

        return eager if getattr(operator, "is_dual", False) else run


def _call(step: Any, operator: Any, numbers: Tensor, state: list[Tensor], overwrites: bool) -> Any:
    found = step(operator, [numbers[at] for at in range(len(numbers))], state)
    # A new large block costs more in page faults than the step does.
    return [old.copy_(new) for old, new in zip(state, found, strict=True)] if overwrites else found


@lru_cache(maxsize=128)
def _program(step: Any, source: Hashable, dtype: torch.dtype, *shapes: torch.Size) -> Any:
    """The compiler keeps only a few variants of one function, so each kind of step gets a copy."""
    copy = types.FunctionType(_call.__code__.replace(), globals())
    # A row that is shorter than a register is not vectorised at all.
    is_half = dtype.itemsize * shapes[0][-1] % 64 == 32
    is_wide = torch.backends.cpu.get_cpu_capability() == "AVX512"
    options = {"cpp.simdlen": 256} if is_half and is_wide else None
    compiled = torch.compile(copy, fullgraph=True, dynamic=False, options=options)
    return types.SimpleNamespace(compiled=compiled)


def _signed(word: int) -> int:
    return (word + 2**63) % 2**64 - 2**63


def without_autocast(device: torch.device) -> AbstractContextManager[object]:
    try:
        context: AbstractContextManager[object] = torch.autocast(device.type, enabled=False)
    except RuntimeError:
        # This kind of device has no autocast.
        return nullcontext()
    return context
