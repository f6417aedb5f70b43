"""The factor by which relaxation stretches a step, on a tape."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from vmdg.backends.backend import Host
from vmdg.backends.replay.tape import Tape, playing
from vmdg.backends.replay.taped import Taped
from vmdg.framework.engines.engine import Call
from vmdg.integrators.system import Stretch, System


class Stretching:
    """It reads the last quadratic rate from the array `rate`."""

    def __init__(self, system: System, rate: Host) -> None:
        self._system = weakref.proxy(system)
        self._rate, self.found, self.step = rate, np.zeros(2), np.zeros(())
        """The factor and the number carried, as the tape leaves them, and the step."""
        self._recorded: dict[object, tuple[Tape, Host, list[Host]]] = {}
        self._calls: dict[tuple[object, ...], Sequence[Call]] = {}

    def __call__(self, stretch: Stretch, carried: float) -> tuple[float, float]:
        calls = self.calls(stretch)
        self.found[1], self.step[...] = carried, stretch.step
        for call in calls:
            call()
        return self.found.item(0), self.found.item(1)

    def calls(self, stretch: Stretch) -> Sequence[Call]:
        """What updates `found`."""
        arrays = [stretch.start, *stretch.stored]
        key = (stretch.rule, *map(id, arrays))
        if key not in self._calls:
            if stretch.rule not in self._recorded:
                self._recorded[stretch.rule] = *self._record(stretch), arrays
            _, operations, recorded = self._recorded[stretch.rule]
            swaps = [array for pair in zip(recorded, arrays, strict=True) for array in pair]
            self._calls[key] = playing(operations, *swaps)
        return self._calls[key]

    def _record(self, stretch: Stretch) -> tuple[Tape, Host]:
        tape, arrays = Tape(), (self.found, self._rate, self.step, stretch.start, *stretch.stored)
        taped: list[Any] = [Taped(tape, array) for array in arrays]
        found, rate, step, start, *stored = taped
        stretch = Stretch(stretch.rule, start, stored, step)
        found[0], found[1] = stretch.found(self._system, rate, found[1])
        return tape, tape.cut()
