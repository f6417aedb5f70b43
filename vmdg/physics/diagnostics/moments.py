"""Velocity moments, and the named quantities that snapshots and probes record."""

import functools
import itertools
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.decomposition.boxes import Box, whole
from vmdg.framework.discretisation.hermite import HermiteBasis
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELD_NAMES, FIELDS
from vmdg.framework.discretisation.state import STATE, State
from vmdg.inputs import instance, listed

Order = tuple[int, ...]
"""The axes a, b, ... of the moment integral v_a v_b ... f dv."""

_PAIRS = list(itertools.combinations_with_replacement(range(3), 2))
_ORDERS: list[Order] = [(), (0,), (1,), (2,), *_PAIRS]


@functools.lru_cache(maxsize=256)
def _weights(basis: HermiteBasis, orders: tuple[Order, ...]) -> tuple[Host, Host]:
    """The flat modes that these moments read, and their weights [mode, moment]."""
    weights = np.stack([basis.moment(*order).ravel() for order in orders], axis=1)
    # Mode 0 is always read. np.union1d would import numpy.ma, which slows the start of a run.
    used = np.flatnonzero(weights.any(axis=1) | (np.arange(len(weights)) == 0))
    return used, weights[used]


def velocity_moments(
    state: State, species: str, orders: Iterable[Order], *, about_shift: bool = False
) -> Array:
    """The DG coefficients [cells..., basis, moment], on the device. With `about_shift` the
    velocities are measured from the basis's shift. A mode that the basis lacks counts as zero."""
    space, xp, backend = state.space, state.space.xp, state.space.backend
    block, basis = space.block(species), state.bases[species]
    basis = attrs.evolve(basis, shift=(0, 0, 0)) if about_shift else basis
    used, weights = _weights(basis, tuple(orders))
    rows = xp.reshape(state[species], (-1, block.mode_count))
    moments = xp.take(rows, backend.asarray(used, xp.int64), axis=1) @ backend.asarray(weights)
    return xp.reshape(moments, (*space.cells, space.mesh.basis.size, weights.shape[1]))


def quantity_names(space: PhaseSpace) -> dict[str, str]:
    """Each quantity's name, and the block that it comes from."""
    names = dict.fromkeys(FIELD_NAMES, FIELDS)
    for species in space.species:
        names |= dict.fromkeys(_moment_names(species), species)
    return names


def _moment_names(species: str) -> list[str]:
    currents = [f"current_{axis}" for axis in AXES]
    pressures = [f"pressure_{AXES[a]}{AXES[b]}" for a, b in _PAIRS]
    return [f"{name}_{species}" for name in ("density", *currents, *pressures)]


def quantities(state: State, block: str, functions: Array, box: Box) -> dict[str, Array]:
    """A block's quantities [cells..., point], where the DG basis takes the values `functions`
    [point, basis]. The pressure is m integral (v - U)(v - U) f dv, or 0 where n <= 0."""
    xp = state.space.xp
    if block == FIELDS:
        values = functions @ state.fields[(*box, ...)]
        return {name: values[..., k] for k, name in enumerate(FIELD_NAMES)}
    species, shift = state.space.species[block], state.bases[block].shift
    values = functions @ velocity_moments(state, block, _ORDERS, about_shift=True)[(*box, ...)]
    density, flux = values[..., 0], [values[..., 1 + a] for a in range(3)]
    occupied = density > 0
    divisor = xp.where(occupied, density, xp.ones_like(density))
    currents = [species.charge * (flux[a] + shift[a] * density) for a in range(3)]
    pressures = [
        species.mass
        * xp.where(occupied, values[..., 4 + k] - flux[a] * flux[b] / divisor, 0 * divisor)
        for k, (a, b) in enumerate(_PAIRS)
    ]
    return dict(zip(_moment_names(block), [density, *currents, *pressures], strict=True))


def sample_nodes(space: PhaseSpace) -> Host:
    """degree + 1 evenly spaced points of [-1, 1]: enough to recover the polynomials exactly."""
    count = space.mesh.degree + 1
    return np.asarray((2 * np.arange(count) + 1) / count - 1)


def sample_points(space: PhaseSpace) -> dict[str, Host]:
    """The coordinates of the sample points of the whole mesh, by axis name."""
    instance("space", space, PhaseSpace)
    offsets, mesh = (sample_nodes(space) + 1) / 2, space.mesh
    return {
        AXES[axis]: (mesh.edges[axis][:-1, None] + widths[:, None] * offsets).ravel()
        for axis, widths in enumerate(mesh.widths)
    }


def sample_functions(space: PhaseSpace) -> Host:
    return space.mesh.basis.values([sample_nodes(space)] * space.mesh.dimensions)


def on_sample_grid(space: PhaseSpace, values: Host) -> Host:
    """[cells..., point, ...] to [x, y, z, ...]."""
    count, axes = space.mesh.degree + 1, len(space.cells)
    rest = values.shape[axes + 1 :]
    spread = values.reshape(*space.cells, *[count] * axes, *rest)
    paired = np.moveaxis(spread, range(axes, 2 * axes), range(1, 2 * axes, 2))
    return paired.reshape(*(cells * count for cells in space.cells), *rest)


def sample(state: State, blocks: Sequence[str] | None = None) -> dict[str, Host]:
    """E, B, and each species' density, current and pressure tensor at this rank's sample points."""
    space, backend = instance("state", state, State, STATE).space, state.space.backend
    names = [
        space.block(name).name for name in listed("blocks", blocks or [FIELDS, *space.species])
    ]
    functions = backend.asarray(sample_functions(space))
    return {
        name: on_sample_grid(space, backend.to_host(values))
        for block in names
        for name, values in quantities(state, block, functions, whole(space.cells)).items()
    }
