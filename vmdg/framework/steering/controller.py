"""Reviews of the state, at which a run chooses its damping and its step."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.damping import Damping
from vmdg.framework.equations.region import reach
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.damping_choice import chosen_damping, occupied_modes
from vmdg.framework.steering.dissipation import Dissipation
from vmdg.framework.steering.review_schedule import USUAL_INTERVAL, ReviewSchedule
from vmdg.framework.steering.step_control import (
    StepChoice,
    chosen_step,
    longest_substep,
    may_take_long_steps,
    resolving,
)
from vmdg.framework.steering.step_limits import LightWatch, wave_frequencies
from vmdg.framework.steering.survey import Survey, survey
from vmdg.framework.steering.time_formulas import TimeFormulas
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Progress

_FEWEST_STEPS = 8
_STEADY_STEP = 0.02
"""A review that changes the step by more than this share is followed by one in the usual time."""


@attrs.frozen
class Choices:
    """What a run has decided. It changes on step counts alone, and goes into checkpoints."""

    settings: str = ""
    """The method and the requests for damping that they answer."""
    step: StepChoice = StepChoice()
    damping: Mapping[str, Damping] = attrs.Factory(dict)
    schedule: ReviewSchedule = ReviewSchedule()
    awake: Sequence[str] = ()
    """The labels of the operators that were dormant, and have been needed since."""
    grids: Sequence[str] = ()
    """When each species went over to a grid, in words."""
    refusals: Mapping[str, str] = attrs.Factory(dict)
    """Why a species has not."""

    def as_record(self) -> dict[str, Any]:
        """For JSON, which has no infinity."""
        return attrs.asdict(self, filter=lambda _, value: value != math.inf)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Choices":
        step = record["step"] | {"dissipation": Dissipation(**record["step"]["dissipation"])}
        damping = {
            name: Damping(**{key: tuple(values) for key, values in own.items()})
            for name, own in record["damping"].items()
        }
        schedule = ReviewSchedule(**record["schedule"])
        return cls(
            **{**record, "step": StepChoice(**step), "damping": damping, "schedule": schedule}
        )


class Controller:
    """Makes a simulation's `Choices`. All that it holds follows from the initial state."""

    def __init__(self, model: Equations, initial: State) -> None:
        self._model, self.formulas = model, TimeFormulas(model.space.mesh, model.operators)
        self._first_fields = initial.space.xp.asarray(initial.fields, copy=True)
        self._occupied = {name: occupied_modes(initial, name) for name in initial.bases}
        self.sees_light = LightWatch(model)

    def moved_to(self, model: Equations) -> "Controller":
        twin = copy.copy(self)
        twin._model = model
        return twin

    def survey(self, time: float, state: State) -> Survey:
        return survey(self._model, time, state, self._occupied, self._first_fields)

    def first_choices(self, state: State, method: RungeKutta) -> Choices:
        """What the first review would choose. That one still comes, as the state may yet change."""
        rate = self._model.quadratic_rate(0.0, state.array)
        start = Choices(
            step=StepChoice(light=self.sees_light(state.fields) or self.sees_light(rate))
        )
        first = self.reviewed(
            self.adopted(start, method), Progress(), state, self.survey(0.0, state), method
        )
        return attrs.evolve(first, schedule=first.schedule.by(0))

    def adopted(self, choices: Choices, method: RungeKutta) -> Choices:
        """Earlier choices, to be reviewed at once if they were made for other settings."""
        requests = self._model.damping_requests
        step = f"{method.tableau.name} {method.step} {method.tolerance} {method.step_factor}"
        step += " or longer" * may_take_long_steps(method)
        settings = " ".join([step, *(f"{name}:{asked.order}" for name, asked in requests.items())])
        if settings == choices.settings:
            return choices
        light = choices.step.light or bool(method.step) or method.is_additive
        return attrs.evolve(
            choices,
            settings=settings,
            step=attrs.evolve(choices.step, allowed=math.inf, light=light),
            damping={name: own for name, own in choices.damping.items() if name in requests},
            schedule=choices.schedule.by(0),
        )

    def reviewed(
        self,
        choices: Choices,
        progress: Progress,
        state: State,
        look: Survey,
        method: RungeKutta,
        moved: bool = False,
    ) -> Choices:
        """`moved` says that a basis has just changed. All ranks must call."""
        model, steps, before = self._model, progress.steps, choices.step
        damping = self._damping(choices, state, look, method, moved)
        tableau = before.method_for(method, progress.step).method.tableau
        usual = USUAL_INTERVAL // (len(tableau.b) // 4 if before.long_methods else 1)
        calm = not moved and damping == choices.damping
        schedule = choices.schedule.renewed(steps, look, before.allowed, usual, calm)
        if method.is_automatic and not method.is_additive:
            fastest = max(wave_frequencies(model, look, before.light).values())
            lost = before.dissipation.until(model, state, look, progress, tableau, fastest)
            before = (
                before if lost is before.dissipation else attrs.evolve(before, dissipation=lost)
            )
        if (substep := longest_substep(model, state, method)) < math.inf:
            before = attrs.evolve(before, substep=substep)
        step = chosen_step(before, model, look, method, damping)
        step, lasting = resolving(step, self.formulas, method, progress.time, schedule.due - steps)
        if not math.isclose(step.allowed, before.allowed, rel_tol=_STEADY_STEP):
            lasting = min(lasting, usual)
        for name, basis in state.bases.items():
            for axis in basis.grids:
                # No particle may cross a range's margin unseen. That is about a thermal speed.
                motion = look.motions[name]
                waves, steady = (
                    1e-9 + a * step.longest_of_all for a in (motion.acceleration[axis], motion.push)
                )
                lasting = min(lasting, max(int(1 / waves), _FEWEST_STEPS), int(0.3 / steady) + 1)
        schedule = schedule.by(steps + lasting)
        return attrs.evolve(choices, step=step, damping=damping, schedule=schedule)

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
