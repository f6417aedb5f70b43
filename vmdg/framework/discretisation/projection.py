"""Projecting functions of position on the DG basis, by Gauss quadrature on the host."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.decomposition.boxes import Box, chunks, whole, with_span
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.profile import Points, Profile
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.thin import Thin, find_thin

_NUMBERS_PER_CHUNK = 2**20


@attrs.frozen(eq=False)
class Quadrature:
    """Points in a box of this rank's cells, or on their outer face."""

    box: Box
    points: Points
    """Each coordinate broadcasts to [cells..., point]."""
    weights: Host
    """[basis, point]: from values at the points to coefficients."""
    volumes: Host
    """[cells..., point]: the volume that each point stands for."""

    def at(self, time: float) -> "Quadrature":
        return attrs.evolve(self, points={**self.points, "t": time})

    def project(self, values: Host) -> Host:
        """From [cells..., point] to [cells..., basis]."""
        return self.project_each(values[..., None])[..., 0]

    def project_each(self, values: Host) -> Host:
        """From [cells..., point, k] to [cells..., basis, k]. A constant is projected exactly."""
        values = np.broadcast_arrays(values, self.volumes[..., None])[0]
        coefficients = self.weights @ (values - values[..., :1, :])
        coefficients[..., 0, :] += values[..., 0, :]
        return np.asarray(coefficients)


def quadrature(
    space: PhaseSpace, box: Box, face: tuple[int, int] | None = None, pieces: Sequence[int] = ()
) -> Quadrature:
    """The rule in the cells of `box`, or on their `face` (axis, side). Each cell is cut into this
    many `pieces` along each axis."""
    basis, pieces = space.mesh.basis, list(pieces or [1] * len(box))
    if face:
        del pieces[face[0]]
    grid, weights = (basis.face if face else basis).rule(tuple(pieces))
    if face:
        grid = np.insert(grid, face[0], 2 * face[1] - 1, axis=0)
    points: dict[str, Any] = {"x": 0.0, "y": 0.0, "z": 0.0, "t": 0.0}
    volumes = weights[0]
    for axis, span in enumerate(box):
        widths = space.along(axis, space.widths(axis)[span], 1)
        centres = space.along(axis, space.centres(axis)[span], 1)
        points[AXES[axis]] = centres + widths * grid[axis] / 2
        volumes = volumes * widths
    return Quadrature(box, points, weights, volumes)


def face_quadrature(
    space: PhaseSpace, axis: int, side: int, profiles: Iterable[Profile] = ()
) -> Quadrature:
    """The rule on this rank's part of a side of the domain, fine enough for the `profiles`."""
    layer, edge = side * (space.cells[axis] - 1), space.mesh.edges[axis][-side]
    thin = find_thin(space.mesh, profiles, {AXES[axis]: edge})
    box = with_span(whole(space.cells), axis, layer, layer + 1)
    return quadrature(space, box, (axis, side), thin.pieces if thin else ())


def quadratures(
    space: PhaseSpace, numbers_per_point: int = 1, thin: Thin | None = None
) -> Iterator[Quadrature]:
    """Rules that cover this rank's cells, a few at a time so that memory stays small. Finer rules
    for the `thin` cells come last, and their results replace the earlier ones."""
    regions = [(whole(space.cells), (1,) * len(space.cells))]
    if thin:
        pairs = zip(thin.box, space.decomposition.box, strict=True)
        own = [
            slice(max(a.start, b.start) - b.start, min(a.stop, b.stop) - b.start) for a, b in pairs
        ]
        if all(span.start < span.stop for span in own):
            regions.append((tuple(own), thin.pieces))
    for region, pieces in regions:
        per_cell = space.mesh.basis.rule(pieces)[0].shape[1] * numbers_per_point
        for box in chunks(region, _NUMBERS_PER_CHUNK // per_cell):
            yield quadrature(space, box, pieces=pieces)
