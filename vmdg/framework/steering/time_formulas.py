"""A step that resolves the formulas in t, found by looking ahead along them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.given import GivenField
from vmdg.framework.discretisation.mesh import AXES, Mesh, scattered_points
from vmdg.framework.discretisation.profile import Points, Profile
from vmdg.framework.equations.operators import Only, Operator
from vmdg.framework.equations.spectrum import StepLimit

_VALUES = 256
"""How many values of a formula are looked at for each step."""
_PLACES = 16
_BEHIND, _SOON = 32, 8
"""In steps: how far back to look for a formula's size, and how far ahead a step must hold."""
_ZOOMS = 3


class TimeFormulas:
    """The time-dependent formulas of some operators and of a mesh's boundaries."""

    def __init__(self, mesh: Mesh, operators: Sequence[Operator]) -> None:
        inside = scattered_points(mesh, _PLACES)
        found = [(profile, inside) for operator in operators for profile in _profiles(operator)]
        for axis, edges, sides in zip(AXES, mesh.edges, mesh.boundaries, strict=False):
            for edge, side in zip(edges[[0, -1]], sides or (), strict=False):
                found += [(profile, inside | {axis: edge}) for profile in _profiles(side)]
        self._formulas = [(p.factors[1], places) for p, places in found if "t" in p.variables]

    def __bool__(self) -> bool:
        return bool(self._formulas)

    def limit(self, time: float, step: float, steps: int, phase: float) -> tuple[StepLimit, int]:
        """The longest step up to `step` in which no formula turns by more than `phase`, and for
        how many of the next `steps` it holds."""
        step = span = min(step, max(time, 1.0))
        for _ in range(_ZOOMS):
            looks = [_look(*formula, time, span, steps, phase) for formula in self._formulas]
            step = min(step, *(look.step(span) for look in looks))
            if step > 2 * max(look.spacing for look in looks):
                break
            span = _SOON * step
        cause = min(looks, key=lambda look: look.step(span)).key
        free = min(look.until(step) for look in looks)
        return StepLimit(step, f"the formula of {cause}"), min(max(int(free / step), 1), steps)

    def frequency(self, span: float) -> float:
        """The highest in the formulas, over the first steps of this length."""
        looks = [_look(*formula, 0.0, span, _BEHIND, 1.0) for formula in self._formulas]
        return max((1 / float(look.allowed.min()) for look in looks), default=0.0)


def _profiles(owner: object) -> Iterator[Profile]:
    """Those that an operator or a boundary lists, or holds as a `GivenField`."""
    yield from getattr(owner, "profiles", ())
    for value in getattr(owner, "__dict__", {}).values():
        if isinstance(value, GivenField):
            yield from value.components
    if isinstance(owner, Only):
        yield from _profiles(owner.operator)


class _Look(NamedTuple):
    key: str
    ahead: Host
    """Times from now."""
    spacing: float
    """Of the samples, several of which follow each of those times."""
    allowed: Host
    """The longest step at each."""

    def until(self, step: float) -> float:
        """How long this step may be used."""
        return float(self.ahead[np.argmax(np.append(step > 1.3 * self.allowed[:-1], True))])

    def step(self, longest: float) -> float:
        """The longest that may be used several times over."""
        reachable = np.maximum(self.allowed, self.ahead / _SOON)
        return min(float(reachable.min()), longest)


def _look(
    profile: Profile, places: Points, time: float, span: float, steps: int, phase: float
) -> _Look:
    cheap = not set(profile.variables) & set(AXES) and _takes_arrays(profile, places)
    stretch = _VALUES // _PLACES if cheap else 1
    spacing, count = span / (_PLACES * stretch), _PLACES * stretch * max(steps, _BEHIND)
    # A few values from the past, and then all from one before the present.
    offsets = np.arange(-_VALUES - 1, count + 1.0)
    offsets[:_VALUES] *= _BEHIND * span / spacing / _VALUES
    values = _sample(profile, places, np.maximum(time + spacing * offsets, 0))
    high, low = values.max(axis=0), values.min(axis=0)
    size = (high - low).max() / 2 + 1e-10 * max(high.max(), -low.min()) + 1e-300
    slopes = np.diff(values[_VALUES:], axis=0)
    slopes[0] = slopes[0] if time >= spacing else slopes[1]
    # The largest of each over a short stretch of times, and over the places.
    starts = np.arange(0, count, stretch)
    slope, bend = (
        np.maximum.reduceat(np.abs(own).ravel(), starts * values.shape[1]) / size
        for own in (slopes[1:], np.diff(slopes, axis=0))
    )
    turns = np.maximum(slope, np.sqrt(bend))
    return _Look(profile.key, spacing * starts, spacing, phase * spacing / (turns + 1e-30))


def _sample(profile: Profile, places: Points, times: Host) -> Host:
    """[time, place]. Where a formula fails, the step that gets there will say so."""
    if _takes_arrays(profile, places):
        values = np.atleast_1d(profile.unchecked({**places, "t": times[:, None]}))
        values = np.broadcast_to(values, (len(times), values.shape[-1]))
    else:
        values = np.array([_one(profile, places, time) for time in times.tolist()])
    if math.isfinite(values.sum()):
        return np.asarray(values, float)
    finite = np.isfinite(values).all(axis=1)
    nearest = np.maximum.accumulate(np.where(finite, np.arange(len(times)), np.argmax(finite)))
    return np.asarray(np.nan_to_num(values[nearest], posinf=0, neginf=0), float)


def _one(profile: Profile, places: Points, time: float) -> Host:
    try:
        return np.broadcast_to(profile.unchecked({**places, "t": time}), _PLACES)
    except (ArithmeticError, ValueError, LookupError):
        return np.full(_PLACES, np.nan)


def _takes_arrays(profile: Profile, places: Points) -> bool:
    """Whether a function can be given many times at once."""
    try:
        shape = profile.unchecked({**places, "t": np.array([[0.0], [1.0]])}).shape
    except (TypeError, ValueError, LookupError):
        return False
    return shape in ((), (2, 1), (2, _PLACES), (_PLACES,))
