"""The choice of a step's length."""

import math

_RUNGS_PER_DOUBLING = 16
_SAFETY = 0.9


def on_ladder(step: float) -> float:
    """`step` rounded down to a geometric ladder.

    Sums differ in their last bits from one rank count to another. The ladder keeps that out of
    the step, and lets steps repeat exactly, which the reuse of a last stage needs.
    """
    if not 0 < step < math.inf:
        return step
    return float(2 ** (math.floor(math.log2(step) * _RUNGS_PER_DOUBLING) / _RUNGS_PER_DOUBLING))


def next_proposal(proposal: float, step: float, error: float, order: int) -> float:
    """The longest step to try next, after `step` gave `error` in units of the tolerance."""
    if not math.isfinite(error):
        return on_ladder(step / 5)
    factor = _SAFETY * max(error, 1e-10) ** (-1 / order)
    if error > 0.9:
        return on_ladder(step * max(factor, 0.2))
    if step * factor > 1.15 * proposal:
        return on_ladder(min(step * factor, 3 * proposal))
    return proposal


def evened(longest: float, remaining: float, previous: float) -> tuple[float, bool]:
    """A step of at most `longest` that divides the `remaining` time, so that none is tiny, and
    whether it is the last. The `previous` step is kept when it does as well."""
    count = max(1, math.ceil(remaining / longest - 1e-6))
    slack = 1e-12 if count == 1 else 1e-2
    if abs(count * previous - remaining) <= slack * previous and previous <= longest * (1 + 1e-6):
        return previous, count == 1
    return remaining / count, count == 1
