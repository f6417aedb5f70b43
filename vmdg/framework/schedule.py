"""When callbacks are due."""

import math
from collections.abc import Sequence
from typing import Any

from vmdg.errors import InputError
from vmdg.inputs import brief, listed, real

RARELY = 1e30
"""An interval so long that a callback is called at time 0 and at the end, and not between."""
_SLACK = 1e-12
"""Times that differ by less than this fraction are the same time, as are 3 * 0.1 and 0.3."""


def interval(every: float | None) -> float | None:
    return None if every is None else real("every", every, positive=True)


def same_time(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=_SLACK)


class Timetable:
    """Which of some callbacks are due at a time, and the next time that a step must land on."""

    def __init__(self, callbacks: Sequence[Any], until: float) -> None:
        self.callbacks, self._until = listed("callbacks", callbacks), until
        for callback in self.callbacks:
            if not (callable(callback) and hasattr(callback, "every")):
                raise InputError(
                    f"callbacks: {brief(callback)} has no interval. Wrap a function as "
                    "vmdg.Every(interval, function), and pass a list of such callbacks."
                )
        self._end = until * (1 - _SLACK)
        """From here on it is the same time as `until`."""
        self._each_step: list[Any] = []
        self.target = -math.inf
        self.patient = all(c.every or getattr(c, "patient", False) for c in self.callbacks)
        """Whether several steps may pass between calls. One that watches the clock allows that."""

    def due(self, time: float) -> tuple[list[Any], bool]:
        """The callbacks to call now, and whether the run has reached its end."""
        if time < self.target * (1 - 10 * _SLACK):
            return self._each_step, False
        if time >= self._end:
            return self.callbacks, True
        due, target, self._each_step = [], self._until, []
        for callback in self.callbacks:
            if (every := callback.every) is None:
                self._each_step.append(callback)
                due.append(callback)
                continue
            passed = math.floor(time / every * (1 + _SLACK))
            if time - passed * every <= _SLACK * time:
                due.append(callback)
            if (following := float(f"{(passed + 1) * every:.15g}")) < target:
                target = following
        self.target = self._until if target >= self._end else target
        return due, False
