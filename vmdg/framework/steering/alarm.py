"""What brings a review forward: a change in the sizes of the blocks, which each step measures."""

from collections.abc import Sequence
from functools import cached_property

import attrs

from vmdg.framework.steering.survey import Survey
from vmdg.integrators.system import Condition

_LEAST_CHANGE, _MOST_CHANGE = 0.0025, 0.16
_HURRIED, _AT_LEISURE = 24, 60
"""The change that is allowed doubles if it is reached in fewer steps than the first, or calls a
needless review. It halves after more steps than the second."""
_LEAST_GROWTH = 2.0
_FELT = 1e-3
"""The fields' rate, times the step, from which they can matter to any choice."""


@attrs.frozen(slots=False)
class Alarm:
    set_at: int = 0
    """The step count at the last review."""
    change: float = _LEAST_CHANGE
    """It rings if a species' size changes by this share,"""
    growth: float = _LEAST_GROWTH
    """or that of the fields grows by this factor."""
    sizes: Sequence[float] = ()
    """The root mean square of each block, one step after the review."""
    rung: bool = False
    """Whether a species has set it off."""

    def reset(self, steps: int, look: Survey, step: float, calm: bool) -> "Alarm":
        """As it is set at a review. A `calm` one has found nothing to change."""
        change, waited = self.change, steps - self.set_at
        if waited > _AT_LEISURE:
            change = max(change / 2, _LEAST_CHANGE)
        elif self.rung and (calm or waited < _HURRIED):
            change = min(2 * change, _MOST_CHANGE)
        rates = [sum(own.forcing) + own.gyration + own.push for own in look.motions.values()]
        felt = max(rates, default=0.0) * step
        growth = _FELT / felt if 1e-100 < felt < _FELT else 0.0
        return Alarm(steps, change, max(growth, _LEAST_GROWTH))

    @property
    def is_lax(self) -> bool:
        """Whether the species may change by much more than a basis is meant to lag."""
        return self.change > _MOST_CHANGE / 6

    @property
    def fields_are_faint(self) -> bool:
        return self.growth > _LEAST_GROWTH

    def species_changed(self, sizes: Sequence[float]) -> bool:
        species = zip(sizes[:-1], self.sizes, strict=False)
        return any(abs(now - before) > self.change * before for now, before in species)

    def fields_grew(self, sizes: Sequence[float]) -> bool:
        return sizes[-1] > self.growth * self.sizes[-1]

    @cached_property
    def silence(self) -> list[Condition]:
        """Enough for it not to ring, with a margin for round-off. With no sizes, nothing is."""
        if not self.sizes:
            return [Condition(0, 0, 0, -1)]
        *species, fields = self.sizes
        conditions = [Condition(len(species), -1, 0, 0.999 * self.growth * fields)]
        for part, size in enumerate(species):
            slack = 0.999 * self.change * size
            conditions += [Condition(part, sign, 0, slack - sign * size) for sign in (1, -1)]
        return conditions
