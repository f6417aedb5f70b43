"""Time integration: steps and reviews, each of which happens whole or not at all."""

import copy
import functools
import math
from typing import Any, NamedTuple

import attrs

from vmdg.backends.backend import Array, Host
from vmdg.errors import InputError, RunError, doubt
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.state import State
from vmdg.framework.discretisation.transfer import in_bases
from vmdg.framework.equations.operators import HasQuickFields, having
from vmdg.framework.equations.spectrum import DOUBTFUL, StepLimit
from vmdg.framework.judging.blow_up import likely_cause
from vmdg.framework.judging.findings import Findings
from vmdg.framework.model import Model
from vmdg.framework.steering.controller import Choices, Controller
from vmdg.framework.steering.dissipation import Dissipation
from vmdg.framework.steering.review_schedule import ReviewSchedule
from vmdg.framework.steering.step_control import StepChoice
from vmdg.framework.stiff.reference import has_moved, reference_of
from vmdg.integrators.additive import AdditiveStepper
from vmdg.integrators.control import NO_STEP, evened, on_ladder
from vmdg.integrators.repeating import RepeatingStepper
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Attempt, Mark, Progress, StepError, Stepper
from vmdg.integrators.subcycling import SubcyclingStepper
from vmdg.integrators.system import Quiet

_COLLAPSE = 2e-3
"""A stable step that falls to this fraction of its first value means a blow-up."""
_MOST_AT_ONCE = 32
"""Steps times the state's size in one call, in the backend's chunks. Signals wait for that."""


class RestartData(NamedTuple):
    """All that a run needs to go on, apart from its coefficients."""

    bases: Bases
    progress: Progress
    remaps: int
    choices: Choices | None = None
    """None if they are to be made anew."""
    findings: Findings = Findings()
    reference: Host | None = None

    def anew(self, bases: Bases) -> "RestartData":
        """For the same run at another resolution."""
        progress = attrs.evolve(self.progress, proposal=0.0, lead=0.0, excess_energy=0.0)
        return RestartData(bases, progress, self.remaps, None, self.findings)


class Integration:
    """It takes over the memory of the first `state`. All ranks must call."""

    def __init__(self, model: Model, state: State, method: RungeKutta) -> None:
        self.model, self.method, self.remaps = model, method, 0
        if model.field_model and (method.is_additive or method.conserve_energy):
            key = "method" if method.is_additive else "conserve_energy"
            raise InputError(f"time.{key}: this one is for Maxwell's field model. Remove the key.")
        self._completed: tuple[int, float] | None = None
        self.stepper = _stepper(method, model, state.array)
        self._at_once = _MOST_AT_ONCE * model.space.backend.chunk_size // model.space.size
        self._repeated: Choices | None = None
        """Those under which steps were last repeated."""
        self.reference: Host | None = None
        """The B and densities about which an additive method's stiff part was linearised."""
        self._first_limit = self.step_limit()
        self._first_limit.check(method.step)
        self.controller, self.findings = Controller(model, state), Findings()
        # The first step reviews again, since the state may be changed before it.
        self.choices = self.controller.first_choices(state, method)
        self._first_step = min(self.choices.step.allowed, self._first_limit.step)
        model.set_damping(self.choices.damping)
        if isinstance(self.stepper, AdditiveStepper):
            self._linearise(reference_of(state))
            self._doubt_fast_waves(self.stepper.stiff, state)

    def moved_to(self, state: State) -> "Integration":
        """The same run, in a state with other counts or kinds of axis. A review is due."""
        twin, space, steps = copy.copy(self), state.space, self.stepper.progress.steps
        twin.model = self.model.moved_to(space, state.bases)
        twin.controller, twin._repeated = self.controller.moved_to(twin.model), None
        twin.stepper = _stepper(self.method, twin.model, state.array)
        twin.stepper.progress = attrs.evolve(self.stepper.progress)
        twin._at_once = _MOST_AT_ONCE * space.backend.chunk_size // space.size
        twin.choices = attrs.evolve(self.choices, damping={}, schedule=ReviewSchedule(steps, steps))
        twin.remaps += 1
        if self.reference is not None:
            twin._linearise(self.reference)
        return twin

    def _doubt_fast_waves(self, stiff: Any, state: State) -> None:
        """An additive method damps the waves that it steps past."""
        step, frequencies = self.choices.step.longest, self.model.stability.frequencies(0.0, state)
        plasma = max((rate for _, rate in frequencies), default=0)
        driven = self.controller.formulas.frequency(max(min(step, 1e6), 1 / (plasma or 1)))
        started = step < math.inf and stiff.fast_share(state.array, step) > 0.6
        if started or driven > plasma / 2:
            doubt(
                "time.method",
                f"this run {'starts with' if started else 'drives'} light or plasma oscillations, "
                "and an additive method is made to step past those, and damps them. To follow "
                'them, set time.method = "rk4".',
            )

    @property
    def restart_data(self) -> RestartData:
        progress = attrs.evolve(self.stepper.progress)
        return RestartData(
            self.model.bases, progress, self.remaps, self.choices, self.findings, self.reference
        )

    @property
    def state(self) -> State:
        """With the E of a field model, for which all ranks must call after a step."""
        state, progress = self.model.state(self.stepper.state), self.stepper.progress
        if self.model.field_model and self._completed != (id(state.array), progress.time):
            self.model.field_model.complete(progress.time, state)
            self._completed = id(state.array), progress.time
        return state

    @property
    def review_is_due(self) -> bool:
        return self.stepper.progress.steps >= self.choices.schedule.due

    def step_limit(self) -> StepLimit:
        time, method = self.stepper.progress.time, self.method.for_a_fixed_step
        return self.model.stability.limit(time, self.state, method)

    def restore(self, restart_data: RestartData) -> None:
        model, method, self._repeated, self._completed = self.model, self.method, None, None
        model.wake(restart_data.choices.awake if restart_data.choices else ())
        model.set_bases(restart_data.bases, {})
        self.stepper.progress, self.remaps = (
            attrs.evolve(restart_data.progress),
            restart_data.remaps,
        )
        self.stepper.forget_last_stage()
        light = self.choices.step.light or self.controller.sees_light(self.state.fields)
        step = StepChoice(light=light, dissipation=Dissipation(restart_data.progress.time))
        self.choices = self.controller.adopted(restart_data.choices or Choices(step=step), method)
        self.findings = restart_data.findings
        model.set_damping(self.choices.damping)
        if method.is_additive:
            self._linearise(
                reference_of(self.state)
                if restart_data.reference is None
                else restart_data.reference
            )

    def findings_now(self) -> Findings:
        time, state = self.stepper.progress.time, self.state
        look = self.controller.survey(time, state)
        return self.findings.until(self.model, state, look, self.stepper.progress, whole=True)

    def step(self, target: float, several: bool = False) -> None:
        """Take a step. With `several`, take as many in one call as leave nothing to decide."""
        stepper, choices = self.stepper, self.choices
        progress, steps = stepper.progress, stepper.progress.steps
        if several and choices is self._repeated:
            assert isinstance(stepper, RepeatingStepper)
            if tried := stepper.again(target, min(choices.schedule.due - steps, self._at_once)):
                self._attempt(target, tried)
        while progress.steps == steps:
            if self.review_is_due:
                self.review({})
            self._choose_method(target)
            tried = self._repeat(target) if several else None
            if tried or progress.steps == steps:
                self._attempt(target, tried)

    def _choose_method(self, target: float) -> None:
        """Set the stepper to the method of the next step."""
        choice, stepper, method = self.choices.step, self.stepper, self.method
        if choice.long_methods:
            longest, progress = on_ladder(choice.longest_of_all), stepper.progress
            step, _ = evened(longest, target - progress.time, progress.step, target)
            method = choice.method_for(method, step).method
        if isinstance(stepper, SubcyclingStepper):
            stepper.substep = choice.substep
        if stepper.method is not method:
            stepper.use(method)

    def _repeat(self, target: float) -> Attempt | None:
        choices, stepper = self.choices, self.stepper
        if self._at_once < 2 or not (isinstance(stepper, RepeatingStepper) and self._is_steady()):
            return None
        schedule = choices.schedule
        most = min(schedule.due - stepper.progress.steps, self._at_once) if schedule.sizes else 1
        dark = () if choices.step.light else self.controller.sees_light.components
        tried = stepper.repeat(
            target, choices.step.longest_of_all, most, Quiet(schedule.conditions, dark)
        )
        self._repeated = choices if schedule.sizes else None
        return tried

    def _is_steady(self) -> bool:
        """Whether the stable step has not collapsed."""
        least = _COLLAPSE * min(self._first_step, self.stepper.progress.time)
        return self.choices.step.allowed >= max(least, NO_STEP)

    def _attempt(self, target: float, tried: Attempt | None) -> None:
        stepper, choices, progress = self.stepper, self.choices, self.stepper.progress
        before, choice, schedule = stepper.mark(), choices.step, choices.schedule
        try:
            if not self._is_steady():
                raise StepError(f"the stable step has collapsed to {choice.allowed:.2g}")
            sizes = stepper.advance(target, choice.longest_of_all, tried)
            watched = not choice.light and self.controller.sees_light.components
            if not (watched and self.controller.sees_light(self.state.fields)):
                schedule = schedule.after_step(progress.steps, sizes.tolist())
            else:
                # Light has appeared, and this step was too long for it.
                stepper.return_to(before)
                choice, schedule = (
                    attrs.evolve(choice, light=True),
                    attrs.evolve(schedule, due=progress.steps),
                )
            if schedule is not choices.schedule:
                self.choices = attrs.evolve(choices, step=choice, schedule=schedule)
        except BaseException as error:
            # A step does not write into the array that it starts from.
            stepper.return_to(before)
            self.choices = choices
            if isinstance(error, StepError):
                cause = likely_cause(
                    self.state, self.method.step, self._first_limit, self.findings.listed
                )
                raise self._stop(f"{error}. {cause}") from None
            raise

    def review(self, bases: Bases) -> None:
        """Go over to these bases, of the present counts, and choose the damping and the step."""
        before, stepper, state = self.restart_data, self.stepper, self.state
        mark, progress = stepper.mark(), stepper.progress
        try:
            if bases:
                limit = self.step_limit() if self.method.step else None
                state = in_bases(state, bases, stepper.spare())
                self.model.set_bases(state.bases)
                stepper.state, self.remaps = state.array, self.remaps + len(bases)
                if self.method.step and limit:
                    self._require_stable(self.method.step, limit, bases)
            choices = self.choices
            if needed := self.model.needed_now(state):
                choices = attrs.evolve(choices, awake=(*choices.awake, *needed))
                self.model.wake(choices.awake)
                self.model.set_bases(state.bases)
                stepper.forget_last_stage()
            look = self.controller.survey(progress.time, state)
            self.findings = self.findings.until(self.model, state, look, progress)
            choices = self.controller.reviewed(
                choices, progress, state, look, self.method, bool(bases)
            )
            if choices.damping != self.model.damping:
                stepper.forget_last_stage()
                self.model.set_damping(choices.damping)
            self.choices = choices
            if self.reference is not None:
                now = reference_of(state)
                if bases or has_moved(state.space, self.reference, now):
                    self._linearise(now)
        except BaseException:
            self._return_to(mark, before)
            raise

    def _linearise(self, reference: Host) -> None:
        from vmdg.framework.stiff.part import LinearPart

        assert isinstance(self.stepper, AdditiveStepper)
        self.stepper.stiff, self.reference = LinearPart(self.model, reference), reference

    def _require_stable(self, step: float, before: StepLimit, moved: Bases) -> None:
        after = self.step_limit()
        if after.step < before.step and step > DOUBTFUL * after.step:
            raise self._stop(
                f"the basis of {', '.join(moved)} has grown, and the fixed step is no longer "
                f"stable. {after.too_long(step)}"
            )

    def _stop(self, reason: str) -> RunError:
        return RunError(f"the run stopped at t = {self.stepper.progress.time:.6g}: {reason}")

    def _return_to(self, mark: Mark, restart_data: RestartData) -> None:
        """Undo a review. It does not write into the array that it starts from."""
        assert restart_data.choices is not None
        self.stepper.return_to(mark)
        self.choices, self.findings, self.remaps = (
            restart_data.choices,
            restart_data.findings,
            restart_data.remaps,
        )
        self.model.wake(restart_data.choices.awake)
        self.model.set_bases(restart_data.bases, restart_data.choices.damping)
        if restart_data.reference is not None:
            self._linearise(restart_data.reference)


def _subcycle(fields: HasQuickFields, model: Model, times: Any, arrays: Any, count: int) -> None:
    fields.subcycle(times, [model.state(array) for array in arrays], count)


def _stepper(method: RungeKutta, model: Model, state: Array) -> Stepper:
    for fields in having(model.operators, HasQuickFields):
        stepper = SubcyclingStepper(method, model, state)
        stepper.subcycle = functools.partial(_subcycle, fields, model)
        return stepper
    explicit = RepeatingStepper if method.only_evaluates else Stepper
    return (AdditiveStepper if method.is_additive else explicit)(method, model, state)
