"""The velocities that a grid must hold."""

from statistics import NormalDist
from typing import NamedTuple

LEFT_OUT = 1e-5
"""The share of the particles beyond either end of their extent."""
MARGIN = 0.15
"""What a new grid adds to the extent on either side, as a share of it."""


class Extent(NamedTuple):
    low: float
    high: float
    thermal_speed: float
    """The lowest of any part of f."""

    @classmethod
    def of_maxwellian(cls, drift: float, thermal_speed: float) -> "Extent":
        reach = NormalDist().inv_cdf(1 - LEFT_OUT) * thermal_speed
        return cls(drift - reach, drift + reach, thermal_speed)

    def range(self, mirrored: bool) -> tuple[float, float]:
        """With a margin. Towards a wall it is `mirrored`, and so symmetric."""
        margin = MARGIN * (self.high - self.low)
        low, high = self.low - margin, self.high + margin
        return (min(low, -high), max(high, -low)) if mirrored else (low, high)
