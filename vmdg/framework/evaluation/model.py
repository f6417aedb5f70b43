"""An operator stack as a right-hand side."""

import contextlib
import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.compiler import find_compiler
from vmdg.backends.replay.loops import loop_library
from vmdg.backends.replay.tape import tape_library
from vmdg.errors import InputError
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import STATE, Rate, State
from vmdg.framework.engines.block_terms import BlockTerms, Field
from vmdg.framework.engines.choose import choose_engine
from vmdg.framework.equations.damping import Damping
from vmdg.framework.equations.operators import (
    MayBeDormant,
    NeedsInitialState,
    Operator,
    field_model,
    having,
    is_dormant,
    label_of,
    require_operators,
    stated_terms,
)
from vmdg.framework.equations.rates import SpectralRates
from vmdg.framework.equations.stability import Stability
from vmdg.framework.equations.terms import ChosenDamping, FixedDamping, collect
from vmdg.framework.evaluation.array_code import ArrayCode, Feed
from vmdg.framework.evaluation.block_system import BlockSystem
from vmdg.framework.evaluation.gradients import GradientError
from vmdg.framework.evaluation.recording import Recording, record, suits_a_tape
from vmdg.framework.evaluation.replaying import Replay
from vmdg.framework.evaluation.stretching import Stretching
from vmdg.framework.evaluation.sweeps import Sweeps
from vmdg.inputs import brief, instance, listed, real
from vmdg.integrators.system import Combination, RecordedStep, Replayer, Stretch, Update


class Equations:
    """What `operators` add up to, on the phase space and in the bases of `state`: the `System`
    that an integrator solves. Under MPI all ranks must call."""

    def __init__(self, state: State, operators: Sequence[Operator], kernels: str = "auto") -> None:
        self.space = space = instance("state", state, State, STATE).space
        self.start: State | None = state
        """The state that it was made with, unless a simulation has taken over its memory."""
        self.epsilon = space.backend.epsilon
        self.kernels, self._engine = choose_engine(space.backend, kernels)
        blocks = space.blocks.items()
        self._lay_out({name: BlockSystem(state, block, self._engine) for name, block in blocks})
        require_operators(given := listed("operators", operators))
        self.stack = tuple(
            next((own.bound_to(state) for own in having([op], NeedsInitialState)), op)
            for op in given
        )
        """All the operators, of which the dormant ones are not among the `operators`."""
        self.field_model = field_model(self.stack)
        self.derived_parts = int(self.field_model is not None)
        if self.field_model:
            sides = [side for pair in space.mesh.boundaries for side in pair or ()]
            if any(getattr(side, "needs_light", False) for side in sides):
                raise InputError('boundaries: a laser needs fields.model = "maxwell".')
            self.field_model.complete(0.0, state)
        self.operators: tuple[Operator, ...] = ()
        self.wake(())
        self.set_bases(state.bases, {})

    def _lay_out(self, systems: dict[str, BlockSystem]) -> None:
        self._systems, self._rate = systems, Rate(self.space)
        self._sweeps = Sweeps(self.space, systems)
        taped = self.kernels == "fused" and suits_a_tape(self.space)
        if taped:
            # A run this small is over in less time than these take to compile, so they start now.
            tape_library(find_compiler())
            loop_library(find_compiler(), self.space.backend.precision)
        self._stretching = Stretching(self, self._sweeps.field_rate) if taped else None
        self._replay: Replay | None = None

    def moved_to(self, space: PhaseSpace, bases: Bases) -> Self:
        """The same equations with other counts, and no damping yet."""
        twin = copy.copy(self)
        twin.space = space
        twin._lay_out({n: own.moved_to(space, self._engine) for n, own in self._systems.items()})
        twin.set_bases(bases, {})
        return twin

    def wake(self, labels: Sequence[str]) -> None:
        """Of the operators that start dormant, let these act. `set_bases` must follow."""
        acting = tuple(op for op in self.stack if not is_dormant(op) or label_of(op) in labels)
        if len(acting) != len(self.operators):
            self.operators, self._sweeps.stages, self._replay = acting, {}, None

    def needed_now(self, state: State) -> list[str]:
        """The labels of the dormant operators that this state calls for. All ranks must call."""
        asleep = [op for op in self.stack if is_dormant(op) and op not in self.operators]
        return [label_of(op) for op in having(asleep, MayBeDormant) if op.is_needed(state)]

    def set_bases(self, bases: Bases, damping: Mapping[str, Damping] | None = None) -> None:
        """Ask the operators for their terms in these bases."""
        space, self.bases = self.space, dict(bases)
        stated = stated_terms(self.operators, space, bases)
        terms = [term for _, own in stated for term in own]
        self.terms = collect(space, terms)
        if self.field_model and (self.terms[FIELDS].fluxes or self.terms[FIELDS].couplings):
            raise InputError(
                f"{label_of(self.field_model)} takes the place of MaxwellFlux and PlasmaCurrent. "
                "Remove those from the operators."
            )
        self.damping_requests = {t.block: t for t in terms if isinstance(t, ChosenDamping)}
        self.fixed_damping = {
            t.block: Damping((t.rate,) * 3, t.orders) for t in terms if isinstance(t, FixedDamping)
        }
        self.rates = {
            name: SpectralRates.of(self.terms[name], bases[name]) for name in space.species
        }
        self._sweeps.set_bases(bases)
        self.stability = Stability(space, bases, self.operators, stated)
        self._load(self.damping if damping is None else damping, self._systems)
        self._bind_array_code()

    def _bind_array_code(self) -> None:
        self._code = ArrayCode(self.space, self.operators, self._systems, self.bases, self._rate)
        # Whatever needs new feeds, such as a new product, has also dropped the replay.
        if not (self._replay and self._code.is_idle):
            self._recording: Recording | None = None
            self._feeds: dict[int, Feed] = {}
            self._replay = None

    def set_damping(self, damping: Mapping[str, Damping]) -> None:
        """Take this damping for the species that leave it to the run."""
        has_fields = any(own.cold_axes for own in (*damping.values(), *self.damping.values()))
        self._load(damping, [n for n in self.bases if damping.get(n) != self.damping.get(n)])
        if has_fields:
            self._bind_array_code()

    def _load(self, damping: Mapping[str, Damping], blocks: Iterable[str]) -> None:
        self.damping = dict(damping)
        for name in blocks:
            bound = self._sweeps.stages, self._replay
            self._sweeps.stages, self._replay = {}, None
            own, terms = self.damping.get(name), self.terms[name]
            terms = own.added_to(terms, self.space.blocks[name], self.bases[name]) if own else terms
            if self._systems[name].load(terms, self.bases.get(name)):
                self._sweeps.stages, self._replay = bound

    def damped_terms(self, block: str) -> BlockTerms:
        return self._systems[block].terms

    def __call__(self, time: float, array: Array) -> Array:
        """With Torch, the result is differentiable in `array` and in the operators' parameters."""
        time, shape = real("time", time), getattr(array, "shape", None)
        if shape is None or tuple(shape) != (self.space.size,):
            found = brief(array) if shape is None else f"shape {tuple(shape)}"
            raise InputError(
                f"array: expected a state's flat array, of {self.space.size}, got {found}."
            )
        with np.errstate(all="ignore"):
            if not getattr(array, "requires_grad", False):
                with contextlib.suppress(GradientError):
                    return self._rate_at(time, array)
            return self._differentiable_twin()._rate_at(time, array)

    def _rate_at(self, time: float, array: Array) -> Array:
        state, rate = (State(self.space, self.bases, self.allocate()) for _ in range(2))
        state.array[...] = array
        self._sweeps.record(state, rate)(Feed(self._code, state), time, Combination())
        return rate.array

    def _differentiable_twin(self) -> "Equations":
        """On the array engine, with buffers of its own: the graph needs their values later."""
        if self.space.decomposition.size > 1:
            raise InputError("Torch's gradients cannot cross ranks. Use decomposition='serial'.")
        if self.field_model:
            raise InputError("Torch's gradients need Maxwell's field model.")
        twin = copy.copy(self)
        twin._systems = {
            name: system.differentiable_twin() for name, system in self._systems.items()
        }
        twin._rate = Rate(self.space)
        twin._sweeps = Sweeps(self.space, twin._systems, differentiable=True)
        twin._load(self.damping, twin._systems)
        twin._bind_array_code()
        return twin

    def rehearse(self, state: State) -> None:
        """Call boundaries, fields and array code once, so that bad input shows before any step."""
        Feed(self._code, state)(0.0)
        for axis, sides in enumerate(self.space.mesh.boundaries):
            for side, boundary in enumerate(sides or ()):
                if hasattr(boundary, "check"):
                    boundary.check(state, axis, side)

    def boundary_images(self, kept: Mapping[str, Host]) -> dict[tuple[str, int, int], Host]:
        """What an `Assembly` over these flat modes of each block needs of the boundaries."""
        return {
            k: v for n, modes in kept.items() for k, v in self._systems[n].images(modes).items()
        }

    @property
    def threads(self) -> int:
        """How many really work on the terms: one, if the compiler has no OpenMP."""
        compiled = self.kernels == "fused" and self.space.backend.on_host
        return 1 if compiled and not find_compiler().has_openmp else self.space.backend.threads

    def kernel_sources(self) -> dict[str, str]:
        """The generated C or CUDA of each block; none for the array engine."""
        engines = {name: system.engine for name, system in self._systems.items()}
        return {name: e.source for name, e in engines.items() if hasattr(e, "source")}

    def allocate(self) -> Array:
        return self.space.backend.zeros([self.space.size])

    def state(self, array: Array) -> State:
        """One of the integrator's few arrays as a state. Its views are made once."""
        return self._sweeps.state(array)

    def evaluate(self, time: float, state: Array, update: Update) -> Host | None:
        self._sweeps.stage(state, update)(self._feed(state), time, update.combination)
        return self._sweeps.sizes() if update.combination.measure else None

    def _feed(self, array: Array) -> Feed:
        if id(array) not in self._feeds:
            state = self.state(array)
            if not self._feeds and self.kernels == "fused" and not self._code.is_idle:
                self._recording = record(self._code, state)
            self._feeds[id(array)] = (self._recording or self._code).feed(state)
        return self._feeds[id(array)]

    def can_replay(self, state: Array, stretched: bool = False) -> bool:
        if self._replay is not None:
            return True
        alone = self.space.decomposition.size == 1 and self.kernels == "fused"
        if not alone or self._feed(state).calls is None:
            return False
        steady = not (self._recording and self._recording.streams)
        return not stretched or (steady and self._stretching is not None)

    def replayer(self, steps: Sequence[RecordedStep]) -> Replayer:
        if self._replay is None or self._replay.steps is not steps:
            self._replay = Replay(
                steps, self._sweeps, self._feed, self._recording, self._stretching
            )
        return self._replay

    def fields(self, time: float, state: State) -> dict[Field, Array]:
        """The values of every field that a product names."""
        return self._code.fields(time, state)

    def power(self, time: float, state: Array) -> float:
        return float(self._code.power(time, self.state(state)))

    def tallies(self, time: float, state: Array) -> Host | None:
        return self._feed(state).tally(time) if self._code.tally_count else None

    def quadratic_part(self, state: Array) -> Array:
        return state[self.space.blocks[FIELDS].span]

    def quadratic_rate(self, time: float, state: Array) -> Array:
        """The next call reuses the result's memory."""
        self._sweeps.field_stage(state)(self._feed(state), time, Combination())
        return self._sweeps.field_rate

    def inner_products(self, parts: Sequence[Array]) -> Host:
        space, xp, count = self.space, self.space.xp, len(parts)
        rows = xp.reshape(
            space.backend.widen(xp.concat(parts)), (count, math.prod(space.cells), -1)
        )
        with np.errstate(all="ignore"):
            weighted = xp.reshape(rows * space.fractions[:, None], (count, 1, 1, -1))
            products = (weighted @ xp.reshape(rows, (count, -1, 1)))[..., 0, 0]
        return space.decomposition.sum(space.backend.to_host(products))

    def stretch(self, stretch: Stretch, rate: Array, carried: float) -> tuple[float, float]:
        if self._stretching:
            return self._stretching(stretch, carried)
        return stretch.found(self, rate, carried)
