"""What PyTorch's autograd and `torch.func` are doing with a tensor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad


def is_transformed() -> bool:
    """Whether this runs inside a transform of `torch.func`."""
    return bool(torch._C._are_functorch_transforms_active())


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
    if not is_transformed() and forward_ad.unpack_dual(tensor).tangent is None:
        return Seen(tensor.detach(), torch.is_grad_enabled() and tensor.requires_grad)
    seen = Seen(tensor)
    _Witness.apply(seen, torch.is_grad_enabled(), tensor)
    return seen


def leaves_of(tensor: Tensor) -> list[Tensor]:
    """The tensors that a backward pass from this one would reach."""
    nodes, seen, leaves = [tensor.grad_fn], set(), [tensor] if tensor.is_leaf else []
    while nodes:
        if (node := nodes.pop()) is not None and node not in seen:
            seen.add(node)
            leaves += [node.variable] if hasattr(node, "variable") else []
            nodes += [before for before, _ in node.next_functions]
    return leaves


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
