"""The waves' energy that Runge-Kutta steps have dissipated, which shortens the later ones."""

import math

import attrs

from vmdg.framework.discretisation.sizes import variations
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.survey import Survey
from vmdg.integrators.stepper import Progress
from vmdg.integrators.tableau import Tableau

_GRANTED = 0.006
"""The share that the fastest wave may lose before the loss is measured."""
_PER_FOLD = 0.015
"""The share that shortens the accurate step by a factor of e."""


@attrs.frozen
class Dissipation:
    """Energies are those of the fields and the fluid moments, per volume."""

    time: float = 0.0
    lost: float = 0.0
    peak: float = 0.0

    @property
    def step_factor(self) -> float:
        """With it, the loss grows only as the logarithm of the time."""
        return math.exp(-min(self.lost / (self.peak or math.inf) / _PER_FOLD, 2))

    def until(
        self,
        model: Equations,
        state: State,
        look: Survey,
        progress: Progress,
        tableau: Tableau,
        fastest: float,
    ) -> "Dissipation":
        """Brought up to now. No wave has a frequency above `fastest`. All ranks must call."""

        def decay_rate(frequency: float) -> float:
            phase = min(progress.step * min(frequency, fastest), math.pi)
            return abs(math.log(abs(complex(tableau.gain(1j * phase))) or 1)) * 2 / progress.step

        space = state.space
        # A wave that can leave is not worn for long.
        is_open = any(not side.mirrors for pair in space.mesh.boundaries for side in pair or ())
        if is_open or not progress.step or decay_rate(fastest) * progress.time < _GRANTED:
            return self
        rate = space.xp.reshape(
            model.quadratic_rate(progress.time, state.array), state.fields.shape
        )
        moving, fields = variations(space, {FIELDS: rate})[FIELDS], look.variations[FIELDS]
        uniform = sum(own * own for own in moving.mean[:3])
        # A uniform E oscillates at the plasma frequency, so this is its squared amplitude.
        held = sum(fields.ripple) + sum(own * own for own in fields.mean[:3]) + uniform / fastest**2
        for name, basis in state.bases.items():
            own, temperature = (
                look.variations[name],
                space.species[name].mass * basis.scale[0] ** 2 / 2,
            )
            held += (
                space.wpe_over_wce**2
                * temperature
                * sum(own.ripple)
                / (abs(own.mean[0]) or math.inf)
            )
        # On average, the fields hold half of a quick wave's energy.
        frequency = math.sqrt(2 * (sum(moving.ripple) + uniform) / (held or math.inf))
        if model.field_model and not any(moving.ripple):
            # E has no rate of its own to tell it by.
            frequency = fastest
        lost = self.lost + (progress.time - self.time) * decay_rate(frequency) * held
        driven = 2 * space.wpe_over_wce**2 * abs(progress.work) / space.mesh.volume
        noise = 1e-20 * (space.wpe_over_wce**2 + sum(own * own for own in fields.mean))
        return Dissipation(progress.time, lost, max(self.peak, held, driven, noise))
