"""Measurements that are taken again and again, without the cost of Python in a small run."""

import contextlib
from collections.abc import Callable

from vmdg.backends.backend import Host
from vmdg.backends.replay.loops import Native
from vmdg.backends.replay.tape import Tape, playing
from vmdg.backends.replay.taped import Taped, memory_of
from vmdg.framework.discretisation.state import State
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.evaluation.recording import suits_a_tape

_LARGEST = 200_000
"""Beyond this size of a state, NumPy's own loops are the quicker."""

Measurement = Callable[[State], Host]
"""Reads only a state's coefficients, never its bases."""


def metered(measurement: Measurement, model: Equations, state: State) -> Measurement:
    """The same measurement, from a tape if that is quicker."""
    if model.kernels == "fused" and suits_a_tape(model.space) and model.space.size <= _LARGEST:
        # An older NumPy's wrappers cannot be taped.
        with contextlib.suppress(TypeError, AttributeError):
            return TapedMeasurement(measurement, state)
    return measurement


class TapedMeasurement:
    """It can be played on any state. Even the first result is played, so that a resumed run's are
    the same to the last bit."""

    def __init__(self, measurement: Measurement, state: State) -> None:
        self._tape, self._recorded = Tape(), state.array
        taped = State(state.space, state.bases, Taped(self._tape, state.array))
        self._result = memory_of(measurement(taped))
        self._operations = self._tape.cut()
        self._calls: dict[int, list[Native]] = {}

    def __call__(self, state: State) -> Host:
        if (address := state.space.backend.address(state.array)) not in self._calls:
            self._calls[address] = playing(self._operations, self._recorded, state.array)
        for call in self._calls[address]:
            call()
        return self._result.copy()
