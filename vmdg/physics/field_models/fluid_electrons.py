"""Electrons without mass."""

from typing import Any

import attrs

from vmdg.backends.backend import Array
from vmdg.errors import InputError
from vmdg.framework.discretisation.state import State
from vmdg.inputs import real
from vmdg.physics.operators.hypercollisions import AUTO, is_auto


@attrs.frozen
class FluidElectrons:
    """Their pressure is `temperature` n^`gamma`, in units of n_0 m_e c^2.

    In the hybrid model, B diffuses with the `resistivity` (a length squared per time), and with the
    `hyper_resistivity` (a length to the fourth per time), which is otherwise chosen from the mesh.
    """

    temperature: float
    gamma: float = attrs.field(default=1.0, kw_only=True)
    resistivity: float = attrs.field(default=0.0, kw_only=True)
    hyper_resistivity: float | str = attrs.field(default=AUTO, kw_only=True)

    def __attrs_post_init__(self) -> None:
        real("fluid_electrons.temperature", self.temperature, least=0)
        real("fluid_electrons.gamma", self.gamma, least=1)
        real("fluid_electrons.resistivity", self.resistivity, least=0)
        if not is_auto(self.hyper_resistivity):
            real("fluid_electrons.hyper_resistivity", self.hyper_resistivity, least=0)

    def enthalpy(self, xp: Any, density: Array) -> Array:
        """h, with grad h = grad p / n. It is 0 at unit density."""
        if self.gamma == 1:
            return self.temperature * xp.log(density)
        power = xp.exp((self.gamma - 1) * xp.log(density))
        return self.temperature * self.gamma / (self.gamma - 1) * (power - 1)

    def energy(self, xp: Any, density: Array) -> Array:
        """Per volume: the work that it takes to bring them from unit density to this one."""
        pressure = self.temperature * xp.exp(self.gamma * xp.log(density))
        return density * self.enthalpy(xp, density) - pressure + self.temperature

    def stiffness(self, density: Any) -> Any:
        """dp/dn."""
        return self.gamma * self.temperature * density ** (self.gamma - 1)


def require_ions(state: State) -> None:
    """All ranks must call."""
    space = state.space
    charges = [s.charge * space.mean(state.density(n)[..., 0]) for n, s in space.species.items()]
    if not sum(charges) > 1e-2 * sum(map(abs, charges)):
        raise InputError(
            "fluid_electrons: these cancel the charge of the kinetic species, which must be "
            "positive. Remove the species that they replace."
        )
