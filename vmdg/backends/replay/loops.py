"""Replaying recorded steps: in a C loop on a CPU, and as a queue of launches on a GPU."""

import array
import ctypes
import functools
import itertools
import math
import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from vmdg.backends.backend import Array, Backend
from vmdg.backends.compiler import Compiler, find_compiler

_WORDS = struct.Struct("4Q")
_WATCHERS = 256
"""The threads of `watch.cu`."""


class Native:
    """A call of `void function(const Arguments *, int, int, int)`, from Python or from the loop."""

    def __init__(self, function: Any, arguments: Any, sizes: Sequence[int]) -> None:
        self._function, self._arguments, self._sizes = function, arguments, (*sizes, 0, 0)[:3]
        self.row = bytes(function) + _WORDS.pack(ctypes.addressof(arguments), *self._sizes)
        """As a `Call` of `loop.c`."""

    def __call__(self) -> None:
        self._function(ctypes.byref(self._arguments), *self._sizes)


@attrs.frozen
class Launch:
    """A launch of a GPU's kernel, which takes its `arguments` by value."""

    launch: Callable[[str, int, int, Any], None]
    kernel: str
    blocks: int
    threads: int
    arguments: Any

    def __call__(self) -> None:
        self.launch(self.kernel, self.blocks, self.threads, self.arguments)

    def unless(self, flag: int) -> "Launch":
        """The same, cancelled if the flag at this address is up by the time that it starts."""
        arguments = type(self.arguments).from_buffer_copy(self.arguments)
        arguments.halted = flag
        return attrs.evolve(self, arguments=arguments)


def _source(name: str, precision: str, prelude: str) -> str:
    real = "double" if precision == "float64" else "float"
    texts = [Path(__file__).with_name(file).read_text() for file in ("watch.h", name)]
    return "\n".join([f"typedef {real} real;", prelude, *texts])


@functools.cache
def loop_library(compiler: Compiler, precision: str) -> Callable[[], ctypes.CDLL]:
    return compiler.start(_source("loop.c", precision, "#include <math.h>\n#define SHARED static"))


@functools.lru_cache(maxsize=4)
def _watcher(backend: Backend) -> Callable[[str, int, int, Any], None]:
    assert backend.gpu is not None
    source = _source("watch.cu", backend.precision, "#define SHARED static __device__")
    return backend.gpu.load(source)


class NativeStep(NamedTuple):
    calls: Sequence[Any]
    next: int
    """The place of the step that follows it."""
    fields: Array
    """Of its solution."""


class Watch(NamedTuple):
    """Steps go on while the `conditions` hold of the `squares` that they leave, and the fields'
    `zero_components` stay zero. `watch.h` has the layouts."""

    conditions: Array
    squares: Array
    fractions: Array
    zero_components: Sequence[int]

    def words(self, backend: Backend, fields: Array) -> list[int]:
        return [
            backend.address(self.conditions),
            self.conditions.shape[0],
            backend.address(self.squares),
            backend.address(self.fractions),
            self.fractions.shape[0],
            math.prod(fields.shape),
            fields.shape[-1],
            sum(1 << component for component in self.zero_components),
        ]


def _structure(words: Sequence[int] | bytes) -> Any:
    """It shares the memory of an `array`, whose items are the quicker to read and write."""
    memory = words if isinstance(words, array.array) else array.array("Q", words)
    return (ctypes.c_uint64 * len(memory)).from_buffer(memory)


class NativeLoop:
    """Runs steps in C."""

    def __init__(self, backend: Backend, steps: Sequence[NativeStep]) -> None:
        ends = [0, *itertools.accumulate(len(step.calls) for step in steps)]
        spans = [(*ends[k : k + 2], s.next, backend.address(s.fields)) for k, s in enumerate(steps)]
        calls = b"".join([call.row for step in steps for call in step.calls])
        tables = [_structure(calls), _structure(list(itertools.chain(*spans)))]
        self._alive, self._backend, self._fields = (steps, tables), backend, steps[0].fields
        self._addresses = list(map(ctypes.addressof, tables))
        self._function = loop_library(find_compiler(), backend.precision)().replay

    def watch(self, watch: Watch) -> None:
        self._watch, words = watch, watch.words(self._backend, self._fields)
        self._words = array.array("Q", [*words, *self._addresses, 0, 0])
        self._replay = _structure(self._words)

    def start_at(self, step: int) -> None:
        self._words[-2], self._words[-1] = step, 0

    def __call__(self, count: int) -> None:
        self._function(self._replay, count)

    @property
    def done(self) -> int:
        return self._words[-1]


class QueuedLoop:
    """Queues steps, and waits for none. After one that is not quiet, the device cancels the
    rest."""

    def __init__(self, backend: Backend, steps: Sequence[NativeStep]) -> None:
        self._backend, self._progress = backend, backend.asarray([0, 0], backend.xp.int64)
        self._flag = flag = backend.address(self._progress)
        self._steps = [
            step._replace(
                calls=[c.unless(flag) if isinstance(c, Launch) else c for c in step.calls]
            )
            for step in steps
        ]

    def watch(self, watch: Watch) -> None:
        backend, self._watch, self._watchers = self._backend, watch, []
        for step in self._steps:
            words = *watch.words(backend, step.fields), backend.address(step.fields), self._flag
            launch = Launch(_watcher(backend), "watch", 1, _WATCHERS, _structure(words))
            self._watchers.append(launch)

    def start_at(self, step: int) -> None:
        self._first, self._progress[...] = step, 0

    def __call__(self, count: int) -> None:
        place = self._first
        for _ in range(count):
            for call in (*self._steps[place].calls, self._watchers[place]):
                call()
            place = self._steps[place].next

    @property
    def done(self) -> int:
        return int(self._backend.to_host(self._progress)[1])
