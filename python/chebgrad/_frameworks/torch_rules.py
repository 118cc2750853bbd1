"""How sums and solves take part in PyTorch's autograd and `torch.func`.

Each derivative is an autograd function of its own, so it is computed only if it is asked for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import torch
from torch import Tensor

from .framework import by, push
from .matrices import Matrix
from .operators import Operator
from .request import Request, halves
from .torch_framework import Eager, without_autocast
from .torch_tracking import witness


@dataclass(frozen=True)
class Operations:
    matrix: Matrix
    request: Request
    framework: Eager
    #: The places of the tensors that a derivative is by, and for a second one those that move.
    wanted: Sequence[int] = ()
    moving: Sequence[int] = ()

    def seed(self) -> Tensor | None:
        if (given := self.request.options.get("seed")) is not None:
            return torch.tensor(halves(given).tolist(), device="cpu")
        try:
            # Under vmap, this is one seed or many as its `randomness` says.
            return _draw()
        except RuntimeError:
            # By default it forbids a draw, which is then left to each member.
            return None

    def sum(self, seed: Tensor | None, carried: Tensor, *tensors: Tensor) -> Sequence[Tensor]:
        """The value, and the bounds to carry on."""
        wanted = [at for at, tensor in enumerate(tensors) if witness(tensor).is_tracked]
        # The gradient is known at once, so a parameter may still be changed before `backward`.
        kept = (tensor.clone() if at in wanted else tensor for at, tensor in enumerate(tensors))
        return tuple(_Sum.apply(replace(self, wanted=wanted), seed, carried, *kept)[:2])

    def solve(self, block: Tensor, *tensors: Tensor) -> Tensor:
        return _Solve.apply(self, block, *tensors)[0]

    def operator(self, tensors: Sequence[Tensor]) -> Operator:
        return self.matrix.operator(self.framework, [x.detach() for x in tensors], self.wanted)

    def is_for_core(self) -> bool:
        return self.matrix.is_for_core(self.request, self.framework.device.type == "cpu")

    def product(self, block: Tensor, *tensors: Tensor) -> Tensor:
        with without_autocast(self.framework.device):
            return self.matrix.symmetrized().multiply(tensors, block)


def _draw() -> Tensor:
    return torch.randint(2**32, (2,), device="cpu")


class _InTurns(torch.autograd.Function):
    """Under `vmap` one member follows another, and each has all the cores. For no members, `like`
    gives tensors with the shapes and types of the results."""

    @classmethod
    def vmap(cls, info: Any, dims: Any, *inputs: Any) -> tuple[tuple[Tensor, ...], int]:
        pairs = list(zip(inputs, dims, strict=True))
        if not info.batch_size:
            member = (x if not isinstance(dim, int) else x.sum(dim).to(x.dtype) for x, dim in pairs)
            return tuple(x.new_zeros(0, *x.shape) for x in cls.like(*member)), 0
        columns = [
            x.unbind(dim) if isinstance(dim, int) else [x] * info.batch_size for x, dim in pairs
        ]
        members = [cls.apply(*member) for member in zip(*columns, strict=True)]
        return tuple(torch.stack(outputs) for outputs in zip(*members, strict=True)), 0


def _given(places: Sequence[int], tensors: Sequence[Tensor | None]) -> dict[int, Tensor]:
    return {at: x for at, x in zip(places, tensors, strict=False) if x is not None}


def _keep(ctx: Any, first: Any, *tensors: Tensor) -> None:
    ctx.first = first
    ctx.set_materialize_grads(False)
    ctx.save_for_backward(*tensors)
    ctx.save_for_forward(*tensors)


class _Sum(_InTurns):
    """Returns the value and the next bounds, and then the seed and the gradients to keep them."""

    @staticmethod
    def forward(operations: Operations, seed: Any, carried: Tensor, *tensors: Tensor) -> Any:
        seed, operator = _draw() if seed is None else seed.clone(), operations.operator(tensors)
        matrix, request, bounds = operations.matrix, operations.request, carried.numpy()
        with without_autocast(operations.framework.device):
            if operations.is_for_core():
                value, gradient = matrix.sum_by_core(operator, request, seed.numpy())
            else:
                _, value, gradient, bounds = matrix.sum(operator, request, seed.numpy(), bounds)
        sources = zip((tensors[at] for at in operations.wanted), gradient, strict=True)
        parts = (torch.as_tensor(x, dtype=of.dtype, device=of.device) for of, x in sources)
        value = operations.framework.cast(value, operations.framework.real)
        return value, torch.tensor(bounds, device="cpu"), seed, *parts

    @staticmethod
    def like(operations: Operations, _: Any, carried: Tensor, *tensors: Tensor) -> list[Tensor]:
        value = operations.framework.zeros((), operations.framework.real)
        return [value, carried, _draw(), *(tensors[at] for at in operations.wanted)]

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        ctx.mark_non_differentiable(*output[1:])
        _keep(ctx, inputs[0], output[2], *inputs[2:], *output[3:])

    @staticmethod
    def backward(ctx: Any, weight: Tensor | None, *_: Tensor | None) -> tuple[Tensor | None, ...]:
        if weight is None:
            return (None,) * len(ctx.needs_input_grad)
        scaled = {at: weight.to(part) * part for at, part in _Sum.gradient(ctx).items()}
        return None, None, None, *map(scaled.get, range(len(ctx.needs_input_grad) - 3))

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> tuple[Tensor | None, ...]:
        gradient, framework = _Sum.gradient(ctx), ctx.first.framework
        moves = _given(range(len(tangents)), tangents[3:])

        def change(*pairs: Tensor) -> Tensor:
            terms = zip(pairs[: len(moves)], pairs[len(moves) :], strict=True)
            return sum(
                (a.conj() * b).real.sum().to(framework.device, framework.real) for a, b in terms
            )

        found = _Shown.apply(change, *map(gradient.get, moves), *moves.values())
        return found, None, None, *(None for _ in gradient)

    @staticmethod
    def gradient(ctx: Any) -> dict[int, Tensor]:
        return _given(ctx.first.wanted, _Gradient.apply(ctx.first, *ctx.saved_tensors))


class _Gradient(torch.autograd.Function):
    """Passes on the gradients, as functions of the seed, bounds and tensors before them."""

    generate_vmap_rule = True

    @staticmethod
    def forward(operations: Operations, *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(part.clone() for part in inputs[-len(operations.wanted) :])

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _keep(ctx, inputs[0], *inputs[1 : -len(output)])

    @staticmethod
    def backward(ctx: Any, *weights: Tensor | None) -> tuple[Tensor | None, ...]:
        wanted = ctx.first.wanted
        found = _given(wanted, _hessian_times(ctx, _given(wanted, weights)))
        return None, None, None, *map(found.get, range(len(ctx.needs_input_grad) - 3))

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> tuple[Tensor | None, ...]:
        moves = _given(range(len(ctx.saved_tensors) - 2), tangents[3:])
        return tuple(_hessian_times(ctx, moves))


def _hessian_times(ctx: Any, moves: dict[int, Tensor]) -> Sequence[Tensor | None]:
    if not moves:
        return [None] * len(ctx.first.wanted)
    seed, carried, *tensors = ctx.saved_tensors
    operations, tensors = replace(ctx.first, moving=list(moves)), map(_Last.apply, tensors)
    return tuple(_Hessian.apply(operations, seed, carried, *tensors, *moves.values()))


class _Hessian(_InTurns):
    """A block of the Hessian times the moves that follow the seed, the bounds and the tensors."""

    @staticmethod
    def forward(operations: Operations, seed: Tensor, carried: Tensor, *inputs: Tensor) -> Any:
        split = len(inputs) - len(operations.moving)
        along = operations.moving, [move.detach() for move in inputs[split:]]
        given = (
            operations.operator(inputs[:split]),
            operations.request,
            seed.numpy(),
            carried.numpy(),
        )
        with without_autocast(operations.framework.device):
            return tuple(operations.matrix.curvature(*given, along))

    @staticmethod
    def like(operations: Operations, *inputs: Tensor) -> list[Tensor]:
        return [inputs[2 + at] for at in operations.wanted]

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _keep(ctx, inputs[0], *inputs[1 : -len(inputs[0].moving)])

    @staticmethod
    def backward(ctx: Any, *weights: Tensor | None) -> tuple[Tensor | None, ...]:
        operations, moves = ctx.first, _given(ctx.first.wanted, weights)
        transposed = replace(operations, wanted=operations.moving, moving=list(moves))
        parts = _Hessian.apply(transposed, *ctx.saved_tensors, *moves.values()) if moves else ()
        return *[None] * (len(ctx.needs_input_grad) - len(parts)), *parts

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> Any:
        moves = _given(ctx.first.moving, tangents[-len(ctx.first.moving) :])
        operations = replace(ctx.first, moving=list(moves))
        return _Hessian.apply(operations, *ctx.saved_tensors, *moves.values())


class _Last(torch.autograd.Function):
    """Passes on a tensor, and refuses to be differentiated."""

    generate_vmap_rule = True

    @staticmethod
    def forward(tensor: Tensor) -> Tensor:
        return tensor.detach()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, _: Tensor) -> NoReturn:
        raise NotImplementedError("chebgrad.torch has no third derivatives of a spectral sum")

    jvp = backward


class _Solve(_InTurns):
    @staticmethod
    def forward(operations: Operations, block: Tensor, *tensors: Tensor) -> tuple[Tensor]:
        matrix, framework = operations.matrix, operations.framework
        solve = matrix.solve_by_core if operations.is_for_core() else matrix.solve
        with without_autocast(framework.device):
            solution = solve(operations.operator(tensors), operations.request, block.detach())
        return (framework.cast(solution, block.dtype),)

    @staticmethod
    def like(_: Operations, block: Tensor, *tensors: Tensor) -> list[Tensor]:
        return [block]

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor]) -> None:
        _keep(ctx, inputs[0], *output, *inputs[2:])

    @staticmethod
    def backward(ctx: Any, weight: Tensor | None) -> tuple[Tensor | None, ...]:
        if weight is None:
            return (None,) * len(ctx.needs_input_grad)
        adjoint = ctx.first.solve(weight, *ctx.saved_tensors[1:])
        needed = [False, *ctx.needs_input_grad[2:]]
        parts = _pulled(ctx.first.product, ctx.saved_tensors, needed, -adjoint)
        return None, adjoint, *parts[1:]

    @staticmethod
    def jvp(ctx: Any, _: None, right: Tensor | None, *tangents: Tensor | None) -> tuple[Tensor]:
        solve, tensors = ctx.first.solve, ctx.saved_tensors
        if any(tangent is not None for tangent in tangents):
            change = _pushed(ctx.first.product, tensors, [None, *tangents])
            right = _Shown.apply(*((torch.neg,) if right is None else (torch.sub, right)), change)
        return (solve(right, *tensors[1:]),)


class _Shown(torch.autograd.Function):
    """A plain function. In a forward-mode rule, outer derivatives see only autograd functions."""

    generate_vmap_rule = True

    @staticmethod
    def forward(function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
        return function(*tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _keep(ctx, *inputs)

    @staticmethod
    def backward(ctx: Any, weight: Tensor | None) -> tuple[Tensor | None, ...]:
        needed = [is_needed and weight is not None for is_needed in ctx.needs_input_grad[1:]]
        return None, *_pulled(ctx.first, ctx.saved_tensors, needed, weight)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor | None) -> Tensor:
        return _pushed(ctx.first, ctx.saved_tensors, tangents)


_AUTOGRAD = Eager(torch.float32, torch.device("cpu"))


def _pulled(function: Any, tensors: Sequence[Tensor], needed: Any, weight: Any) -> list[Any]:
    places = [at for at, is_needed in enumerate(needed) if is_needed]
    parts: Sequence[Tensor] = ()
    if places:
        parts = _AUTOGRAD.pull(*by(lambda each: function(*each), tensors, places))[1]([weight])
    return list(map(_given(places, parts).get, range(len(tensors))))


def _pushed(function: Any, tensors: Sequence[Tensor], tangents: Sequence[Tensor | None]) -> Tensor:
    moves, count = _given(range(len(tensors)), tangents), len(tensors)
    places = list(moves)

    def change(*inputs: Tensor) -> Tensor:
        of_moved, moved = by(lambda each: function(*each), inputs[:count], places)
        return push(_AUTOGRAD, of_moved, moved, inputs[count:])[1][0]

    return _Shown.apply(change, *tensors, *moves.values())
