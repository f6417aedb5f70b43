"""Carrying a checkpoint to other cells, another degree or other modes."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.decomposition.boxes import Box, whole
from vmdg.framework.decomposition.serial import Decomposition
from vmdg.framework.discretisation.hermite import Bases
from vmdg.framework.discretisation.legendre import polynomials
from vmdg.framework.discretisation.mesh import AXES, Mesh
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import Species
from vmdg.framework.discretisation.state import State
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
        maps = [_along(old, mesh, axis, span) for axis, span in enumerate(space.decomposition.box)]
        part = _read(folder, manifest, space, old, tuple(span for span, _ in maps), fluid=False)
        for name in space.blocks:
            values = _projected(part[name], old, mesh, [matrix for _, matrix in maps])
            state[name] = space.backend.asarray(values)

    def measure_before() -> tuple[float, float]:
        return _measured(_read(folder, manifest, space, old, whole(old.cells), fluid=True))

    space.decomposition.together(carry)
    before = space.decomposition.on_root(measure_before)
    after = _measured(State(space, carried_bases(manifest, space), state.array))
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
        name: attrs.evolve(bases[name], modes=kind.modes) for name, kind in space.species.items()
    }


def _read(
    folder: Path, manifest: dict[str, Any], like: PhaseSpace, old: Mesh, box: Box, fluid: bool
) -> State:
    """A box of the old cells, with the new modes or with the density alone."""
    cells = Decomposition(old)
    cells.box = box
    kinds = [
        Species(s.name, s.charge, s.mass, [1, 1, 1]) if fluid else s for s in like.species.values()
    ]
    space = PhaseSpace(old, kinds, wpe_over_wce=like.wpe_over_wce, decomposition=lambda _: cells)
    state = State.zeros(space, carried_bases(manifest, space))
    stored.read_cells(folder, manifest, state)
    return state


def _along(old: Mesh, new: Mesh, axis: int, span: slice) -> tuple[slice, tuple[Host, Host, Host]]:
    """The old cells under these new ones. And for each overlap: its new cell, its old cell, and
    the matrix from the old Legendre coefficients to the new."""
    before, after = old.edges[axis].copy(), new.edges[axis][span.start : span.stop + 1]
    before[[0, -1]] = new.edges[axis][[0, -1]]
    cuts = np.union1d(after, before[(before > after[0]) & (before < after[-1])])
    nodes, weights = np.polynomial.legendre.leggauss(max(old.degree, new.degree) + 1)
    points = cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2
    cells, functions = [], []
    for edges, degree in ((after, new.degree), (before, old.degree)):
        cells.append(own := np.searchsorted(edges, cuts[:-1], "right") - 1)
        functions.append(
            polynomials(degree, 2 * (points - edges[own, None]) / np.diff(edges)[own, None] - 1)
        )
    shares = (np.diff(cuts) / np.diff(after)[cells[0]])[:, None] * weights / 2
    matrices = np.einsum("sq,sqi,sqj->sij", shares, *functions)
    return slice(int(cells[1][0]), int(cells[1][-1]) + 1), (
        cells[0],
        cells[1] - cells[1][0],
        matrices,
    )


def _projected(values: Host, old: Mesh, new: Mesh, maps: Sequence[tuple[Host, Host, Host]]) -> Host:
    axes = old.dimensions
    flat = values.reshape(*values.shape[: axes + 1], -1)
    result = np.zeros(
        (*(int(target[-1]) + 1 for target, _, _ in maps), new.basis.size, flat.shape[-1])
    )
    for overlap in itertools.product(*(zip(*own, strict=True) for own in maps)):
        target, source, factors = zip(*overlap, strict=True)
        pairs = zip(factors, new.basis.powers.T, old.basis.powers.T, strict=True)
        result[target] += math.prod(matrix[np.ix_(i, j)] for matrix, i, j in pairs) @ flat[source]
    return result.reshape(*result.shape[:-1], *values.shape[axes + 1 :])
