"""Array code that is recorded once, and then played in C with no Python.

The code is given a `Tape` in place of the time, and `Taped` arrays. Whatever a tape cannot hold,
such as arithmetic on the time or a branch on a value, raises an error while it is being recorded.
"""

import ctypes
import enum
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np

from vmdg.backends.backend import Host
from vmdg.backends.compiler import Compiler, find_compiler
from vmdg.backends.replay.loops import Native

Kind = enum.IntEnum(
    "Kind", "COPY ADD SUBTRACT MULTIPLY DIVIDE LARGER SMALLER ABOVE ROOT LOG EXP DOT SOLVE", start=0
)
_AXES = 6
_STARTS = slice(0, 3 * (_AXES + 1), _AXES + 1)
"""Where the addresses stand in an operation. `tape.c` has the layout."""

AtTimes: TypeAlias = Callable[[Host], Host]
"""From times to values [time, ...]."""
Class = TypeVar("Class", bound=type)


def recordable(cls: Class) -> Class:
    """Promises that a class's array code depends on its arguments alone. It is not inherited."""
    cls._recordable = cls  # type: ignore[attr-defined]
    return cls


def is_recordable(value: object) -> bool:
    return getattr(value, "_recordable", None) is type(value)


class Tape:
    """Operations on float64 arrays. It keeps the arrays alive."""

    def __init__(self) -> None:
        self.varying: dict[AtTimes, Host] = {}
        """The arrays to fill before playing, by what gives their values."""
        self._operations: list[list[int]] = []
        self._alive: list[Host] = []

    def add(self, kind: Kind, lengths: Sequence[int], *operands: Host) -> None:
        """The first operand is written. All are broadcast to `lengths`."""
        self._alive += operands
        views = [np.broadcast_to(x, lengths) for x in (*operands, operands[-1])[:3]]
        whole = {Kind.DOT: 1, Kind.SOLVE: 2}.get(kind, 0)
        axes = _merged([[n, *(x.strides[k] for x in views)] for k, n in enumerate(lengths)], whole)
        columns = [[*column, *[0] * (_AXES - len(axes))] for column in zip(*axes, strict=True)]
        row = [word for k, x in enumerate(views) for word in (x.ctypes.data, *columns[k + 1])]
        self._operations.append([*row, kind, len(axes), *columns[0]])

    def cut(self) -> Host:
        """The operations since the last cut."""
        operations, self._operations = self._operations, []
        return np.array(operations, np.int64).reshape(-1, 4 * _AXES + 5)


def _merged(axes: list[list[int]], whole: int) -> list[list[int]]:
    """Fewer and longer loops, from (length, strides...) of each. The last few stay `whole`."""
    merged: list[list[int]] = []
    for length, *strides in axes[: len(axes) - whole]:
        if merged and merged[-1][1:] == [length * stride for stride in strides]:
            merged[-1] = [merged[-1][0] * length, *strides]
        elif length != 1:
            merged.append([length, *strides])
    if len(merged) + whole > _AXES:
        raise TypeError("too many axes for a tape")
    # The longest goes innermost, unless each of its entries is a long sum.
    merged = merged if whole == 1 and axes[-1][0] >= 256 else sorted(merged)
    return [*(merged or [[1, 0, 0, 0]]), *axes[len(axes) - whole :]]


@functools.cache
def tape_library(compiler: Compiler) -> Callable[[], ctypes.CDLL]:
    return compiler.start(Path(__file__).with_suffix(".c").read_text())


def playing(operations: Host, *swaps: Host) -> list[Native]:
    """The call, if any, that plays the operations. `swaps` are pairs: an array that was recorded,
    and then the one that is meant."""
    moved, starts = operations.copy(), operations[:, _STARTS]
    for recorded, meant in zip(swaps[::2], swaps[1::2], strict=True):
        first = recorded.ctypes.data
        inside = (first <= starts) & (starts < first + recorded.nbytes)
        moved[:, _STARTS][inside] += meant.ctypes.data - first
    play = tape_library(find_compiler())().play
    return [Native(play, np.ctypeslib.as_ctypes(moved), [len(moved)])] if len(moved) else []


class Stream:
    """Each `call` copies between `fixed` and the next row of a table."""

    def __init__(self, fixed: Host, *, writes_table: bool) -> None:
        self._pointers = (ctypes.c_void_p * 2)(fixed.ctypes.data, None)
        sizes = [fixed.nbytes, writes_table]
        self.call = Native(tape_library(find_compiler())().stream, self._pointers, sizes)

    def start_on(self, table: Host) -> None:
        self._table, self._pointers[1] = table, table.ctypes.data
