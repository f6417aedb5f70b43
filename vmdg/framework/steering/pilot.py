"""Reviews of the state, at which a run chooses its damping and its step."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs

from vmdg.errors import doubt
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.damping import Damping
from vmdg.framework.equations.region import reach
from vmdg.framework.equations.spectrum import StepLimit
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.alarm import Alarm
from vmdg.framework.steering.damping_choice import chosen_damping, occupied_modes
from vmdg.framework.steering.forcing import Forcing
from vmdg.framework.steering.long_steps import Gear, gear_for, long_gears, long_steps
from vmdg.framework.steering.step_choice import LightWatch, accurate_limit, stable_limit
from vmdg.framework.steering.survey import Survey, survey
from vmdg.framework.steering.verdict import Judge, Ledger
from vmdg.framework.steering.wear import sparing
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Progress

LONGEST_INTERVAL = 64
"""Steps between reviews, as a rule. Methods of more stages take fewer."""
_CALM, _STEADY_STEP = 4, 0.02
"""A long run waits up to this many times longer, if the review changed nothing but the step, and
that by less than this share."""
_STEP_GROWTH = 1.1


@attrs.frozen(slots=False)
class Choices:
    """What a run has decided. It changes on step counts alone, and goes into checkpoints."""

    settings: str = ""
    """The method and the requests for damping that they answer."""
    review_at: int = 0
    step: float = math.inf
    """The longest automatic step until then."""
    cause: str = "nothing"
    allowed: float = math.inf
    """That step, before the formulas in t shortened it."""
    long_steps: Sequence[float] = ()
    """The longest of the `LONG_METHODS`, if the method is left to the run."""
    light: bool = True
    damping: Mapping[str, Damping] = attrs.Factory(dict)
    alarm: Alarm = Alarm()
    judge_at: int = 0
    ledger: Ledger = Ledger()
    awake: Sequence[str] = ()
    """The labels of the operators that were dormant, and have been needed since."""

    def as_record(self) -> dict[str, Any]:
        """For JSON, which has no infinity."""
        return attrs.asdict(self, filter=lambda _, value: value != math.inf)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Choices":
        damping = {
            name: Damping(**{key: tuple(values) for key, values in own.items()})
            for name, own in record["damping"].items()
        }
        known: dict[str, Any] = {**record, "damping": damping, "ledger": Ledger(**record["ledger"])}
        known["alarm"] = Alarm(**record["alarm"])
        return cls(**{key: own for key, own in known.items() if key in attrs.fields_dict(cls)})

    @property
    def sparing(self) -> float:
        return sparing(self.ledger.absorbed)

    @cached_property
    def long_gears(self) -> list[Gear]:
        return long_gears(self.step, self.long_steps)

    @property
    def longest_step(self) -> float:
        """With any of the `gears`."""
        return self.long_gears[-1].step if self.long_gears else self.step

    def gears(self, method: RungeKutta) -> list[Gear]:
        """What a run with this method may take, shortest first."""
        return [Gear(method, self.step), *self.long_gears]

    def after_step(self, steps: int, sizes: Sequence[float]) -> "Choices":
        """With the review brought forward, if the blocks' sizes call for it."""
        alarm = self.alarm
        if not alarm.sizes:
            return attrs.evolve(self, alarm=attrs.evolve(alarm, sizes=sizes))
        if alarm.species_changed(sizes):
            return attrs.evolve(self, review_at=steps, alarm=attrs.evolve(alarm, rung=True))
        return attrs.evolve(self, review_at=steps) if alarm.fields_grew(sizes) else self


class Pilot:
    """Makes a simulation's `Choices`. All that it holds follows from the initial state."""

    def __init__(self, model: Equations, initial: State) -> None:
        self._model, self._forcing = model, Forcing(model.space.mesh, model.operators)
        self._judge = Judge(initial, self._forcing)
        self._occupied = {name: occupied_modes(initial, name) for name in initial.bases}
        self.sees_light = LightWatch(model)

    def first_choices(self, state: State, method: RungeKutta) -> Choices:
        """What the first review would choose. That one still comes, as the state may yet change."""
        rate = self._model.quadratic_rate(0.0, state.array)
        start = Choices(light=self.sees_light(state.fields) or self.sees_light(rate), judge_at=1)
        first = self.reviewed(self.adopted(start, method), Progress(), state, method)
        return attrs.evolve(first, review_at=0)

    def adopted(self, choices: Choices, method: RungeKutta) -> Choices:
        """Earlier choices, to be reviewed at once if they were made for other settings."""
        requests = self._model.damping_requests
        step = f"{method.tableau.name} {method.step} {method.tolerance}"
        step += " or longer" * _may_take_long_steps(method)
        settings = " ".join([step, *(f"{name}:{asked.order}" for name, asked in requests.items())])
        if settings == choices.settings:
            return choices
        damping = {name: own for name, own in choices.damping.items() if name in requests}
        light = choices.light or bool(method.step) or method.is_additive
        return attrs.evolve(
            choices, settings=settings, review_at=0, allowed=math.inf, damping=damping, light=light
        )

    def reviewed(
        self,
        choices: Choices,
        progress: Progress,
        state: State,
        method: RungeKutta,
        moved: bool = False,
    ) -> Choices:
        """`moved` says that a basis has just changed. All ranks must call."""
        time, steps = progress.time, progress.steps
        look = survey(self._model, time, state, self._occupied, self._judge.start[FIELDS])
        damping = self._damping(choices, state, look, method, moved)
        gears = choices.gears(method)
        usual = LONGEST_INTERVAL // (1 + gears.index(gear_for(gears, progress.step)))
        calm = not moved and damping == choices.damping
        alarm = choices.alarm.reset(steps, look, choices.allowed, calm)
        # Short at first, when nothing yet shows how quickly the state changes.
        interval = min(max(7 * steps, 4), usual)
        if calm:
            patience = steps if alarm.fields_are_faint else steps // 8
            interval = min(max(interval, patience), _CALM * usual)
        before = choices.allowed
        if damping != choices.damping:
            choices = attrs.evolve(choices, damping=damping)
        choices, lasting = self._with_steps(choices, look, method, time, interval)
        if not math.isclose(choices.allowed, before, rel_tol=_STEADY_STEP):
            lasting = min(lasting, usual)
        ledger, judge_at = choices.ledger, choices.judge_at
        if steps >= judge_at:
            ledger = self._judged(choices, progress, state, method, look)
            # A long run changes little in 64 steps, and judging costs a small one dozens.
            judge_at = steps + min(max(steps // 16, usual), 8 * usual)
        return attrs.evolve(
            choices, review_at=steps + lasting, alarm=alarm, ledger=ledger, judge_at=judge_at
        )

    def _with_steps(
        self, choices: Choices, look: Survey, method: RungeKutta, time: float, interval: int
    ) -> tuple[Choices, int]:
        """With the steps to take, and how many of the `interval` the formulas in t allow."""
        if method.step:
            fixed = attrs.evolve(choices, step=method.step, allowed=method.step, long_steps=())
            return attrs.evolve(fixed, cause="time.step"), interval
        free, long = self._free_limit(choices, look, method), list[float]()
        # Fields swing through zero, so the step shrinks at once but grows slowly.
        limit = allowed = StepLimit(min(free.step, _STEP_GROWTH * choices.allowed), free.cause)
        if _may_take_long_steps(method) and 0 < free.step < math.inf:
            long = long_steps(
                self._model, look, choices.damping, choices.light, free.step, choices.sparing
            )
            long = [step * allowed.step / free.step for step in long]
        phase = min(method.tableau.accurate_phase, 0.3) if method.is_automatic else 1.0
        wanted = max([limit.step, *(gear.step for gear in long_gears(limit.step, long))])
        forced, lasting = self._forcing.limit(time, wanted, interval, max(phase, 0.15))
        limit = forced if forced.step < limit.step else limit
        choices = attrs.evolve(
            choices,
            step=limit.step,
            cause=limit.cause,
            allowed=allowed.step,
            long_steps=[min(step, forced.step) for step in long],
        )
        return choices, lasting

    def drives_fast_waves(self, state: State, step: float) -> bool:
        """Whether the formulas in t start out varying at about the plasma frequency, or above."""
        plasma = max((rate for _, rate in self._model.stability.frequencies(0.0, state)), default=0)
        return self._forcing.frequency(max(step, 1 / (plasma or 1))) > plasma / 2

    def ledger_now(
        self, choices: Choices, progress: Progress, state: State, method: RungeKutta
    ) -> Ledger:
        look = survey(self._model, progress.time, state, self._occupied, self._judge.start[FIELDS])
        return self._judged(choices, progress, state, method, look)

    def _judged(
        self, choices: Choices, progress: Progress, state: State, method: RungeKutta, look: Survey
    ) -> Ledger:
        method, light = gear_for(choices.gears(method), progress.step).method, choices.light
        return self._judge.judged(choices.ledger, self._model, method, progress, state, look, light)

    def _damping(
        self, choices: Choices, state: State, look: Survey, method: RungeKutta, moved: bool
    ) -> dict[str, Damping]:
        requests = self._model.damping_requests
        most = dict.fromkeys(requests, math.inf)
        if method.step and requests:
            # A fixed step that is stable without the damping must stay so with it.
            limits = self._model.stability.limits(
                look.fields, look.frequencies, method, wanted=method.step
            )
            most = {
                n: reach(method)[-1] * max(0.75 / method.step - 0.75 / limits[n].step, 0)
                for n in requests
            }
        return {
            name: chosen_damping(
                state,
                request,
                look.motions[name],
                self._occupied[name],
                choices.damping.get(name),
                most[name],
                moved,
            )
            for name, request in requests.items()
        }

    def _free_limit(self, choices: Choices, look: Survey, method: RungeKutta) -> StepLimit:
        accurate = StepLimit(math.inf, "nothing")
        if method.is_automatic:
            accurate = accurate_limit(self._model, look, method, choices.light, choices.sparing)
        stable = stable_limit(
            self._model.stability,
            look.fields,
            look.frequencies,
            method,
            choices.damping,
            choices.light,
            accurate.step,
        )
        return min(stable, accurate)


def _may_take_long_steps(method: RungeKutta) -> bool:
    return method.is_automatic and not method.is_named and not method.conserve_energy


def warn_of_fast_waves(stiff: Any, pilot: Pilot, state: State, step: float) -> None:
    """An additive method damps the waves that it steps past."""
    started = step < math.inf and stiff.fast_share(state.array, step) > 0.6
    if started or pilot.drives_fast_waves(state, min(step, 1e6)):
        doubt(
            "time.method",
            f"this run {'starts with' if started else 'drives'} light or plasma oscillations, and "
            "an additive method is made to step past those, and damps them. To follow them, set "
            'time.method = "rk4".',
        )
