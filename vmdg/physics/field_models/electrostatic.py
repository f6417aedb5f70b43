"""The electrostatic field model."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.tape import Tape, recordable
from vmdg.backends.replay.taped import varying
from vmdg.errors import InputError
from vmdg.framework.discretisation.axis import transposed
from vmdg.framework.discretisation.sizes import highest_wavenumber
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.operators import FieldResponse
from vmdg.inputs import instance
from vmdg.physics.diagnostics.constraints import gauss_source
from vmdg.physics.diagnostics.moments import charge_and_current
from vmdg.physics.field_models.fluid_electrons import FluidElectrons, require_ions
from vmdg.physics.operators.maxwell import squared_plasma_frequency

if TYPE_CHECKING:
    from vmdg.physics.field_models.potential import Potential

_DENSE = 600
"""Up to this many coefficients of the charge, the solve is one matrix on the device."""


def _instant(time: float) -> float:
    """Over which an electrode's rate of change is taken."""
    return 1e-7 * max(abs(time), 1.0)


@recordable
class Electrostatic:
    """E = -grad phi with div E = (w_pe/w_ce) rho, in place of `MaxwellFlux` and `PlasmaCurrent`.

    B stays as it was given, and so does E along an axis that the mesh lacks. In a periodic box
    the mean E is zero. `fluid_electrons` are Boltzmann's, of density exp(phi w_ce / (w_pe T)).
    """

    def __init__(self, fluid_electrons: FluidElectrons | None = None) -> None:
        self.fluid_electrons = electrons = fluid_electrons
        if electrons is not None:
            instance("fluid_electrons", electrons, FluidElectrons)
            if electrons != FluidElectrons(electrons.temperature) or not electrons.temperature:
                raise InputError(
                    "fluid_electrons: in the electrostatic model they are isothermal, and take "
                    "only a temperature above 0."
                )
        self._space: PhaseSpace | None = None

    def __repr__(self) -> str:
        return f"Electrostatic({self.fluid_electrons or ''})"

    def bound_to(self, initial: State) -> "Electrostatic":
        from vmdg.physics.field_models.potential import Potential

        space, electrons = initial.space, self.fluid_electrons
        if self._space and self._space.is_laid_out_as(space):
            return self
        if electrons:
            require_ions(initial)
        bound, mesh, w = Electrostatic(electrons), space.mesh, space.wpe_over_wce
        bound._space, bound._background = space, 0.0 if electrons else initial.background_charge()
        density = float(space.mean(gauss_source(initial, 0.0)[..., 0])) / w
        bound._potential = Potential(mesh, w, electrons.temperature if electrons else None, density)
        bound._matrix, bound._shape = None, (*mesh.cells, mesh.basis.size)
        if math.prod(bound._shape) <= _DENSE and space.decomposition.size == 1 and not electrons:
            units = np.eye(math.prod(bound._shape)).reshape(-1, *bound._shape)
            columns = [bound._potential.field(unit, None).ravel() for unit in units]
            bound._matrix = transposed(space.backend, np.transpose(columns))
        if bound._potential.is_driven:
            # Only then are the work and the steps' tallies needed.
            bound.power = bound._power  # type: ignore[attr-defined]
        return bound

    _potential: "Potential"
    _background: float
    _shape: tuple[int, ...]
    _matrix: Array

    def _everywhere(self, space: PhaseSpace, values: Array) -> Host:
        """Over the whole mesh, on the host."""
        own, ranks = np.asarray(space.backend.to_host(values), float), space.decomposition
        whole = np.zeros((*space.mesh.cells, *own.shape[len(space.cells) :]))
        whole[ranks.box] = own
        return ranks.sum(whole)

    def complete(self, time: float, state: State) -> None:
        space, xp, axes = state.space, state.space.xp, state.space.mesh.dimensions
        charge = gauss_source(state, self._background)
        if self._matrix is None:
            field = self._potential.field(self._everywhere(space, charge), time)
            state.fields[..., :axes] = space.backend.asarray(field[space.decomposition.box])
            return
        charge = xp.reshape(xp.astype(charge, space.backend.dtype), (1, -1))
        field = xp.reshape(charge @ self._matrix, (*self._shape, axes))
        state.fields[..., :axes] = (
            field + self._applied(time) if self._potential.is_driven else field
        )

    def _in_vacuum(self, times: Host) -> Host:
        """[time, (E, dE/dt), cells..., basis, axis]: the field of the electrodes alone."""
        assert self._space is not None
        box, found = self._space.decomposition.box, []
        for time in times.tolist():
            step = _instant(time)
            now, later = (self._vacuum_field(own)[box] for own in (time, time + step))
            found.append([now, (later - now) / step])
        return np.array(found)

    def _vacuum_field(self, time: float) -> Host:
        return self._vacuum(0.0 if self._potential.is_steady else time)  # type: ignore[no-any-return]

    @functools.cached_property
    def _vacuum(self) -> Any:
        return functools.lru_cache(maxsize=4)(
            functools.partial(self._potential.vacuum.field, np.zeros(self._shape))
        )

    def _applied(self, time: Any, part: int = 0) -> Array:
        assert self._space is not None
        if isinstance(time, Tape) and not self._potential.is_steady:
            return varying(time, self._in_vacuum)[part]
        time = 0.0 if self._potential.is_steady else time
        return self._space.backend.asarray(self._in_vacuum(np.array([time]))[0, part])

    def _power(self, time: float, state: State) -> float:
        """The electrodes' own field works on the current, and holds energy itself: Ramo, "Currents
        induced by electron motion"."""
        space, w = state.space, state.space.wpe_over_wce
        current = (
            charge_and_current(state)[..., 1 : 1 + space.mesh.dimensions] if state.bases else 0.0
        )
        products = self._applied(time) * (current / w + self._applied(time, 1) / w**2)
        total: float = space.mean(products).sum()
        total, potential = total * space.mesh.volume, self._potential
        if potential.electrons and not potential.is_steady:
            charge, step = self._everywhere(space, gauss_source(state, 0.0)), _instant(time)
            change = potential.of_electrodes(time + step) - potential.of_electrodes(time)
            total += potential.electrons_in(change / step, potential.solved(charge, time)[0])
        return total

    def measures(self, time: float, state: State) -> dict[str, float]:
        space = state.space
        charge = self._everywhere(space, gauss_source(state, self._background))
        field = self._everywhere(space, state.fields[..., : space.mesh.dimensions])
        return self._potential.measures(charge, field, time)

    def fastest_rate(self, time: float, state: State) -> float:
        return self.frequency(state, highest_wavenumber(state.space.mesh))

    def frequency(self, state: State, k: float) -> float:
        """That of the plasma, or with Boltzmann electrons, of an ion acoustic wave."""
        xp, squared = state.space.xp, abs(squared_plasma_frequency(state))
        if self.fluid_electrons:
            density = abs(gauss_source(state, 0.0)[..., 0]) / state.space.wpe_over_wce
            squared = squared * k**2 / (k**2 + density / self.fluid_electrons.temperature + 1e-300)
        return math.sqrt(float(xp.max(squared))) if state.bases else 0.0

    def response(self, state: State, k: Host) -> FieldResponse:
        w, screening = state.space.wpe_over_wce, 0.0
        if self.fluid_electrons:
            screening = gauss_source(state, 0.0).item() / w / self.fluid_electrons.temperature
        to_charge = -1j * w * k / (k @ k + screening or 1)
        return FieldResponse(to_charge, np.zeros((3, 3)), np.zeros((3, 3)), induces=False)
