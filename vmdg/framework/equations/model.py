"""An operator stack as a right-hand side."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.errors import InputError
from vmdg.framework.decomposition.boxes import interior_and_shell
from vmdg.framework.discretisation.hermite import Bases
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import Rate, State
from vmdg.framework.engines.block_terms import Field
from vmdg.framework.engines.choose import choose_engine
from vmdg.framework.engines.engine import Operands, Sweep
from vmdg.framework.equations.block_system import BlockSystem
from vmdg.framework.equations.operators import Operator, methods, stated_terms
from vmdg.framework.equations.stability import Stability
from vmdg.framework.equations.terms import collect
from vmdg.integrators.system import Combination, Update


class Model:
    """The equations that `operators` add up to, on the phase space and in the bases of `state`.

    `model(time, array)` is the time derivative of a flat array, so a model can be handed to
    SciPy's `solve_ivp`. Open boundaries hold the given state. Under MPI all ranks must call.
    """

    def __init__(self, state: State, operators: Sequence[Operator], kernels: str = "auto") -> None:
        self.space = space = state.space
        self.operators = tuple(operators)
        self.epsilon = space.backend.epsilon
        self.kernels, engine = choose_engine(space.backend, kernels)
        self._systems = {n: BlockSystem(state, block, engine) for n, block in space.blocks.items()}
        self._array_code = [method for _, method in methods(self.operators, "add_rate")]
        self._powers = [method for _, method in methods(self.operators, "power")]
        self._rate = Rate(space)
        self._squares = space.backend.zeros([len(space.blocks), *space.cells, 2])
        self._block_squares = {name: self._squares[k, ...] for k, name in enumerate(space.blocks)}
        split = [axis for axis, ranks in enumerate(space.decomposition.grid) if ranks > 1]
        self._interior, self._shell = interior_and_shell(space.cells, split)
        self.set_bases(state.bases)

    def set_bases(self, bases: Bases) -> None:
        """Ask the operators for their terms in these bases."""
        space, self.bases = self.space, dict(bases)
        stated = stated_terms(self.operators, space, bases)
        merged = collect(space, (term for _, terms in stated for term in terms))
        self._states: dict[int, State] = {}
        self._stages: dict[tuple[int, ...], dict[str, Operands]] = {}
        for name, system in self._systems.items():
            system.load(merged[name], bases.get(name))
        self._components: dict[Field, set[int]] = defaultdict(set)
        for terms in merged.values():
            for field, component in terms.products:
                self._components[field].add(component)
        self.stability = Stability(space, self.operators, stated)

    def __call__(self, time: float, array: Array) -> Array:
        if tuple(array.shape) != (self.space.size,):
            raise InputError(f"expected a flat state of {self.space.size}, got {array.shape}.")
        state, rate = (State(self.space, self.bases, self.allocate()) for _ in range(2))
        state.array[...] = array
        self._sweep(time, state, self._operands(state, rate), Combination())
        return rate.array

    def rehearse(self, state: State) -> None:
        """Call boundaries, fields and array code once, so that bad input shows before any step."""
        for system in self._systems.values():
            system.fill_boundaries(0.0)
        for add_rate in self._array_code:
            add_rate(0.0, state, self._rate)
        self._fields(0.0, state)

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
        source = self.state(state)
        key = tuple(map(id, (state, update.out, update.base, *update.inputs)))
        if key not in self._stages:
            base = None if update.base is None else self.state(update.base)
            inputs = [self.state(array) for array in update.inputs]
            self._stages[key] = self._operands(source, self.state(update.out), base, inputs)
        self._sweep(time, source, self._stages[key], update.combination)
        return self._sizes() if update.combination.measure else None

    def _operands(
        self, state: State, out: State, base: State | None = None, inputs: Sequence[State] = ()
    ) -> dict[str, Operands]:
        return {
            name: Operands(
                state,
                state[name],
                squares,
                out[name],
                None if base is None else base[name],
                [other[name] for other in inputs],
            )
            for name, squares in self._block_squares.items()
        }

    def _sweep(
        self, time: float, state: State, stage: Mapping[str, Operands], combination: Combination
    ) -> None:
        """Traces travel while array operators run and the interior is swept."""
        with np.errstate(all="ignore"):
            for name, operands in stage.items():
                self._systems[name].start_exchange(operands)
            self._rate.touched.clear()
            for add_rate in self._array_code:
                add_rate(time, state, self._rate)
            fields, sweeps = self._fields(time, state), []
            for name, operands in stage.items():
                system, extra = self._systems[name], self._rate.touched.get(name)
                sweep = Sweep(operands, fields, extra, combination)
                system.fill_boundaries(time)
                system.engine.sweep(sweep, self._interior)
                sweeps.append((system, sweep))
            for system, sweep in sweeps if self._shell else ():
                system.finish_exchange()
                system.engine.sweep(sweep, self._shell)

    def _fields(self, time: float, state: State) -> dict[Field, Array]:
        space, fields = self.space, {}
        for field, components in self._components.items():
            values, shape = field(time, state), (*space.cells, space.mesh.basis.size)
            found = tuple(values.shape)
            if found[:-1] != shape or not 0 <= min(components) <= max(components) < found[-1]:
                raise InputError(
                    f"a Product's field must have shape {(*shape, max(components) + 1)} "
                    f"(cells, basis, components counted from 0), but {field!r} gave {found}."
                )
            fields[field] = space.backend.contiguous(values)
        return fields

    def _sizes(self) -> Host:
        space = self.space
        squares = space.xp.reshape(self._squares, (len(space.blocks), -1, 2))
        with np.errstate(all="ignore"):
            means = space.backend.to_host(space.fractions @ space.backend.widen(squares))
        return np.asarray(np.sqrt(space.decomposition.sum(means)).T)

    def power(self, time: float, state: Array) -> float:
        return float(sum(power(time, self.state(state)) for power in self._powers))

    def quadratic_part(self, state: Array) -> Array:
        return state[self.space.blocks[FIELDS].span]

    def quadratic_rate(self, time: float, state: Array) -> Array:
        rate = self.space.backend.zeros(self.quadratic_part(state).shape)
        source, squares = self.state(state), self._block_squares[FIELDS]
        stage = {FIELDS: Operands(source, source[FIELDS], squares, rate)}
        self._sweep(time, source, stage, Combination())
        return rate

    def inner_products(self, parts: Sequence[Array]) -> Host:
        space, xp = self.space, self.space.xp
        rows = xp.reshape(
            space.backend.widen(xp.stack(parts)), (len(parts), math.prod(space.cells), -1)
        )
        with np.errstate(all="ignore"):
            weighted = xp.reshape(rows * space.fractions[:, None], (len(parts), -1))
            products = xp.vecdot(weighted[:, None, :], xp.reshape(rows, (1, len(parts), -1)))
        return space.decomposition.sum(space.backend.to_host(products))


def evaluate(operators: Operator | Sequence[Operator], state: State, time: float = 0.0) -> State:
    """What one operator, or several, add to the time derivative, through the array API."""
    stack = operators if isinstance(operators, Sequence) else [operators]
    return State(state.space, state.bases, Model(state, stack, "array")(time, state.array))
