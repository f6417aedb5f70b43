"""Asymmetrically weighted Hermite functions.

Along each velocity axis, with xi = (v - u) / alpha,

    f(v) = sum_n C_n psi_n(xi) / alpha,        C_n = integral f psi^n(xi) dv,
    psi^n = H_n / sqrt(2^n n!),                psi_n = psi^n exp(-xi^2) / sqrt(pi).

The factor 1 / alpha makes C_000 the density, whatever the basis.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation import tapered
from vmdg.framework.discretisation.factors import shared
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.recurrence import recurrence
from vmdg.inputs import numbers

VELOCITIES = ("vx", "vy", "vz")


def _are(kind: type, values: object) -> bool:
    return isinstance(values, list | tuple) and set(map(type, values)) == {kind}


def _reals(values: Iterable[float]) -> tuple[float, ...]:
    if _are(float, values):
        return tuple(values)
    return tuple(numbers("a basis's scale and shift", values).astype(float).tolist())


def _counts(values: Iterable[int]) -> tuple[int, ...]:
    if _are(int, values):
        return tuple(values)
    return tuple(numbers("a basis's modes", values).astype(int).tolist())


@attrs.frozen
class HermiteBasis:
    """The counts of modes, the scales alpha and the shifts u along vx, vy and vz.

    Along an axis with a `taper` t, between 0 and 1, the coefficients after the first three weigh f
    with exp(-t xi^2). `functions` gives f from them in any basis.
    """

    modes: tuple[int, ...] = attrs.field(converter=_counts)
    scale: tuple[float, ...] = attrs.field(converter=_reals)
    shift: tuple[float, ...] = attrs.field(default=(0.0, 0.0, 0.0), converter=_reals)
    taper: tuple[float, ...] = attrs.field(default=(0.0, 0.0, 0.0), converter=_reals, kw_only=True)

    def __attrs_post_init__(self) -> None:
        complete = len(self.modes) == len(self.scale) == len(self.shift) == 3
        if not (complete and min(self.scale) > 0 and math.isfinite(sum(self.scale + self.shift))):
            raise InputError(f"{self}: expected three counts, positive scales and finite shifts.")
        if len(self.taper) != 3 or not all(0 <= own < 1 for own in self.taper):
            raise InputError(f"{self}: expected three tapers, from 0 to below 1.")

    def width(self, axis: int) -> float:
        """f lies within about three of these from the shift. With no taper, it is the scale."""
        taper = self.taper[axis]
        return self.scale[axis] * (tapered.last_node(self.modes[axis], taper) / 4 if taper else 1)

    def finest_wavelength(self, axis: int) -> float:
        """In velocity, of the last function."""
        return (
            2
            * math.pi
            * self.scale[axis]
            / math.sqrt(2 * self.modes[axis] * (1 + self.taper[axis]))
        )

    def resized(self, modes: Sequence[int]) -> "HermiteBasis":
        return attrs.evolve(self, modes=modes)

    def carried(self, values: Host, other: "HermiteBasis") -> Host:
        """Coefficients [..., n, m, p] in a basis that is this one `resized`."""
        kept = values[..., : other.modes[0], : other.modes[1], : other.modes[2]]
        return np.pad(
            kept,
            [(0, 0)] * (kept.ndim - 3)
            + [(0, n - m) for n, m in zip(other.modes, kept.shape[-3:], strict=True)],
        )

    def along(self, axis: int, matrix: ArrayLike) -> ModeMatrix:
        """Any matrix over the modes of one velocity axis."""
        return ModeMatrix.along(self.modes, axis, matrix)

    def identity(self) -> ModeMatrix:
        return ModeMatrix.identity(self.modes)

    def velocity(self, axis: int) -> ModeMatrix:
        """Multiplication by v_axis."""
        if self.modes[axis] == 1:
            return self.shift[axis] * _one_mode(self.modes, axis)
        xi = _ladder(self.modes, axis, self.taper[axis])[0]
        return self.scale[axis] * xi + self.shift[axis] * self.identity()

    def derivative(self, axis: int) -> ModeMatrix:
        """d/dv_axis. With no taper, (D C)_n = -sqrt(2 n) C_(n-1) / alpha."""
        return _ladder(self.modes, axis, self.taper[axis])[1] / self.scale[axis]

    def moment(self, *axes: int, modes: Sequence[int] | None = None) -> Host:
        """Weights w[n, m, p] with sum w C = integral v_a v_b ... f dv, for the axes a, b, ...

        `modes` gives the weights of the leading modes only; a moment of order k needs k + 1, or
        with a taper and k above 2, all of them.
        """
        x, y, z = (
            _moment_row(self.scale[a], self.shift[a], self.taper[a], axes.count(a), count)
            for a, count in enumerate(modes or self.modes)
        )
        return np.asarray(x[:, None, None] * y[:, None] * z)

    def mean_and_variance(self, axis: int, coefficients: Sequence[Any]) -> tuple[Any, Any]:
        """Of v_axis, from the first (up to three) coefficients along that axis."""
        density, first, second = [*coefficients, 0.0, 0.0][:3]
        mean = first / (math.sqrt(2) * density)
        variance = 0.5 + second / (math.sqrt(2) * density) - mean * mean
        return self.shift[axis] + self.scale[axis] * mean, self.scale[axis] ** 2 * variance

    def functions(self, axis: int, velocity: ArrayLike) -> Host:
        """psi_n(xi) / alpha at the velocities, as [..., n]."""
        xi = (np.asarray(velocity) - self.shift[axis]) / self.scale[axis]
        return tapered.functions(xi, self.modes[axis], self.taper[axis]) / self.scale[axis]

    def duals(self, axis: int, velocity: ArrayLike) -> Host:
        """psi^n(xi) at the velocities, as [..., n]: the coefficients of a cold beam."""
        return self.maxwellian(axis, velocity, 0.0)

    def maxwellian(self, axis: int, drift: ArrayLike, thermal_speed: ArrayLike) -> Host:
        """The coefficients of a Maxwellian of unit density along one axis, as [..., n]."""
        mean = (np.asarray(drift) - self.shift[axis]) / self.scale[axis]
        variance = (np.asarray(thermal_speed) / self.scale[axis]) ** 2
        return tapered.maxwellian(mean, variance, self.modes[axis], self.taper[axis])

    def change_to(self, other: "HermiteBasis") -> ModeMatrix:
        """The map of coefficients into `other`. It keeps the fluid moments. With no taper it is
        lower triangular, and keeps every moment held."""
        change = self.identity()
        for axis, count in enumerate(self.modes):
            ratio = self.scale[axis] / other.scale[axis]
            offset = (self.shift[axis] - other.shift[axis]) / other.scale[axis]
            if (ratio, offset, self.taper[axis]) == (1, 0, other.taper[axis]):
                continue
            if self.taper[axis] or other.taper[axis]:
                matrix, fluid = self._projection(other, axis), min(count, tapered.FLUID)
                matrix[:fluid] = _moments_kept(ratio, offset, count)[:fluid]
            else:
                matrix = _moments_kept(ratio, offset, count)
            change = change @ self.along(axis, matrix)
        return change

    def _projection(self, other: "HermiteBasis", axis: int) -> Host:
        """By the trapezoidal rule, which is exact to round-off for such smooth, fading products."""
        waves = math.sqrt(4 * self.modes[axis]) + 6
        spacing = 2 * min(self.scale[axis], other.scale[axis]) / waves
        half = np.arange(spacing / 2, waves * self.scale[axis], spacing)
        nodes = self.shift[axis] + np.concatenate([-half[::-1], half])
        functions = self.functions(axis, nodes)
        # Where these have underflowed, the duals may overflow.
        held = functions.any(axis=1)
        return np.asarray(spacing * other.duals(axis, nodes[held]).T @ functions[held])


Bases: TypeAlias = Mapping[str, HermiteBasis]
"""The basis of each species, by name."""


def _moments_kept(ratio: float, offset: float, count: int) -> Host:
    """Into a basis whose scale is 1 / `ratio` of the old, and which has the old shift at xi =
    `offset`. R_nm = ratio^m sqrt(binomial(n, m)) g_(n-m), where g are the new coefficients of
    psi_0. It is formed in logarithms, since each factor may overflow."""
    offset *= math.sqrt(2)
    if not (unit := max(abs(offset), math.sqrt(abs(ratio**2 - 1)))):
        return np.eye(count)
    scaled = recurrence(1.0, offset / unit, (ratio**2 - 1) / unit**2, count)
    gaps, terms = _binomial_terms(count)
    logarithm = terms @ np.array([1, math.log(ratio), math.log(unit)])
    return np.asarray(scaled[gaps] * np.exp(np.minimum(logarithm, 700)))


@functools.cache
def _ladder(modes: tuple[int, ...], axis: int, taper: float) -> list[ModeMatrix]:
    """The `unit_factors` along an axis."""
    return [_alone(modes, axis, factor) for factor in tapered.unit_factors(modes[axis], taper)]


@functools.cache
def _one_mode(modes: tuple[int, ...], axis: int) -> ModeMatrix:
    return _alone(modes, axis, shared(np.ones((1, 1))))


def _alone(modes: tuple[int, ...], axis: int, factor: Host) -> ModeMatrix:
    factors = tuple(factor if a == axis else None for a in range(3))
    return ModeMatrix(modes, ((1.0, factors),) if factor.any() else ())


@functools.lru_cache(maxsize=16)
def _binomial_terms(count: int) -> tuple[Host, Host]:
    """n - m, and [n, m, 3]: the logarithm of sqrt(binomial(n, m)), m, and n - m."""
    n, m = np.indices((count, count))
    factorials, gaps = np.array([math.lgamma(k + 1) for k in range(count)]), np.maximum(n - m, 0)
    roots = np.where(n >= m, (factorials[n] - factorials[m] - factorials[gaps]) / 2, -np.inf)
    return gaps, np.stack([roots, m, gaps], axis=-1)


@functools.lru_cache(maxsize=256)
def _moment_row(scale: float, shift: float, taper: float, order: int, count: int) -> Host:
    if taper and order >= tapered.FLUID:
        weights = (np.polynomial.Polynomial([shift, scale]) ** order).coef
        return np.asarray(weights @ tapered.moments_of_xi(order, count, taper))
    row, xi = np.zeros(max(count, order + 1)), tapered.unit_factors(order + 1, 0.0)[0]
    row[0], leading = 1, row[: order + 1]
    for _ in range(order):
        leading[:] = scale * (leading @ xi) + shift * leading
    return row[:count]
