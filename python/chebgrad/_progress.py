"""Progress reports."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias


class Progress(NamedTuple):
    """The state of a running computation, as a `progress=` callable receives it.

    Attributes:
        stage: What is being done, in a few words.
        fraction: The share of this stage that is done, where it is known.
        value: The estimate or objective so far, if there is one.
        error: The half-width of its 95% interval, if there is one.
    """

    stage: str
    fraction: float | None
    value: float | None
    error: float | None


Watcher: TypeAlias = bool | Callable[[Progress], object]


class _StatusLine:
    """One line on standard error, rewritten in place as terminals and notebooks allow."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.width = 0

    def __call__(self, now: Progress) -> None:
        text = f"{time.monotonic() - self.started:4.0f} s  {now.stage}"
        if now.fraction is not None:
            text += f" {now.fraction:.0%}"
        if now.value is not None:
            text += f": {now.value:.6g}"
        if now.error is not None:
            text += f" +/- {now.error:.2g}"
        self.width = max(self.width, len(text))
        print("\r" + text.ljust(self.width), end="", file=sys.stderr, flush=True)


@contextmanager
def reporting(progress: Watcher | None) -> Iterator[Callable[..., object] | None]:
    """Gives the callback that the native module reports to."""
    line = _StatusLine()
    show = progress if callable(progress) else line
    try:
        yield (lambda *state: show(Progress(*state))) if progress else None
    finally:
        if line.width:
            print(file=sys.stderr)
