"""The discontinuous Galerkin basis of a cell."""

import functools
import itertools
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.polynomial import legendre

from vmdg.backends.backend import Host


def polynomials(degree: int, points: Host) -> Host:
    """sqrt(2k + 1) P_k at points of [-1, 1], as [point, k]."""
    return np.asarray(legendre.legvander(points, degree) * np.sqrt(2 * np.arange(degree + 1) + 1))


@attrs.frozen(slots=False)
class LegendreBasis:
    """Products of Legendre polynomials up to a total degree.

    They are orthonormal in the mean over the cell, so coefficient 0 is the cell average.
    """

    dimensions: int
    degree: int

    @cached_property
    def powers(self) -> Host:
        """The degree of each function along each axis, as [basis, axis], lowest total first."""
        every = itertools.product(range(self.degree + 1), repeat=self.dimensions)
        kept = sorted((p for p in every if sum(p) <= self.degree), key=lambda p: (sum(p), p[::-1]))
        return np.array(kept, dtype=int).reshape(len(kept), self.dimensions)

    @cached_property
    def size(self) -> int:
        return len(self.powers)

    @cached_property
    def peaks(self) -> Host:
        """The largest magnitude of each function."""
        return np.asarray(np.sqrt(2 * self.powers + 1).prod(axis=1))

    @property
    def face(self) -> "LegendreBasis":
        """The basis of traces on a face."""
        return legendre_basis(self.dimensions - 1, self.degree)

    def values(self, points: Sequence[Host]) -> Host:
        """The functions on the grid of `points` along each axis, as [grid point, basis]."""
        values = np.ones((1, self.size))
        for axis, along in enumerate(points):
            factor = polynomials(self.degree, along)[:, self.powers[:, axis]]
            values = (values[:, None] * factor).reshape(-1, self.size)
        return values

    @cached_property
    def at_gauss_points(self) -> Host:
        """[basis, point], for degree + 1 points along each axis."""
        return self.values([legendre.leggauss(self.degree + 1)[0]] * self.dimensions).T

    def rule(self, pieces: tuple[int, ...]) -> tuple[Host, Host]:
        """Gauss points [axis, point] in a cell that is cut into `pieces` along each axis, and the
        weights [basis, point] that take values there to coefficients."""
        return _rule(self, pieces)

    def trace(self, axis: int, side: int) -> Host:
        """[face basis, basis]: the restriction to the low (0) or the high (1) face of an axis."""
        others = np.delete(self.powers, axis, axis=1)
        matches = (self.face.powers[:, None] == others).all(axis=2)
        along = self.powers[:, axis]
        return np.asarray(matches * np.sqrt(2 * along + 1) * (1 if side else -1) ** along)

    def stiffness(self, axis: int) -> Host:
        """S_ij = h mean(phi_j d phi_i / dx) in a cell of width h. With traces T and face fluxes F,

        h du/dt = S A u + T_low^T F_low - T_high^T F_high.
        """
        return self._stiffnesses[axis]

    @cached_property
    def _stiffnesses(self) -> list[Host]:
        return [self._stiffness(axis) for axis in range(self.dimensions)]

    def _stiffness(self, axis: int) -> Host:
        gap = self.powers[:, None, axis] - self.powers[:, axis]
        high = self.trace(axis, 1)
        return np.asarray(2 * (high.T @ high) * ((gap > 0) & (gap % 2 == 1)))

    @cached_property
    def triple(self) -> Host:
        """T_ijk = mean(phi_i phi_j phi_k), exactly."""
        points, weights = legendre.leggauss(3 * self.degree // 2 + 1)
        values = polynomials(self.degree, points)
        line = np.einsum("q,qi,qj,qk->ijk", weights / 2, values, values, values)
        line[np.abs(line) < 1e-12] = 0
        # Exact ones, so that a uniform field acts on each function alike.
        line[0] = line[:, 0] = line[:, :, 0] = np.eye(self.degree + 1)
        triple = np.ones((self.size,) * 3)
        for along in self.powers.T:
            triple *= line[np.ix_(along, along, along)]
        return triple


@functools.lru_cache(maxsize=32)
def _rule(basis: LegendreBasis, pieces: tuple[int, ...]) -> tuple[Host, Host]:
    nodes, line = legendre.leggauss(basis.degree + 3)
    along = [((2 * np.arange(m)[:, None] + 1 - m + nodes) / m).ravel() for m in pieces]
    shares = [np.tile(line / 2 / m, m) for m in pieces]
    weights = functools.reduce(np.multiply.outer, shares, np.ones(1)).ravel()
    grid = np.array(np.meshgrid(*along, indexing="ij")).reshape(len(pieces), weights.size)
    return grid, basis.values(along).T * weights


@functools.cache
def legendre_basis(dimensions: int, degree: int) -> LegendreBasis:
    return LegendreBasis(dimensions, degree)
