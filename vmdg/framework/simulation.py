"""The simulation as users hold it, and its loop over steps, reviews and callbacks."""

import contextlib
import time as clock
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from vmdg.errors import Doubt, InputError, noting
from vmdg.framework.course import Course, Standing
from vmdg.framework.discretisation.hermite import Bases
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.operators import Operator
from vmdg.framework.equations.spectrum import StepLimit
from vmdg.framework.evaluation.gradients import refuse_gradients
from vmdg.framework.memory import require_memory
from vmdg.framework.model import Model
from vmdg.framework.schedule import Timetable, same_time
from vmdg.framework.steering.adaptation import (
    BasisFollower,
    BasisPolicy,
    FollowPlasma,
    Moves,
    remap,
)
from vmdg.framework.steering.controller import Choices
from vmdg.framework.steering.review_schedule import USUAL_INTERVAL
from vmdg.inputs import brief, by_name, instance, real
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Progress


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
        self.stepping_seconds, self._judge_at = 0.0, 1
        self.resumed = self._pause = False
        self.first_doubts: list[Doubt] = []
        self.judges: list[Callable[[], list[Doubt]]] = []
        """Further sources of doubts, such as a companion."""
        self.until = 0.0
        """The time that the present `run` is to reach."""
        self._told: set[str] = set()
        with self._working(), noting(self.first_doubts):
            require_memory(space, method, kernels)
            state = _first_state(space, initial)
            self.fits, self._follower = state.fits, BasisFollower(state)
            state = remap(state, self._follower.wanted(state, self.basis_policy), state.array)
            self.model = Model(state, operators, kernels)
            self.model.rehearse(state)
            self.model.start = None
            self.background_charge = state.background_charge()
            self._course = Course(self.model, state, method)

    def __repr__(self) -> str:
        return f"Simulation({self.space}, time {self.time:g}, {self.steps} steps)"

    @property
    def state(self) -> State:
        """The present state. The next step reuses its memory: `copy()` it to keep it."""
        # Whoever asks may change it, so nothing computed from it ahead of time can be trusted.
        self._course.stepper.forget_last_stage()
        return self._course.state

    @property
    def integrator(self) -> RungeKutta:
        return self._course.method

    @property
    def progress(self) -> Progress:
        return self._course.stepper.progress

    @property
    def time(self) -> float:
        return self.progress.time

    @property
    def steps(self) -> int:
        return self.progress.steps

    @property
    def remaps(self) -> int:
        return self._course.remaps

    @property
    def choices(self) -> Choices:
        return self._course.choices

    @property
    def standing(self) -> Standing:
        return self._course.standing

    def step_limit(self) -> StepLimit:
        """The longest fixed step that is stable now, by a cautious estimate, and its cause."""
        return self._course.step_limit()

    def doubts(self) -> list[Doubt]:
        """Why the result so far may be wrong, earliest first. Each has the `key` that it bears on,
        and the time `since` which it holds. Each is warned of, once. All ranks must call."""
        with self._working():
            later = [
                *self._course.findings_now().listed,
                *(d for own in self.judges for d in own()),
            ]
        for doubt in later:
            self._tell(doubt)
        return sorted([*self.first_doubts, *later], key=lambda doubt: doubt.since)

    def restore(self, standing: Standing) -> None:
        """Take up an earlier run, whose coefficients have been written into `state`."""
        self._course.restore(standing)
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
        refuse_gradients(self.state.array)
        timetable, course, self.until = Timetable(callbacks, until), self._course, until
        ranks, usual_policy = self.space.decomposition, self._default_policy
        with self._working():
            while True:
                progress, rarely = course.stepper.progress, self.basis_policy is usual_policy
                if progress.steps and (course.review_is_due or not rarely):
                    self._review()
                due, finished = timetable.due(progress.time)
                for callback in due:
                    callback(self)
                if finished or ranks.any(self._pause):
                    self._pause = False
                    break
                rarely = self.basis_policy is usual_policy
                if rarely and not course.stepper.progress.steps and course.review_is_due:
                    # Only now, since a callback may have changed the first state.
                    self._review()
                started = clock.perf_counter()
                course.step(timetable.target, timetable.patient and rarely)
                self.stepping_seconds += clock.perf_counter() - started
        # Judging costs about a step, so a script that runs in short stretches is judged rarely.
        if finished and self.steps >= self._judge_at:
            self._judge_at = self.steps + USUAL_INTERVAL
            self.doubts()
        return finished

    def _tell(self, doubt: Doubt) -> None:
        if doubt.key not in self._told:
            self._told.add(doubt.key)
            when = "" if " t = " in str(doubt) else f"from t = {doubt.since:.4g}, "
            warnings.warn(Doubt(f"{when}{doubt}", doubt.key, doubt.since), stacklevel=3)

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        space = self.space
        with space.decomposition.guard(), space.backend.own_threads(), np.errstate(all="ignore"):
            yield

    def _review(self) -> None:
        """Let the bases follow the plasma, and choose the damping and the step, if that is due."""
        course, steered = self._course, self.model.damping_requests
        rarely = self.basis_policy is self._default_policy
        started = clock.perf_counter()
        # A basis that ran ahead could make a fixed step unstable.
        late = rarely and not course.method.step and course.choices.schedule.is_lax
        wanted = self._follower.wanted(
            course.state, self.basis_policy, steered, late, course.needs_a_taper
        )
        if course.review_is_due or any(wanted):
            course.review(wanted)
            for doubt in course.findings.listed:
                self._tell(doubt)
        self.stepping_seconds += clock.perf_counter() - started

    def change_bases(self, bases: Bases) -> None:
        """Re-expand these species in new bases, and go on in them. If that fails, nothing has
        changed."""
        with self._working():
            self._course.review(Moves(by_name("bases", bases, '{"electrons": HermiteBasis(...)}')))


def _first_state(space: PhaseSpace, initial: Initial | State) -> State:
    if not isinstance(initial, State):
        if not hasattr(initial, "build"):
            raise InputError(f"initial: expected an InitialState or a State, got {brief(initial)}.")
        return initial.build(space)
    if not space.matches(initial.space):
        raise InputError("the initial state belongs to another PhaseSpace.")
    refuse_gradients(initial.array)
    return attrs.evolve(initial, space=space).copy()
