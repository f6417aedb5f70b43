"""Quantities and distributions at evenly spaced points of each cell."""

from collections.abc import Container, Mapping, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import choice
from vmdg.framework.decomposition.boxes import Box, whole
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import STATE, State
from vmdg.inputs import entries, instance, listed
from vmdg.physics.diagnostics.quantities import EXTRAS, block_quantities
from vmdg.physics.diagnostics.velocity_space import View

_FUNCTIONS: WeakKeyDictionary[PhaseSpace, Host] = WeakKeyDictionary()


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
    if space not in _FUNCTIONS:
        _FUNCTIONS[space] = space.mesh.basis.values([sample_nodes(space)] * space.mesh.dimensions)
    return _FUNCTIONS[space]


def on_sample_grid(space: PhaseSpace, values: Host) -> Host:
    """[cells..., point, ...] to [x, y, z, ...]."""
    count, axes = space.mesh.degree + 1, len(space.cells)
    cells, rest = values.shape[:axes], values.shape[axes + 1 :]
    spread = values.reshape(*cells, *[count] * axes, *rest)
    pairs = [own for axis in range(axes) for own in (axis, axes + axis)]
    paired = spread.transpose(*pairs, *range(2 * axes, spread.ndim))
    return paired.reshape(*(own * count for own in cells), *rest)


def sample(
    state: State, blocks: Sequence[str] | None = None, *, quantities: Sequence[str] = ()
) -> dict[str, Host]:
    """E, B, and each species' density, current and pressure tensor at this rank's sample points.

    `quantities` adds "velocity", "temperature", "heat_flux", "work" (J . E), "pressure_strain",
    "agyrotropy" or "potential".
    """
    extras = [choice("quantities", name, EXTRAS) for name in entries(quantities)]
    space, backend = instance("state", state, State, STATE).space, state.space.backend
    names = [
        space.block(name).name for name in listed("blocks", blocks or [FIELDS, *space.species])
    ]
    functions, samples = backend.asarray(sample_functions(space)), dict[str, Host]()
    for block in names:
        found = block_quantities(state, block, functions, whole(space.cells), extras)
        together = space.xp.concat([own[..., None] for own in found.values()], axis=-1)
        values = on_sample_grid(space, backend.to_host(together))
        samples |= {name: values[..., k].copy() for k, name in enumerate(found)}
    return samples


def cell_centres(space: PhaseSpace) -> dict[str, Host]:
    """Of the whole mesh, by axis name."""
    return {a: (own[1:] + own[:-1]) / 2 for a, own in zip(AXES, space.mesh.edges, strict=False)}


def sampled_view(state: State, species: str, view: View) -> Host:
    """[x, y, z, velocities...]: along one velocity at the sample points, and in a plane of two as
    the mean over each cell, which takes far less room."""
    space, box = state.space, whole(state.space.cells)
    if len(view.velocities) == 1:
        return on_sample_grid(space, view.values(state, species, box, sample_functions(space)))
    return view.values(state, species, box, np.eye(1, space.mesh.basis.size)).squeeze(len(box))


def sampled_modes(state: State, species: str, velocities: Container[str], box: Box) -> Host:
    """The coefficients [x, y, z, modes...] along these velocities, at the sample points of some
    cells. f is integrated over the other velocities."""
    space, axes = state.space, len(box)
    space.block(species)
    kept = [axis for axis, name in enumerate(VELOCITIES) if name in velocities]
    values = space.backend.to_host(state.marginal(species, kept)[(*box, ...)])
    sampled = sample_functions(space) @ values.reshape(*values.shape[: axes + 1], -1)
    return on_sample_grid(space, sampled.reshape(*sampled.shape[:-1], *values.shape[axes + 1 :]))


def sampled_distribution(state: State, species: str, grids: Mapping[str, Host]) -> Host:
    """f as [x, y, z, velocities...] at the sample points, integrated over the other velocities."""
    values = sampled_modes(state, species, grids, whole(state.space.cells))
    for name, grid in grids.items():
        functions = state.bases[species].functions(VELOCITIES.index(name), grid)
        values = np.tensordot(values, functions, (len(state.space.cells), 1))
    return values
