"""Removing the errors in Gauss's law and in div B."""

import math

from vmdg.backends.backend import Array
from vmdg.backends.replay.tape import recordable
from vmdg.framework.discretisation.derivative import WeakDerivative
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import Rate, State
from vmdg.physics.diagnostics.constraints import gauss_source

_SHARE = 0.25
"""Its fastest rate, as a share of light's."""


@recordable
class Cleaning:
    """dE/dt = d grad(div E - (w_pe/w_ce) rho) and dB/dt = d grad div B.

    Both errors then diffuse, and leave through closed boundaries. The diffusivity d is small
    enough to cost few steps. A solution without those errors is not changed.
    """

    suits_a_taper = True

    damps, rate_applies_to = True, (FIELDS,)

    def __init__(self) -> None:
        self._space: PhaseSpace | None = None
        self._particles: dict[str, float] = {}
        self._derivatives: list[WeakDerivative] = []
        self._diffusivity = self._rate = 0.0

    def __repr__(self) -> str:
        return "Cleaning()"

    def bound_to(self, initial: State | None) -> "Cleaning":
        """With the immobile background that neutralises this state."""
        if initial is None or self._space is initial.space:
            return self
        bound, space = Cleaning(), initial.space
        bound._space = space
        bound._particles = {
            n: initial.mean_low_modes(n)[0, 0, 0] * space.mesh.volume for n in space.species
        }
        bound._derivatives = [WeakDerivative(space, a, 2) for a in range(space.mesh.dimensions)]
        # Bounds on the weak derivative along each axis.
        p = space.mesh.degree
        reach = math.hypot(*((p + 1) * (p + 2) / 1.4 / own.min() for own in space.mesh.widths))
        bound._diffusivity, bound._rate = _SHARE / reach, _SHARE * reach
        return bound

    def add_rate(self, time: float, state: State, rate: Rate) -> None:
        fields, pairs = state.fields, list(enumerate(self._derivatives))
        errors: Array = sum(derivative(fields[..., a::3]) for a, derivative in pairs)
        source = gauss_source(state, self._particles)
        errors[..., 0] -= state.space.xp.astype(source, state.space.backend.dtype)
        for axis, derivative in pairs:
            rate[FIELDS][..., axis::3] += self._diffusivity * derivative(errors, edge=0)

    def fastest_rate(self, time: float, state: State) -> float:
        return self._rate
