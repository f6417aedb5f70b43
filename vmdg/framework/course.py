"""The course of a simulation: steps and reviews, each of which happens whole or not at all."""

from typing import NamedTuple

import attrs

from vmdg.backends.backend import Array, Host
from vmdg.errors import RunError
from vmdg.framework.discretisation.hermite import Bases
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.spectrum import DOUBTFUL, StepLimit
from vmdg.framework.model import Model
from vmdg.framework.steering import vortex
from vmdg.framework.steering.adaptation import Moves, remap
from vmdg.framework.steering.blow_up import likely_cause
from vmdg.framework.steering.long_steps import gear_for
from vmdg.framework.steering.pilot import Choices, Pilot, warn_of_fast_waves
from vmdg.framework.stiff.reference import has_moved, reference_of
from vmdg.integrators.additive import AdditiveStepper
from vmdg.integrators.control import NO_STEP, evened, on_ladder
from vmdg.integrators.repeating import RepeatingStepper
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Attempt, Mark, Progress, StepError, Stepper
from vmdg.integrators.system import Quiet

_COLLAPSE = 2e-3
"""A stable step that falls to this fraction of its first value means a blow-up."""
_MOST_AT_ONCE = 32
"""Steps times the state's size in one call, in the backend's chunks. Signals wait for that."""


class _Standing(NamedTuple):
    mark: Mark
    bases: Bases
    choices: Choices
    remaps: int
    reference: Host | None


class Course:
    """It takes over the memory of the first `state`. All ranks must call."""

    def __init__(self, model: Model, state: State, method: RungeKutta) -> None:
        self.model, self.method, self.remaps = model, method, 0
        self.stepper = _stepper(method, model, state.array)
        self._at_once = _MOST_AT_ONCE * model.space.backend.chunk_size // model.space.size
        self._repeated: Choices | None = None
        """Those under which steps were last repeated."""
        self.reference: Host | None = None
        """The B and densities about which an additive method's stiff part was linearised."""
        self._first_limit = self.step_limit()
        self._first_limit.check(method.step)
        self.pilot = Pilot(model, state)
        # The first step reviews again, since the state may be changed before it.
        self.choices = self.pilot.first_choices(state, method)
        self._first_step = min(self.choices.allowed, self._first_limit.step)
        model.set_damping(self.choices.damping)
        if isinstance(self.stepper, AdditiveStepper):
            self._linearise(reference_of(state))
            warn_of_fast_waves(self.stepper.stiff, self.pilot, state, self.choices.step)

    @property
    def state(self) -> State:
        return self.model.state(self.stepper.state)

    @property
    def review_is_due(self) -> bool:
        return self.stepper.progress.steps >= self.choices.review_at

    def needs_a_taper(self, name: str) -> bool:
        sums, light = self.choices.ledger.absorbed, self.choices.light
        suits = vortex.may_taper(self.model.operators)
        return suits and vortex.needs_a_taper(self.state, name, sums, light)

    def step_limit(self) -> StepLimit:
        time, method = self.stepper.progress.time, self.method.for_a_fixed_step
        return self.model.stability.limit(time, self.state, method)

    def restore(
        self,
        bases: Bases,
        progress: Progress,
        remaps: int,
        choices: Choices,
        reference: Host | None,
    ) -> None:
        model, method, self._repeated = self.model, self.method, None
        model.wake(choices.awake)
        model.set_bases(bases, {})
        self.choices = self.pilot.adopted(choices, method)
        model.set_damping(self.choices.damping)
        self.stepper.progress, self.remaps = attrs.evolve(progress), remaps
        self.stepper.forget_last_stage()
        if method.is_additive:
            self._linearise(reference_of(self.state) if reference is None else reference)

    def step(self, target: float, several: bool = False) -> None:
        """Take a step. With `several`, take as many in one call as leave nothing to decide."""
        stepper, choices = self.stepper, self.choices
        progress, steps = stepper.progress, stepper.progress.steps
        if several and choices is self._repeated:
            assert isinstance(stepper, RepeatingStepper)
            if tried := stepper.again(target, min(choices.review_at - steps, self._at_once)):
                self._attempt(target, tried)
        while progress.steps == steps:
            if self.review_is_due:
                self.review(Moves({}))
            self._choose_method(target)
            tried = self._repeat(target) if several else None
            if tried or progress.steps == steps:
                self._attempt(target, tried)

    def _choose_method(self, target: float) -> None:
        """Set the stepper to the method of the next step."""
        choices, stepper, method = self.choices, self.stepper, self.method
        if choices.long_gears:
            longest, progress = on_ladder(choices.longest_step), stepper.progress
            step, _ = evened(longest, target - progress.time, progress.step, target)
            method = gear_for(choices.gears(method), step).method
        if stepper.method is not method:
            stepper.use(method)

    def _repeat(self, target: float) -> Attempt | None:
        choices, stepper = self.choices, self.stepper
        if self._at_once < 2 or not (isinstance(stepper, RepeatingStepper) and self._is_steady()):
            return None
        most = min(choices.review_at - stepper.progress.steps, self._at_once)
        dark = () if choices.light else self.pilot.sees_light.components
        most, quiet = most if choices.alarm.sizes else 1, Quiet(choices.alarm.silence, dark)
        tried = stepper.repeat(target, choices.longest_step, most, quiet)
        self._repeated = choices if choices.alarm.sizes else None
        return tried

    def _is_steady(self) -> bool:
        """Whether the stable step has not collapsed."""
        least = _COLLAPSE * min(self._first_step, self.stepper.progress.time)
        return self.choices.allowed >= max(least, NO_STEP)

    def _attempt(self, target: float, tried: Attempt | None) -> None:
        before, choices, progress = self._standing(), self.choices, self.stepper.progress
        try:
            if not self._is_steady():
                raise StepError(f"the stable step has collapsed to {choices.allowed:.2g}")
            sizes = self.stepper.advance(target, choices.longest_step, tried)
            if choices.light or not self.pilot.sees_light(self.state.fields):
                self.choices = choices.after_step(progress.steps, sizes.tolist())
            else:
                # Light has appeared, and this step was too long for it.
                self._return_to(before)
                self.choices = attrs.evolve(choices, light=True, review_at=progress.steps)
        except BaseException as error:
            self._return_to(before)
            if isinstance(error, StepError):
                step, doubts = self.method.step, choices.ledger.doubts
                raise self._stop(
                    f"{error}. {likely_cause(self.state, step, self._first_limit, doubts)}"
                ) from None
            raise

    def review(self, moves: Moves) -> None:
        """Make the moves, and choose the damping and the step."""
        before, stepper, state, bases = self._standing(), self.stepper, self.state, moves.bases
        try:
            if any(moves):
                limit = self.step_limit() if self.method.step and bases else None
                state = remap(state, moves, stepper.spare())
                if bases:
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
            choices = self.pilot.reviewed(
                choices, stepper.progress, state, self.method, bool(bases)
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
            self._return_to(before, reload=True)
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

    def _standing(self) -> _Standing:
        return _Standing(
            self.stepper.mark(), self.model.bases, self.choices, self.remaps, self.reference
        )

    def _return_to(self, standing: _Standing, reload: bool = False) -> None:
        """Undo a step or a review. Neither writes into the array that it starts from."""
        self.stepper.return_to(standing.mark)
        self.choices, self.remaps = standing.choices, standing.remaps
        if reload:
            self.model.wake(standing.choices.awake)
            self.model.set_bases(standing.bases, standing.choices.damping)
            if standing.reference is not None:
                self._linearise(standing.reference)


def _stepper(method: RungeKutta, model: Model, state: Array) -> Stepper:
    explicit = RepeatingStepper if method.only_evaluates else Stepper
    return (AdditiveStepper if method.is_additive else explicit)(method, model, state)
