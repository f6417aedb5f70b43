"""The engines of all blocks, bound to an integrator's few arrays."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.discretisation.basis import Bases, VelocityBasis
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.engine import Operands
from vmdg.framework.evaluation.block_system import BlockSystem
from vmdg.framework.evaluation.stage import RecordedStage
from vmdg.integrators.system import Update


class Sweeps:
    """Each stage is recorded once, and kept in `stages` until the engines' arguments change."""

    def __init__(
        self, space: PhaseSpace, systems: Mapping[str, BlockSystem], differentiable: bool = False
    ) -> None:
        self.space, self.systems, self._differentiable = space, systems, differentiable
        self.squares = space.backend.zeros([len(space.blocks), *space.cells, 2])
        self.field_rate = space.backend.zeros([math.prod(space.blocks[FIELDS].shape)])
        self.stages: dict[tuple[int, ...], RecordedStage] = {}
        self.prepared_by: object = None
        """The replay that gave the stages their weights, unless one has been asked for since."""
        self._flat_squares = space.xp.reshape(self.squares, (len(space.blocks), -1, 2))
        self._block_squares = {name: self.squares[k, ...] for k, name in enumerate(space.blocks)}
        self._bases: dict[str, VelocityBasis] = {}
        self._states: dict[int, State] = {}

    def set_bases(self, bases: Bases) -> None:
        # Stages know their arrays by id, so these must live on.
        self._bases = dict(bases)
        self._states = {key: state._in_bases(self._bases) for key, state in self._states.items()}

    def state(self, array: Array) -> State:
        """One of the arrays as a state. Its views are made once."""
        if id(array) not in self._states:
            self._states[id(array)] = State(self.space, self._bases, array)
        return self._states[id(array)]

    def stage(self, source: Array, update: Update) -> RecordedStage:
        out, base, inputs, _, number = update
        key, self.prepared_by = (number, id(source), id(out), id(base), *map(id, inputs)), None
        if key not in self.stages:
            self.stages[key] = self.record(
                self.state(source),
                self.state(out),
                None if base is None else self.state(base),
                [self.state(array) for array in inputs],
            )
        return self.stages[key]

    def field_stage(self, source: Array) -> RecordedStage:
        """What writes the rate of the fields alone, into `field_rate`."""
        key, self.prepared_by = (id(source),), None
        if key not in self.stages:
            state, squares = self.state(source), self._block_squares[FIELDS]
            work = self.systems[FIELDS], Operands(state, state.fields, squares, self.field_rate)
            self.stages[key] = RecordedStage(self.space, [work])
        return self.stages[key]

    def record(
        self, state: State, out: State, base: State | None = None, inputs: Sequence[State] = ()
    ) -> RecordedStage:
        work = []
        for name, system in self.systems.items():
            source, written, *others = (own.stored(name) for own in (state, out, *inputs))
            start, squares = base and base.stored(name), self._block_squares[name]
            work.append((system, Operands(state, source, squares, written, start, others)))
        return RecordedStage(self.space, work, self._differentiable)

    def sizes(self) -> Host:
        """The root mean squares that the last stage to measure them found, as [2, block]."""
        space, backend = self.space, self.space.backend
        means = backend.to_host(space.fractions @ backend.widen(self._flat_squares))
        return np.sqrt(space.decomposition.sum(means)).T
