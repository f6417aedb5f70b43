"""Steps that are replayed from a record, many in one call, while there is nothing to decide."""

import attrs

from vmdg.backends.backend import Array, Host
from vmdg.integrators.control import evened, on_ladder, steady_errors
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Stepper
from vmdg.integrators.system import Condition, Quiet, RecordedStep, System, Update


class RepeatingStepper(Stepper):
    """For a method that `only_evaluates`. Its steps go round the same few arrays, so the last one
    from each array says what the next from there will do, if it is as long."""

    def __init__(self, method: RungeKutta, system: System, state: Array) -> None:
        super().__init__(method, system, state)
        self._recorded: dict[int, RecordedStep] = {}
        self._evaluations: list[tuple[Array, Update]] = []

    def advance(self, target: float, stable_step: float) -> Host:
        start, self._evaluations = self.state, []
        sizes = super().advance(target, stable_step)
        # There are more after a rejection, or if a first stage did not lie ready.
        if len(self._evaluations) == len(self._plan.stages):
            step = RecordedStep(self.progress.step, start, self._evaluations, self.state)
            self._recorded[id(start)] = step
        return sizes

    def _evaluate(self, time: float, source: Array, update: Update) -> Host | None:
        self._evaluations.append((source, update))
        return super()._evaluate(time, source, update)

    def repeat(self, target: float, stable_step: float, most: int, quiet: Quiet) -> None:
        """Take up to `most` steps in one call, if the system can: those that `advance` would take
        just like the last, short of the one that lands or is not `quiet`. `advance` must follow."""
        progress, ceiling = self.progress, self.method.step or on_ladder(stable_step)
        step, longest, cycle = progress.step, self._longest(ceiling), self._cycle()
        times = [progress.time]
        while cycle and len(times) <= most:
            if evened(longest, target - times[-1], step) != (step, False):
                break
            times.append(times[-1] + step)
        if len(times) < 3:
            return
        conditions = [*quiet.conditions, *self._steady(longest, ceiling)]
        replay = self.system.replayer(list(cycle.values()), quiet._replace(conditions=conditions))
        if replay is None:
            return
        start, before = self.state, attrs.evolve(progress)

        def arrive() -> None:
            self.state, done = start, replay.done
            for _ in range(done):
                self.state = cycle[id(self.state)].solution
            progress.time, progress.steps = times[done], before.steps + done
            progress.evaluations = before.evaluations + done * len(self._plan.stages)
            whole = self.method.looks_ahead and done == len(times) - 1
            self._prepared = (progress.time, step, id(self._others()[0])) if whole else None

        try:
            replay(len(times) - 1)
            arrive()
        except BaseException:
            # The array that the steps began from is gone, so there is no going back.
            arrive()
            raise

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
