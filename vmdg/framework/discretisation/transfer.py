"""Carrying coefficients to other cells, another degree or other bases, in the same box."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.decomposition.boxes import Box, common, even_spans, within
from vmdg.framework.discretisation.axis import FLUID, VelocityAxis, transformed
from vmdg.framework.discretisation.basis import Bases, VelocityBasis, basis_of, changes
from vmdg.framework.discretisation.grid_axis import GridAxis
from vmdg.framework.discretisation.hermite_axis import HermiteAxis
from vmdg.framework.discretisation.legendre import polynomials
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.discretisation.space import Block, PhaseSpace
from vmdg.framework.discretisation.species import MOST_MODES_PER_AXIS, Species
from vmdg.framework.discretisation.state import State, check_basis


class Overlaps(NamedTuple):
    """The pieces that an old cell and a new one share, along an axis."""

    new: Host
    old: Host
    matrices: Host
    """From the old Legendre coefficients to the new."""

    @classmethod
    def of(cls, old: Mesh, new: Mesh, axis: int) -> "Overlaps":
        before, after = old.edges[axis].copy(), new.edges[axis]
        before[[0, -1]] = after[[0, -1]]
        cuts = np.union1d(after, before)
        nodes, weights = np.polynomial.legendre.leggauss(max(old.degree, new.degree) + 1)
        points = cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2
        cells, functions = [], []
        for edges, degree in ((after, new.degree), (before, old.degree)):
            cells.append(own := np.searchsorted(edges, cuts[:-1], "right") - 1)
            functions.append(
                polynomials(degree, 2 * (points - edges[own, None]) / np.diff(edges)[own, None] - 1)
            )
        shares = (np.diff(cuts) / np.diff(after)[cells[0]])[:, None] * weights / 2
        return cls(cells[0], cells[1], np.einsum("sq,sqi,sqj->sij", shares, *functions))

    def among(self, cells: Host, span: slice) -> "Overlaps":
        """Those whose `cells`, the old or the new, lie in a span."""
        kept = (span.start <= cells) & (cells < span.stop)
        return Overlaps(self.new[kept], self.old[kept], self.matrices[kept])


def box_of(cells: Sequence[Host]) -> Box:
    return tuple(slice(int(own[0]), int(own[-1]) + 1) for own in cells)


def projected(values: Host, old: Mesh, new: Mesh, overlaps: Sequence[Overlaps]) -> Host:
    """From the box of the old cells among the `overlaps` to that of the new. Cell averages add
    up as they did."""
    axes, last = old.dimensions, overlaps[-1]
    flat = values.reshape(*values.shape[: axes + 1], -1)
    result = np.zeros(
        (*(int(own.new[-1] - own.new[0]) + 1 for own in overlaps), new.basis.size, flat.shape[-1])
    )
    lines = [
        own.matrices[:, i[:, None], j]
        for own, i, j in zip(overlaps, new.basis.powers.T, old.basis.powers.T, strict=True)
    ]
    starts = np.flatnonzero(np.diff(last.new, prepend=-1))
    for places in itertools.product(*(range(len(own.new)) for own in overlaps[:-1])):
        target = tuple(own.new[k] - own.new[0] for own, k in zip(overlaps, places, strict=False))
        source = tuple(own.old[k] - own.old[0] for own, k in zip(overlaps, places, strict=False))
        matrices = math.prod(
            (line[k] for line, k in zip(lines, places, strict=False)), start=lines[-1]
        )
        result[target] += np.add.reduceat(matrices @ flat[source][last.old - last.old[0]], starts)
    return result.reshape(*result.shape[:-1], *values.shape[axes + 1 :])


def in_bases(state: State, bases: Bases, out: Array) -> State:
    """`state` expanded in new `bases` for some species, written into the flat array `out`. Where
    the counts change, so does the phase space, and `out` is not used."""
    old, every = state.space, {**state.bases, **bases}
    for name, basis in bases.items():
        check_basis(old.for_bases(every), name, basis)
    space, backend = old.for_bases(every), old.backend
    out = out if space is old else backend.zeros([space.size])
    moved = attrs.evolve(state, space=space, bases=every, array=out)
    for name, block in space.blocks.items():
        if name in bases:
            _convert(state, block, bases[name], moved.stored(name))
        elif out is not state.array:
            moved.stored(name)[...] = state.stored(name)
    return moved


def _convert(state: State, new: Block, basis: VelocityBasis, out: Array) -> None:
    """Write a species into `out` in another basis and truncation, a few cells at a time."""
    space, old = state.space, state.space.blocks[new.name]
    backend, points = space.backend, len(space.cells) + 1
    rows, new_rows = (
        space.xp.reshape(own, (-1, *own.shape[points:])) for own in (state.stored(new.name), out)
    )
    matrices, count = changes(state.bases[new.name], basis), rows.shape[0]
    pieces = min(math.ceil(count * math.prod(new.modes) / backend.chunk_size), count)
    for span in even_spans(0, count, pieces):
        values = transformed(backend, old.boxed(backend, rows[span, ...]), matrices)
        new_rows[span, ...] = new.packed(backend, values)


def carried_basis(basis: VelocityBasis, asked: Sequence[int], kind: Species) -> VelocityBasis:
    """The basis in which a species goes on as `kind`, if its run had `asked` for these counts. A
    grid that the run chose changes in proportion."""
    axes: list[VelocityAxis] = []
    for a, (own, count) in enumerate(zip(basis.axes, kind.modes, strict=True)):
        if ends := kind.velocity_range[a]:
            axes.append(GridAxis.between(ends[0], ends[1], count))
        elif kind.velocity_basis[a] == "grid":
            axes.append(GridAxis(count, own.scale * (1 if a in basis.grids else 1.25), own.shift))
        elif a in basis.grids and kind.velocity_basis[a] == "auto" and count > FLUID:
            points = min(max(2 * round(own.count * count / asked[a] / 2), 16), MOST_MODES_PER_AXIS)
            axes.append(GridAxis(points, own.scale, own.shift))
        else:
            axes.append(HermiteAxis(count, own.scale, own.shift))
    return basis_of(axes)


def transferred(state: State, space: PhaseSpace, bases: Bases) -> State:
    """A state on another phase space of the same ranks, in these `bases`. All ranks must call."""
    old, ranks = state.space.mesh, space.decomposition
    every = [Overlaps.of(old, space.mesh, axis) for axis in range(old.dimensions)]
    overlaps = [
        own.among(own.old, span)
        for own, span in zip(every, state.space.decomposition.box, strict=True)
    ]
    reached, boxes = box_of([own.new for own in overlaps]), ranks.gather(ranks.box)
    moved = attrs.evolve(State.zeros(space, bases), fits=state.fits, background=state.background)
    for name, block in space.blocks.items():
        values, backend, points = state.stored(name), state.space.backend, old.dimensions + 1
        if name in bases:
            values = backend.zeros([*values.shape[:points], *block.shape[points:]])
            _convert(state, block, bases[name], values)
        values = projected(backend.to_host(values), old, space.mesh, overlaps)
        shared = [common(reached, box) for box in boxes]
        pieces: list[Any] = ranks.exchange(
            [box and (box, values[within(box, reached)]) for box in shared]
        )
        for box, piece in filter(None, pieces):
            moved.stored(name)[(*within(box, ranks.box), ...)] += space.backend.asarray(piece)
    return moved
