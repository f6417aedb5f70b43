"""Choosing the step, and the method where that is left to the run."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs

from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.damping import Damping
from vmdg.framework.equations.operators import HasQuickFields, having
from vmdg.framework.equations.region import reach, stable_step
from vmdg.framework.equations.spectrum import StepLimit
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.dissipation import Dissipation
from vmdg.framework.steering.step_limits import accurate_limit, stable_limit
from vmdg.framework.steering.survey import Survey
from vmdg.framework.steering.time_formulas import TimeFormulas
from vmdg.integrators.control import on_ladder
from vmdg.integrators.methods import DG84, DG124, RK4
from vmdg.integrators.runge_kutta import RungeKutta

LONG_METHODS = RungeKutta(DG84), RungeKutta(DG124)
"""They have more stages, and take the place of rk4 where streaming makes them cheaper."""
_WORTH_IT = 2.25, 1.55
"""How much longer each one's step must be than that of the method before."""
_LONG_ACCURACY = 0.6
"""The share of its accurate step that one may take: saving work must not cost accuracy."""
_SUBCYCLING, _SUBSTEP = RungeKutta(RK4), 0.8
_WORTH_SUBCYCLES = 2
"""They cost three times the fields' own steps, so the particles' must be this much longer."""
_MOST_GROWTH = 1.1
"""Fields swing through zero, so the step shrinks at once but grows by this factor a review."""


class MethodLimit(NamedTuple):
    method: RungeKutta
    step: float
    """The longest that it may take."""


@attrs.frozen(slots=False)
class StepChoice:
    longest: float = math.inf
    """With the run's own method, until the next review."""
    cause: str = "nothing"
    allowed: float = math.inf
    """That step, before the formulas in t shortened it."""
    long_steps: Sequence[float] = ()
    """The longest of the `LONG_METHODS`, if the method is left to the run."""
    light: bool = True
    """Whether the fields hold any, so that its speed limits the step."""
    dissipation: Dissipation = Dissipation()
    substep: float = math.inf
    """The longest for fields that can take several steps within one of the particles'."""

    @cached_property
    def long_methods(self) -> list[MethodLimit]:
        """Those that pay."""
        limits, short = [], self.longest
        for method, worth, step in zip(LONG_METHODS, _WORTH_IT, self.long_steps, strict=False):
            if not on_ladder(step) > worth * on_ladder(short):
                break
            limits.append(MethodLimit(method, short := step))
        return limits

    @property
    def longest_of_all(self) -> float:
        return self.long_methods[-1].step if self.long_methods else self.longest

    def method_for(self, own: RungeKutta, step: float) -> MethodLimit:
        """The cheapest that may take this step, which an output time may have cut short."""
        for limit in (MethodLimit(own, self.longest), *self.long_methods):
            if step <= limit.step:
                break
        return limit


def may_take_long_steps(method: RungeKutta) -> bool:
    return method.is_automatic and not method.is_named and not method.conserve_energy


def longest_substep(model: Equations, state: State, method: RungeKutta) -> float:
    """With room for the fields to grow. All ranks must call."""
    return min(
        (
            _SUBSTEP
            * min(method.step_factor, 1)
            * stable_step(own.fast_rates(state), 1, reach(each))
            for own in having(model.operators, HasQuickFields)
            for each in (method, _SUBCYCLING)
        ),
        default=math.inf,
    )


def chosen_step(
    present: StepChoice,
    model: Equations,
    look: Survey,
    method: RungeKutta,
    damping: Mapping[str, Damping],
) -> StepChoice:
    """Stable, and if automatic also accurate. The formulas in t have not been seen to."""
    if method.step:
        return attrs.evolve(
            present, longest=method.step, allowed=method.step, long_steps=(), cause="time.step"
        )
    share, shorter = (
        present.dissipation.step_factor * method.step_factor,
        min(method.step_factor, 1),
    )

    def stable(own: RungeKutta, wanted: float) -> StepLimit:
        sizes = look.fields, look.frequencies
        step, cause = stable_limit(model.stability, *sizes, own, damping, present.light, wanted)
        return StepLimit(shorter * step, cause)

    accurate = StepLimit(math.inf, "nothing")
    if method.is_automatic:
        accurate = accurate_limit(model, look, method, present.light, share)
    free = min(stable(method, accurate.step), accurate)
    if present.substep < free.step < _WORTH_SUBCYCLES * present.substep:
        free = StepLimit(present.substep, "whistlers crossing a cell")
    steps, allowed = [free.step], min(free.step, _MOST_GROWTH * present.allowed)
    if may_take_long_steps(method) and 0 < free.step < math.inf and present.substep == math.inf:
        for own, worth in zip(LONG_METHODS, _WORTH_IT, strict=True):
            most = accurate_limit(model, look, own, present.light, _LONG_ACCURACY * share).step
            if most < 0.9 * worth * steps[-1]:
                break
            steps.append(min(stable(own, most).step, most))
    long = [step * allowed / free.step for step in steps[1:]]
    return attrs.evolve(
        present, longest=allowed, allowed=allowed, cause=free.cause, long_steps=long
    )


def resolving(
    choice: StepChoice, formulas: TimeFormulas, method: RungeKutta, time: float, steps: int
) -> tuple[StepChoice, int]:
    """Shortened to resolve the formulas in t, and for how many of these `steps` that holds."""
    if method.step or not formulas:
        return choice, steps
    phase = (
        min(method.tableau.accurate_phase, 0.3) * method.step_factor if method.is_automatic else 1.0
    )
    forced, lasting = formulas.limit(
        time, choice.longest_of_all, steps, max(phase, 0.15 * method.step_factor)
    )
    if forced.step < choice.longest:
        choice = attrs.evolve(choice, longest=forced.step, cause=forced.cause)
    return attrs.evolve(
        choice, long_steps=[min(own, forced.step) for own in choice.long_steps]
    ), lasting
