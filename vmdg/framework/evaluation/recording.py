"""A small run's array code on a tape, which spares it the cost of Python."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.libraries import NumpyBackend
from vmdg.backends.replay.tape import Stream, Tape, playing
from vmdg.backends.replay.taped import Taped, memory_of
from vmdg.errors import InputError
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import Rate, State
from vmdg.framework.equations.terms import electromagnetic
from vmdg.framework.evaluation.array_code import ArrayCode, Feed, Inputs

_LARGEST = 1_000_000
"""In a larger state Python costs nothing, and a tape would keep large temporaries."""


def suits_a_tape(space: PhaseSpace) -> bool:
    backend = space.backend
    on_cpu = isinstance(backend, NumpyBackend) and not backend.gpu and space.decomposition.size == 1
    return on_cpu and backend.precision == "float64" and space.size <= _LARGEST


def record(code: ArrayCode, state: State) -> "Recording | None":
    """If the code can be recorded. `state` is any that outlives the recording."""
    if suits_a_tape(code.space) and code.is_recordable:
        try:
            return Recording(code, state)
        except (TypeError, AttributeError, InputError):
            # Such as an older NumPy's wrappers, or a formula that fails at t = 0.
            return None
    return None


class _TapedRate(Rate):
    tape: Tape

    def _allocate(self, shape: Sequence[int]) -> Array:
        return Taped(self.tape, np.zeros(shape))


class Recording:
    """Single steps play it too, so that their results are those of replayed ones."""

    def __init__(self, code: ArrayCode, state: State) -> None:
        self._code, self._recorded, self.tape = code, state.array, Tape()
        time: Any = self.tape
        taped, rate = (
            State(code.space, code.bases, Taped(time, state.array)),
            _TapedRate(code.space),
        )
        rate.tape = time
        fields, extras = code.inputs(time, taped, rate)
        self._fields = {field: memory_of(values) for field, values in fields.items()}
        self._extras = {name: memory_of(values) for name, values in extras.items()}
        code.fill_boundaries(time)
        self._feeding, self.rates = self.tape.cut(), np.zeros(code.tally_count)
        if code.tally_count:
            code.tally(time, taped, Taped(time, self.rates))
        self._tallying, self._time = self.tape.cut(), math.nan
        self.streams = [Stream(fixed, writes_table=False) for fixed in self.tape.varying.values()]

    def feed(self, state: State) -> Feed:
        own = {electromagnetic: state.fields} if electromagnetic in self._fields else {}
        feeding, tallying = (
            playing(operations, self._recorded, state.array)
            for operations in (self._feeding, self._tallying)
        )
        feed = _PlayedFeed(self._code, state, (self._fields | own, self._extras), feeding)
        feed.recording, feed.tally_calls = self, tallying
        return feed

    def play(self, time: float, calls: Sequence[Any]) -> None:
        if time != self._time:
            self._time = math.nan
            for at_times, values in self.tape.varying.items():
                values[...] = at_times(np.array([time]))[0]
            self._time = time
        for call in calls:
            call()

    def schedule(self, times: Host) -> None:
        """Make the `streams` take the tape to each of these times in turn."""
        self._time = math.nan
        for at_times, stream in zip(self.tape.varying, self.streams, strict=True):
            stream.start_on(np.ascontiguousarray(at_times(times)))


class _PlayedFeed(Feed):
    recording: Recording

    def __call__(self, time: float) -> Inputs:
        assert self.fixed and self.calls is not None
        self.recording.play(time, self.calls)
        return self.fixed

    def tally(self, time: float) -> Host:
        self.recording.play(time, self.tally_calls)
        return self.recording.rates.copy()
