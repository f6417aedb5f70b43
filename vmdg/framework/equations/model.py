"""An operator stack as a right-hand side."""

import contextlib
import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.compiler import find_compiler
from vmdg.backends.replay import NativeLoop, NativeStep, QueuedLoop, Watch
from vmdg.errors import InputError
from vmdg.framework.discretisation.hermite import Bases
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import STATE, Rate, State
from vmdg.framework.engines.block_terms import BlockTerms, Field
from vmdg.framework.engines.choose import choose_engine
from vmdg.framework.engines.engine import Operands
from vmdg.framework.equations.block_system import BlockSystem
from vmdg.framework.equations.budget import Budget
from vmdg.framework.equations.damping import Damping
from vmdg.framework.equations.gradients import GradientError
from vmdg.framework.equations.operators import Only, Operator, add_array_rate, methods, stated_terms
from vmdg.framework.equations.rates import SpectralRates
from vmdg.framework.equations.stability import Stability
from vmdg.framework.equations.stage import RecordedStage
from vmdg.framework.equations.terms import ChosenDamping, collect, electromagnetic
from vmdg.inputs import brief, instance, listed, real
from vmdg.integrators.system import Combination, Quiet, RecordedStep, Replayer, Update


class Equations:
    """What `operators` add up to, on the phase space and in the bases of `state`: the `System`
    that an integrator solves. Under MPI all ranks must call."""

    def __init__(self, state: State, operators: Sequence[Operator], kernels: str = "auto") -> None:
        self.space = space = instance("state", state, State, STATE).space
        self.start: State | None = state
        """The state that it was made with, unless a simulation has taken over its memory."""
        self.epsilon = space.backend.epsilon
        self.kernels, engine = choose_engine(space.backend, kernels)
        self._systems = {n: BlockSystem(state, block, engine) for n, block in space.blocks.items()}
        self._rate, self._differentiable = Rate(space), False
        self._squares = space.backend.zeros([len(space.blocks), *space.cells, 2])
        self._flat_squares = space.xp.reshape(self._squares, (len(space.blocks), -1, 2))
        self._field_rate = space.backend.zeros([math.prod(space.blocks[FIELDS].shape)])
        self._block_squares = {name: self._squares[k, ...] for k, name in enumerate(space.blocks)}
        self._states: dict[int, State] = {}
        self._stages: dict[tuple[int, ...], RecordedStage] = {}
        self.set_operators(operators)
        self.set_bases(state.bases, {})

    def set_operators(self, operators: Sequence[Operator]) -> None:
        """`set_bases` must follow. An operator with `bound_to` is first shown the initial state."""
        given, self._stages = listed("operators", operators), {}
        self.operators = tuple(
            op.bound_to(self.start) if hasattr(op, "bound_to") else op for op in given
        )
        self._array_code = [
            pair
            for operator in self.operators
            if hasattr(operator.operator if isinstance(operator, Only) else operator, "add_rate")
            for pair in methods([operator], "add_rate")
        ]
        self._powers = [method for _, method in methods(self.operators, "power")]

    def set_bases(self, bases: Bases, damping: Mapping[str, Damping] | None = None) -> None:
        """Ask the operators for their terms in these bases."""
        space, self.bases = self.space, dict(bases)
        stated = stated_terms(self.operators, space, bases)
        terms = [term for _, own in stated for term in own]
        self.terms = collect(space, terms)
        self.damping_requests = {t.block: t for t in terms if isinstance(t, ChosenDamping)}
        self.rates = {name: SpectralRates.of(self.terms[name]) for name in space.species}
        # Recorded stages know their arrays by id, so these must live on.
        self._states = {k: State(space, self.bases, s.array) for k, s in self._states.items()}
        self._components: dict[Field, set[int]] = defaultdict(set)
        for own in self.terms.values():
            for field, component in own.products:
                self._components[field].add(component)
        self.stability = Stability(space, self.operators, stated)
        self._load(self.damping if damping is None else damping, self._systems)
        sources = [method for _, method in methods(self.operators, "particle_rates")]
        self._budget = Budget(space, self._systems, self.terms, self.bases, sources)

    def set_damping(self, damping: Mapping[str, Damping]) -> None:
        """Take this damping for the species that leave it to the run."""
        self._load(damping, [n for n in self.bases if damping.get(n) != self.damping.get(n)])

    def _load(self, damping: Mapping[str, Damping], blocks: Iterable[str]) -> None:
        self.damping = dict(damping)
        for name in blocks:
            stages, self._stages = self._stages, {}
            system = self._systems[name]
            if system.load(self.damped_terms(name), self.bases.get(name)):
                # Only these read nothing of a state's bases.
                self._stages = stages if self._inputs_are_views else {}

    def damped_terms(self, block: str) -> BlockTerms:
        terms, damping = self.terms[block], self.damping.get(block)
        return damping.added_to(terms, block) if damping else terms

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
        self._record(state, rate)(time, Combination())
        return rate.array

    def _differentiable_twin(self) -> "Equations":
        """On the array engine, with buffers of its own: the graph needs their values later."""
        if self.space.decomposition.size > 1:
            raise InputError("Torch's gradients cannot cross ranks. Use decomposition='serial'.")
        twin = copy.copy(self)
        twin._systems = {
            name: system.differentiable_twin() for name, system in self._systems.items()
        }
        twin._stages, twin._rate, twin._differentiable = {}, Rate(self.space), True
        twin._load(self.damping, twin._systems)
        return twin

    def rehearse(self, state: State) -> None:
        """Call boundaries, fields and array code once, so that bad input shows before any step."""
        for system in self._systems.values():
            for halo, side, outside in system.boundaries:
                halo.outer[side][...] = outside(0.0, halo.inner[side])
        self._inputs(0.0, state)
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
        if id(array) not in self._states:
            self._states[id(array)] = State(self.space, self.bases, array)
        return self._states[id(array)]

    def evaluate(self, time: float, state: Array, update: Update) -> Host | None:
        self._stage(state, update)(time, update.combination)
        return self._sizes() if update.combination.measure else None

    @property
    def may_replay(self) -> bool:
        """Whether a step needs no Python for the operators' fields, the budget or other ranks."""
        alone = self.space.decomposition.size == 1 and self.kernels == "fused"
        return alone and self._inputs_are_views and not (self._powers or self._budget.is_needed)

    def replayer(self, steps: Sequence[RecordedStep], quiet: Quiet) -> Replayer | None:
        if not self.may_replay:
            return None
        native = []
        starts = [id(step.start) for step in steps]
        for step in steps:
            calls = []
            for source, update in step.evaluations:
                if (stage := self._stage(source, update)).natives is None:
                    return None
                stage.prepare(0.0, update.combination)
                calls += stage.natives
            fields = self.state(step.solution).fields
            native.append(NativeStep(calls, starts.index(id(step.solution)), fields))
        backend = self.space.backend
        conditions = backend.asarray(quiet.conditions, backend.sum_dtype)
        watch = Watch(conditions, self._squares, self.space.fractions, quiet.zeros)
        return (QueuedLoop if backend.gpu else NativeLoop)(backend, native, watch)

    def _stage(self, state: Array, update: Update) -> RecordedStage:
        out, base, inputs, _ = update
        key = (id(state), id(out), id(base), *map(id, inputs))
        if key not in self._stages:
            self._stages[key] = self._record(
                self.state(state),
                self.state(out),
                None if base is None else self.state(base),
                [self.state(array) for array in inputs],
            )
        return self._stages[key]

    def _record(
        self, state: State, out: State, base: State | None = None, inputs: Sequence[State] = ()
    ) -> RecordedStage:
        work = []
        for name, system in self._systems.items():
            start, others = None if base is None else base[name], [other[name] for other in inputs]
            squares = self._block_squares[name]
            work.append((system, Operands(state, state[name], squares, out[name], start, others)))
        return RecordedStage(
            state, work, self._inputs, self._inputs_are_views, self._differentiable
        )

    @property
    def _inputs_are_views(self) -> bool:
        return not self._array_code and set(self._components) <= {electromagnetic}

    def _inputs(self, time: float, state: State) -> tuple[dict[Field, Array], dict[str, Array]]:
        self._rate.touched.clear()
        for label, add_rate in self._array_code:
            add_array_rate(label, add_rate, time, state, self._rate)
        return self.fields(time, state), self._rate.touched

    def fields(self, time: float, state: State) -> dict[Field, Array]:
        """The values of every field that a product names."""
        space, fields = self.space, {}
        for field, components in self._components.items():
            values, shape = field(time, state), (*space.cells, space.mesh.basis.size)
            found = tuple(getattr(values, "shape", ()))
            if found[:-1] != shape or not 0 <= min(components) <= max(components) < found[-1]:
                raise InputError(
                    f"a Product's field must have shape {(*shape, max(components) + 1)} "
                    f"(cells, basis, components counted from 0), but {field!r} gave "
                    f"{found or brief(values)}."
                )
            fields[field] = space.backend.contiguous(values)
        return fields

    def _sizes(self) -> Host:
        space, backend = self.space, self.space.backend
        means = backend.to_host(space.fractions @ backend.widen(self._flat_squares))
        return np.sqrt(space.decomposition.sum(means)).T

    def power(self, time: float, state: Array) -> float:
        if not self._powers:
            return 0.0
        return float(sum(power(time, self.state(state)) for power in self._powers))

    def flows(self, time: float, state: Array) -> Host | None:
        return self._budget(time, self.state(state)) if self._budget.is_needed else None

    def quadratic_part(self, state: Array) -> Array:
        return state[self.space.blocks[FIELDS].span]

    def quadratic_rate(self, time: float, state: Array) -> Array:
        """The next call reuses the result's memory."""
        key = (id(state),)
        if key not in self._stages:
            source, squares = self.state(state), self._block_squares[FIELDS]
            work = self._systems[FIELDS], Operands(source, source.fields, squares, self._field_rate)
            self._stages[key] = RecordedStage(source, [work], self._inputs, self._inputs_are_views)
        self._stages[key](time, Combination())
        return self._field_rate

    def inner_products(self, parts: Sequence[Array]) -> Host:
        space, xp = self.space, self.space.xp
        rows = xp.reshape(
            space.backend.widen(xp.stack(parts)), (len(parts), math.prod(space.cells), -1)
        )
        with np.errstate(all="ignore"):
            weighted = xp.reshape(rows * space.fractions[:, None], (len(parts), -1))
            products = xp.vecdot(weighted[:, None, :], xp.reshape(rows, (1, len(parts), -1)))
        return space.decomposition.sum(space.backend.to_host(products))
