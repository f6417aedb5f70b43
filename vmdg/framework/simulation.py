"""The simulation as users hold it, and its loop over steps, reviews and callbacks."""

import contextlib
import time as clock
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from vmdg.backends.cache import seconds_building
from vmdg.errors import Doubt, InputError, noting, warn
from vmdg.framework.discretisation.basis import Bases, VelocityBasis
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State, check_basis
from vmdg.framework.discretisation.transfer import in_bases
from vmdg.framework.equations.operators import Operator
from vmdg.framework.equations.spectrum import DOUBTFUL, StepLimit
from vmdg.framework.evaluation.gradients import refuse_gradients
from vmdg.framework.integration import Integration, RestartData
from vmdg.framework.memory import require_memory
from vmdg.framework.model import Model
from vmdg.framework.schedule import Timetable, same_time
from vmdg.framework.start import Initial, first_state
from vmdg.framework.steering.adaptation import BasisFollower, BasisPolicy, FollowPlasma
from vmdg.framework.steering.controller import Choices
from vmdg.framework.steering.grid_choice import refusal, went_over
from vmdg.framework.steering.review_schedule import USUAL_INTERVAL
from vmdg.inputs import brief, by_name, instance, real
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Progress


class Simulation:
    """Advances a state under a stack of operators.

    `initial` is an `InitialState`, or a `State`, which is copied. `kernels` is "auto", "fused" or
    "array". `basis_policy` moves the bases of the species that adapt, and is asked after each step.

    When an axis goes over to a grid, `space` becomes one with its counts. `asked` stays as given.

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
        self.asked = instance("space", space, PhaseSpace)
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
            state, self._grids, plan = first_state(
                space, initial, operators, method, not basis_policy
            )
            self.fits, self._follower = state.fits, BasisFollower(state)
            state = in_bases(state, self._follower.wanted(state, self.basis_policy), state.array)
            model = Model(state, operators, kernels)
            model.rehearse(state)
            model.start = None
            self.background_charge = state.background_charge()
            self._integration = Integration(model, state, method)
            notes = [
                n for name, own in plan.bases.items() for n in went_over(0, name, own.series, own)
            ]
            self._note(notes, plan.refusals)

    def __repr__(self) -> str:
        return f"Simulation({self.space}, time {self.time:g}, {self.steps} steps)"

    @property
    def model(self) -> Model:
        return self._integration.model

    @property
    def space(self) -> PhaseSpace:
        return self._integration.model.space

    @property
    def state(self) -> State:
        """The present state. The next step reuses its memory: `copy()` it to keep it."""
        # Whoever asks may change it, so nothing computed from it ahead of time can be trusted.
        self._integration.stepper.forget_last_stage()
        return self._integration.state

    @property
    def integrator(self) -> RungeKutta:
        return self._integration.method

    @property
    def progress(self) -> Progress:
        return self._integration.stepper.progress

    @property
    def time(self) -> float:
        return self.progress.time

    @property
    def steps(self) -> int:
        return self.progress.steps

    @property
    def remaps(self) -> int:
        return self._integration.remaps

    @property
    def choices(self) -> Choices:
        return self._integration.choices

    @property
    def restart_data(self) -> RestartData:
        return self._integration.restart_data

    def step_limit(self) -> StepLimit:
        """The longest fixed step that is stable now, by a cautious estimate, and its cause."""
        return self._integration.step_limit()

    def doubts(self) -> list[Doubt]:
        """Why the result so far may be wrong, earliest first. Each has the `key` that it bears on,
        and the time `since` which it holds. Each is warned of, once. All ranks must call."""
        with self._working():
            later = [
                *self._integration.findings_now().listed,
                *(d for own in self.judges for d in own()),
            ]
        for doubt in later:
            self._tell(doubt)
        return sorted([*self.first_doubts, *later], key=lambda doubt: doubt.since)

    def lay_out(self, bases: Bases) -> State:
        """Make `state` an empty one in these bases, which `restore` must follow."""
        if _differ_in_form(self.model.bases, bases):
            self._integration = self._integration.moved_to(
                State.zeros(self.asked.for_bases(bases), bases)
            )
        self.state.array[...] = 0
        return State(self.space, bases, self.state.array)

    def restore(self, restart_data: RestartData) -> None:
        """Take up an earlier run, whose coefficients have been written into `state`."""
        self._integration.restore(restart_data)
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
        timetable, self.until = Timetable(callbacks, until), until
        ranks, usual_policy = self.space.decomposition, self._default_policy
        with self._working():
            while True:
                rarely = self.basis_policy is usual_policy
                if self.steps and (self._integration.review_is_due or not rarely):
                    self._review()
                due, finished = timetable.due(self.time)
                if due or finished:
                    # So that a callback can read the state on one rank alone.
                    _ = self._integration.state
                for callback in due:
                    callback(self)
                if finished or ranks.any(self._pause):
                    self._pause = False
                    break
                rarely = self.basis_policy is usual_policy
                if rarely and not self.steps and self._integration.review_is_due:
                    # Only now, since a callback may have changed the first state.
                    self._review()
                started = _clock()
                self._integration.step(timetable.target, timetable.patient and rarely)
                self.stepping_seconds += _clock() - started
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
        space = self.asked
        with space.decomposition.guard(), space.backend.own_threads(), np.errstate(all="ignore"):
            yield

    def _review(self) -> None:
        """Let the bases follow the plasma, and choose the damping and the step, if that is due."""
        integration, steered = self._integration, self.model.damping_requests
        rarely = self.basis_policy is self._default_policy
        started = _clock()
        # A basis that ran ahead could make a fixed step unstable.
        late = rarely and not integration.method.step and integration.choices.schedule.is_lax
        wanted = self._follower.wanted(integration.state, self.basis_policy, steered, late)
        if integration.review_is_due:
            wanted |= self._review_grids(wanted)
        if self._integration.review_is_due or wanted:
            self._integration.review(wanted)
            for doubt in self._integration.findings.listed:
                self._tell(doubt)
        self.stepping_seconds += _clock() - started

    def _review_grids(self, wanted: dict[str, VelocityBasis]) -> Bases:
        """Go over to new grids, and take what else is `wanted` along. Returns the bases whose grids
        only move."""
        integration, grids, state, new = self._integration, self._grids, self._integration.state, {}
        for name in state.bases:
            if name not in self.choices.refusals and (axes := grids.outgrown(state, name)):
                axes = grids.turned_into(axes, state, name, self.model.operators, self.time)
                new[name] = grids.extents(state, name, axes)
        bases, refusals = grids.plan(state, new)
        self._note([], refusals)
        bases = {n: wanted.get(n, own)._with(own.grids) for n, own in bases.items()}
        if not _differ_in_form(state.bases, bases):
            return bases
        moved = in_bases(state, wanted | bases, integration.stepper.spare())
        twin, step = integration.moved_to(moved), integration.method.step
        if step and step > DOUBTFUL * (limit := twin.step_limit()).step:
            cost = f"a time.step below {limit.step:.3g}"
            self._note([], {n: refusal(n, own, own.grids, cost) for n, own in bases.items()})
            return {}
        self._integration = twin
        self._note(
            [
                x
                for n in new
                if n in bases
                for x in went_over(self.time, n, state.bases[n], bases[n])
            ],
            {},
        )
        wanted.clear()
        return {}

    def _note(self, grids: Sequence[str], refusals: Mapping[str, str]) -> None:
        if grids or refusals:
            choices = self.choices
            self._integration.choices = attrs.evolve(
                choices, grids=(*choices.grids, *grids), refusals={**choices.refusals, **refusals}
            )
        for reason in refusals.values():
            warn(f"at t = {self.time:.4g}, {reason}")

    def change_bases(self, bases: Bases) -> None:
        """Re-expand these species in new bases, and go on in them. If that fails, nothing has
        changed."""
        with self._working():
            bases = by_name("bases", bases, '{"electrons": HermiteBasis(...)}')
            for name, basis in bases.items():
                check_basis(self.space, name, basis)
            if _differ_in_form(self.model.bases, bases):
                integration = self._integration
                twin = integration.moved_to(
                    in_bases(integration.state, bases, integration.stepper.spare())
                )
                twin.review({})
                self._integration = twin
            else:
                self._integration.review(bases)


def _clock() -> float:
    """It stands still while kernels are compiled."""
    return clock.perf_counter() - seconds_building()


def _differ_in_form(old: Bases, new: Bases) -> bool:
    return any((old[n].modes, old[n].kinds) != (own.modes, own.kinds) for n, own in new.items())
