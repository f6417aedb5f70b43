"""Fitting a basis to a distribution that is not one Maxwellian, one velocity axis at a time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vmdg.framework.discretisation.basis import HermiteBasis, VelocityBasis
from vmdg.framework.discretisation.profile import Points
from vmdg.physics.initial.distributions import Distribution, Population, gaussian
from vmdg.physics.initial.marginal import Marginal

GOOD_FIT = 1e-3
"""An expansion this close to f is left alone."""
_ROUGH_FIT = 0.03
_LEAST_SCALE = 1.15
"""In thermal speeds of the hottest Maxwellian, whose series diverges at 1."""


class Sample(NamedTuple):
    """A species' populations at some places: in the domain, or beyond a boundary."""

    parts: Sequence[Population]
    places: Points


def fit_axis(
    basis: VelocityBasis, axis: int, samples: Sequence[Sample], free_shift: bool
) -> tuple[VelocityBasis, float]:
    """`basis` with the scale and shift on this axis that hold the samples best, if it does not,
    and the factor by which that scale can widen and still hold them roughly."""
    if basis.modes[axis] < 3:
        return basis, 1.0
    targets = [_Target(sample, axis) for sample in samples]
    size = sum(target.size for target in targets)
    if not size > 0:
        return basis, 1.0

    def trial(scale: float, shift: float) -> VelocityBasis:
        scales, shifts = list(basis.scale), list(basis.shift)
        scales[axis], shifts[axis] = scale, shift
        return HermiteBasis(basis.modes, scales, shifts)

    def error(scale: float, shift: float) -> float:
        squares = [
            min(t.error(trial(scale, shift)), 1e100) ** 2 * t.size for t in targets if t.size
        ]
        return math.sqrt(sum(squares) / size)

    scale, shift = basis.scale[axis], basis.shift[axis]
    if (first := error(scale, shift)) <= GOOD_FIT:
        return basis, 1.0
    least = max(scale / 8, _LEAST_SCALE * max(target.hottest for target in targets))
    low, high = min(t.range[0] for t in targets), max(t.range[1] for t in targets)
    scales = np.geomspace(least, max(2 * scale, least, (high - low) / 4), 12)
    lopsided = free_shift and abs((low + high) / 2 - shift) > 0.05 * scale
    shifts = (
        shift + np.linspace(-1, 5, 7) / 4 * ((low + high) / 2 - shift)
        if lopsided
        else np.array([shift])
    )
    for _ in range(6):
        best, scale, shift = min(
            (error(a, u), a, u) for a in scales.tolist() for u in shifts.tolist()
        )
        scales = np.maximum(scale * (scales[-1] / scales[-2]) ** np.linspace(-1, 1, 5), least)
        shifts = shift + np.diff(shifts[:2]) * np.linspace(-1, 1, 5) if lopsided else shifts
    # A power law has no series, and is fitted by least squares in the basis of its temperature.
    if best > first / 2 or best > max(min(t.least_squares_error(basis) for t in targets), 0.02):
        return basis, 1.0
    room = 1.0
    while (wider := 1.02 * room * scale) < basis.scale[axis] and error(wider, shift) < _ROUGH_FIT:
        room *= 1.02
    return trial(scale, shift), room


class _Target:
    """The marginal of one sample, with the coefficients that its populations would get."""

    def __init__(self, sample: Sample, axis: int) -> None:
        self._axis, self._formula = axis, None
        formulas = [p.marginal(axis) for p in sample.parts if isinstance(p, Distribution)]
        if len(sample.parts) == 1 and formulas and formulas[0] is not None:
            self._marginal = self._formula = formulas[0]
            self.hottest = 0.0
        else:
            # Any other formula stands in as the Maxwellian of its moments.
            fluids = [part.fluid(sample.places) for part in sample.parts]
            columns = [(f.density, f.drift[axis], f.thermal_speed[axis]) for f in fluids]
            places = sample.places["x"]
            self._fluids = np.array([np.broadcast_arrays(places, *own)[1:] for own in columns])
            density, drift, speed = self._fluids.swapaxes(0, 1)
            speed[speed == 0] = speed.max() or 1.0
            nodes = np.linspace((drift - 6 * speed).min(), (drift + 6 * speed).max(), 300)
            values = density[..., None] * gaussian(nodes, drift[..., None], speed[..., None])
            self._marginal = Marginal(axis, nodes, np.gradient(nodes), values.sum(axis=0))
            self.hottest = float(speed[density > 0].max(initial=0))
        own = self._marginal
        self.size = float(np.mean(own.values**2 @ own.weights))
        held = own.nodes[np.abs(own.values).max(axis=0) >= 1e-4 * np.abs(own.values).max()]
        self.range = float(held[0]), float(held[-1])

    def error(self, basis: VelocityBasis) -> float:
        own = self._marginal
        with np.errstate(all="ignore"):
            if self._formula:
                return own.error(basis, own.values @ own.integrals(basis))
            density, drift, speed = self._fluids.swapaxes(0, 1)
            series = density[..., None] * basis.maxwellian(self._axis, drift, speed)
            return own.error(basis, series.sum(axis=0))

    def least_squares_error(self, basis: VelocityBasis) -> float:
        own = self._formula
        if own is None or not own.series_fails(basis):
            return math.inf
        return own.error(basis, own.values @ own.least_squares(basis))
