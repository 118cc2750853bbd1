"""A checked call: its function and options, who can serve them, and what becomes of an error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .. import _native, _options
from .._arrays import refuse_masked
from .._errors import NotFiniteError, NotPositiveDefiniteError, OutsideBoundsError
from .._options import Function
from .._subject import has_null_space
from .._tasks import scalar, slope_of
from .framework import Framework

T = TypeVar("T")

OnError: TypeAlias = Literal["raise", "nan"]

#: As in the core.
_LANES = 16
#: Options with the values that a framework serves itself. Any other needs the core's loops.
_SERVED: dict[str, tuple[Any, ...]] = {
    "method": (None, "auto", "chebyshev", "exact"),
    "precondition": (None, "auto", "none"),
    "probing": (None, "auto", "plain"),
    "pseudo": (None, False),
    "progress": (None, False),
    "gradient_rtol": (None,),
    "null_space": (None,),
    "executor": (None,),
}


class CarriedBounds(NamedTuple):
    """Spectral bounds that a training loop carries from step to step, from the default on."""

    lower: Any = np.float32(0)
    upper: Any = np.float32(0)
    #: The steps that have used them, and 0 while there are none.
    age: Any = np.float32(0)


@dataclass(frozen=True)
class Request:
    function: Function
    #: The keywords of the core, with the shift.
    options: Mapping[str, Any]
    on_error: OnError

    @property
    def shift(self) -> float:
        return float(self.options["shift"])

    @property
    def width(self) -> int:
        """The probes of a round, which share one degree."""
        return min(self.options.get("probes") or _LANES, _LANES)

    @property
    def is_log(self) -> bool:
        function = scalar(self.function)
        return isinstance(function, str) and function.strip().lower() == "log"

    @property
    def has_tolerance(self) -> bool:
        return self.gives("rtol", "atol") or not self.gives("probes", "degree")

    @property
    def needs_core(self) -> bool:
        """Whether only the core can do it, by calling the products from the host."""
        has_both = self.gives("probes") and self.has_tolerance
        return has_both or not all(map(self._serves, _SERVED))

    def gives(self, *names: str) -> bool:
        return any(self.options.get(name) is not None for name in names)

    def _serves(self, name: str) -> bool:
        value = self.options.get(name)
        return isinstance(value, str | bool | None) and value in _SERVED[name]

    def in_framework(self) -> "Request":
        """The same sum, without the options that only say how the core is to go about it."""
        if has_null_space(self.options):
            raise NotImplementedError("there are no second derivatives with a null space left out")
        dropped = [name for name in _SERVED if not self._serves(name)]
        dropped += ["rtol", "atol"] if self.gives("probes") else []
        return Request(self.function, {**self.options, **dict.fromkeys(dropped)}, self.on_error)

    def planner(self) -> _native.Planner:
        functions = scalar(self.function), slope_of(self.function, self.options)
        return _native.Planner(functions, {**self.options, "seed": None, "precondition": None})

    def guarded(self, work: Callable[[], T], instead: Callable[[], T]) -> T:
        """Does the work, or else what stands for a matrix outside the function's domain."""
        try:
            return work()
        except (NotPositiveDefiniteError, NotFiniteError, OutsideBoundsError):
            if self.on_error == "raise":
                raise
        return instead()

    def fails(self, framework: Framework, judge: Callable[..., object], *arrays: Any) -> Any:
        """Whether a check of small arrays on the host asks for NaN. It may raise instead."""

        def verdict(*sent: Any) -> list[bool]:
            return [self.guarded(lambda: bool(judge(*sent)), lambda: True)]

        return framework.call_host(verdict, [((), np.int32)], *arrays)[0] == 1


def checked(
    matrix: object,
    function: Function,
    theta: object,
    n: int | None,
    on_error: OnError,
    options: Mapping[str, Any],
) -> Request:
    """Refuses arguments that do not go together, before any tracing."""
    _options.check(options)
    _options.refuse_entry_rtol(options)
    if not callable(matrix):
        if theta is not None or n is not None:
            raise TypeError("theta and n go with a function matvec(theta, V), not with a matrix")
    elif n is None:
        raise TypeError("a function matvec(theta, V) needs n, the size of its matrix")
    elif options.get("gram") or options.get("executor") is not None:
        raise TypeError("gram and executor need a stored matrix")
    elif n < 1:
        raise ValueError("the matrix is empty")
    refuse_masked(matrix, "the matrix")
    if not isinstance(options["shift"], int | float | np.integer | np.floating):
        raise TypeError("shift must be a plain number. To differentiate by it, add it to A")
    if on_error not in ("raise", "nan"):
        raise ValueError(f"on_error must be 'raise' or 'nan', not {on_error!r}")
    seed = options.get("seed")
    if seed is not None and not isinstance(seed, int | np.integer):
        raise TypeError(f"seed must be a plain integer, not {type(seed).__name__}")
    if seed is not None and not 0 <= seed < 2**64:
        raise ValueError(f"seed must lie between 0 and 2**64, not {seed}")
    return Request(function, options, on_error)


def halves(word: int) -> Any:
    """A seed or a key as its high and its low 32 bits."""
    return np.array(divmod(int(word), 2**32), np.uint32)


def whole(halves: Any) -> int:
    return int(halves[0]) << 32 | int(halves[1])
