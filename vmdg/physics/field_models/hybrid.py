"""The hybrid field model: kinetic ions, and electrons that are a fluid without mass."""

import math
from typing import Any

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.tape import recordable
from vmdg.framework.discretisation.sizes import highest_wavenumber
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import Rate, State
from vmdg.framework.equations.operators import FieldResponse
from vmdg.framework.equations.region import Rates
from vmdg.inputs import instance
from vmdg.physics.diagnostics.constraints import gauss_source
from vmdg.physics.field_models.fluid_electrons import FluidElectrons, require_ions
from vmdg.physics.field_models.ohms_law import Induction, OhmsLaw
from vmdg.physics.field_models.subcycles import Subcycles
from vmdg.physics.operators.hypercollisions import is_auto
from vmdg.physics.operators.maxwell import require_no_potentials, squared_plasma_frequency

_VACUUM, _THINNEST = 1e-2, 1e-3
"""Shares of the highest first density: below the first, Ohm's law sees no thinner plasma. A
background that is thinner still, down to the second, is taken at its word."""
_GRID_DAMPING = 0.5
"""The rate at which the finest ripples of B are damped, over their Alfven frequency."""


@recordable
class Hybrid:
    """In place of `MaxwellFlux` and `PlasmaCurrent`. With w = w_pe/w_ce and n the ions' charge,

        J = curl B / w,        u_e = (J_ions - J) / n,        dB/dt = -curl E,
        E = -u_e x B - w grad p / n + eta curl B - eta_4 laplacian curl B.

    The speed of light is not in it. Where whistlers are much quicker than the ions, B takes
    several steps within each of theirs.
    """

    def __init__(self, fluid_electrons: FluidElectrons) -> None:
        self.fluid_electrons = instance("fluid_electrons", fluid_electrons, FluidElectrons)
        self._law: OhmsLaw | None = None

    def __repr__(self) -> str:
        return f"Hybrid({self.fluid_electrons})"

    def bound_to(self, initial: State) -> "Hybrid":
        space, electrons = initial.space, self.fluid_electrons
        if self._law and self._law.space.is_laid_out_as(space):
            return self
        require_ions(initial)
        require_no_potentials(space.mesh)
        bound, density = Hybrid(electrons), _density(initial)
        most, least = space.decomposition.max(
            [float(space.xp.max(own)) for own in (density, -density)]
        )
        is_thin = _THINNEST * most < -least < 2 * _VACUUM * most
        floor = float(-least / 2 if is_thin else _VACUUM * most)
        mean, k = float(space.mean(density)), highest_wavenumber(space.mesh)
        field = math.sqrt(space.mean(initial.fields[..., 3:] ** 2).sum()) / space.wpe_over_wce
        inertia = float(space.mean(abs(squared_plasma_frequency(initial))))
        alfven = field * math.sqrt(inertia) / mean
        given: Any = electrons.hyper_resistivity
        hyper = _GRID_DAMPING * alfven / k**3 if is_auto(given) else float(given)
        cleaning = _GRID_DAMPING * alfven / k * (space.mesh.dimensions > 1)
        bound._law = OhmsLaw(initial, electrons, floor, hyper, cleaning)
        bound._subcycles = Subcycles(bound._law)
        return bound

    _subcycles: Subcycles
    _last: Induction

    @property
    def _bound(self) -> OhmsLaw:
        assert self._law is not None
        return self._law

    def complete(self, time: float, state: State) -> None:
        law, ions = self._bound, self._bound.ions(state)
        self._last = law.induction(state.fields[..., 3:], ions, law.outside(time))
        state.fields[..., :3] = self._last.electric + law.pressure_field(ions)

    def add_rate(self, time: float, state: State, rate: Rate) -> None:
        rate[FIELDS][..., 3:] += self._last.rate

    def losses(self, time: float, state: State) -> tuple[float, float]:
        return self._bound.losses(state, self._last)

    def subcycle(self, times: tuple[float, float], states: list[State], count: int) -> None:
        self._subcycles(times, states, count)

    def measures(self, time: float, state: State) -> dict[str, float]:
        """The plasma is neutral, and the energy of E is no part of the model."""
        space, law = state.space, self._bound
        electric = space.mean(space.backend.widen(state.fields[..., :3]) ** 2).sum()
        return {
            "gauss_error": 0.0,
            "energy_fluid_electrons": law.electrons_energy(state),
            "energy_total": -electric * space.mesh.volume / space.wpe_over_wce**2 / 2,
        }

    def _floored(self, state: State) -> Array:
        xp, density = state.space.xp, _density(state)
        floor = self._law.floor if self._law else _VACUUM * float(xp.max(density))
        return xp.maximum(density, 0 * density + floor)

    def fastest_rate(self, time: float, state: State) -> float:
        return self.frequency(state, highest_wavenumber(state.space.mesh))

    def frequency(self, state: State, k: float) -> float:
        """Of the fast magnetosonic wave."""
        xp, density = state.space.xp, self._floored(state)
        pressure = xp.sum(state.fields[..., 0, 3:] ** 2, axis=-1) / state.space.wpe_over_wce**2
        pressure = pressure + density * self.fluid_electrons.stiffness(density)
        return k * math.sqrt(
            float(xp.max(abs(squared_plasma_frequency(state)) * pressure / density**2))
        )

    def fast_rates(self, state: State) -> Rates:
        """Of B alone: its whistlers, its flow, and its diffusion. All ranks must call."""
        space, xp, law = state.space, state.space.xp, self._bound
        k, ions = highest_wavenumber(space.mesh), law.ions(state)
        # Only B along a wave carries a whistler, but in a plane the Hall drift needs none.
        along = law.at_points(state.fields[..., 3:])[: 1 if space.mesh.dimensions == 1 else 3]
        whistlers = k**2 / space.wpe_over_wce * xp.sqrt(sum(own * own for own in along))
        flow = k * xp.sqrt(sum(own * own for own in ions.current[: space.mesh.dimensions]))
        oscillation = space.decomposition.max(float(xp.max((whistlers + flow) / ions.density)))
        return Rates(oscillation=float(oscillation), decay=law.fastest_decay)

    def response(self, state: State, k: Host) -> FieldResponse:
        w, electrons, ions = state.space.wpe_over_wce, self.fluid_electrons, self._bound.ions(state)
        n, field = ions.density.item(), state.fields.ravel()[3:]
        current, curl = np.ravel(ions.current), 1j * _crossing(k)
        hyper = 0.0 if is_auto(electrons.hyper_resistivity) else self._bound.hyper_resistivity
        to_charge = np.cross(current, field) / n**2 - 1j * w * k * electrons.stiffness(n) / n
        to_field = -(_crossing(field) @ curl / w + _crossing(current)) / n
        to_field = to_field + (electrons.resistivity + hyper * (k @ k)) * curl
        return FieldResponse(to_charge, _crossing(field) / n, to_field, induces=True)


def _density(state: State) -> Array:
    """The ions' charge, averaged over each cell."""
    return gauss_source(state, 0.0)[..., 0] / state.space.wpe_over_wce


def _crossing(vector: Host) -> Host:
    """The matrix of the cross product with it from the left."""
    return np.cross(np.eye(3), vector)
