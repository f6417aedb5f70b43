"""What crosses the boundaries, what sources give, and what the fields' upwind flux takes."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.discretisation.boundary import is_image
from vmdg.framework.discretisation.halo import Halo
from vmdg.framework.discretisation.hermite import Bases, HermiteBasis
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import BlockTerms
from vmdg.framework.equations.block_system import BlockSystem


def flow_names(space: PhaseSpace) -> list[str]:
    """The history's columns for the integrals of `Budget`'s rates, in their order."""
    kinds = [f"{kind}_particles_{name}" for kind in ("outflow", "source") for name in space.species]
    return [*kinds, "outflow_energy", "flux_dissipation"]


class Budget:
    """Reads the traces that the last evaluation left in the halos, so that it counts exactly the
    fluxes that the step used."""

    def __init__(
        self,
        space: PhaseSpace,
        systems: Mapping[str, BlockSystem],
        terms: Mapping[str, BlockTerms],
        bases: Bases,
        sources: Sequence[Callable[[float, State], Mapping[str, float]]],
    ) -> None:
        self._space, self._sources, self._places = (
            space,
            sources,
            {n: k for k, n in enumerate(flow_names(space))},
        )
        self._areas = [_areas(space, axis) for axis in range(len(space.cells))]
        self._faces: list[tuple[list[int], Array, Array, Array]] = []
        self._field_faces: list[tuple[int, Halo, int, Host, Host]] = []
        for name, system in systems.items():
            for halo, side, _ in system.boundaries:
                sides, pair = space.mesh.boundaries[halo.axis], terms[name].fluxes[halo.axis]
                image = sides is not None and is_image(sides[side], name)
                if name != FIELDS and not image:
                    self._add_particle_face(name, bases[name], halo, side, pair)
                elif name == FIELDS and (pair[1] or not image):
                    place = self._places["flux_dissipation" if image else "outflow_energy"]
                    self._field_faces.append((place, halo, side, pair[0].dense(), pair[1].dense()))
        self._upwind = [
            (systems[FIELDS].halos[a], d.dense()) for a, (_, d) in terms[FIELDS].fluxes.items() if d
        ]
        closed = any(not side.mirrors for sides in space.mesh.boundaries for side in sides or ())
        self.is_needed = bool(closed or sources or self._upwind)

    def _add_particle_face(
        self, name: str, basis: HermiteBasis, halo: Halo, side: int, pair: Sequence[ModeMatrix]
    ) -> None:
        """The outward flux is (n A + D) u_inner / 2 + (n A - D) u_outer / 2, for the normal n."""
        space = self._space
        energy = space.species[name].mass / 2 * sum(basis.moment(a, a) for a in range(3))
        weights = np.stack([basis.moment().ravel(), np.ravel(energy)])
        central, upwind = (_from_the_left(weights, matrix) for matrix in pair)
        places = [self._places[f"outflow_particles_{name}"], self._places["outflow_energy"]]
        for trace, sign in ((halo.inner[side], 1), (halo.outer[side], -1)):
            matrix = space.backend.asarray(((2 * side - 1) * central + sign * upwind).T / 2)
            areas = space.backend.asarray(self._areas[halo.axis].ravel())
            self._faces.append((places, trace, areas, matrix))

    def __call__(self, time: float, state: State) -> Host:
        """All ranks must call."""
        space, to_host, rates = (
            self._space,
            self._space.backend.to_host,
            np.zeros(len(self._places)),
        )
        for places, trace, areas, matrix in self._faces:
            rates[places] += to_host(areas @ space.xp.reshape(trace[..., 0, :] @ matrix, (-1, 2)))
        unit = space.wpe_over_wce**-2
        for place, halo, side, central, upwind in self._field_faces:
            inner, outer = to_host(halo.inner[side]), to_host(halo.outer[side])
            flux = (2 * side - 1) * outer @ central.T + (inner - outer) @ upwind.T
            rates[place] += unit * np.sum(self._areas[halo.axis] * inner * flux) / 2
        for halo, upwind in self._upwind:
            jumps = self._jumps(to_host(state.fields), halo)
            rates[self._places["flux_dissipation"]] += (
                unit * np.sum(self._areas[halo.axis] * jumps * (jumps @ upwind)) / 2
            )
        rates = space.decomposition.sum(rates)
        for source in self._sources:
            for name, rate in source(time, state).items():
                rates[self._places[f"source_particles_{name}"]] += rate
        return rates

    def _jumps(self, fields: Host, halo: Halo) -> Host:
        """Across the high face of each cell that has a neighbour there."""
        axis = halo.axis
        low, high = (self._space.mesh.basis.trace(axis, side) @ fields for side in (0, 1))
        beyond = np.concatenate([low, self._space.backend.to_host(halo.outer[1])], axis)
        count = fields.shape[axis] - (1 in halo.closed)
        return np.asarray(beyond.take(range(1, count + 1), axis) - high.take(range(count), axis))


def _areas(space: PhaseSpace, axis: int) -> Host:
    """Of this rank's faces across an axis, as [cells..., 1, 1] with one cell along it."""
    others = [space.along(a, space.widths(a), 2) for a in range(len(space.cells)) if a != axis]
    return np.asarray(math.prod(others, start=np.ones([1] * (len(space.cells) + 2))))


def _from_the_left(rows: Host, matrix: ModeMatrix) -> Host:
    """rows @ matrix, without making the matrix dense."""
    product = np.zeros_like(rows)
    for offset, values in zip(*matrix.diagonals, strict=True):
        product += np.roll(rows * values, offset, axis=1)
    return product
