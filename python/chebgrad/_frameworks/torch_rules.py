"""How a value with a known gradient takes part in PyTorch's autograd and `torch.func`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import torch
from torch import Tensor


@dataclass
class Seen:
    """What the transforms around a call do with a tensor."""

    #: Its values outside all of them: under `vmap`, those of the first member.
    plain: Tensor
    #: Whether some derivative will pass through it.
    is_tracked: bool = False
    is_mapped: bool = False


def witness(tensor: Tensor) -> Seen:
    """`requires_grad` speaks only for the innermost of nested `torch.func` transforms, and not for
    forward mode. An autograd function is shown to each of them."""
    seen = Seen(tensor)
    _Witness.apply(seen, torch.is_grad_enabled(), tensor)
    return seen


@dataclass
class Operation:
    """A real value that comes with its gradients by some of the tensors that it is called with."""

    #: Takes a seed and plain tensors to arrays: the value, and the wanted gradients.
    evaluate: Callable[..., tuple[Any, Sequence[Any]]]
    seed: int | None
    #: The places of the tensors that derivatives pass through.
    wanted: list[int]
    #: Those of the value. Its dimensions lead those of each tensor.
    shape: tuple[int, ...]
    dtype: torch.dtype
    device: torch.device

    def __call__(self, *tensors: Tensor) -> Tensor:
        try:
            # Under vmap, this is one seed or many as its `randomness` says.
            drawn = _draw() if self.seed is None else None
        except RuntimeError:
            # By default it forbids a draw, which is then left to each member.
            drawn = None
        return _Evaluation.apply(self, drawn, *tensors)[0]

    def of_no_members(self, tensors: Sequence[Tensor], dims: Sequence[Any]) -> tuple[Tensor, ...]:
        """The outputs of `_Evaluation` under a `vmap` that is empty."""
        stacks = (
            tensors[i][None][:0] if dims[i] is None else tensors[i].movedim(dims[i], 0)
            for i in self.wanted
        )
        empty = partial(torch.zeros, device=self.device)
        return empty(0, *self.shape, dtype=self.dtype), empty(0), *map(torch.zeros_like, stacks)


def _draw() -> Tensor:
    return torch.randint(2**63 - 1, (), device="cpu")


class _Witness(torch.autograd.Function):
    @staticmethod
    def forward(seen: Seen, enabled: bool, tensor: Tensor) -> Tensor:
        seen.plain = tensor.detach()
        return torch.zeros(())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.seen, enabled, _ = inputs
        ctx.seen.is_tracked |= enabled and ctx.needs_input_grad[2]

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> Tensor:
        ctx.seen.is_tracked = True
        return torch.zeros(())

    @staticmethod
    def vmap(
        info: Any, dims: Any, seen: Seen, enabled: bool, tensor: Tensor
    ) -> tuple[Tensor, None]:
        seen.is_mapped = True
        first = (
            tensor.select(dims[2], 0) if info.batch_size else tensor.sum(dims[2]).to(tensor.dtype)
        )
        return _Witness.apply(seen, enabled, first), None


def untransformed(compute: Callable[[], Tensor]) -> tuple[Tensor, list[Tensor]]:
    """Runs `compute` outside every `torch.func` transform, as an evaluation does. Nothing is
    tracked there, so the dense tensors that it read are returned too."""
    reading = _Reading()

    def watched() -> Tensor:
        with reading:
            return compute()

    return _Untransformed.apply(watched), reading.tensors


class _Reading(torch.overrides.TorchFunctionMode):
    def __init__(self) -> None:
        self.tensors: list[Tensor] = []

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is not Tensor.detach:
            for given in (*args, *(kwargs or {}).values()):
                items = given if isinstance(given, list | tuple) else [given]
                self.tensors += [
                    item
                    for item in items
                    if isinstance(item, Tensor) and item.layout == torch.strided
                ]
        return func(*args, **(kwargs or {}))


class _Untransformed(torch.autograd.Function):
    @staticmethod
    def forward(compute: Callable[[], Tensor]) -> Tensor:
        return compute()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        pass

    @staticmethod
    def vmap(info: Any, dims: Any, compute: Callable[[], Tensor]) -> tuple[Tensor, None]:
        return _Untransformed.apply(compute), None


class _Evaluation(torch.autograd.Function):
    """Returns the value, an anchor, and the gradients so as to keep them.

    The anchor is a zero that depends on every input. It stands for the unknown derivatives of the
    gradients, at no cost in memory.
    """

    @staticmethod
    def forward(operation: Operation, drawn: Tensor | None, *tensors: Tensor) -> tuple[Tensor, ...]:
        seed = operation.seed
        if seed is None:
            seed = int(_draw() if drawn is None else drawn)
        value, gradients = operation.evaluate(seed, *tensors)
        sources = (tensors[index] for index in operation.wanted)
        return (
            torch.as_tensor(value, dtype=operation.dtype, device=operation.device),
            torch.zeros((), device=operation.device),
            *(
                torch.as_tensor(gradient, dtype=source.dtype, device=source.device)
                for source, gradient in zip(sources, gradients, strict=True)
            ),
        )

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        operation = inputs[0]
        ctx.wanted, ctx.ndim, ctx.dtype = operation.wanted, len(operation.shape), operation.dtype
        ctx.set_materialize_grads(False)
        ctx.mark_non_differentiable(*output[2:])
        ctx.save_for_backward(*output[1:])
        ctx.save_for_forward(*output[1:])

    @staticmethod
    def backward(ctx: Any, weight: Tensor | None, *_: Tensor | None) -> tuple[Tensor | None, ...]:
        anchor, *gradients = ctx.saved_tensors
        known = dict(zip(ctx.wanted, gradients, strict=True))

        def scaled(index: int, is_needed: bool) -> Tensor | None:
            if weight is None or not is_needed:
                return None
            gradient = _Last.apply(known[index], anchor)
            trailing = (1,) * (gradient.ndim - weight.ndim)
            return weight.to(gradient).reshape(weight.shape + trailing) * gradient

        return None, None, *(scaled(*each) for each in enumerate(ctx.needs_input_grad[2:]))

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> tuple[Tensor | None, ...]:
        anchor, *gradients = ctx.saved_tensors
        known = dict(zip(ctx.wanted, gradients, strict=True))
        moves = {index: move for index, move in enumerate(tangents[2:]) if move is not None}

        def change_from(index: int) -> Tensor:
            terms = torch.real(known[index].conj() * moves[index])
            total = terms[..., None].flatten(ctx.ndim).sum(-1)
            return total.to(anchor.device, ctx.dtype)

        # PyTorch runs this rule with forward mode off, except in autograd functions.
        change = _Last.apply(sum(map(change_from, moves)), anchor, *moves.values())
        return change, torch.zeros_like(anchor), *(None for _ in gradients)

    @staticmethod
    def vmap(
        info: Any, dims: Any, operation: Operation, *inputs: Any
    ) -> tuple[tuple[Tensor, ...], int]:
        """One member after another, each of which has all the cores."""
        size = info.batch_size
        if size == 0:
            return operation.of_no_members(inputs[1:], dims[2:]), 0
        columns = [
            [each] * size if dim is None else each.unbind(dim)
            for each, dim in zip(inputs, dims[1:], strict=True)
        ]
        members = [_Evaluation.apply(operation, *member) for member in zip(*columns, strict=True)]
        return tuple(torch.stack(outputs) for outputs in zip(*members, strict=True)), 0


class _Last(torch.autograd.Function):
    """Passes on a derivative, and refuses to be differentiated by anything that it depends on."""

    @staticmethod
    def forward(derivative: Tensor, *sources: Tensor) -> Tensor:
        return derivative.view_as(derivative)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *_: Tensor | None) -> NoReturn:
        raise NotImplementedError("chebgrad.torch has no second derivatives")

    jvp = backward

    @staticmethod
    def vmap(info: Any, dims: Any, *inputs: Tensor) -> tuple[Tensor, int | None]:
        return _Last.apply(*inputs), dims[0]
