"""Projecting functions of position on the DG basis, by Gauss quadrature on the host."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.decomposition.boxes import Box, chunks, whole, with_span
from vmdg.framework.discretisation.legendre import LegendreBasis
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.profile import Points, Profile, ProfileLike, as_profile
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State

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
        values = np.broadcast_to(values, (*self.volumes.shape, values.shape[-1]))
        coefficients = self.weights @ (values - values[..., :1, :])
        coefficients[..., 0, :] += values[..., 0, :]
        return np.asarray(coefficients)


@functools.cache
def _reference_rule(basis: LegendreBasis) -> tuple[Host, Host]:
    nodes, line = np.polynomial.legendre.leggauss(basis.degree + 3)
    weights = functools.reduce(np.multiply.outer, [line / 2] * basis.dimensions, np.ones(1))
    grid = np.array(np.meshgrid(*[nodes] * basis.dimensions, indexing="ij"))
    values = basis.values([nodes] * basis.dimensions)
    return grid.reshape(basis.dimensions, weights.size), values.T * weights.ravel()


def quadrature(space: PhaseSpace, box: Box, face: tuple[int, int] | None = None) -> Quadrature:
    """The rule in the cells of `box`, or on their `face` (axis, side)."""
    grid, weights = _reference_rule(space.mesh.basis.face if face else space.mesh.basis)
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


def face_quadrature(space: PhaseSpace, axis: int, side: int) -> Quadrature:
    layer = side * (space.cells[axis] - 1)
    return quadrature(space, with_span(whole(space.cells), axis, layer, layer + 1), (axis, side))


def quadratures(space: PhaseSpace, numbers_per_point: int = 1) -> Iterator[Quadrature]:
    """Rules that cover this rank's cells, a few at a time so that memory stays small."""
    per_cell = _reference_rule(space.mesh.basis)[0].shape[1] * numbers_per_point
    for box in chunks(whole(space.cells), _NUMBERS_PER_CHUNK // per_cell):
        yield quadrature(space, box)


class GivenField:
    """Functions of x, y, z and t as a field for `Product` terms and array operators.

    Calling it with (time, state) gives the projections, [cells..., basis, component], on the
    device. They are computed once if no component depends on t.
    """

    def __init__(self, components: Sequence[ProfileLike | Profile]) -> None:
        self.components = [as_profile("a field's component", value) for value in components]
        self._steady = not any("t" in profile.variables for profile in self.components)
        self._last: tuple[PhaseSpace, float, Array] | None = None

    def __call__(self, time: float, state: State) -> Array:
        space, time = state.space, 0.0 if self._steady else time
        if self._last is None or self._last[:2] != (space, time):
            values = np.zeros((*space.cells, space.mesh.basis.size, len(self.components)))
            for rule in quadratures(space):
                points = rule.at(time).points
                for k, profile in enumerate(self.components):
                    if not profile.is_zero:
                        values[rule.box][..., k] = rule.project(profile(points))
            self._last = (space, time, space.backend.asarray(values))
        return self._last[2]
