"""What a stage needs beside its kernels: the products' fields, array operators, the boundaries,
and the rates that are tallied along with the state."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.tape import is_recordable
from vmdg.backends.replay.taped import live
from vmdg.errors import InputError
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.boundary import Image
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import Rate, State
from vmdg.framework.engines.block_terms import Field
from vmdg.framework.engines.engine import Call
from vmdg.framework.equations.operators import (
    AddsParticles,
    ArrayOperator,
    DoesWork,
    FieldModel,
    LosesEnergy,
    Operator,
    add_array_rate,
    bare,
    field_model,
    having,
    label_of,
)
from vmdg.framework.equations.terms import electromagnetic
from vmdg.framework.evaluation.block_system import BlockSystem
from vmdg.framework.evaluation.budget import Budget, flow_names
from vmdg.inputs import brief

Inputs: TypeAlias = tuple[Mapping[Field, Array], Mapping[str, Array]]
"""The products' fields, and what array operators add to the rate of each block."""


class ArrayCode:
    """Of operators whose terms the `systems` have loaded, in these `bases`. All ranks must call."""

    def __init__(
        self,
        space: PhaseSpace,
        operators: Sequence[Operator],
        systems: Mapping[str, BlockSystem],
        bases: Bases,
        rate: Rate,
    ) -> None:
        self.space, self.bases, self._systems, self._rate = space, bases, systems, rate
        self._components: dict[Field, set[int]] = defaultdict(set)
        for system in systems.values():
            for field, component in system.terms.products:
                self._components[field].add(component)
        adding = [op for op in operators if hasattr(bare(op), "add_rate")]
        self._add_rates = [(label_of(op), op.add_rate) for op in having(adding, ArrayOperator)]
        self._powers, sources = having(operators, DoesWork), having(operators, AddsParticles)
        self._model, losing = field_model(operators), having(operators, LosesEnergy)
        rates = [op.particle_rates for op in sources]
        self._budget = Budget(space, systems, bases, rates, [op.losses for op in losing])
        adding += having(operators, FieldModel)
        self.tally_count = bool(self._powers or self._budget.is_needed) * (
            1 + len(flow_names(space))
        )
        tallying = [*self._powers, *sources]
        given = [field for field in self._components if field is not electromagnetic]
        sides = [side for pair in space.mesh.boundaries for side in pair or ()]
        self.is_recordable = all(map(is_recordable, [*adding, *tallying, *given, *sides]))
        self._only_views = not adding and not given
        self.is_idle = self._only_views and not self.tally_count and not sides
        """Whether there is nothing to do but point at the state's own fields."""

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

    def inputs(self, time: float, state: State, rate: Rate | None = None) -> Inputs:
        rate = rate or self._rate
        rate.touched.clear()
        if self._model:
            self._model.complete(time, state)
        for label, add_rate in self._add_rates:
            add_array_rate(label, add_rate, time, state, rate)
        return self.fields(time, state), rate.stored()

    def fill_boundaries(self, time: float) -> None:
        for system in self._systems.values():
            for halo, side, outside in system.boundaries:
                live(time, halo.outer[side])[...] = outside(time, live(time, halo.inner[side]))

    def power(self, time: float, state: State) -> Any:
        return sum(operator.power(time, state) for operator in self._powers)

    def tally(self, time: float, state: State, out: Any) -> None:
        """Write the power, and then the budget's rates, into `out`, which starts as zeros."""
        out[0] = self.power(time, state)
        if self._budget.is_needed:
            out[1:] = self._budget(time, state, lambda: self.fields(time, state))

    def feed(self, state: State) -> "Feed":
        if not self._only_views or self.tally_count:
            return Feed(self, state)
        outsides = [entry[2] for system in self._systems.values() for entry in system.boundaries]
        # A GPU's steps are queued from Python, so there an image may be array code.
        queued = self.space.backend.gpu and all(isinstance(own, Image) for own in outsides)
        calls: list[Call] | None = [lambda: self.fill_boundaries(0.0)] if queued else None
        return Feed(self, state, self.inputs(0.0, state), calls if outsides else [])


class Feed:
    """The array code at one of the integrator's arrays.

    `fixed` are its inputs, if they are always the same arrays. `calls` then do its work in a
    replay, if that is possible, and `tally_calls` its tally.
    """

    tally_calls: Sequence[Call] = ()

    def __init__(
        self,
        code: ArrayCode,
        state: State,
        fixed: Inputs | None = None,
        calls: Sequence[Call] | None = None,
    ) -> None:
        self._code, self._state, self.fixed, self.calls = code, state, fixed, calls

    def __call__(self, time: float) -> Inputs:
        """The inner traces must be in the halos."""
        inputs = self.fixed or self._code.inputs(time, self._state)
        self._code.fill_boundaries(time)
        return inputs

    def tally(self, time: float) -> Host:
        rates = np.zeros(self._code.tally_count)
        self._code.tally(time, self._state, rates)
        return rates
