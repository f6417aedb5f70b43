"""Trapping that the velocity axes cannot show. No comparison of two runs reveals it.

Landau damping ends once the resonant particles have turned round in the wave: O'Neil,
"Collisionless damping of nonlinear plasma oscillations". If an axis is too coarse for the band of
speeds that they fill, the wave goes on damping at the linear rate, and does so alike in a coarser
run. What it loses from then on is an error.
"""

import math

import attrs

from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.damping import Damping
from vmdg.framework.steering.survey import Survey, is_electrostatic, longest_wave

QUARTER_TURN = math.pi / 2
"""The bounce phase from which a trapped particle gives energy back to the wave."""


@attrs.frozen
class Trapping:
    """Of one species along one axis. Energies are free energies per volume."""

    time: float = 0.0
    bounce_frequency: float = 0.0
    bounce_phase: float = 0.0
    absorbed: float = 0.0
    """By the artificial damping since a quarter turn, while the trapped band was not resolved."""
    wave: float = 0.0
    """The most that the waves have held since then."""

    @property
    def lost(self) -> float:
        return self.absorbed / (self.wave or math.inf)

    def until(
        self, time: float, state: State, name: str, axis: int, look: Survey, damping: Damping
    ) -> "Trapping":
        """Brought up to this time. All ranks must call."""
        space, basis, kind = state.space, state.bases[name], state.space.species[name]
        amplitude = math.sqrt(2 * look.variations[FIELDS].ripple[axis]) / space.wpe_over_wce
        k = max(look.wavenumbers[FIELDS][axis], longest_wave(space.mesh)[axis])
        frequency = math.sqrt(k * abs(kind.charge) / kind.mass * amplitude)
        phase = self.bounce_phase + (time - self.time) * (frequency + self.bounce_frequency) / 2
        # The separatrix is 4 sqrt(a / k) wide, and holds a vortex only if that is a wavelength.
        is_resolved = 4 * frequency / k > basis.axes[axis].finest_wavelength
        if (
            phase < QUARTER_TURN
            or is_resolved
            or not is_electrostatic(look.variations[FIELDS], axis)
        ):
            return Trapping(time, frequency, phase, self.absorbed, self.wave)
        power = damping.rates[axis] * _damped_power(state, name, axis, damping.orders[axis])
        since = (time - self.time) * min(
            (phase - QUARTER_TURN) / (phase - self.bounce_phase or 1), 1
        )
        absorbed = since * 2 * _weight(state, name, look) * power
        held = sum(_weight(state, n, look) * sum(own.ripple) for n, own in look.variations.items())
        return Trapping(time, frequency, phase, self.absorbed + absorbed, max(self.wave, held))


def _damped_power(state: State, name: str, axis: int, order: int) -> float:
    """Of the perturbation of f along an axis, at a unit rate, as squared Hermite coefficients."""
    space, own = state.space, state.bases[name].axes[axis]
    line = space.backend.widen(state.marginal(name, [axis]))
    mean = space.mean(line[..., 0, :])
    shape = space.backend.asarray(mean / (own.moment_row(0) @ mean or 1), line.dtype)
    line = line - space.backend.widen(state.density(name))[..., None] * shape
    if axis in state.bases[name].grids:
        # The free energy is the integral of df^2 / f. The far tails hold no wave.
        line = line / space.xp.sqrt(abs(shape) + 1e-3 * space.xp.max(shape))
    damped = line @ space.backend.asarray(own.damping(order), line.dtype)
    return float(space.mean(space.xp.sum(damped * line, axis=(-2, -1))))


def _weight(state: State, block: str, look: Survey) -> float:
    """Twice the free energy per squared coefficient."""
    if block == FIELDS:
        return state.space.wpe_over_wce**-2
    temperature = state.space.species[block].mass * state.bases[block].scale[0] ** 2 / 2
    return float(temperature / (abs(look.variations[block].mean[0]) or math.inf))
