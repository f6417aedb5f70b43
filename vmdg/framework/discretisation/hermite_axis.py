"""Asymmetrically weighted Hermite functions. With xi = (v - u) / alpha,

    f(v) = sum_n C_n psi_n(xi) / alpha,        C_n = integral f psi^n(xi) dv,
    psi^n = H_n / sqrt(2^n n!),                psi_n = psi^n exp(-xi^2) / sqrt(pi).

The factor 1 / alpha makes C_0 the density, whatever the scale alpha and the shift u.
"""

import functools
import math
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.axis import VelocityAxis
from vmdg.framework.discretisation.factors import shared


@attrs.frozen
class HermiteAxis:
    kind: ClassVar[str] = "hermite"
    fluid_rows: ClassVar[None] = None

    count: int
    scale: float
    shift: float

    @property
    def unit_factors(self) -> tuple[Host, Host]:
        """(d/dxi C)_n = -sqrt(2 n) C_(n-1)."""
        return _unit_factors(self.count)

    @property
    def finest_wavelength(self) -> float:
        return 2 * math.pi * self.scale / math.sqrt(2 * self.count)

    def moment_row(self, order: int) -> Host:
        row, xi = np.zeros(max(self.count, order + 1)), _unit_factors(order + 1)[0]
        row[0], leading = 1, row[: order + 1]
        for _ in range(order):
            leading[:] = self.scale * (leading @ xi) + self.shift * leading
        return row[: self.count]

    def functions(self, velocity: ArrayLike) -> Host:
        xi = (np.asarray(velocity) - self.shift) / self.scale
        first = np.exp(-(xi**2)) / math.sqrt(math.pi)
        return recurrence(first, math.sqrt(2) * xi, -1.0, self.count) / self.scale

    def maxwellian(self, drift: ArrayLike, thermal_speed: ArrayLike) -> Host:
        mean = (np.asarray(drift) - self.shift) / self.scale
        variance = (np.asarray(thermal_speed) / self.scale) ** 2
        return recurrence(1.0, math.sqrt(2) * mean, 2 * variance - 1, self.count)

    def duals(self, velocity: ArrayLike) -> Host:
        return self.maxwellian(velocity, 0.0)

    def reflection(self) -> tuple[Host, Host]:
        return np.arange(self.count), (-1.0) ** np.arange(self.count)

    def damping(self, order: int) -> Host:
        return np.diag(damping_profile(self.count, order, np.arange(self.count)))

    def change_from(self, other: VelocityAxis) -> Host:
        """Between two series it is lower triangular, and keeps every moment that both hold."""
        if not isinstance(other, HermiteAxis):
            return self.duals(other.moment_row(1)).T
        ratio, offset = other.scale / self.scale, (other.shift - self.shift) / self.scale
        change = _moments_kept(ratio, offset, max(self.count, other.count))
        return change[: self.count, : other.count]


def damping_profile(modes: int, order: int, n: Host) -> Host:
    """n (n-1) ... (n-k+1) for the order k, over its value at the last mode."""
    if modes <= order:
        return np.zeros(n.shape)
    factors = np.maximum(n[..., None] - np.arange(order), 0) / (modes - 1 - np.arange(order))
    return np.asarray(np.prod(factors, axis=-1))


def recurrence(first: Any, offset: Any, excess: Any, count: int) -> Host:
    """g_(n+1) = (offset g_n + excess sqrt(n) g_(n-1)) / sqrt(n + 1), as [..., n].

    That is `first` times the mean of psi^n(x), for a normal x with the mean offset / sqrt(2) and
    the variance (1 + excess) / 2.
    """
    terms, before = np.zeros((count, *np.broadcast(first, offset, excess).shape)), 0.0
    terms[0] = term = first
    with np.errstate(over="ignore", invalid="ignore"):
        for n in range(1, count):
            root = math.sqrt(n)
            before, term = term * (root * excess), (term * offset + before) / root
            terms[n] = term
    return np.moveaxis(terms, 0, -1)


@functools.cache
def _unit_factors(count: int) -> tuple[Host, Host]:
    raising = np.diag(np.sqrt(np.arange(1, count) / 2), -1)
    return shared(raising + raising.T), shared(-2 * raising)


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


@functools.lru_cache(maxsize=16)
def _binomial_terms(count: int) -> tuple[Host, Host]:
    """n - m, and [n, m, 3]: the logarithm of sqrt(binomial(n, m)), m, and n - m."""
    n, m = np.indices((count, count))
    factorials, gaps = np.array([math.lgamma(k + 1) for k in range(count)]), np.maximum(n - m, 0)
    roots = np.where(n >= m, (factorials[n] - factorials[m] - factorials[gaps]) / 2, -np.inf)
    return gaps, np.stack([roots, m, gaps], axis=-1)
