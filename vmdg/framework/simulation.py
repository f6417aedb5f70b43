"""The simulation loop: time, the integrator, the moving basis and callbacks."""

import time as clock
from collections.abc import Callable, Sequence
from typing import Protocol

import attrs
import numpy as np

from vmdg.errors import InputError, RunError
from vmdg.framework.discretisation.hermite import Bases
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.model import Model
from vmdg.framework.equations.operators import Operator
from vmdg.framework.equations.stability import DOUBTFUL, SAFETY, StepLimit
from vmdg.framework.memory import require_memory
from vmdg.framework.schedule import interval, is_due, next_time, same_time
from vmdg.framework.steering.adaptation import BasisPolicy, FollowPlasma, remap, wanted_bases
from vmdg.framework.steering.resolution import UNDER_RESOLVED, advice, tail
from vmdg.inputs import real
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Progress, StepError, Stepper

_COLLAPSE = 2e-3
"""A stable step that falls to this fraction of its first value means a blow-up."""


class Initial(Protocol):
    def build(self, space: PhaseSpace) -> State: ...


class Simulation:
    """Advances a state under a stack of operators.

    `initial` is an `InitialState`, or a `State`, which is copied. `kernels` is "auto", "fused" or
    "array". `basis_policy` moves the bases of the species that adapt.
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
        self.space, self._integrator = space, integrator or RungeKutta()
        self.basis_policy = basis_policy or FollowPlasma()
        self.remaps, self.stepping_seconds = 0, 0.0
        self.resumed = self._pause = False
        with space.decomposition.guard(), space.backend.own_threads():
            if isinstance(initial, State) and initial.space is not space:
                raise InputError("the initial state belongs to another PhaseSpace.")
            require_memory(space, self.integrator)
            state = initial.copy() if isinstance(initial, State) else initial.build(space)
            state = remap(state, wanted_bases(state, self.basis_policy), state.array)
            self.model = Model(state, operators, kernels)
            self.model.rehearse(state)
            self._stepper = Stepper(self.integrator, self.model, state.array)
            self.initial_particles = {
                name: float(space.mean(state[name][..., 0, 0, 0, 0])) * space.mesh.volume
                for name in space.species
            }
            self._first_limit = self.step_limit()
            self._first_limit.check(self.integrator.step)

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
        return self._integrator

    @property
    def progress(self) -> Progress:
        return self._stepper.progress

    @property
    def time(self) -> float:
        return self.progress.time

    @property
    def steps(self) -> int:
        return self.progress.steps

    def step_limit(self) -> StepLimit:
        """The longest step that is stable now, by a cautious estimate, and what limits it."""
        return self.model.stability.limit(self.time, self._state, self.integrator)

    def restore(self, bases: Bases, progress: Progress, remaps: int) -> None:
        """Take up an earlier run, whose coefficients have been written into `state`."""
        self.model.set_bases(bases)
        self._stepper.progress, self.remaps = attrs.evolve(progress), remaps
        self.resumed = True

    def pause(self) -> None:
        """Make `run` return after this step, on all ranks. Safe in a signal handler."""
        self._pause = True

    def run(self, until: float, callbacks: Sequence["Callback"] = ()) -> bool:
        """Advance to the time `until`. Returns False if the run was paused before that."""
        until = real("until", until)
        if until < self.time and not same_time(until, self.time):
            raise InputError(f"cannot run until {until:g}: the time is already {self.time:g}.")
        ranks = self.space.decomposition
        self._stepper.forget_last_stage()
        with ranks.guard(), self.space.backend.own_threads(), np.errstate(all="ignore"):
            while True:
                finished = self.time >= until or same_time(self.time, until)
                for callback in callbacks:
                    if finished or is_due(callback.every, self.time):
                        callback(self)
                if finished or ranks.max(float(self._pause)):
                    self._pause = False
                    return finished
                target = min([until, *(next_time(c.every, self.time) for c in callbacks)])
                self._step(until if same_time(target, until) else target)

    def _step(self, target: float) -> None:
        started = clock.perf_counter()
        try:
            stable = self.integrator.step or SAFETY * self.step_limit().step
            if not self.integrator.step and not stable >= _COLLAPSE * self._floor:
                raise StepError(f"the stable step has collapsed to {stable:.2g}")
            self._stepper.advance(target, stable)
        except StepError as error:
            raise RunError(
                f"the run stopped at t = {self.time:.6g}: {error}. {self._cause()}"
            ) from None
        if wanted := wanted_bases(self._state, self.basis_policy):
            self.change_bases(wanted)
        self.stepping_seconds += clock.perf_counter() - started

    @property
    def _floor(self) -> float:
        return min(self._first_limit.step, self.time)

    def change_bases(self, bases: Bases) -> None:
        """Re-expand these species in new bases, and go on in them. If that fails, nothing has
        changed."""
        step, state = self.integrator.step, self.state
        before = self.step_limit() if step else None
        moved, remaps = remap(state, bases, self._stepper.spare()), self.remaps
        try:
            self.model.set_bases(moved.bases)
            self._stepper.state, self.remaps = moved.array, remaps + len(bases)
        except BaseException:
            self._stepper.state, self.remaps = state.array, remaps
            self.model.set_bases(state.bases)
            raise
        if step and before:
            after = self.step_limit()
            if after.step < before.step and step > DOUBTFUL * after.step:
                raise RunError(
                    f"the run stopped at t = {self.time:.6g}: the basis of {', '.join(bases)} has "
                    f"grown, and the fixed step is no longer stable. {after.too_long(step)}"
                )

    def _cause(self) -> str:
        step, state = self.integrator.step, self.state
        if step and step > self._first_limit.step:
            return f"Likely cause: {self._first_limit.too_long(step)}"
        worst = max((tail(state, name) for name in state.bases), default=None)
        if worst and worst.share > UNDER_RESOLVED:
            return f"Likely cause: {advice(state, worst)}"
        return (
            "Velocity space looks resolved, so the likely cause is a step that is too long, or "
            f"an operator or a source that grows without bound ({self.step_limit().cause} limits "
            "the step). Try a shorter time.step or a smaller time.tolerance."
        )


class Callback(Protocol):
    @property
    def every(self) -> float | None:
        """The interval in simulation time, whose multiples are hit exactly; None for each step.
        A callback is also called at the end of a run."""

    def __call__(self, simulation: Simulation) -> None: ...


@attrs.frozen
class Every:
    """Call `function(simulation)` at each multiple of `every`, or after each step if None."""

    every: float | None = attrs.field(converter=interval)
    function: Callable[[Simulation], object]

    def __call__(self, simulation: Simulation) -> None:
        self.function(simulation)
