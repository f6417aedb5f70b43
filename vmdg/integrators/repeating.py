"""Steps that are taken many in one call, while there is nothing to decide between them."""

from collections.abc import Sequence

from vmdg.backends.backend import Array
from vmdg.errors import InputError
from vmdg.integrators.control import LAST_STEPS, evened, on_ladder, steady_errors, will_do
from vmdg.integrators.relaxation import LARGEST_STRETCH
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Attempt, Stepper
from vmdg.integrators.system import Condition, Event, Quiet, RecordedStep, Replayer, Stretch


class RepeatingStepper(Stepper):
    """For a method that `only_evaluates`. Its steps go round the same few arrays, and those of one
    length from one array are all alike."""

    def use(self, method: RungeKutta) -> None:
        self._length = 0.0
        self._known: dict[int, list[Event]] = {}
        self._cycle: list[RecordedStep] = []
        self._followers: list[int] = []
        self._repeated: tuple[float, Quiet] | None = None
        """The longest step of the last `repeat`, and what was quiet, if `again` may follow it."""
        super().use(method)

    def _events(self, start: Array, step: float) -> Sequence[Event]:
        if step != self._length:
            self._known, self._cycle, self._length = {}, [], step
        if id(start) not in self._known:
            self._known[id(start)] = list(super()._events(start, step))
        return self._known[id(start)]

    def _found(self, stretch: Stretch, rate: Array) -> tuple[float, float]:
        return self.system.stretch(stretch, rate, self.progress.excess_energy)

    def repeat(self, target: float, stable_step: float, most: int, quiet: Quiet) -> Attempt | None:
        """Take up to `most` steps in one call, if the system can: those that `advance` would take,
        while they are of one length and `quiet`. A step that leaves something to decide is
        returned, and must be handed to `advance` next."""
        ceiling = self.method.step or on_ladder(stable_step)
        longest, adaptive = self._longest(ceiling), self.method.tolerance is not None
        stretched = self.method.conserve_energy
        self._repeated = None if adaptive or stretched else (longest, quiet)
        if not self.system.can_replay(self.state, stretched) or (
            adaptive and not self._errors.size
        ):
            return None
        step, times = (self._far_times if stretched else self._times)(target, longest, most)
        if len(times) < 2:
            return None
        if adaptive:
            conditions = [*quiet.conditions, *self._steady(longest, step, ceiling)]
            quiet = quiet._replace(conditions=conditions)
        # The controller must see the last error of an adaptive step.
        return self._replayed(step, times, quiet, len(times) - 1 - adaptive)

    def again(self, target: float, most: int) -> Attempt | None:
        """`repeat` with its last stable step and `quiet`, provided that the steps keep their
        length. Between close outputs, that is all there is to find out."""
        if self._repeated is None:
            return None
        longest, quiet = self._repeated
        step, times = self._times(target, longest, most)
        if step != self._length or len(times) < 2 or not self.system.can_replay(self.state):
            return None
        return self._replayed(step, times, quiet, len(times) - 1)

    def _replayed(
        self, step: float, times: list[float], quiet: Quiet, accepted: int
    ) -> Attempt | None:
        """Step from each of the `times` to the next, and accept up to this many quiet steps."""
        progress, first = self.progress, self._place_in_cycle(step)
        try:
            if self._looks_ahead and not self._take_prepared(times[0], step):
                _, source, update, _ = self._events(self.state, step)[0]
                assert update is not None
                progress.evaluations += 1
                self.system.evaluate(times[0], source, update)
            replay = self.system.replayer(self._cycle)
            replay.aim(first, times, quiet, progress.excess_energy)
        except InputError:
            # A formula fails further on. The step that gets there will say so.
            return None
        before = self.mark()
        try:
            replay()
            done, following = self._arrive(replay, first, times, accepted)
        except BaseException:
            # The array that the steps began from is gone, so there is no going back.
            self._restore(before[1])
            self._arrive(replay, first, times, accepted)
            raise
        if done == len(times) - 1:
            return None
        progress.evaluations += len(self._places)
        tallies, stretch = replay.tallies[done : done + 1], replay.stretches[done : done + 1]
        sizes = replay.last_sizes()
        return Attempt(
            following.solution, sizes, tallies if tallies.size else None, *stretch.ravel().tolist()
        )

    def _arrive(
        self, replay: Replayer, place: int, times: list[float], most: int
    ) -> tuple[int, RecordedStep]:
        """Move on by the steps that were done from this place in the cycle, up to the `most`.
        Returns their count, and the step that follows."""
        progress, step, done = self.progress, self._length, min(replay.done, most)
        for _ in range(done):
            place = self._followers[place]
        following, stretched = self._cycle[place], replay.stretches.size
        if not done:
            return done, following
        self.state = following.start
        if replay.tallies.size:
            lengths = replay.stretches[:done, :1] * step if stretched else step
            self._add_up(replay.tallies[:done], lengths)
        if stretched:
            for gamma, progress.excess_energy in replay.stretches[:done].tolist():
                self._reach(progress.time + progress.lead + step, step, gamma)
        else:
            progress.time = times[done]
        progress.steps += done
        progress.evaluations += done * len(self._places)
        progress.step = step
        return done, following

    def _times(self, target: float, longest: float, most: int) -> tuple[float, list[float]]:
        """The next step, and the times now and after each that is as long."""
        now, step = self.progress.time, self.progress.step
        times = [now]
        for taken in range(most if now != target else 0):
            length, lands = evened(longest, target - now, step, target)
            if taken and length != step:
                break
            now, step = target if lands else now + length, length
            times.append(now)
            if lands:
                break
        return step, times

    def _far_times(self, target: float, longest: float, most: int) -> tuple[float, list[float]]:
        """As `_times`, for steps that stay clear of the target however they are stretched. The
        times are those of unstretched ones."""
        now, step = self.progress.time, self.progress.step
        remaining = target - now - self.progress.lead
        spare = remaining / longest - LAST_STEPS - 1
        # A new length is recorded anew, which a few steps would not repay.
        if spare < LAST_STEPS or not will_do(step, longest, remaining):
            return step, [now]
        count = min(int(spare / (1 + LARGEST_STRETCH)), most)
        return step, [now + k * step for k in range(count + 1)]

    def _place_in_cycle(self, step: float) -> int:
        """That of the next step, among all those of this length that follow from here."""
        for place, own in enumerate(self._cycle if step == self._length else ()):
            if own.start is self.state:
                return place
        start, cycle = self.state, list[RecordedStep]()
        while not any(own.start is start for own in cycle):
            cycle.append(self._recorded(start, step))
            start = cycle[-1].solution
        last = next(place for place, own in enumerate(cycle) if own.start is start)
        self._followers = [*range(1, len(cycle)), last]
        self._cycle = cycle
        return 0

    def _recorded(self, start: Array, step: float) -> RecordedStep:
        """A step amid others: if it looks ahead, its first stage lies ready."""
        evaluations, stages, events = self._events(start, step), len(self._places), []
        for k, event in enumerate(evaluations):
            events += [event] if k or not self._looks_ahead else []
            events += [Event(event.node, event.source, None)] if k < stages else []
        return RecordedStep(step, start, events, self._others(start)[self._places[-1]])

    def _steady(self, longest: float, step: float, ceiling: float) -> list[Condition]:
        """Enough for an adaptive step to keep its length, with a margin for round-off."""
        tolerance, floor = self.method.tolerance or 0.0, self._error_floor
        low, high = steady_errors(longest, step, self.method.tableau.order)
        low, high = 1.001 * low, 0.999 * high
        small = [Condition(k, high * tolerance, -1, high * floor) for k in range(len(self._errors))]
        large = Condition(int(self._errors.argmax()), -low * tolerance, 1, -low * floor)
        return [*small, large] if longest < ceiling else small
