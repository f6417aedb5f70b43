"""Measurements that are taken again and again, without the cost of Python in a small run."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from vmdg.backends.backend import Host
from vmdg.backends.replay.loops import Native
from vmdg.backends.replay.tape import Tape, playing
from vmdg.backends.replay.taped import Taped, memory_of
from vmdg.framework.discretisation.state import State
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.evaluation.recording import suits_a_tape

_LARGEST = 200_000
"""Beyond this size of a state, NumPy's own loops are the quicker."""

Measurement = Callable[..., Sequence[Host]]
"""Takes a state, and reads only its coefficients, never its bases."""


def directly(measurement: Measurement, state: State, *arguments: Hashable) -> Sequence[Host]:
    return measurement(state, *arguments)


Meter = Callable[..., Sequence[Host]]
"""Is called like `directly`. What it gives holds until the same is measured again."""


def meter_for(model: Equations) -> Meter:
    small = model.kernels == "fused" and suits_a_tape(model.space) and model.space.size <= _LARGEST
    return _TapedMeter() if small else directly


class _Taken:
    """One measurement's tape, which can be played on any state."""

    def __init__(self, measurement: Measurement, state: State, *arguments: Hashable) -> None:
        self._tape, self._recorded = Tape(), state.array
        taped = State(state.space, state.bases, Taped(self._tape, state.array))
        self.results = list(map(memory_of, measurement(taped, *arguments)))
        self._operations = self._tape.cut()
        self._calls: dict[int, list[Native]] = {}

    def play(self, state: State) -> None:
        if (address := state.space.backend.address(state.array)) not in self._calls:
            self._calls[address] = playing(self._operations, self._recorded, state.array)
        for call in self._calls[address]:
            call()


class _TapedMeter:
    """Even the first result is played, so that a resumed run's are the same to the last bit."""

    def __init__(self) -> None:
        self._taken: dict[tuple[Any, ...], _Taken | None] = {}

    def __call__(self, measurement: Measurement, state: State, *given: Hashable) -> Sequence[Host]:
        if (key := (measurement, *given)) not in self._taken:
            try:
                self._taken[key] = _Taken(measurement, state, *given)
            except (TypeError, AttributeError):
                # Such as an older NumPy's wrappers.
                self._taken[key] = None
        if (taken := self._taken[key]) is None:
            return measurement(state, *given)
        taken.play(state)
        return taken.results
