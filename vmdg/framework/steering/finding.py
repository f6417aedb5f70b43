"""What the checks of a run report to its judge."""

from typing import NamedTuple

TOLERANCE = 0.01
"""The estimated error at which a result is doubted."""


class Finding(NamedTuple):
    excess: float
    """The estimated error over what is tolerated. Infinite for one that nothing can undo."""
    key: str
    reason: str
