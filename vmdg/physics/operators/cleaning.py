"""Removing the errors in Gauss's law and in div B."""

import math
from typing import Any

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.tape import recordable
from vmdg.framework.discretisation.derivative import WeakDerivative
from vmdg.framework.discretisation.sizes import highest_wavenumber
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import Rate, State
from vmdg.inputs import flag
from vmdg.physics.diagnostics.constraints import gauss_source

_SHARE = 0.25
"""Its fastest rate, as a share of light's."""


def tolerated_error(scale: Any, first: Any) -> Any:
    """1% of a species' charge or of B across a cell, or ten times the `first` error."""
    return np.maximum(0.01 * scale, 10 * first)


@recordable
class Cleaning:
    """dE/dt = d grad(div E - (w_pe/w_ce) rho) and dB/dt = d grad div B.

    Both errors then diffuse, and leave through closed boundaries. The diffusivity d is small
    enough to cost few steps. A solution without those errors is not changed. `when_needed` leaves
    it off until one of them has grown tenfold, to 1% of a species' charge or of B across a cell.
    """

    damps, rate_applies_to = True, (FIELDS,)

    def __init__(self, when_needed: bool = False) -> None:
        self.dormant = flag("when_needed", when_needed)
        self._space: PhaseSpace | None = None
        self._derivatives: list[WeakDerivative] = []
        self._background = self._diffusivity = self._rate = 0.0
        self._first_errors: Host = np.zeros(2)

    def __repr__(self) -> str:
        return f"Cleaning({'when_needed=True' * self.dormant})"

    def bound_to(self, initial: State) -> "Cleaning":
        """With the background charge of this state."""
        if self._space and self._space.is_laid_out_as(initial.space):
            return self
        bound, space = Cleaning(self.dormant), initial.space
        bound._space, bound._background = space, initial.background_charge()
        bound._derivatives = [WeakDerivative(space, a, 2) for a in range(space.mesh.dimensions)]
        reach = highest_wavenumber(space.mesh)
        bound._diffusivity, bound._rate = _SHARE / reach, _SHARE * reach
        bound._first_errors = bound._sizes(initial)
        return bound

    def _divergences_and_errors(self, state: State) -> tuple[Array, Array]:
        """Those of E and of B, as [cells..., basis, 2]."""
        xp, fields = state.space.xp, state.fields
        slopes = [derivative(fields[..., a::3]) for a, derivative in enumerate(self._derivatives)]
        source = xp.astype(gauss_source(state, self._background), state.space.backend.dtype)
        divergences: Array = sum(slopes[1:], slopes[0])
        return divergences, xp.stack([divergences[..., 0] - source, divergences[..., 1]], axis=-1)

    def _sizes(self, state: State) -> Host:
        squares = state.space.mean(self._divergences_and_errors(state)[1] ** 2)
        return np.asarray(np.sqrt(squares.sum(axis=0)))

    def is_needed(self, state: State) -> bool:
        space = state.space
        charges = [
            abs(kind.charge * space.mean(state.density(name)[..., 0]))
            for name, kind in space.species.items()
        ]
        field = math.sqrt(space.mean(state.fields[..., 3:] ** 2).sum())
        widest = max(widths.max() for widths in space.mesh.widths)
        scales = np.array([space.wpe_over_wce * max(charges, default=0.0), field / widest])
        tolerated = tolerated_error(scales, self._first_errors)
        return bool(((self._sizes(state) > tolerated) & (scales > 0)).any())

    def add_rate(self, time: float, state: State, rate: Rate) -> None:
        errors = self._divergences_and_errors(state)[1]
        for axis, derivative in enumerate(self._derivatives):
            rate[FIELDS][..., axis::3] += self._diffusivity * derivative(errors, edge=0)

    def power(self, time: float, state: State) -> float:
        """By parts, -d (w_ce/w_pe)^2 times the integral of each divergence times its error."""
        space, (divergences, errors) = state.space, self._divergences_and_errors(state)
        total: float = space.mean(space.backend.widen(divergences * errors)).sum()
        return total * (-self._diffusivity * space.mesh.volume / space.wpe_over_wce**2)

    def fastest_rate(self, time: float, state: State) -> float:
        return self._rate
