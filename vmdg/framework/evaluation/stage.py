"""One Runge-Kutta stage, recorded as a list of calls so that a step costs little Python."""

import itertools
from collections.abc import Sequence

from vmdg.backends.backend import Host
from vmdg.framework.decomposition.boxes import Box, even_spans, extent, interior_and_shell
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.engines.engine import Call, Operands
from vmdg.framework.evaluation.array_code import Feed, Inputs
from vmdg.framework.evaluation.block_system import BlockSystem
from vmdg.framework.evaluation.gradients import refuse_gradients
from vmdg.integrators.system import Combination

_THINNEST_SLAB, _MOST_SLABS = 8, 8


def _slabs(boxes: Sequence[Box]) -> list[Box]:
    """Between these, MPI gets a turn. They are cut along the last axis, as kernels' tiles are."""
    return [
        (*box[:-1], span)
        for box in boxes
        for count in [min(max(extent(box)[-1] // _THINNEST_SLAB, 1), _MOST_SLABS)]
        for span in even_spans(box[-1].start, box[-1].stop, count)
    ]


class RecordedStage:
    """An evaluation from and into fixed arrays. Only the time, the inputs and the weights vary."""

    def __init__(
        self,
        space: PhaseSpace,
        work: Sequence[tuple[BlockSystem, Operands]],
        differentiable: bool = False,
    ) -> None:
        split = [axis for axis, ranks in enumerate(space.decomposition.grid) if ranks > 1]
        interior, shell = interior_and_shell(space.cells, split)
        self._differentiable = differentiable
        self._bindings = {s.block.name: s.engine.bind(operands) for s, operands in work}
        self._combination: Combination | None = None
        self._fed: Inputs | None = None
        self._opening: list[Call] = []
        self._sweeps: list[Call] = []
        advances = [halo.advance for system, _ in work for halo in system.exchanges]
        # A GPU works on its own while the host waits for the traces.
        slabs = _slabs(interior) if advances and space.backend.on_host else interior
        for binding, slab in itertools.product(self._bindings.values(), slabs):
            self._sweeps += [*advances, *binding.sweeps([slab])]
        for (system, _), binding in zip(work, self._bindings.values(), strict=True):
            self._opening += binding.traces() if system.halos else []
            self._opening += [halo.start for halo in system.exchanges]
            self._sweeps += [halo.finish for halo in system.exchanges]
            self._sweeps += binding.sweeps(shell) if shell else []

    def __call__(self, feed: Feed, time: float, combination: Combination) -> None:
        """Traces travel while array operators run and the interior is swept."""
        for call in self._opening:
            call()
        self.prepare(feed(time), combination)
        for call in self._sweeps:
            call()

    def calls(self, feed: Feed) -> list[Call]:
        """The whole stage, for a replay. It must be prepared."""
        assert feed.calls is not None
        return [*self._opening, *feed.calls, *self._sweeps]

    @property
    def weights(self) -> list[Host]:
        """The memory from which compiled sweeps read them. After a write, `forget_weights`."""
        return [
            own for binding in self._bindings.values() for own in getattr(binding, "weights", ())
        ]

    def forget_weights(self) -> None:
        self._combination = None

    def prepare(self, inputs: Inputs, combination: Combination) -> None:
        """Give the sweeps their inputs and their weights."""
        if inputs is not self._fed:
            (fields, extras), self._fed = inputs, None
            if not self._differentiable:
                refuse_gradients(*fields.values(), *extras.values())
            for name, binding in self._bindings.items():
                binding.feed(fields, extras.get(name))
            # Kernels hold only the addresses.
            self._fed = inputs
        if combination is not self._combination and combination != self._combination:
            self._combination = None
            for binding in self._bindings.values():
                binding.combine(combination)
            self._combination = combination
