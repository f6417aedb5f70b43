"""Hermite functions whose projection looks less far out.

A Hermite coefficient weighs f with a polynomial, so whatever lies far out counts hugely, and the
scale must be as wide as the plasma. With a `taper` t, the weight is that times exp(-t xi^2). At
t = 1 it would be Galerkin's method, which keeps the integral of f^2. The scale can then be much
narrower, and shows finer detail. With eta = xi sqrt(1 + t) and h_n = H_n / sqrt(2^n n!), the plain
expansion is

    f(v) = sum_n c_n h_n(eta) exp(-xi^2) / (alpha sqrt(pi)),
    c_n = sqrt(1 + t) integral f h_n(eta) exp(-t xi^2) dv.

What is stored is C = T c, where T replaces the first three by those of the usual expansion. So they
are the fluid moments in any basis, and are conserved alike.
"""

import functools
import math

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.factors import shared
from vmdg.framework.discretisation.recurrence import raising, recurrence

FLUID = 3
_ROUND_OFF = 1e-13


def last_node(count: int, taper: float) -> float:
    """About the highest xi that the functions reach."""
    return math.sqrt(2 * count / (1 + taper))


@functools.cache
def stored_from_plain(count: int, taper: float) -> tuple[Host, Host]:
    """T, and its inverse."""
    density, first, second = _plain_moments(2, count, taper)
    fluid = density, math.sqrt(2) * first, math.sqrt(2) * (second - density / 2)
    matrix = np.eye(count)
    matrix[:FLUID] = fluid[:count]
    return matrix, np.linalg.inv(matrix)


@functools.cache
def unit_factors(count: int, taper: float) -> tuple[Host, Host]:
    """Multiplication by xi, and d/dxi."""
    up, root = raising(count), math.sqrt(1 + taper)
    if not taper:
        return shared(up + up.T), shared(-2 * up)
    stored, plain = stored_from_plain(count, taper)
    places, vectors = np.linalg.eigh((up + up.T) / root)
    xi, slope = (stored @ own @ plain / root for own in (up + up.T, 2 * (taper * up.T - up)))
    # The force moves the fluid moments exactly as it does with no taper.
    slope[:FLUID] = -2 * up[:FLUID]
    for matrix in (xi, slope):
        matrix[np.abs(matrix) < _ROUND_OFF] = 0
    return shared(xi, (places, stored @ vectors, vectors.T @ plain)), shared(slope)


def functions(xi: Host, count: int, taper: float) -> Host:
    """What each stored coefficient multiplies, for a scale of 1, as [..., n]."""
    first, offset = np.exp(-(xi**2)) / math.sqrt(math.pi), math.sqrt(2 + 2 * taper) * xi
    plain = recurrence(first, offset, -1.0, count)
    return plain @ stored_from_plain(count, taper)[1] if taper else plain


def maxwellian(drift: Host, variance: Host, count: int, taper: float) -> Host:
    """The stored coefficients of one with this mean and variance of xi, as [..., n]."""
    if not taper:
        return recurrence(1.0, math.sqrt(2) * drift, 2 * variance - 1, count)
    # Times the taper, it is another Maxwellian.
    narrowing = 1 + 2 * taper * variance
    density = np.exp(-taper * drift**2 / narrowing) * np.sqrt((1 + taper) / narrowing)
    offset = math.sqrt(2 + 2 * taper) * drift / narrowing
    excess = 2 * (1 + taper) * variance / narrowing - 1
    coefficients = recurrence(density, offset, excess, count)
    coefficients[..., :FLUID] = maxwellian(drift, variance, min(count, FLUID), 0.0)
    return coefficients


def moments_of_xi(order: int, count: int, taper: float) -> Host:
    """[k, n]: the weights of the stored coefficients in the integral of xi^k f, up to `order`."""
    return _plain_moments(order, count, taper) @ stored_from_plain(count, taper)[1]


def _plain_moments(order: int, count: int, taper: float) -> Host:
    """The same, of the plain coefficients."""
    up, rows = raising(count + order), [recurrence(1.0, 0.0, taper, count + order)]
    for _ in range(order):
        rows.append(rows[-1] @ (up + up.T) / math.sqrt(1 + taper))
    return np.array(rows)[:, :count]
