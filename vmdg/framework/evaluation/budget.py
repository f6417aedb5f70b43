"""What crosses the boundaries or the ends of a grid, what sources give, and what the fields'
upwind flux takes."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.taped import live
from vmdg.framework.discretisation.basis import Bases, VelocityBasis
from vmdg.framework.discretisation.boundary import is_image
from vmdg.framework.discretisation.halo import Halo
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import Field
from vmdg.framework.evaluation.block_system import BlockSystem
from vmdg.framework.evaluation.range_ends import RangeEnds, conserved_weights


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
        bases: Bases,
        sources: Sequence[Callable[[float, State], Mapping[str, float]]],
        losses: Sequence[Callable[[float, State], tuple[float, float]]],
    ) -> None:
        self._losses = losses
        self._space, self._sources, names = space, sources, flow_names(space)
        self._columns = dict(zip(names, np.eye(len(names)), strict=True))
        self._areas = [_areas(space, axis) for axis in range(len(space.cells))]
        self._faces: list[tuple[Host, Array, Array, Array]] = []
        self._field_faces: list[tuple[Host, Halo, int, Host, Host]] = []
        for name, system in systems.items():
            for halo, side, _ in system.boundaries:
                sides, pair = space.mesh.boundaries[halo.axis], system.terms.fluxes[halo.axis]
                image = sides is not None and is_image(sides[side], name)
                if name != FIELDS and not image:
                    self._add_particle_face(name, bases[name], halo, side, pair)
                elif name == FIELDS and (pair[1] or not image):
                    column = self._columns["flux_dissipation" if image else "outflow_energy"]
                    self._field_faces.append((column, halo, side, pair[0].dense(), pair[1].dense()))
        own = systems[FIELDS]
        self._upwind = [(own.halos[a], d.dense()) for a, (_, d) in own.terms.fluxes.items() if d]
        closed = any(not side.mirrors for sides in space.mesh.boundaries for side in sides or ())
        self._ends = [
            (RangeEnds(space, name, basis, systems[name].terms), self._outflows(name))
            for name, basis in bases.items()
            if basis.grids and systems[name].terms.products
        ]
        self.is_needed = bool(closed or sources or self._upwind or self._ends or losses)

    def _outflows(self, name: str) -> Host:
        return np.array([self._columns[c] for c in (f"outflow_particles_{name}", "outflow_energy")])

    def _add_particle_face(
        self, name: str, basis: VelocityBasis, halo: Halo, side: int, pair: Sequence[ModeMatrix]
    ) -> None:
        """The outward flux is (n A + D) u_inner / 2 + (n A - D) u_outer / 2, for the normal n."""
        space, columns = self._space, self._outflows(name)
        weights = conserved_weights(space, name, basis)
        kept = space.blocks[name].kept
        central, upwind = (matrix.from_the_left(weights)[:, kept] for matrix in pair)
        for trace, sign in ((halo.inner[side], 1), (halo.outer[side], -1)):
            matrix = space.backend.asarray(((2 * side - 1) * central + sign * upwind).T / 2)
            areas = space.backend.asarray(self._areas[halo.axis].ravel())
            self._faces.append((columns, trace, areas, matrix))

    def __call__(
        self, time: float, state: State, fields: Callable[[], Mapping[Field, Array]]
    ) -> Any:
        """All ranks must call."""
        space, to_host = self._space, self._space.backend.to_host
        rates: Any = np.zeros(len(self._columns))
        for columns, trace, areas, matrix in self._faces:
            lost = space.xp.reshape(live(time, trace)[..., 0, :] @ matrix, (-1, 2))
            rates = rates + to_host(areas @ lost) @ columns
        forces = fields() if self._ends else {}
        for ends, columns in self._ends:
            rates = rates + ends(state, forces) @ columns
        unit = space.wpe_over_wce**-2 / 2
        for column, halo, side, central, upwind in self._field_faces:
            inner, outer = (to_host(live(time, own[side])) for own in (halo.inner, halo.outer))
            flux = outer @ ((2 * side - 1) * central - upwind).T + inner @ upwind.T
            rates = rates + np.sum(self._areas[halo.axis] * inner * flux) * (unit * column)
        for halo, upwind in self._upwind:
            jumps = self._jumps(to_host(state.fields), to_host(live(time, halo.outer[1])), halo)
            taken = np.sum(self._areas[halo.axis] * jumps * (jumps @ upwind))
            rates = rates + taken * (unit * self._columns["flux_dissipation"])
        rates = space.decomposition.sum(rates)
        for source in self._sources:
            for name, rate in source(time, state).items():
                rates = rates + rate * self._columns[f"source_particles_{name}"]
        for outflow, dissipation in (own(time, state) for own in self._losses):
            rates = rates + outflow * self._columns["outflow_energy"]
            rates = rates + dissipation * self._columns["flux_dissipation"]
        return rates

    def _jumps(self, fields: Host, outer: Host, halo: Halo) -> Any:
        """Across the high face of each cell that has a neighbour there."""
        axis, before = halo.axis, [slice(None)] * halo.axis
        low, high = (self._space.mesh.basis.trace(axis, side) @ fields for side in (0, 1))
        beyond, count = np.concatenate([low, outer], axis), fields.shape[axis] - (1 in halo.closed)
        return beyond[(*before, slice(1, count + 1))] - high[(*before, slice(count))]


def _areas(space: PhaseSpace, axis: int) -> Host:
    """Of this rank's faces across an axis, as [cells..., 1, 1] with one cell along it."""
    others = [space.along(a, space.widths(a), 2) for a in range(len(space.cells)) if a != axis]
    return np.asarray(math.prod(others, start=np.ones([1] * (len(space.cells) + 2))))
