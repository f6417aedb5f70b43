"""Evenly spaced points in velocity, h apart. What is stored is h f(v_j), so its sum is the density.

d/dv is a central difference with zeros beyond the ends. It is skew-symmetric, so that a force
keeps the integral of f^2, and exact on low polynomials, so that the fluid equations hold to
round-off while f is zero at the ends.
"""

import functools
import math
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.axis import FLUID, VelocityAxis
from vmdg.framework.discretisation.factors import shared
from vmdg.framework.discretisation.hermite_axis import HermiteAxis

REACH = 4
"""The difference reads this many points on either side, and is of twice that order."""
DAMPING_ORDER = 5
FEWEST_POINTS = 12
_WIDTH = 8
"""Of the range, in scales. A Maxwellian that fills it then has the scale of its Hermite series."""
_WINDOW = 4
"""In spacings: the width of the Gaussian that ends the sinc function of an interpolation."""


@attrs.frozen
class GridAxis:
    kind: ClassVar[str] = "grid"

    count: int
    scale: float
    shift: float

    @classmethod
    def between(cls, low: float, high: float, count: int) -> "GridAxis":
        """The points are the centres of `count` equal parts of this range."""
        return cls(count, float(high - low) / _WIDTH, float(high + low) / 2)

    @property
    def range(self) -> tuple[float, float]:
        return self.shift - _WIDTH * self.scale / 2, self.shift + _WIDTH * self.scale / 2

    @property
    def spacing(self) -> float:
        return _WIDTH * self.scale / self.count

    @property
    def points(self) -> Host:
        return self.shift + self.scale * _places(self.count)

    @property
    def unit_factors(self) -> tuple[Host, Host]:
        return _unit_factors(self.count)

    @property
    def fluid_rows(self) -> Host:
        return _fluid(self.count)[0]

    @property
    def fluid_shapes(self) -> Host:
        """[count, 3]: smooth distributions, each with one of the fluid moments alone."""
        return _fluid(self.count)[1]

    @property
    def finest_wavelength(self) -> float:
        """Shorter ones are damped, or moved at the wrong speed."""
        return 4 * self.spacing

    def moment_row(self, order: int) -> Host:
        return self.points**order

    def functions(self, velocity: ArrayLike) -> Host:
        return self.duals(velocity) / self.spacing

    def duals(self, velocity: ArrayLike) -> Host:
        distance = (np.asarray(velocity)[..., None] - self.points) / self.spacing
        return np.asarray(np.sinc(distance) * np.exp(-((distance / _WINDOW) ** 2)))

    def maxwellian(self, drift: ArrayLike, thermal_speed: ArrayLike) -> Host:
        mean, speed = (np.asarray(own)[..., None] for own in (drift, thermal_speed))
        exponent = -(((self.points - mean) / speed) ** 2) / 2
        values = np.exp(exponent - exponent.max(axis=-1, keepdims=True))
        return np.asarray(values / values.sum(axis=-1, keepdims=True))

    def reflection(self) -> tuple[Host, Host]:
        return np.arange(self.count)[::-1], np.ones(self.count)

    def damping(self, order: int) -> Host:
        """D^T D / 4^q, for the difference D of order q."""
        difference = np.diff(np.eye(self.count), order, axis=0)
        return np.asarray(difference.T @ difference / 4.0**order)

    def change_from(self, other: VelocityAxis) -> Host:
        if isinstance(other, GridAxis) and other.spacing < 0.999 * self.spacing:
            change = self.duals(other.points).T
        else:
            change = self.spacing * other.functions(self.points)
        return self.with_moments(
            change, HermiteAxis(FLUID, self.scale, self.shift).change_from(other)
        )

    def with_moments(self, values: Host, fluid: Host) -> Host:
        """[count, ...], corrected to have these fluid moments [3, ...]."""
        return np.asarray(values + self.fluid_shapes @ (fluid - self.fluid_rows @ values))

    def continuation(self) -> Host:
        """The matrix that continues a parabola from the middle out to the ends."""
        end = min(2 * REACH, (self.count - FLUID) // 2)
        parabolas, matrix = self.fluid_rows.T, np.zeros((self.count, self.count))
        matrix[:, end:-end] = parabolas @ np.linalg.pinv(parabolas[end:-end])
        matrix[end:-end] = np.eye(self.count)[end:-end]
        return matrix


def _places(count: int) -> Host:
    return np.asarray((np.arange(count) - (count - 1) / 2) * (_WIDTH / count))


@functools.cache
def _unit_factors(count: int) -> tuple[Host, Host]:
    upper = sum(
        (-1) ** (k + 1) * math.comb(REACH, k) / math.comb(REACH + k, k) / k * np.eye(count, k=k)
        for k in range(1, REACH + 1)
    )
    return shared(np.diag(_places(count))), shared((upper - np.transpose(upper)) * count / _WIDTH)


@functools.cache
def _fluid(count: int) -> tuple[Host, Host]:
    frame = HermiteAxis(FLUID, 1.0, 0.0)
    rows, shapes = frame.duals(_places(count)).T, frame.functions(_places(count))
    return rows, shapes @ np.linalg.inv(rows @ shapes)
