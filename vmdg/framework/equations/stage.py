"""One Runge-Kutta stage, recorded as a list of calls so that a step costs little Python."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from vmdg.backends.backend import Array
from vmdg.backends.replay import Launch, Native, scaling
from vmdg.framework.decomposition.boxes import interior_and_shell
from vmdg.framework.discretisation.boundary import Image
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import Field
from vmdg.framework.engines.engine import Call, Operands
from vmdg.framework.equations.block_system import BlockSystem
from vmdg.framework.equations.gradients import refuse_gradients
from vmdg.integrators.system import Combination

Inputs: TypeAlias = Callable[[float, State], tuple[Mapping[Field, Array], Mapping[str, Array]]]
"""The products' fields, and what array operators add to the rate of each block."""


class RecordedStage:
    """The evaluation at `state` into fixed arrays. Only the time and the weights may vary.

    `inputs` are asked for at each evaluation, unless they are `constant`: views of the state.
    """

    def __init__(
        self,
        state: State,
        work: Sequence[tuple[BlockSystem, Operands]],
        inputs: Inputs,
        constant: bool,
        differentiable: bool = False,
    ) -> None:
        space = state.space
        split = [axis for axis, ranks in enumerate(space.decomposition.grid) if ranks > 1]
        interior, shell = interior_and_shell(space.cells, split)
        self._state, self._inputs, self._constant = state, inputs, constant
        self._differentiable = differentiable
        self._bindings = {s.block.name: s.engine.bind(operands) for s, operands in work}
        self._boundaries = [entry for system, _ in work for entry in system.boundaries]
        self._combination: Combination | None = None
        self._fed: object = None
        self._opening: list[Call] = []
        self._sweeps = [call for b in self._bindings.values() for call in b.sweeps(interior)]
        for (system, _), binding in zip(work, self._bindings.values(), strict=True):
            self._opening += binding.traces() if system.halos else []
            self._opening += [halo.start for halo in system.exchanges]
            self._sweeps += [halo.finish for halo in system.exchanges]
            self._sweeps += binding.sweeps(shell) if shell else []
        self.natives = self._as_natives()
        """The whole stage as compiled calls, if it needs no Python once it is `prepared`."""

    def _as_natives(self) -> list[Call] | None:
        natives = [*self._opening, *self._sweeps]
        if not self._constant or not all(isinstance(call, Native | Launch) for call in natives):
            return None
        for halo, side, outside in self._boundaries:
            if not isinstance(outside, Image):
                return None
            traces = halo.inner[side], halo.outer[side]
            image = scaling(self._state.space.backend, outside.signs, *traces)
            natives.insert(len(self._opening), image)
        return natives

    def __call__(self, time: float, combination: Combination) -> None:
        """Traces travel while array operators run and the interior is swept."""
        for call in self._opening:
            call()
        self.prepare(time, combination)
        for halo, side, outside in self._boundaries:
            halo.outer[side][...] = outside(time, halo.inner[side])
        for call in self._sweeps:
            call()

    def prepare(self, time: float, combination: Combination) -> None:
        """Give the sweeps their inputs and their weights."""
        if not (self._constant and self._fed):
            fields, extras = inputs = self._inputs(time, self._state)
            if not self._differentiable:
                refuse_gradients(*fields.values(), *extras.values())
            for name, binding in self._bindings.items():
                binding.feed(fields, extras.get(name))
            # Kernels hold only the addresses.
            self._fed = inputs
        if combination != self._combination:
            self._combination = None
            for binding in self._bindings.values():
                binding.combine(combination)
            self._combination = combination
