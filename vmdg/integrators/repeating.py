"""Steps that are replayed from a record, many in one call, while there is nothing to decide."""

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.errors import InputError
from vmdg.integrators.control import evened, on_ladder, steady_errors
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Stepper
from vmdg.integrators.system import Condition, Event, Quiet, RecordedStep, System, Update


class RepeatingStepper(Stepper):
    """For a method that `only_evaluates`. Its steps go round the same few arrays, so the last one
    from each array says what the next from there will do, if it is as long."""

    def __init__(self, method: RungeKutta, system: System, state: Array) -> None:
        super().__init__(method, system, state)
        self._recorded: dict[int, RecordedStep] = {}
        self._events: list[tuple[float, Array, Update | None]] = []

    def advance(self, target: float, stable_step: float) -> Host:
        start, time, evaluations = self.state, self.progress.time, self.progress.evaluations
        self._events = []
        sizes = super().advance(target, stable_step)
        # There are more after a rejection, or if a first stage did not lie ready.
        if self.progress.evaluations - evaluations == len(self._plan.stages):
            step, nodes = self.progress.step, [*(stage.node for stage in self._plan.stages), 1.0]
            at = {time + node * step: node for node in nodes}
            events = [Event(at.get(now, 1.0), x, update) for now, x, update in self._events]
            self._recorded[id(start)] = RecordedStep(step, start, events, self.state)
        return sizes

    def _evaluate(self, time: float, source: Array, update: Update) -> Host | None:
        self._events.append((time, source, update))
        return super()._evaluate(time, source, update)

    def _tally(self, time: float, source: Array) -> None:
        super()._tally(time, source)
        if self._tallies:
            self._events.append((time, source, None))

    def repeat(self, target: float, stable_step: float, most: int, quiet: Quiet) -> bool:
        """Take up to `most` steps in one call, if the system can: those that `advance` would take
        just like the last, short of one that is not `quiet`. If that does not take some, or stops
        short, it returns False, and `advance` must follow."""
        progress, ceiling = self.progress, self.method.step or on_ladder(stable_step)
        step, longest, cycle = progress.step, self._longest(ceiling), self._cycle()
        if not cycle or not self.system.can_replay(self.state):
            return False
        times = self._times(target, longest, most)
        if len(times) < 3:
            return False
        conditions = [*quiet.conditions, *self._steady(longest, ceiling)]
        quiet = quiet._replace(conditions=conditions)
        try:
            replay = self.system.replayer(list(cycle.values()), np.array(times[:-1]), quiet)
        except InputError:
            # A formula fails further on. The step that gets there will say so.
            return False
        start, before = self.state, attrs.evolve(progress)

        def arrive() -> None:
            self.state, done = start, len(tallies := replay.tallies)
            progress.work, progress.totals = before.work, before.totals
            if tallies.size:
                self._add_up(tallies, step)
            for _ in range(done):
                self.state = cycle[id(self.state)].solution
            progress.time, progress.steps = times[done], before.steps + done
            progress.evaluations = before.evaluations + done * len(self._plan.stages)
            whole = self.method.looks_ahead and done == len(times) - 1
            self._prepared = (progress.time, step, id(self._others()[0])) if whole else None

        try:
            replay()
            arrive()
        except BaseException:
            # The array that the steps began from is gone, so there is no going back.
            arrive()
            raise
        return progress.time == times[-1]

    def _times(self, target: float, longest: float, most: int) -> list[float]:
        """The time now, and after each coming step that is as long as the last."""
        times, step = [self.progress.time], self.progress.step
        while len(times) <= most and times[-1] != target:
            length, lands = evened(longest, target - times[-1], step, target)
            # A look ahead from the target would be off the times of the record.
            if length != step or (lands and self.method.looks_ahead):
                break
            times.append(target if lands else times[-1] + step)
        return times

    def _cycle(self) -> dict[int, RecordedStep]:
        """The steps that follow from here, by the id of their start, if all are on record."""
        array, step, cycle = self.state, self.progress.step, dict[int, RecordedStep]()
        ready = (self.progress.time, step, id(self._others()[0]))
        if self.method.looks_ahead and self._prepared != ready:
            return {}
        while id(array) not in cycle:
            recorded = self._recorded.get(id(array))
            if recorded is None or recorded.length != step:
                return {}
            cycle[id(array)], array = recorded, recorded.solution
        return cycle

    def _steady(self, longest: float, ceiling: float) -> list[Condition]:
        """Enough for an adaptive step to keep its length, with a margin for round-off."""
        if (tolerance := self.method.tolerance) is None:
            return []
        low, high = steady_errors(longest, self.progress.step, self.method.tableau.order)
        floor, low, high = self._error_floor, 1.001 * low, 0.999 * high
        small = [Condition(k, high * tolerance, -1, high * floor) for k in range(len(self._errors))]
        large = Condition(int(self._errors.argmax()), -low * tolerance, 1, -low * floor)
        return [*small, large] if longest < ceiling else small
