"""The simulation loop: time, the integrator, reviews of the state, and callbacks."""

import contextlib
import time as clock
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.errors import Doubt, InputError, RunError, noting
from vmdg.framework.discretisation.hermite import Bases
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.gradients import refuse_gradients
from vmdg.framework.equations.operators import Operator
from vmdg.framework.equations.stability import DOUBTFUL, StepLimit
from vmdg.framework.memory import require_memory
from vmdg.framework.model import Model
from vmdg.framework.schedule import Timetable, same_time
from vmdg.framework.steering.adaptation import BasisFollower, BasisPolicy, FollowPlasma, remap
from vmdg.framework.steering.blow_up import likely_cause
from vmdg.framework.steering.pilot import LONGEST_INTERVAL, Choices, Pilot, warn_of_fast_waves
from vmdg.framework.steering.verdict import Ledger
from vmdg.framework.stiff.reference import has_moved, reference_of
from vmdg.inputs import brief, by_name, instance, real
from vmdg.integrators.additive import AdditiveStepper
from vmdg.integrators.repeating import RepeatingStepper
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Mark, Progress, StepError, Stepper
from vmdg.integrators.system import Quiet

_COLLAPSE = 2e-3
"""A stable step that falls to this fraction of its first value means a blow-up."""
_MOST_AT_ONCE = 32
"""Steps times the state's size in one call, in the backend's chunks. Signals wait for that."""


class Initial(Protocol):
    def build(self, space: PhaseSpace) -> State: ...


class Simulation:
    """Advances a state under a stack of operators.

    `initial` is an `InitialState`, or a `State`, which is copied. `kernels` is "auto", "fused" or
    "array". `basis_policy` moves the bases of the species that adapt, and is asked after each step.

    Whatever interrupts it, a simulation stands at its last whole step, and can go on from there.
    """

    def __init__(
        self,
        space: PhaseSpace,
        operators: Sequence[Operator],
        initial: Initial | State,
        integrator: RungeKutta | None = None,
        *,
        kernels: str = "auto",
        basis_policy: BasisPolicy | None = None,
    ) -> None:
        self.space = instance("space", space, PhaseSpace)
        method = instance(
            "integrator",
            integrator or RungeKutta(),
            RungeKutta,
            'a RungeKutta, as in RungeKutta("rk4")',
        )
        if not (basis_policy is None or callable(basis_policy)):
            raise InputError(f"basis_policy: expected a function, got {brief(basis_policy)}.")
        self._default_policy = FollowPlasma()
        self.basis_policy = basis_policy or self._default_policy
        self.remaps, self.stepping_seconds, self._judge_at = 0, 0.0, 1
        self.resumed = self._pause = False
        self.first_doubts: list[Doubt] = []
        self._told: set[str] = set()
        with self._working(), noting(self.first_doubts):
            require_memory(space, method)
            state = _first_state(space, initial)
            self.fits, self._follower = state.fits, BasisFollower(state)
            state = remap(state, self._follower.wanted(state, self.basis_policy), state.array)
            self.model = Model(state, operators, kernels)
            self.model.rehearse(state)
            self.model.start = None
            self._stepper = _stepper(method, self.model, state.array)
            self.reference: Host | None = None
            """The B and densities about which an additive method's stiff part was linearised."""
            self.initial_particles = {
                name: float(space.mean(state[name][..., 0, 0, 0, 0])) * space.mesh.volume
                for name in space.species
            }
            self._first_limit = self.step_limit()
            self._first_limit.check(method.step)
            self._pilot = Pilot(self.model, state)
            # The first step reviews again, since the state may be changed before it.
            self.choices = self._pilot.first_choices(state, method)
            self._first_step = min(self.choices.allowed, self._first_limit.step)
            self.model.set_damping(self.choices.damping)
            if isinstance(self._stepper, AdditiveStepper):
                self._linearise(reference_of(state))
                warn_of_fast_waves(self._stepper.stiff, self._pilot, state, self.choices.step)

    def __repr__(self) -> str:
        return f"Simulation({self.space}, time {self.time:g}, {self.steps} steps)"

    @property
    def state(self) -> State:
        """The present state. The next step reuses its memory: `copy()` it to keep it."""
        # Whoever asks may change it, so nothing computed from it ahead of time can be trusted.
        self._stepper.forget_last_stage()
        return self._state

    @property
    def _state(self) -> State:
        return self.model.state(self._stepper.state)

    @property
    def integrator(self) -> RungeKutta:
        return self._stepper.method

    @property
    def progress(self) -> Progress:
        return self._stepper.progress

    @property
    def time(self) -> float:
        return self._stepper.progress.time

    @property
    def steps(self) -> int:
        return self._stepper.progress.steps

    def step_limit(self) -> StepLimit:
        """The longest fixed step that is stable now, by a cautious estimate, and its cause."""
        return self.model.stability.limit(self.time, self._state, self.integrator.for_a_fixed_step)

    def doubts(self) -> list[Doubt]:
        """Why the result so far may be wrong, earliest first. Each has the `key` to change, and
        the time `since` which it holds. Each is also warned of, once. All ranks must call."""
        with self._working():
            later = self._pilot.ledger_now(self.choices, self.time, self._state).doubts
        for doubt in later:
            self._tell(doubt)
        return sorted([*self.first_doubts, *later], key=lambda doubt: doubt.since)

    def restore(
        self,
        bases: Bases,
        progress: Progress,
        remaps: int,
        choices: Choices | None = None,
        reference: Host | None = None,
    ) -> None:
        """Take up an earlier run, whose coefficients have been written into `state`. One that has
        no `choices` goes on with the defaults of the release that began it."""
        choices = choices or Choices(former_defaults=True, ledger=Ledger(progress.time))
        if choices.former_defaults:
            former = [op.former() if hasattr(op, "former") else op for op in self.model.operators]
            self.model.set_operators([op for op in former if op is not None])
            if not self.integrator.is_named:
                self._stepper = _stepper(
                    self.integrator.for_a_fixed_step, self.model, self._stepper.state
                )
        self.model.set_bases(bases, {})
        self.choices = self._pilot.adopted(choices, self.integrator)
        self.model.set_damping(self.choices.damping)
        self._stepper.progress, self.remaps = attrs.evolve(progress), remaps
        if self.integrator.is_additive:
            self._linearise(reference_of(self._state) if reference is None else reference)
        self.resumed = True

    def pause(self) -> None:
        """Make `run` return after this step, on all ranks. Safe in a signal handler."""
        self._pause = True

    def run(self, until: float, callbacks: Sequence[Any] = ()) -> bool:
        """Advance to the time `until`, calling each `Callback` when it is due. Returns False if the
        run was paused before that."""
        until = real("until", until)
        if until < self.time and not same_time(until, self.time):
            raise InputError(f"cannot run until {until:g}: the time is already {self.time:g}.")
        refuse_gradients(self._stepper.state)
        timetable = Timetable(callbacks, until)
        self._stepper.forget_last_stage()
        with self._working():
            while True:
                if self.steps:
                    self._review()
                due, finished = timetable.due(self.time)
                for callback in due:
                    callback(self)
                if finished or self.space.decomposition.any(self._pause):
                    self._pause = False
                    break
                patient = timetable.patient and self.basis_policy is self._default_policy
                if not (patient and self._repeat(timetable.target)):
                    self._step(timetable.target)
        # Judging costs about a step, so a script that runs in short stretches is judged rarely.
        if finished and self.steps >= self._judge_at:
            self._judge_at = self.steps + LONGEST_INTERVAL
            self.doubts()
        return finished

    def _tell(self, doubt: Doubt) -> None:
        if doubt.key not in self._told:
            self._told.add(doubt.key)
            warnings.warn(
                Doubt(f"from t = {doubt.since:.4g}, {doubt}", doubt.key, doubt.since), stacklevel=3
            )

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        space = self.space
        with space.decomposition.guard(), space.backend.own_threads(), np.errstate(all="ignore"):
            yield

    def _repeat(self, target: float) -> bool:
        """Take the coming steps in one call, as far as nothing is decided between them. Returns
        False if a single step must come next."""
        choices, started = self.choices, clock.perf_counter()
        affordable = _MOST_AT_ONCE * self.space.backend.chunk_size // self.space.size
        most = min(choices.review_at - self.steps, affordable)
        if not (choices.sizes and most > 1 and isinstance(self._stepper, RepeatingStepper)):
            return False
        dark = () if choices.light else self._pilot.sees_light.components
        whole = self._stepper.repeat(target, choices.step, most, Quiet(choices.quiet_sizes, dark))
        self.stepping_seconds += clock.perf_counter() - started
        return whole

    def _step(self, target: float) -> None:
        steps = self.steps
        while self.steps == steps:
            if steps >= self.choices.review_at:
                self._move({})
            self._attempt(target)

    def _attempt(self, target: float) -> None:
        started, before = clock.perf_counter(), self._standing()
        try:
            choices = self.choices
            if not choices.allowed >= _COLLAPSE * min(self._first_step, self.time):
                raise StepError(f"the stable step has collapsed to {choices.allowed:.2g}")
            sizes = self._stepper.advance(target, choices.step)
            if choices.light or not self._pilot.sees_light(self._state.fields):
                self.choices = choices.after_step(self.steps, sizes.tolist())
            else:
                # Light has appeared, and this step was too long for it.
                self._return_to(before)
                self.choices = attrs.evolve(choices, light=True, review_at=self.steps)
        except BaseException as error:
            self._return_to(before)
            if isinstance(error, StepError):
                cause = likely_cause(
                    self._state, self.integrator.step, self._first_limit, self.choices.ledger.doubts
                )
                raise RunError(
                    f"the run stopped at t = {self.time:.6g}: {error}. {cause}"
                ) from None
            raise
        self.stepping_seconds += clock.perf_counter() - started

    def _review(self) -> None:
        """Let the bases follow the plasma, and choose the damping and the step, if that is due."""
        due = self.steps >= self.choices.review_at
        if not due and self.basis_policy is self._default_policy:
            return
        started = clock.perf_counter()
        wanted = self._follower.wanted(self._state, self.basis_policy, self.model.damping_requests)
        if due or wanted:
            self._move(wanted)
            for doubt in self.choices.ledger.doubts:
                if doubt.key in self.choices.ledger.lasting:
                    self._tell(doubt)
        self.stepping_seconds += clock.perf_counter() - started

    def change_bases(self, bases: Bases) -> None:
        """Re-expand these species in new bases, and go on in them. If that fails, nothing has
        changed."""
        with self._working():
            self._move(by_name("bases", bases, '{"electrons": HermiteBasis(...)}'))

    def _move(self, bases: Bases) -> None:
        before, step, state = self._standing(), self.integrator.step, self._state
        try:
            if bases:
                limit = self.step_limit() if step else None
                state = remap(state, bases, self._stepper.spare())
                self.model.set_bases(state.bases)
                self._stepper.state, self.remaps = state.array, self.remaps + len(bases)
                if step and limit:
                    self._require_stable(step, limit, bases)
            choices = self._pilot.reviewed(
                self.choices, self.progress, state, self.integrator, bool(bases)
            )
            if choices.damping != self.model.damping:
                self._stepper.forget_last_stage()
                self.model.set_damping(choices.damping)
            self.choices = choices
            if self.reference is not None:
                now = reference_of(state)
                if bases or has_moved(self.space, self.reference, now):
                    self._linearise(now)
        except BaseException:
            self._return_to(before, reload=True)
            raise

    def _linearise(self, reference: Host) -> None:
        from vmdg.framework.stiff.part import LinearPart

        assert isinstance(self._stepper, AdditiveStepper)
        self._stepper.stiff, self.reference = LinearPart(self.model, reference), reference

    def _require_stable(self, step: float, before: StepLimit, moved: Bases) -> None:
        after = self.step_limit()
        if after.step < before.step and step > DOUBTFUL * after.step:
            raise RunError(
                f"the run stopped at t = {self.time:.6g}: the basis of {', '.join(moved)} has "
                f"grown, and the fixed step is no longer stable. {after.too_long(step)}"
            )

    def _standing(self) -> "_Standing":
        return _Standing(
            self._stepper.mark(), self.model.bases, self.choices, self.remaps, self.reference
        )

    def _return_to(self, standing: "_Standing", reload: bool = False) -> None:
        """Undo a step or a review. Neither writes into the array that it starts from."""
        self._stepper.return_to(standing.mark)
        self.choices, self.remaps = standing.choices, standing.remaps
        if reload:
            self.model.set_bases(standing.bases, standing.choices.damping)
            if standing.reference is not None:
                self._linearise(standing.reference)


def _stepper(method: RungeKutta, model: Model, state: Array) -> Stepper:
    explicit = RepeatingStepper if method.only_evaluates else Stepper
    return (AdditiveStepper if method.is_additive else explicit)(method, model, state)


def _first_state(space: PhaseSpace, initial: Initial | State) -> State:
    if not isinstance(initial, State):
        if not hasattr(initial, "build"):
            raise InputError(f"initial: expected an InitialState or a State, got {brief(initial)}.")
        return initial.build(space)
    if not space.matches(initial.space):
        raise InputError("the initial state belongs to another PhaseSpace.")
    refuse_gradients(initial.array)
    return attrs.evolve(initial, space=space).copy()


class _Standing(NamedTuple):
    mark: Mark
    bases: Bases
    choices: Choices
    remaps: int
    reference: Host | None
