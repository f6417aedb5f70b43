"""The Runge-Kutta stepper."""

import math
import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.errors import InputError, RunError
from vmdg.integrators.control import evened, next_proposal, on_ladder
from vmdg.integrators.relaxation import relax
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stages import plan_stages
from vmdg.integrators.system import Combination, System, Update, combine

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


@attrs.frozen
class _Attempt:
    solution: Array
    error: float
    gamma: float
    excess_energy: float
    sizes: Host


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
        self.method, self.system, self.state = method, system, state
        self.progress = Progress()
        self._plan = plan_stages(method.tableau)
        self._arrays, self._array_count = [state], method.arrays
        self._spare: list[Array] = []
        self._prepared: tuple[float, float, int] | None = None
        """The time and step for which a first stage lies ready, and the id of its array."""
        self._error_floor = _ROUND_OFF_MARGIN * system.epsilon
        self._errors: Host = np.zeros(0)
        """Of each part in the last attempt, in units of what the tolerance allows it."""

    def forget_last_stage(self) -> None:
        """Call this when the state or the equations have changed between steps."""
        self._prepared = None

    def mark(self) -> Mark:
        return self.state, _values(self.progress)

    def return_to(self, mark: Mark) -> None:
        """Undo the one step, whole or begun, that was taken since the mark."""
        self._prepared, (self.state, values) = None, mark
        for name, value in zip(_NAMES, values, strict=True):
            setattr(self.progress, name, value)

    def spare(self) -> Array:
        """An array that is free until the next step, and that may be made the `state`."""
        self.forget_last_stage()
        return self._others()[-1]

    def _others(self) -> list[Array]:
        """The arrays apart from the state. The first keeps its place from step to step as long as
        it is not the solution, since it may hold the next first stage."""
        while len(self._arrays) < self._array_count:
            self._arrays.insert(0, self.system.allocate())
        return [array for array in self._arrays if array is not self.state]

    def advance(self, target: float, stable_step: float) -> Host:
        """Take one step towards the time `target`, landing on it exactly in the end. Returns the
        root mean square of each part of the new state."""
        method, progress = self.method, self.progress
        self._spare = self._others()
        start = progress.time + progress.lead
        first = ceiling = method.step or on_ladder(stable_step)
        while True:
            longest = self._longest(ceiling)
            remaining = max(target - start, (target - progress.time) / 2)
            step, lands = evened(longest, remaining, progress.step, target)
            first = min(first, step)
            attempt = self._attempt(start, step, target if lands else start + step)
            if method.tolerance is None:
                if not math.isfinite(attempt.error):
                    raise StepError("the state is no longer finite")
                break
            progress.proposal = next_proposal(
                longest if math.isfinite(longest) else step,
                step,
                attempt.error,
                method.tableau.order,
            )
            if attempt.error <= 1:
                break
            self._prepared = None
            if progress.proposal < _COLLAPSE * min(ceiling, max(first, progress.time)):
                raise StepError(f"the adaptive step has collapsed to {step:.2g}")
        self.state = attempt.solution
        reached = start + attempt.gamma * step
        progress.time = target if lands else start + step
        progress.lead = reached - progress.time if method.conserve_energy else 0.0
        progress.steps += 1
        progress.step = step
        if self._tallies:
            self._add_up(np.array([self._tallies]), attempt.gamma * step)
        progress.excess_energy = attempt.excess_energy
        return attempt.sizes

    def _longest(self, ceiling: float) -> float:
        return min(self.progress.proposal or ceiling, ceiling) if self.method.tolerance else ceiling

    def _attempt(self, time: float, step: float, end: float) -> _Attempt:
        """One try at a step from `time` to `end`. It leaves `state` as it is."""
        stored = self._spare[: len(self._plan.stages) - 1]
        self._tallies: list[Host] = []
        source = self._early_stages(time, step, stored)
        last_time = time + self._plan.stages[-1].node * step
        gamma, excess = 1.0, 0.0
        if self.method.conserve_energy:
            gamma, excess = self._relax(last_time, source, stored, step)
        update = self._final_update(step, gamma, stored)
        sizes = self._evaluate(last_time, source, update)
        self._tally(last_time, source)
        self._finish(update.out, step)
        if self.method.looks_ahead:
            end = end if gamma == 1 else time + gamma * step
            sizes = self._look_ahead(end, step, gamma, stored, update.out)
        assert sizes is not None
        return _Attempt(update.out, self._error(sizes), gamma, excess, sizes[0])

    def _early_stages(self, time: float, step: float, stored: list[Array]) -> Array:
        """Write every stage but the last into `stored`. Returns the state at which the last one
        takes its rate."""
        start = source = self.state
        for i, stage in enumerate(self._plan.stages[:-1]):
            now = time + stage.node * step
            if i > 0 or self._prepared != (time, step, id(stored[0])):
                combination = Combination(_scaled(stage.weights, step))
                self._evaluate(now, source, Update(stored[i], start, stored[:i], combination))
            self._tally(now, source)
            source = stored[i]
            if stage.assembly is not None:
                source = self._spare[-1]
                source[...] = start + combine(stage.assembly, [r - start for r in stored[: i + 1]])
            source = self._completed(i + 1, source, step)
        return source

    def _completed(self, stage: int, explicit: Array, step: float) -> Array:
        """The state at which a stage takes its rate, from what the explicit weights give."""
        return explicit

    def _finish(self, solution: Array, step: float) -> None:
        """Add to the solution what the explicit weights leave out."""

    def _offsets(self) -> list[Array]:
        """What `_completed` has added to the quadratic part of each stage after the first."""
        return []

    def _tally(self, time: float, source: Array) -> None:
        if (rates := self.system.tallies(time, source)) is not None:
            self._tallies.append(rates)

    def _add_up(self, rates: Host, step: float) -> None:
        """Integrate the tallies [step, stage, rate] with the method's weights, one step after
        another, so that the sums do not depend on how many come at once."""
        progress, weights = self.progress, self.method.tableau.b
        added: Any = sum(step * weights[i] * rates[:, i] for i in range(rates.shape[1]))
        added[0] += [progress.work, *(progress.totals or [0.0] * (rates.shape[2] - 1))]
        progress.work, *progress.totals = np.cumsum(added, axis=0)[-1].tolist()

    def _final_update(self, step: float, gamma: float, stored: list[Array]) -> Update:
        """The last stage's update, which writes the solution, stretched by `gamma`."""
        looks_ahead, errors = self.method.looks_ahead, None
        if self.method.tolerance is not None and self._plan.errors and not looks_ahead:
            errors = _scaled(self._plan.errors, step)
        weights = tuple(gamma * weight for weight in _scaled(self._plan.stages[-1].weights, step))
        first_is_free = len(stored) > 1 and not looks_ahead
        solution = stored[0] if first_is_free else self._spare[len(stored)]
        return Update(solution, self.state, stored, Combination(weights, errors, not looks_ahead))

    def _look_ahead(
        self, time: float, step: float, gamma: float, stored: list[Array], solution: Array
    ) -> Host | None:
        """The first-same-as-last stage. It estimates this step's error, and writes the first
        stage of the next step on the guess that the step keeps its length."""
        assert self._plan.errors is not None
        *earlier, own, rate = _scaled(self._plan.errors, step)
        errors = (*earlier, -sum(earlier) - own / gamma, rate)
        inputs = [*stored, self.state]
        weights = (*[0.0] * len(inputs), step * self._plan.stages[0].weights[0])
        self._prepared = (time, step, id(inputs[0]))
        combination = Combination(weights, errors, measure=True)
        return self._evaluate(time, solution, Update(inputs[0], solution, inputs, combination))

    def _relax(
        self, time: float, source: Array, stored: list[Array], step: float
    ) -> tuple[float, float]:
        """Finding gamma before the last stage lets that stage apply it at no cost."""
        system = self.system
        start = system.quadratic_part(self.state)
        parts = [system.quadratic_part(array) - start for array in stored]
        parts += [step * system.quadratic_rate(time, source), *self._offsets()]
        products = system.inner_products(parts)
        excess = self.progress.excess_energy
        return relax(self.method.tableau, self._plan, products, excess, system.epsilon)

    def _evaluate(self, time: float, source: Array, update: Update) -> Host | None:
        self.progress.evaluations += 1
        return self.system.evaluate(time, source, update)

    def _error(self, sizes: Host) -> float:
        """The largest error of any part, in units of what the tolerance allows that part."""
        if not math.isfinite(sizes.sum()):
            return math.inf
        if self.method.tolerance is None:
            return 0.0
        self._errors = sizes[1] / (self.method.tolerance * sizes[0] + self._error_floor)
        return float(self._errors.max())


def _scaled(weights: tuple[float, ...], step: float) -> tuple[float, ...]:
    """Weights whose last one multiplies h k, turned into ones whose last multiplies k."""
    return (*weights[:-1], step * weights[-1])
