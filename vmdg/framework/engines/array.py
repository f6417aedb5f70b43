"""The array engine: terms evaluated through the array API, a cache-full of cells at a time."""

import functools
import math
from collections.abc import Mapping, Sequence

import attrs

from vmdg.backends.backend import Array
from vmdg.framework.decomposition.boxes import Box, chunks, extent, whole, with_span
from vmdg.framework.discretisation.halo import Halo
from vmdg.framework.discretisation.space import Block, PhaseSpace
from vmdg.framework.engines.block_terms import BlockTerms, Field
from vmdg.framework.engines.engine import Call, Operands
from vmdg.framework.engines.matrices import device_matrices
from vmdg.integrators.system import Combination, combine


class ArrayEngine:
    def __init__(self, space: PhaseSpace, block: Block, whole_mesh: bool = False) -> None:
        self._space, self._xp, self._simplex = space, space.xp, block.simplex
        backend, basis, axes = space.backend, space.mesh.basis, range(space.mesh.dimensions)
        self._shape = (*space.cells, basis.size, block.mode_count)
        self._chunk_cells = backend.chunk_size // (basis.size * block.mode_count)
        if whole_mesh:
            self._chunk_cells = math.prod(space.cells)
        self._traces = [[backend.asarray(basis.trace(a, side)) for side in (0, 1)] for a in axes]
        inverse_widths = [space.along(a, 1 / space.widths(a), 2) for a in axes]
        self._volume, self._lift_low, self._lift_high = (
            [backend.asarray(inverse_widths[a] * matrix(a)) for a in axes]
            for matrix in (
                basis.stiffness,
                lambda a: basis.trace(a, 0).T,
                lambda a: -basis.trace(a, 1).T,
            )
        )

    def load(self, terms: BlockTerms, halos: Mapping[int, Halo]) -> bool:
        on_device = functools.partial(device_matrices, self._space.backend, self._simplex)
        self._terms, self._halos, backend = terms, halos, self._space.backend
        self._couplings = list(terms.couplings)
        self._coupling_weights = backend.asarray(list(terms.couplings.values()))
        fluxes = [matrix for matrix, _ in terms.fluxes.values()]
        self._in_cells = on_device([terms.linear, *terms.products.values(), *fluxes])
        self._on_faces = {
            axis: (on_device([matrix / 2]), on_device([dissipation / 2]))
            for axis, (matrix, dissipation) in terms.fluxes.items()
        }
        return False

    def _view(self, array: Array, box: Box) -> Array:
        return self._xp.reshape(array, self._shape)[(*box, ...)]

    def bind(self, operands: Operands) -> "Sweep":
        return Sweep(self, operands)

    def write_traces(self, operands: Operands) -> None:
        cells, source = self._space.cells, operands.source
        for axis, halo in self._halos.items():
            for side, layer in enumerate((0, cells[axis] - 1)):
                outermost = self._view(source, with_span(whole(cells), axis, layer, layer + 1))
                halo.inner[side][...] = self._traces[axis][side] @ outermost

    def sweep(self, sweep: "Sweep", boxes: Sequence[Box]) -> None:
        pieces = [piece for box in boxes for piece in chunks(box, self._chunk_cells)]
        self._space.backend.map(
            lambda box: self._update(sweep, box, self._rate(sweep, box)), pieces
        )

    def _rate(self, sweep: "Sweep", box: Box) -> Array:
        operands = sweep.operands
        values = self._view(operands.source, box)
        rate, *applied = self._in_cells(values)
        for (field, component), product in zip(self._terms.products, applied, strict=False):
            coefficients = sweep.fields[field][(*box, slice(None), component)]
            rate += self._space.multiplier(coefficients) @ product
        for axis, flux in zip(
            self._terms.fluxes, applied[len(self._terms.products) :], strict=True
        ):
            faces, span = self._face_fluxes(operands.source, box, axis), (box[axis], ...)
            local, count = whole(faces.shape[:-2]), extent(box)[axis]
            rate += self._volume[axis][span] @ flux
            rate += self._lift_low[axis][span] @ faces[(*with_span(local, axis, 0, count), ...)]
            rate += (
                self._lift_high[axis][span] @ faces[(*with_span(local, axis, 1, count + 1), ...)]
            )
        if self._couplings:
            shape = (*self._shape[:-1], -1)
            read = [
                self._xp.reshape(operands.state.stored(source), shape)[(*box, slice(None), mode)]
                for source, mode in self._couplings
            ]
            rate += self._xp.stack(read, axis=-1) @ self._coupling_weights
        if sweep.extra is not None:
            rate += self._view(sweep.extra, box)
        return rate

    def _face_fluxes(self, source: Array, box: Box, axis: int) -> Array:
        """The fluxes through the faces of `box` along an axis: one more than it has cells."""
        start, stop, cells = box[axis].start, box[axis].stop, self._space.cells[axis]
        low, high = self._traces[axis]
        left = high @ self._view(source, with_span(box, axis, max(start - 1, 0), stop))
        right = low @ self._view(source, with_span(box, axis, start, min(stop + 1, cells)))
        outer, face = self._halos[axis].outer, (*with_span(box, axis, 0, 1), ...)
        if start == 0:
            left = self._xp.concat([outer[0][face], left], axis=axis)
        if stop == cells:
            right = self._xp.concat([right, outer[1][face]], axis=axis)
        central, dissipation = self._on_faces[axis]
        return central(left + right)[0] - dissipation(right - left)[0]

    def _update(self, sweep: "Sweep", box: Box, rate: Array) -> None:
        operands, (weights, errors, measure) = sweep.operands, sweep.combination
        base = 0.0 if operands.base is None else self._view(operands.base, box)
        differences = [*(self._view(array, box) - base for array in operands.inputs), rate]
        out = self._view(operands.out, box)
        out[...] = base + combine(weights, differences)
        if measure:
            operands.squares[(*box, 0)] = self._sum_of_squares(out)
            if errors is not None:
                error = combine(errors, differences)
                operands.squares[(*box, 1)] = self._sum_of_squares(error)

    def _sum_of_squares(self, values: Array) -> Array:
        return self._xp.sum(values * values, axis=(-2, -1))


@attrs.define(eq=False)
class Sweep:
    """The array engine's `Binding`."""

    engine: ArrayEngine
    operands: Operands
    fields: Mapping[Field, Array] = attrs.Factory(dict)
    extra: Array | None = None
    combination: Combination = Combination()

    def traces(self) -> list[Call]:
        return [functools.partial(self.engine.write_traces, self.operands)]

    def sweeps(self, boxes: Sequence[Box]) -> list[Call]:
        return [functools.partial(self.engine.sweep, self, boxes)]

    def feed(self, fields: Mapping[Field, Array], extra: Array | None) -> None:
        self.fields, self.extra = fields, extra

    def combine(self, combination: Combination) -> None:
        self.combination = combination
