"""f along one velocity, in a plane of two, or along and across the local B."""

import re
from typing import Any

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.backends.libraries import HOST
from vmdg.errors import choice
from vmdg.framework.decomposition.boxes import Box, chunks, extent, within
from vmdg.framework.discretisation.axis import VELOCITIES, transformed
from vmdg.framework.discretisation.basis import VelocityBasis
from vmdg.framework.discretisation.state import State
from vmdg.inputs import entries
from vmdg.physics.units import DISTRIBUTIONS

_GYROTROPIC = "vpar_vperp"
VIEWS = (*VELOCITIES, "vx_vy", "vx_vz", "vy_vz", _GYROTROPIC)
_ON_A_LINE, _IN_A_PLANE, _GYROPHASES = 128, 48, 12
_NUMBERS_AT_ONCE = 2**21


@attrs.frozen
class View:
    """f integrated over the velocities that it does not name.

    "vpar_vperp" is the mean of f over the gyrophase. vpar is the velocity along the local B, or
    along x where there is none. vperp is the speed across it, about the species' own flow.
    """

    name: str

    @classmethod
    def of(cls, key: str, given: Any) -> "View":
        """From "vx", "vx_vy", "vx, vy" or ["vx", "vy"], in either order."""
        words = re.findall(r"[^\W_]+", " ".join(map(str, entries(given))).lower())
        return cls(choice(key, "_".join(sorted(words)) or str(given), VIEWS))

    @property
    def velocities(self) -> list[str]:
        return self.name.split("_")

    @property
    def kind(self) -> str:
        """What it measures."""
        return DISTRIBUTIONS[2 if self.name == _GYROTROPIC else len(self.velocities) - 1]

    @property
    def shape(self) -> tuple[int, ...]:
        if self.name == _GYROTROPIC:
            return _IN_A_PLANE, _IN_A_PLANE // 2
        return (_ON_A_LINE,) if self.name in VELOCITIES else (_IN_A_PLANE,) * 2

    def nodes(self, basis: VelocityBasis) -> list[Host]:
        """Evenly spaced along each velocity, over where the basis can hold particles."""
        if self.name == _GYROTROPIC:
            reach, (along, across) = 3 * max(map(basis.width, range(3))), self.shape
            fastest = reach + float(np.linalg.norm(basis.shift))
            return [np.linspace(-fastest, fastest, along), np.linspace(0, reach, across)]
        axes = list(map(VELOCITIES.index, self.velocities))
        # A line has points to spare for the tail, where waves resonate.
        reach = 4 if len(axes) == 1 and axes[0] not in basis.grids else 3
        return [
            basis.shift[axis] + basis.width(axis) * np.linspace(-reach, reach, count)
            for axis, count in zip(axes, self.shape, strict=True)
        ]

    def values(self, state: State, species: str, box: Box, functions: Host) -> Host:
        """[cells..., point, velocities...], where the DG basis is `functions` [point, basis]."""
        space, block, basis = state.space, state.space.block(species), state.bases[species]
        found = np.zeros((*extent(box), len(functions), *self.shape))
        size = space.mesh.basis.size * int(np.prod(block.modes))
        for piece in chunks(box, _NUMBERS_AT_ONCE // size):
            stored, fields = (
                functions
                @ space.backend.to_host(own[(*piece, ...)]).reshape(
                    *extent(piece), functions.shape[1], -1
                )
                for own in (state.stored(species), state.fields)
            )
            series = block.boxed(HOST, stored.reshape(-1, *block.shape[len(box) + 1 :]))
            place = found[within(piece, box)]
            place[...] = self._at(basis, series, fields.reshape(-1, 6)[:, 3:]).reshape(place.shape)
        return found

    def _at(self, basis: VelocityBasis, series: Host, magnetic: Host) -> Host:
        nodes = self.nodes(basis)
        if self.name == _GYROTROPIC:
            pairs = zip(series, magnetic, strict=True)
            return np.array([_gyrotropic(basis, own, field, *nodes) for own, field in pairs])
        rows = [own.moment_row(0)[None] for own in basis.axes]
        for axis, speeds in zip(map(VELOCITIES.index, self.velocities), nodes, strict=True):
            rows[axis] = basis.functions(axis, speeds)
        return np.asarray(transformed(HOST, series, rows))


def field_direction(magnetic: Host) -> Host:
    """Of B [..., 3], or x where it is zero."""
    strength = np.linalg.norm(magnetic, axis=-1, keepdims=True)
    return np.where(strength > 0, magnetic / np.where(strength > 0, strength, 1), [1, 0, 0])


def _gyrotropic(basis: VelocityBasis, series: Host, magnetic: Host, *nodes: Host) -> Host:
    along, (parallel, perpendicular) = field_direction(magnetic), nodes
    density, *flux = (np.sum(basis.moment(*own) * series) for own in ((), (0,), (1,), (2,)))
    flow = np.array(flux) / density if density > 0 else np.zeros(3)
    across = np.linalg.svd(along[None])[2][1:]
    phases = 2 * np.pi * np.arange(_GYROPHASES) / _GYROPHASES
    ring = np.c_[np.cos(phases), np.sin(phases)] @ across
    velocities = (parallel - flow @ along)[:, None, None, None] * along + flow
    velocities = (velocities + perpendicular[:, None, None] * ring).reshape(-1, 3)
    x, y, z = (basis.functions(axis, velocities[:, axis]) for axis in range(3))
    planes = (x @ series.reshape(len(series), -1)).reshape(-1, *series.shape[1:])
    values = (y[:, None] @ planes @ z[..., None]).reshape(len(parallel), len(perpendicular), -1)
    return np.asarray(values.mean(axis=-1))
