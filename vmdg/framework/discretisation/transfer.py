"""Projecting coefficients on other cells, or another degree, in the same box."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.decomposition.boxes import Box, common, within
from vmdg.framework.discretisation.hermite import Bases
from vmdg.framework.discretisation.legendre import polynomials
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State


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


def transferred(state: State, space: PhaseSpace, bases: Bases) -> State:
    """A state on another phase space of the same ranks, in these `bases`. All ranks must call."""
    old, ranks = state.space.mesh, space.decomposition
    every = [Overlaps.of(old, space.mesh, axis) for axis in range(old.dimensions)]
    overlaps = [
        own.among(own.old, span)
        for own, span in zip(every, state.space.decomposition.box, strict=True)
    ]
    reached, boxes = box_of([own.new for own in overlaps]), ranks.gather(ranks.box)
    moved = State.zeros(space, bases)
    for name in space.blocks:
        values = state.space.backend.to_host(state[name])
        if name in bases:
            values = state.bases[name].carried(values, bases[name])
        values = projected(values, old, space.mesh, overlaps)
        shared = [common(reached, box) for box in boxes]
        pieces: list[Any] = ranks.exchange(
            [box and (box, values[within(box, reached)]) for box in shared]
        )
        for box, piece in filter(None, pieces):
            moved[name][(*within(box, ranks.box), ...)] += space.backend.asarray(piece)
    return moved
