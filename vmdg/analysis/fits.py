"""Growth rates and frequencies of time series."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.inputs import numbers

_STRAIGHT = 0.05
"""How far the logarithm may stray from a line in a stretch that counts as exponential."""


class GrowthFit(NamedTuple):
    """amplitude = exp(rate * t + offset), between the times `start` and `stop`."""

    rate: float
    offset: float
    start: float
    stop: float


def fit_growth(
    time: ArrayLike, amplitude: ArrayLike, window: tuple[float, float] | None = None
) -> GrowthFit:
    """The exponential that |amplitude| follows, or that its peaks follow if it oscillates.

    For an energy, pass its square root. With no `window` of times, the straight stretch of the
    logarithm that spans the most e-foldings is found, and its ends are trimmed.
    """
    t, values = _within(time, np.abs(numbers("amplitude", amplitude, "iufc")), window)
    t, y = t[values > 0], np.log(values[values > 0])
    curves = [curve for curve in ((t, y), _peaks(t, y)) if len(curve[0]) >= 3]
    if not curves:
        raise InputError("a growth rate needs at least three values that are not zero.")
    if window:
        oscillates = len(curves) == 2 and _line(*curves[1])[1] < _line(t, y)[1] / 3
        return _line(*curves[oscillates])[0]
    best, most = None, 0.0
    for t, y in curves:
        marks = np.unique(np.linspace(0, len(t), 41).astype(int))
        for start, stop in itertools.combinations(marks, 2):
            if stop - start >= 4:
                fit, stray = _line(t[start:stop], y[start:stop])
                foldings, trim = abs(fit.rate) * (fit.stop - fit.start), (stop - start) // 5
                if stray < _STRAIGHT and foldings > most:
                    inner = slice(start + trim, stop - trim)
                    best, most = _line(t[inner], y[inner])[0], foldings
    if best is None:
        raise InputError("no stretch of the series is exponential. Give a window of times.")
    return best


def fit_frequency(
    time: ArrayLike, signal: ArrayLike, window: tuple[float, float] | None = None
) -> float:
    """The angular frequency of a signal that swings about zero, from its zero crossings."""
    t, y = _within(time, np.real(numbers("signal", signal, "iufc")), window)
    before = np.flatnonzero((y[:-1] < 0) != (y[1:] < 0))
    if len(before) < 2:
        raise InputError("a frequency needs at least two zero crossings. Widen the window.")
    crossings = t[before] - y[before] * np.diff(t)[before] / np.diff(y)[before]
    return float(np.pi / np.polyfit(np.arange(len(crossings)), crossings, 1)[0])


def _within(time: ArrayLike, values: Host, window: tuple[float, float] | None) -> tuple[Host, Host]:
    t = numbers("time", time).astype(float)
    ends = numbers("window", (-np.inf, np.inf) if window is None else window)
    if len(t) != len(values):
        raise InputError(f"time has {len(t)} entries and the series {len(values)}. Match them.")
    if len(ends) != 2 or not (ends[0] < ends[1] and ends[0] < t.max(initial=-np.inf)):
        raise InputError(f"window: expected (start, stop) within the series' times, got {window}.")
    start, stop = ends
    kept = (t >= start) & (t <= stop) & np.isfinite(values)
    return t[kept], values[kept]


def _line(t: Host, y: Host) -> tuple[GrowthFit, float]:
    """The least-squares line, and the farthest that y strays from it."""
    rate = np.dot(t - t.mean(), y) / np.dot(t - t.mean(), t - t.mean())
    offset = y.mean() - rate * t.mean()
    fit = GrowthFit(float(rate), float(offset), float(t[0]), float(t[-1]))
    return fit, float(np.abs(y - rate * t - offset).max())


def _peaks(t: Host, y: Host) -> tuple[Host, Host]:
    """The local maxima, each refined by a parabola through its neighbours."""
    k = 1 + np.flatnonzero((y[1:-1] > y[:-2]) & (y[1:-1] >= y[2:]))
    before, top, after = (np.exp(y[k + j] - y[k]) for j in (-1, 0, 1))
    shift = (before - after) / (2 * (before - 2 * top + after))
    return t[k] + shift * (t[k + 1] - t[k - 1]) / 2, y[k] + np.log(
        top - (before - after) * shift / 4
    )
