"""Calls of compiled functions, and the C loop that replays steps made of them."""

import ctypes
import functools
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vmdg.backends.backend import Array, Backend
from vmdg.backends.compiler import Compiler, find_compiler


class Native:
    """A call of `void function(const Arguments *, int, int, int)`, from Python or from the loop."""

    def __init__(self, function: Any, arguments: Any, sizes: Sequence[int]) -> None:
        sizes = (*sizes, 0, 0)[:3]
        self._call = functools.partial(function, ctypes.byref(arguments), *sizes)
        address = ctypes.c_void_p.from_buffer(function).value
        self.row = (address, ctypes.addressof(arguments), *sizes)

    def __call__(self) -> None:
        self._call()


@functools.cache
def _library(compiler: Compiler, precision: str) -> ctypes.CDLL:
    real = "double" if precision == "float64" else "float"
    return compiler.load(f"typedef {real} real;\n{Path(__file__).with_suffix('.c').read_text()}")


def scaling(backend: Backend, factors: Array, source: Array, out: Array) -> Native:
    """out = factors * source, along their last axis."""
    pointers = (ctypes.c_void_p * 3)(*map(backend.address, (factors, source, out)))
    function = _library(find_compiler(), backend.precision).scale_rows
    return Native(function, pointers, [math.prod(source.shape[:-1]), source.shape[-1]])


class NativeStep(NamedTuple):
    calls: Sequence[Native]
    next: int
    """The place of the step that follows it."""
    fields: Array
    """Of its solution."""


class NativeLoop:
    """Runs steps from the first on, while the `conditions` hold of the `squares` that they leave
    and the fields' `zero_components` stay zero. `replay.c` has the layouts."""

    def __init__(
        self,
        backend: Backend,
        steps: Sequence[NativeStep],
        conditions: Sequence[Sequence[float]],
        squares: Array,
        fractions: Array,
        zero_components: Sequence[int],
    ) -> None:
        address, fields = backend.address, steps[0].fields
        ends = [0, *itertools.accumulate(len(step.calls) for step in steps)]
        spans = [(*ends[k : k + 2], s.next, address(s.fields)) for k, s in enumerate(steps)]
        self._tables = [
            np.array([call.row for step in steps for call in step.calls], np.uint64),
            np.array(spans, np.uint64),
            np.array(conditions, float),
        ]
        self._replay = (ctypes.c_uint64 * 11)(
            *(table.ctypes.data for table in self._tables),
            len(conditions),
            address(squares),
            address(fractions),
            fractions.shape[0],
            math.prod(fields.shape),
            fields.shape[-1],
            sum(1 << component for component in zero_components),
        )
        self._function = _library(find_compiler(), backend.precision).replay

    def __call__(self, count: int) -> None:
        self._function(self._replay, ctypes.c_int64(count))

    @property
    def done(self) -> int:
        return int(self._replay[-1])
