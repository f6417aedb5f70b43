"""A run that starts from an eigenmode."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.legendre import polynomials
from vmdg.framework.discretisation.mesh import AXES, Mesh
from vmdg.framework.discretisation.projection import quadratures
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import Fit, State
from vmdg.framework.discretisation.transfer import transferred
from vmdg.framework.equations.operators import Operator, field_model
from vmdg.inputs import real, three
from vmdg.physics.diagnostics.sampling import sample_functions
from vmdg.physics.initial.background import background_of
from vmdg.physics.initial.basis_choice import is_plain
from vmdg.physics.initial.state import InitialState


@attrs.frozen
class Eigenmode:
    """An initial state: the equilibrium of `initial` under `operators`, plus its wave at `k`.

    That is the fastest growing one, or the one nearest to the complex frequency `near`. The
    largest component of E and B has the peak `amplitude`. The seed of `initial` is left out.
    """

    initial: InitialState
    operators: Sequence[Operator]
    k: Sequence[float]
    amplitude: float
    near: complex | None = None

    def build(self, space: PhaseSpace) -> State:
        from vmdg.physics.waves.equilibrium import in_series, of_initial_state
        from vmdg.physics.waves.search import WaveSearch

        if any("grid" in kind.velocity_basis for kind in space.species.values()):
            series = self.build(space.with_species(list(map(in_series, space.species.values()))))
            wanted = self.initial.bases(space)
            bases = {n: own._with(wanted[n].grids) for n, own in series.bases.items()}
            return transferred(series, space, bases)
        k = np.array([real("eigenmode.k", value) for value in three("eigenmode.k", self.k)])
        amplitude = real("eigenmode.amplitude", self.amplitude, positive=True)
        equilibrium = of_initial_state(space, self.initial, self.operators)
        _require_fit(space.mesh, k, equilibrium.is_sheet)
        waves = WaveSearch(equilibrium, k[None], refine=False).at(k, self.near).waves
        if not waves:
            raise InputError("eigenmode: no wave has converged at this k. Raise the modes.")
        system, vector = waves[0].problem.system, waves[0].problem.eigenvector(waves[0].root)
        line = system.state.space.mesh
        fields = sample_functions(system.state.space) @ system.block(vector, FIELDS)
        vector *= amplitude / fields.flat[np.abs(fields).argmax()]
        bases = {
            n: attrs.evolve(b, modes=space.species[n].modes) for n, b in system.state.bases.items()
        }
        state = State.zeros(space, bases)
        for name, block in space.blocks.items():
            common: Any = (..., *map(slice, block.modes))
            steady, wave = system.state[name][common], system.block(vector, name)[common]
            for rule in quadratures(space, 4 * math.prod(block.modes)):
                phase = np.exp(1j * sum(k[a] * rule.points[AXES[a]] for a in range(3)))
                x = np.broadcast_to(rule.points["x"], rule.volumes.shape)
                values = _at(line, steady, x) + (_at(line, wave, x) * phase[..., None]).real
                shaped = rule.project_each(values).reshape(*x.shape[:-1], -1, *block.modes)
                values = block.packed(space.backend, space.backend.asarray(shaped))
                state.stored(name)[(*rule.box, ...)] = values
        fitted = {n: Fit() for n, parts in self.initial.species.items() if not is_plain(parts)}
        is_neutral = getattr(field_model(self.operators), "fluid_electrons", None)
        background = 0.0 if is_neutral else background_of(state, self.initial.background_charge)
        return attrs.evolve(state, fits=fitted, background=background)


def _at(line: Mesh, coefficients: Host, x: Host) -> Host:
    """From coefficients [cell, basis, modes...] on a line to values [..., flat modes] at x."""
    cell = np.clip(np.searchsorted(line.edges[0], x) - 1, 0, line.cells[0] - 1)
    functions = polynomials(line.degree, 2 * (x - line.edges[0][cell]) / line.widths[0][cell] - 1)
    flat = coefficients.reshape(*coefficients.shape[:2], -1)
    return np.asarray((functions[..., None, :] @ flat[cell])[..., 0, :])


def _require_fit(mesh: Mesh, k: Host, sheet: bool) -> None:
    for axis in range(sheet, 3):
        exists = axis < mesh.dimensions and mesh.periodic[axis]
        turns = k[axis] * mesh.length[axis] / (2 * math.pi) if exists else 0.5 * bool(k[axis])
        if abs(turns - round(turns)) > 1e-6:
            raise InputError(
                f"eigenmode.k: along {AXES[axis]}, the mesh must be periodic and hold a whole "
                f"number of wavelengths of {2 * math.pi / abs(k[axis]):.6g}. Change either."
            )
