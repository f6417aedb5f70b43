"""Steps within which a quick part of the state takes shorter ones of its own.

At each stage that part is advanced anew from the start of the step, while the rest goes linearly
to the stage's values.
"""

import math
from collections.abc import Callable, Sequence

from vmdg.backends.backend import Array
from vmdg.integrators.repeating import RepeatingStepper
from vmdg.integrators.stepper import Attempt, Stepper
from vmdg.integrators.system import Event, Quiet


class SubcyclingStepper(RepeatingStepper):
    substep = math.inf
    """The longest that the quick part can take. A step no longer than that is a plain one."""
    subcycle: Callable[[tuple[float, float], Sequence[Array], int], None]
    """Given two times, the states then, and a count of substeps, it completes the second state."""

    def _attempt(self, time: float, step: float, end: float) -> Attempt:
        self._start = time
        return super()._attempt(time, step, end)

    def _events(self, start: Array, step: float) -> Sequence[Event]:
        if step <= self.substep and self.method.only_evaluates:
            return super()._events(start, step)
        return Stepper._events(self, start, step)  # type: ignore[return-value]

    def repeat(self, target: float, stable_step: float, most: int, quiet: Quiet) -> Attempt | None:
        if self.method.only_evaluates and (self.method.step or stable_step) <= self.substep:
            return super().repeat(target, stable_step, most, quiet)
        self._repeated = None
        return None

    def _completed(self, stage: int, explicit: Array, step: float) -> Array:
        if step > self.substep:
            self._advance(explicit, self._plan.stages[stage].node * step)
        return explicit

    def _finish(self, solution: Array, step: float) -> None:
        if step > self.substep:
            self._advance(solution, step)

    def _advance(self, out: Array, duration: float) -> None:
        count = max(math.ceil(abs(duration) / self.substep), 1)
        self.subcycle((self._start, self._start + duration), [self.state, out], count)
