"""The choice of a step's length."""

import functools
import math

_RUNGS_PER_DOUBLING = 16
_SAFETY, _HIGH_ERROR, _WORTH_GROWING = 0.9, 0.9, 1.15
NO_STEP = 1e-99
"""A step below this has collapsed, even at time 0."""
LAST_STEPS = 4
"""Relaxation shifts the time at each step, so only this many before a target are evened out."""
_ROUND_OFF = 1e-6
"""The fraction by which a step may exceed the longest, to make up for round-off in the time."""


@functools.lru_cache(maxsize=16)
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
    if error > _HIGH_ERROR:
        return on_ladder(step * max(factor, 0.2))
    if step * factor > _WORTH_GROWING * proposal:
        return on_ladder(min(step * factor, 3 * proposal))
    return proposal


def steady_errors(proposal: float, step: float, order: int) -> tuple[float, float]:
    """Between these errors, the proposal stays as it is."""
    return (_SAFETY * step / (_WORTH_GROWING * proposal)) ** order, _HIGH_ERROR


def evened(longest: float, remaining: float, previous: float, target: float) -> tuple[float, bool]:
    """A step of at most `longest` that divides the time `remaining` until the `target`, so that
    none is tiny, and whether it is the last. The `previous` step is kept when it does as well."""
    if (count := math.ceil(remaining / longest - _ROUND_OFF)) <= 1:
        summed_round_off = 32 * math.ulp(target)
        return previous if abs(previous - remaining) <= summed_round_off else remaining, True
    most = longest * (1 + _ROUND_OFF / 2)
    for step, slack in ((longest, _ROUND_OFF), (previous, 1e-2)):
        last = remaining - (count - 1) * step
        if abs(last - step) <= slack * step and step <= most and last <= most:
            return step, False
    return remaining / count, False


def will_do(previous: float, longest: float, remaining: float) -> bool:
    """Whether to put off evening out the steps. That costs one more at the most. Once it holds, it
    does so until the `LAST_STEPS`."""
    return remaining > LAST_STEPS * longest and 1 - longest / remaining <= previous / longest <= 1
