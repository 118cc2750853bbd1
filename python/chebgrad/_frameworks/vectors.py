"""Random and unit vectors, made on the device."""

from typing import Any

from .framework import Array, Framework


def signs(framework: Framework, key: Any, first: Any, lanes: Any, n: int, width: int) -> Array:
    """The core's probes: bits of one random word for each row, from bit `first` on. Columns past
    the `lanes` are zero."""
    high, low = framework.words(key, n * (1 + framework.is_complex))
    word = framework.choose(first < 32, lambda: low, lambda: high)
    bits = first % 32 + framework.arange(width)
    return framework.fuse(_spread, framework)(
        (), (word[:, None], bits, framework.arange(width) < lanes)
    )


def _spread(framework: Framework, _: Any, state: Any) -> Array:
    word, bits, is_used = state
    return _of_type(
        framework, framework.cast((1 - 2 * (word >> bits & 1)) * is_used, framework.real)
    )


def uniform(framework: Framework, key: Any, n: int, width: int) -> Array:
    """Unlike signs, these are almost never orthogonal to an eigenvector that lies on a few rows."""
    rows = n * (1 + framework.is_complex)
    # The key may be a bare seed, and the first word of the key 0 is 0.
    halves = framework.xp.stack(framework.words(key, rows * width // 2 + 1), -1)[1:]
    return _of_type(framework, 2.0**-31 * framework.cast(halves, framework.real).reshape(rows, -1))


def units(framework: Framework, first: Any, n: int, width: int) -> Array:
    ones = framework.arange(n)[:, None] == first + framework.arange(width)
    return framework.cast(ones, framework.dtype)


def _of_type(framework: Framework, rows: Array) -> Array:
    """A complex row is two real ones, as in the core."""
    return 0.5**0.5 * (rows[::2] + 1j * rows[1::2]) if framework.is_complex else rows
