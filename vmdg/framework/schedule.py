"""When callbacks are due."""

import math

from vmdg.inputs import real

RARELY = 1e30
"""An interval so long that a callback is called at time 0 and at the end, and not between."""
_SLACK = 1e-12
"""Times that differ by less than this fraction are the same time, as are 3 * 0.1 and 0.3."""


def interval(every: float | None) -> float | None:
    return None if every is None else real("every", every, positive=True)


def same_time(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=_SLACK)


def is_due(every: float | None, time: float) -> bool:
    return every is None or same_time(time, round(time / every) * every)


def next_time(every: float | None, time: float) -> float:
    if every is None:
        return math.inf
    count = math.floor(time / every * (1 + _SLACK)) + 1
    return float(f"{count * every:.15g}")
