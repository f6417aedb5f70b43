"""Carrying a checkpoint to other cells, another degree or other modes."""

from pathlib import Path
from typing import Any

import numpy as np

from vmdg.errors import InputError
from vmdg.framework.decomposition.boxes import Box, whole
from vmdg.framework.decomposition.serial import Decomposition
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.mesh import AXES, Mesh
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.discretisation.transfer import Overlaps, box_of, carried_basis, projected
from vmdg.io import checkpoint_format as stored
from vmdg.physics.diagnostics.constraints import Constraints
from vmdg.physics.diagnostics.invariants import invariants


def read_regridded(folder: Path, manifest: dict[str, Any], state: State) -> dict[str, float]:
    """Fill `state` with the projection of a checkpoint, and say what that did to its fields.

    Cell averages add up as they did, and so do the first three modes along each velocity. So the
    particles, their momentum and their energy are kept. All ranks must call.
    """
    space, mesh = state.space, state.space.mesh
    for name, kind in space.species.items():
        had = manifest["species"][name]["modes"]
        if any(now < min(before, 3) for now, before in zip(kind.modes, had, strict=True)):
            raise InputError(
                f"species.{name}.modes: going from {had} to {list(kind.modes)} would lose momentum "
                "or energy. Keep at least 3 modes on an axis that had them."
            )
    closed = {axis: sides for axis, sides in zip(AXES, mesh.boundaries, strict=False) if sides}
    edges = dict(zip(AXES, manifest["mesh"]["edges"], strict=False))
    old = Mesh(
        manifest["mesh"]["cells"], None, manifest["mesh"]["degree"], edges=edges, boundaries=closed
    )
    ends = [[own[[0, -1]] for own in each.edges] for each in (old, mesh)]
    if old.dimensions != mesh.dimensions or not np.allclose(
        ends[0], ends[1], 0, 1e-9 * max(mesh.length)
    ):
        raise InputError(f"--regrid keeps the box, but {old} and {mesh} are not in the same place.")

    def carry() -> None:
        every = [Overlaps.of(old, mesh, axis) for axis in range(mesh.dimensions)]
        spans = zip(every, space.decomposition.box, strict=True)
        overlaps = [own.among(own.new, span) for own, span in spans]
        part = _read(
            folder, manifest, space, old, box_of([own.old for own in overlaps]), state.bases
        )
        for name in space.blocks:
            values = projected(part.stored(name), old, mesh, overlaps)
            state.stored(name)[...] = space.backend.asarray(values)

    def measure_before() -> tuple[float, float]:
        densities = {name: own.series.resized([1, 1, 1]) for name, own in state.bases.items()}
        return _measured(_read(folder, manifest, space, old, whole(old.cells), densities))

    space.decomposition.together(carry)
    before = space.decomposition.on_root(measure_before)
    after = _measured(state)
    names = [
        f"{what}_{when}" for what in ("field_energy", "gauss_error") for when in ("before", "after")
    ]
    return dict(zip(names, (before[0], after[0], before[1], after[1]), strict=True))


def _measured(state: State) -> tuple[float, float]:
    energies = invariants(state)
    gauss = Constraints(state.space).errors(state)["gauss_error"]
    return energies["energy_electric"] + energies["energy_magnetic"], gauss


def carried_bases(manifest: dict[str, Any], space: PhaseSpace) -> Bases:
    """The stored scales and shifts, with the modes of `space`."""
    bases = stored.stored_bases(manifest)
    return {
        name: carried_basis(bases[name], manifest["species"][name]["modes"], kind)
        for name, kind in space.species.items()
    }


def _read(
    folder: Path, manifest: dict[str, Any], like: PhaseSpace, old: Mesh, box: Box, bases: Bases
) -> State:
    """A box of the old cells, in these bases."""
    cells = Decomposition(old)
    cells.box = box
    kinds = [
        kind if kind.modes == bases[name].modes else kind.in_series(bases[name].modes)
        for name, kind in like.species.items()
    ]
    space = PhaseSpace(old, kinds, wpe_over_wce=like.wpe_over_wce, decomposition=lambda _: cells)
    state = State.zeros(space, bases)
    stored.read_cells(folder, manifest, state)
    return state
