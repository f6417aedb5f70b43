"""The Runge-Kutta stepper."""

import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.errors import InputError, RunError
from vmdg.integrators.control import NO_STEP, evened, next_proposal, on_ladder, will_do
from vmdg.integrators.relaxation import Relaxation
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stages import plan_stages
from vmdg.integrators.system import Combination, Event, Stretch, System, Update, combine

_ROUND_OFF_MARGIN = 50
_COLLAPSE = 1e-6


class StepError(RunError):
    """No step could be taken. The stepper still holds the last good state."""


@attrs.define
class Progress:
    """All that a stepper remembers apart from the state: enough to resume bit for bit."""

    time: float = 0.0
    steps: int = 0
    evaluations: int = 0
    step: float = 0.0
    """The length of the last step."""
    proposal: float = 0.0
    """The longest step that the error allows, or zero before the first."""
    work: float = 0.0
    """The time integral of the system's power."""
    lead: float = 0.0
    """How far relaxation has left the state ahead of `time`. The next step takes it back."""
    excess_energy: float = 0.0
    """What relaxation has yet to remove."""
    totals: Sequence[float] = ()
    """The time integrals of the system's flows."""


Mark: TypeAlias = tuple[Array, tuple[Any, ...]]
"""Where a stepper stood: its state's array, and the values of its progress."""

_NAMES = [field.name for field in attrs.fields(Progress)]
_values = operator.attrgetter(*_NAMES)


class Attempt(NamedTuple):
    """One try at a step."""

    solution: Array
    sizes: Host
    """The root mean squares of each part of the solution, and of its error."""
    tallies: Host | None
    """[1, stage, rate]"""
    gamma: float = 1.0
    excess_energy: float = 0.0


def require_reachable(method: RungeKutta, epsilon: float) -> None:
    finest = 8 * epsilon
    if method.tolerance is not None and method.tolerance < finest:
        raise InputError(
            f"time.tolerance: {method.tolerance:g} is lost in the round-off of this "
            f"precision. Use {1.1 * finest:.0e} or more."
        )


class Stepper:
    """Advances `state`, rotating it through a few arrays that are allocated once."""

    def __init__(self, method: RungeKutta, system: System, state: Array) -> None:
        require_reachable(method, system.epsilon)
        self.system, self.state, self.progress = system, state, Progress()
        self._arrays, self._array_count = [state], method.arrays
        self._spare: list[Array] = []
        self._error_floor = _ROUND_OFF_MARGIN * system.epsilon
        self._errors: Host = np.zeros(0)
        """Of each part in the last attempt, in units of what the tolerance allows it."""
        self.use(method)

    def use(self, method: RungeKutta) -> None:
        """Go on with this method. It must need no more arrays than the first."""
        self._prepared: tuple[float, float, int] | None = None
        """The time and step for which a first stage lies ready, and the id of its array."""
        self._plan, self._places = plan_stages(method.tableau), method._places
        self._looks_ahead, self.method = method.looks_ahead, method
        if method.conserve_energy:
            self._relaxation = Relaxation(method.tableau, self._plan, self.system.epsilon)

    def forget_last_stage(self) -> None:
        """Call this when the state or the equations have changed between steps."""
        self._prepared = None

    def mark(self) -> Mark:
        return self.state, _values(self.progress)

    def return_to(self, mark: Mark) -> None:
        """Undo the one step, whole or begun, that was taken since the mark."""
        self._prepared, self.state = None, mark[0]
        self._restore(mark[1])

    def _restore(self, values: tuple[Any, ...]) -> None:
        for name, value in zip(_NAMES, values, strict=True):
            setattr(self.progress, name, value)

    def spare(self) -> Array:
        """An array that is free until the next step, and that may be made the `state`."""
        self.forget_last_stage()
        return self._others(self.state)[self._places[-1]]

    def _others(self, state: Array) -> list[Array]:
        """The arrays apart from the state. The first keeps its place from step to step as long as
        it is not the solution, since it may hold the next first stage. The first state stands where
        solutions go, so that only two arrays ever take turns as the state."""
        while (count := len(self._arrays)) < self._array_count:
            self._arrays.insert(0 if count <= self._places[-1] else count, self.system.allocate())
        return [array for array in self._arrays if array is not state]

    def advance(self, target: float, stable_step: float, tried: Attempt | None = None) -> Host:
        """Take one step towards the time `target`, landing on it exactly in the end. Its first
        attempt may have been `tried` already. Returns the root mean square of each part of the new
        state."""
        method, progress = self.method, self.progress
        start = progress.time + progress.lead
        first = ceiling = method.step or on_ladder(stable_step)
        while True:
            longest = self._longest(ceiling)
            remaining = max(target - start, (target - progress.time) / 2)
            step, lands = evened(longest, remaining, progress.step, target)
            if method.conserve_energy and will_do(progress.step, longest, remaining):
                step = progress.step
            first, end = min(first, step), target if lands else start + step
            attempt, tried = tried or self._attempt(start, step, end), None
            error = self._error(attempt.sizes)
            if method.tolerance is None:
                if not math.isfinite(error):
                    raise StepError("the state is no longer finite")
                break
            progress.proposal = next_proposal(
                longest if math.isfinite(longest) else step, step, error, method.tableau.order
            )
            if error <= 1:
                break
            least = _COLLAPSE * min(ceiling, max(first, progress.time))
            if progress.proposal < max(least, NO_STEP):
                raise StepError(f"the adaptive step has collapsed to {step:.2g}")
        if self._looks_ahead:
            now = end if attempt.gamma == 1 else start + attempt.gamma * step
            self._prepared = (now, step, id(self._others(self.state)[0]))
        self.state = attempt.solution
        self._reach(end, step, attempt.gamma)
        progress.steps += 1
        progress.step = step
        if attempt.tallies is not None:
            self._add_up(attempt.tallies, attempt.gamma * step)
        progress.excess_energy = attempt.excess_energy
        return np.asarray(attempt.sizes[0])

    def _reach(self, end: float, step: float, gamma: float) -> None:
        progress = self.progress
        reached = progress.time + progress.lead + gamma * step
        progress.time, progress.lead = end, reached - end if self.method.conserve_energy else 0.0

    def _longest(self, ceiling: float) -> float:
        return min(self.progress.proposal or ceiling, ceiling) if self.method.tolerance else ceiling

    def _take_prepared(self, time: float, step: float) -> bool:
        """Whether the first stage of this step lies ready."""
        prepared, self._prepared = self._prepared, None
        return prepared is not None and prepared == (time, step, id(self._others(self.state)[0]))

    def _attempt(self, time: float, step: float, end: float) -> Attempt:
        """One try at a step from `time` to `end`. It leaves `state` as it is."""
        prepared, sizes, tallies = self._take_prepared(time, step), None, []
        self._stretch = 1.0, 0.0
        for k, (node, source, update, stretch) in enumerate(self._events(self.state, step)):
            now = end if node is None else time + node * step
            assert update is not None
            if stretch:
                # Finding gamma before the last stage lets that stage apply it at no cost.
                rate = self.system.quadratic_rate(now, source)
                gamma, excess = map(float, self._found(stretch, rate))
                self._stretch = gamma, excess
                weights = tuple(gamma * weight for weight in update.combination.weights)
                update = update._replace(combination=update.combination._replace(weights=weights))
            if k or not prepared:
                self.progress.evaluations += 1
                sizes = self.system.evaluate(now, source, update)
            if k < len(self._places):
                solution, rates = update.out, self.system.tallies(now, source)
                tallies += [] if rates is None else [rates]
        assert sizes is not None
        return Attempt(solution, sizes, np.array([tallies]) if tallies else None, *self._stretch)

    def _found(self, stretch: Stretch, rate: Array) -> tuple[float, float]:
        return stretch.found(self.system, rate, self.progress.excess_energy)

    def _events(self, start: Array, step: float) -> Iterable[Event]:
        """The evaluations of a step. Unless the method `only_evaluates`, each must be carried out
        before the next is asked for."""
        self._spare = self._others(start)
        *stored, solution = (self._spare[place] for place in self._places)
        source = start
        for i, stage in enumerate(self._plan.stages[:-1]):
            weights = _scaled(stage.weights, step)
            yield Event(stage.node, source, _update(i, stored[i], start, stored, weights))
            source = stored[i]
            if stage.assembly is not None:
                source = self._spare[-1]
                source[...] = start + combine(stage.assembly, [r - start for r in stored[: i + 1]])
            source = self._completed(i + 1, source, step)
        last, stretch = self._plan.stages[-1], None
        if self.method.conserve_energy:
            stretch = Stretch(self._relaxation, start, stored, step, self._offsets())
        weights, errors = _scaled(last.weights, step), None
        if self.method.tolerance is not None and self._plan.errors and not self._looks_ahead:
            errors = _scaled(self._plan.errors, step)
        measure = not self._looks_ahead
        update = _update(len(stored), solution, start, stored, weights, errors, measure)
        yield Event(last.node, source, update, stretch)
        self._finish(solution, step)
        if self._looks_ahead:
            yield self._look_ahead(step, self._stretch[0], [*stored, start], solution)

    def _completed(self, stage: int, explicit: Array, step: float) -> Array:
        """The state at which a stage takes its rate, from what the explicit weights give."""
        return explicit

    def _finish(self, solution: Array, step: float) -> None:
        """Add to the solution what the explicit weights leave out."""

    def _offsets(self) -> list[Array]:
        """What `_completed` has added to the quadratic part of each stage after the first."""
        return []

    def _add_up(self, rates: Host, step: float | Host) -> None:
        """Integrate the tallies [step, stage, rate] with the method's weights, one step after
        another, so that the sums do not depend on how many come at once."""
        progress, weights = self.progress, self.method.tableau.b
        added: Any = sum(step * weights[i] * rates[:, i] for i in range(rates.shape[1]))
        added[0] += [progress.work, *(progress.totals or [0.0] * (rates.shape[2] - 1))]
        progress.work, *progress.totals = np.cumsum(added, axis=0)[-1].tolist()

    def _look_ahead(self, step: float, gamma: float, inputs: list[Array], solution: Array) -> Event:
        """The first-same-as-last stage. It estimates this step's error, and writes the first
        stage of the next step on the guess that the step keeps its length."""
        assert self._plan.errors is not None
        *earlier, own, rate = _scaled(self._plan.errors, step)
        errors = (*earlier, -sum(earlier) - own / gamma, rate)
        weights = (*[0.0] * len(inputs), step * self._plan.stages[0].weights[0])
        update = _update(len(inputs), inputs[0], solution, inputs, weights, errors, measure=True)
        return Event(None if gamma == 1 else gamma, solution, update)

    def _error(self, sizes: Host) -> float:
        """The largest error of any part, in units of what the tolerance allows that part."""
        if not math.isfinite(sizes.sum()):
            return math.inf
        if self.method.tolerance is None:
            return 0.0
        sizes = sizes[:, : sizes.shape[1] - self.system.derived_parts]
        self._errors = sizes[1] / (self.method.tolerance * sizes[0] + self._error_floor)
        return float(self._errors.max(initial=0))


def _update(
    stage: int,
    out: Array,
    base: Array,
    inputs: Sequence[Array],
    weights: tuple[float, ...],
    errors: tuple[float, ...] | None = None,
    measure: bool = False,
) -> Update:
    """Without the inputs that have no weight. Their arrays may hold a later stage by now."""
    read = [j for j, weight in enumerate(weights[:-1]) if weight or (errors and errors[j])]
    weights = (*[weights[j] for j in read], weights[-1])
    errors = errors and (*[errors[j] for j in read], errors[-1])
    return Update(
        out, base, [inputs[j] for j in read], Combination(weights, errors, measure), stage
    )


def _scaled(weights: tuple[float, ...], step: float) -> tuple[float, ...]:
    """Weights whose last one multiplies h k, turned into ones whose last multiplies k."""
    return (*weights[:-1], step * weights[-1])
