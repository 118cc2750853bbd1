"""The Lanczos recurrence on one vector, from which the core finds the spectral bounds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .framework import Array, dot
from .operators import Operator


class Lanczos(NamedTuple):
    steps: Any
    #: α and β of each step.
    table: Array
    vector: Array
    #: The vector before, times the β between them.
    before: Array


def begin(operator: Operator, vector: Array, most_steps: int) -> Lanczos:
    framework = operator.framework
    table = framework.zeros((most_steps // framework.stride, 2 * framework.stride), framework.real)
    return Lanczos(0, table, vector * dot(vector, vector) ** -0.5, framework.xp.zeros_like(vector))


def advance(operator: Operator, run: Lanczos, steps: Any, unit: Array) -> Lanczos:
    """Goes on until there are so many steps. `unit` is about the size of a product."""
    framework, stride = operator.framework, operator.framework.stride
    step = framework.fuse(_steps, operator)

    def one(index: Any, run: Lanczos) -> Lanczos:
        row, vector, before = step((), (run.vector, run.before, unit))
        return Lanczos(run.steps + stride, framework.put(run.table, index, row), vector, before)

    return framework.repeat(run.steps // stride, steps // stride, one, run)


def _steps(operator: Operator, _: Sequence[Any], state: Sequence[Array]) -> Sequence[Array]:
    vector, before, unit = state
    row: list[Array] = []
    for _step in range(operator.framework.stride):
        product = operator(vector) / unit - before
        alpha = dot(vector, product)
        product = product - alpha * vector
        beta = dot(product, product) ** 0.5
        vector, before, row = product / (beta + (beta == 0)), beta * vector, [*row, alpha, beta]
    return unit * operator.framework.xp.stack(row), vector, before
