"""Arrays that put what is done with them on a tape. Views cost nothing, and are not recorded."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.tape import AtTimes, Kind, Tape

_ELEMENTWISE = {
    np.add: Kind.ADD,
    np.subtract: Kind.SUBTRACT,
    np.multiply: Kind.MULTIPLY,
    np.divide: Kind.DIVIDE,
    np.maximum: Kind.LARGER,
    np.minimum: Kind.SMALLER,
    np.greater: Kind.ABOVE,
    np.sqrt: Kind.ROOT,
    np.log: Kind.LOG,
    np.exp: Kind.EXP,
}


def live(companion: object, array: Array) -> Array:
    """An array that is written into, on the tape, if any, of a time or of another array. On a
    tape, any other counts as a constant."""
    tape = companion.tape if isinstance(companion, Taped) else companion
    return Taped(tape, array) if isinstance(tape, Tape) else array


def varying(tape: Tape, at_times: AtTimes) -> "Taped":
    """What a function gives at the time at which the tape is played."""
    if at_times not in tape.varying:
        tape.varying[at_times] = np.array(at_times(np.zeros(1))[0])
    return Taped(tape, tape.varying[at_times])


def memory_of(value: Any) -> Host:
    return value.memory if isinstance(value, Taped) else np.asarray(value, float)


class Taped(NDArrayOperatorsMixin):
    def __init__(self, tape: Tape, memory: Host) -> None:
        self.tape, self.memory, self.shape, self.dtype = tape, memory, memory.shape, memory.dtype

    def __array__(self, *_: Any, **__: Any) -> Host:
        raise TypeError("a taped array has no values yet")

    def __bool__(self) -> bool:
        return bool(np.asarray(self))

    def _new(self, shape: Sequence[int]) -> "Taped":
        return Taped(self.tape, np.zeros(shape))

    def __getitem__(self, index: Any) -> "Taped":
        parts = index if isinstance(index, tuple) else (index,)
        view = self.memory[parts if any(part is ... for part in parts) else (*parts, ...)]
        if not np.may_share_memory(view, self.memory):
            raise TypeError("a tape takes only slices")
        return Taped(self.tape, view)

    def __setitem__(self, index: Any, values: Any) -> None:
        target, source = self[index].memory, memory_of(values)
        if target.__array_interface__ != source.__array_interface__:
            self.tape.add(Kind.COPY, target.shape, target, source)

    def copy(self) -> "Taped":
        twin = self._new(self.shape)
        twin[...] = self
        return twin

    def contiguous(self) -> "Taped":
        return self if self.memory.flags.c_contiguous else self.copy()

    def reshape(self, shape: Sequence[int]) -> "Taped":
        view = self.memory.reshape(shape)
        if np.may_share_memory(view, self.memory):
            return Taped(self.tape, view)
        return self.copy().reshape(shape)

    def sum(self, axis: int | None = None, keepdims: bool = False) -> "Taped":
        rows = self.reshape([-1]).memory if axis is None else np.moveaxis(self.memory, axis, -1)
        total = self._dot(np.ones(1), rows)
        return Taped(self.tape, np.expand_dims(total.memory, axis or 0)) if keepdims else total

    def _dot(self, left: Host, right: Host) -> "Taped":
        lengths = np.broadcast_shapes(left.shape, right.shape)
        out = self._new(lengths[:-1])
        self.tape.add(Kind.DOT, lengths, out.memory[..., None], left, right)
        return out

    def _matmul(self, left: Host, right: Host) -> "Taped":
        if right.ndim == 1:
            return self._dot(left, right)
        columns = right.swapaxes(-1, -2)
        if left.ndim == 1:
            return self._dot(left, columns)
        return self._dot(left[..., None, :], columns[..., None, :, :])

    def __neg__(self) -> Any:
        return -1.0 * self

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        (out,), operands = options.pop("out", [None]), list(map(memory_of, inputs))
        if method != "__call__" or options or not isinstance(out, Taped | None):
            return NotImplemented
        if ufunc is np.matmul and out is None:
            return self._matmul(*operands)
        if ufunc not in _ELEMENTWISE:
            return NotImplemented
        out = self._new(np.broadcast_shapes(*(x.shape for x in operands))) if out is None else out
        self.tape.add(_ELEMENTWISE[ufunc], out.shape, out.memory, *operands)
        return out

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> Any:
        known: dict[Any, Callable[..., Taped]] = {
            np.reshape: Taped.reshape,
            np.sum: Taped.sum,
            np.take: Taped._take,
            np.concatenate: self._concatenate,
            np.stack: self._stack,
            np.linalg.solve: self._solve,
            getattr(np, "astype", None): Taped._astype,
            getattr(np, "matrix_transpose", None): Taped._matrix_transpose,
        }
        return known[function](*given, **options) if function in known else NotImplemented

    def _take(self, indices: Host, axis: int) -> "Taped":
        runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
        layers = [self[(*[slice(None)] * axis, slice(run[0], run[-1] + 1))] for run in runs]
        return self._concatenate(layers, axis)

    def _concatenate(self, parts: Sequence[Any], axis: int = 0) -> "Taped":
        out = self._new(np.concatenate(list(map(memory_of, parts)), axis).shape)
        ends = np.cumsum([part.shape[axis] for part in parts])
        for place, part in zip(np.split(out.memory, ends[:-1], axis), parts, strict=True):
            Taped(self.tape, place)[...] = part
        return out

    def _stack(self, parts: Sequence[Any], axis: int = 0) -> "Taped":
        layers = [Taped(self.tape, np.expand_dims(memory_of(part), axis)) for part in parts]
        return self._concatenate(layers, axis)

    def _astype(self, dtype: Any, copy: bool = True) -> "Taped":
        if dtype != self.dtype:
            raise TypeError("a tape holds only float64")
        return self.copy() if copy else self

    def _matrix_transpose(self) -> "Taped":
        return Taped(self.tape, self.memory.swapaxes(-1, -2))

    def _solve(self, matrices: Any, sides: Any) -> "Taped":
        factors, out = (Taped(self.tape, memory_of(own)).copy() for own in (matrices, sides))
        self.tape.add(Kind.SOLVE, out.shape, out.memory, factors.memory[..., :1])
        return out
