"""What the checks of a run are told by its judge, and what they report."""

import math
from typing import NamedTuple

TOLERANCE = 0.01
"""The estimated error at which a result is doubted."""
WORN = 0.02
"""The share of their peak energy that the waves may lose to the method."""


class Finding(NamedTuple):
    excess: float
    """The estimated error over what is tolerated. Infinite for one that nothing can undo."""
    key: str
    reason: str


class Span(NamedTuple):
    """The time from one judging to the next. The rest are free energies, per volume."""

    end: float
    elapsed: float
    held: float
    """Of all that varies in space in the fields and the fluid moments."""
    most_held: float
    before: float
    now: float
    """With the higher modes too."""
    peak: float
    """The most that was not there at the start."""
    strongest: float
    """The most that the waves have held. One that has reversed has changed by four times that."""
    passed: float
    """What has gone through the waves: the work of drivers, or what the damping has absorbed."""

    def integral(self, loss: float) -> float:
        """Of what is now lost at this rate. A wave may have faded away since the last look."""
        lost, faded = loss * self.elapsed, max(self.before - self.now, 0)
        return lost + min(lost * (mean_between(self.now + faded, self.now) / self.now - 1), faded)


def mean_between(first: float, last: float) -> float:
    """Of an energy that grows or fades exponentially from one look to the next."""
    folds = math.log(last) - math.log(first)
    return (last - first) / folds if abs(folds) > 1e-6 else last
