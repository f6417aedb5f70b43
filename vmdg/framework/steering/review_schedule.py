"""When the next review is due: after some steps, or sooner if a block's size changes."""

from collections.abc import Sequence
from functools import cached_property

import attrs

from vmdg.framework.steering.survey import Survey
from vmdg.integrators.system import Condition

USUAL_INTERVAL = 64
"""Steps between reviews. Methods of more stages take fewer."""
_LEAST_CHANGE, _MOST_CHANGE = 0.0025, 0.16
_DOUBLES_BELOW, _HALVES_ABOVE = 24, 60
"""The counts of steps between reviews at which the threshold for a species doubles and halves."""
_LEAST_GROWTH = 2.0
_FELT = 1e-3
"""The fields' rate, times the step, from which they can matter to any choice."""


@attrs.frozen(slots=False)
class ReviewSchedule:
    last: int = 0
    due: int = 0
    """The step counts of the last review and of the next."""
    change: float = _LEAST_CHANGE
    """A review comes early if a species' size changes by this share,"""
    growth: float = _LEAST_GROWTH
    """or that of the fields grows by this factor."""
    sizes: Sequence[float] = ()
    """The root mean square of each block, one step after the review."""
    triggered: bool = False
    """Whether a species has brought the review forward."""

    def renewed(
        self, steps: int, look: Survey, step: float, usual: int, calm: bool
    ) -> "ReviewSchedule":
        """At a review. A `calm` one has found nothing to change, and waits up to four times the
        `usual` count of steps."""
        change, waited = self.change, steps - self.last
        if waited > _HALVES_ABOVE:
            change = max(change / 2, _LEAST_CHANGE)
        elif self.triggered and (calm or waited < _DOUBLES_BELOW):
            change = min(2 * change, _MOST_CHANGE)
        rates = [sum(own.forcing) + own.gyration + own.push for own in look.motions.values()]
        felt = max(rates, default=0.0) * step
        growth = max(_FELT / felt if 1e-100 < felt < _FELT else 0.0, _LEAST_GROWTH)
        # Short at first, when nothing yet shows how quickly the state changes.
        interval = min(max(7 * steps, 4), usual)
        if calm:
            interval = min(
                max(interval, steps if growth > _LEAST_GROWTH else steps // 8), 4 * usual
            )
        return ReviewSchedule(steps, steps + interval, change, growth)

    def by(self, steps: int) -> "ReviewSchedule":
        """With the review due at this step count, if that is sooner."""
        return attrs.evolve(self, due=steps) if steps < self.due else self

    def after_step(self, steps: int, sizes: Sequence[float]) -> "ReviewSchedule":
        if not self.sizes:
            return attrs.evolve(self, sizes=sizes)
        species = zip(sizes[:-1], self.sizes, strict=False)
        if any(abs(now - before) > self.change * before for now, before in species):
            return attrs.evolve(self, due=steps, triggered=True)
        return self.by(steps) if sizes[-1] > self.growth * self.sizes[-1] else self

    @property
    def is_lax(self) -> bool:
        """Whether the species may change by much more than a basis is meant to lag."""
        return self.change > _MOST_CHANGE / 6

    @cached_property
    def conditions(self) -> list[Condition]:
        """Enough for no early review, with a margin for round-off. With no sizes, nothing is."""
        if not self.sizes:
            return [Condition(0, 0, 0, -1)]
        *species, fields = self.sizes
        conditions = [Condition(len(species), -1, 0, 0.999 * self.growth * fields)]
        for part, size in enumerate(species):
            slack = 0.999 * self.change * size
            conditions += [Condition(part, sign, 0, slack - sign * size) for sign in (1, -1)]
        return conditions
