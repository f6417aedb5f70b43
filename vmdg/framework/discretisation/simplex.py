"""A box of Hermite modes without its corner, where n, m and p are all high.

Operators state their matrices over the box. What they would read from the corner is zero, and what
they would write there is dropped.
"""

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from vmdg.backends.backend import Array, Backend, Host
from vmdg.framework.discretisation.axis import FLUID
from vmdg.framework.discretisation.mode_matrix import Diagonals, collatz_wielandt


class Neighbours(NamedTuple):
    """(M u)[i] = sum_d values[d, i] u[columns[d, i]], with a d for each diagonal over the box."""

    columns: Host
    values: Host

    def bound(self) -> float:
        """No eigenvalue is larger."""
        return collatz_wielandt(np.abs(self.values), self.columns)


@attrs.frozen(slots=False)
class Simplex:
    """The modes with n / (Nx - 1) + m / (Ny - 1) + p / (Nz - 1) <= 1, or with n + m + p <= 2. The
    sums are over the `series`: along a grid, every point is kept."""

    modes: tuple[int, ...]
    series: tuple[int, ...]

    @cached_property
    def orders(self) -> Host:
        """[axis, n, m, p]: the order of each mode of the box, or 0 along a grid."""
        along = np.array([axis in self.series for axis in range(3)])
        return np.asarray(np.indices(self.modes) * along[:, None, None, None])

    @cached_property
    def fractions(self) -> Host:
        """The `orders`, over the highest along each axis."""
        return np.asarray(self.orders / np.maximum(np.reshape(self.modes, (3, 1, 1, 1)) - 1, 1))

    @cached_property
    def is_kept(self) -> Host:
        within = self.fractions.sum(axis=0) < 1 + 1e-12
        return np.asarray(within | (self.orders.sum(axis=0) < FLUID))

    @cached_property
    def kept(self) -> Host:
        """Their flat places in the box. They are stored in this order."""
        return np.flatnonzero(self.is_kept)

    @cached_property
    def places(self) -> Host:
        """Where each flat mode of the box is stored, or -1."""
        places = np.full(math.prod(self.modes), -1)
        places[self.kept] = np.arange(len(self.kept))
        return places

    @cached_property
    def last_modes(self) -> Host:
        """[axis, n, m, p]: those within two of the slanted face, by the axis that they lie along
        most. The fluid moments never count."""
        counts = np.reshape(self.modes, (3, 1, 1, 1))
        near = self.fractions.sum(axis=0) + 2 / np.maximum(counts - 1, 1) > 1 + 1e-12
        along = self.fractions.argmax(axis=0) == np.arange(3).reshape(counts.shape)
        return np.asarray(near & along & (counts > FLUID) & (self.orders.sum(axis=0) >= FLUID))

    def neighbours(self, diagonals: Diagonals) -> Neighbours:
        offsets, values = diagonals
        columns = self.places.take(np.array(offsets, int)[:, None] + self.kept, mode="clip")
        values = np.where(columns < 0, 0, values[:, self.kept])
        return Neighbours(np.where(values, columns, np.arange(len(self.kept))), values)

    def packed(self, backend: Backend, values: Array) -> Array:
        """From [..., n, m, p] to [..., kept mode]."""
        flat = backend.xp.reshape(values, (*values.shape[:-3], -1))
        return taken(backend, flat, self.kept)

    def boxed(self, backend: Backend, values: Array, counts: Sequence[int] | None = None) -> Array:
        """From [..., kept mode] to [..., n, m, p], up to these `counts`."""
        places = self.places.reshape(self.modes)[tuple(map(slice, counts or self.modes))]
        boxed = taken(backend, values, np.maximum(places, 0).ravel())
        if places.min() < 0:
            boxed *= backend.asarray(places.ravel() >= 0)
        return backend.xp.reshape(boxed, (*values.shape[:-1], *places.shape))


def taken(backend: Backend, values: Array, places: Host) -> Array:
    """Along the last axis."""
    indices = backend.asarray(places, backend.xp.int64)
    return backend.xp.take(values, indices, axis=len(values.shape) - 1)


@functools.lru_cache(maxsize=64)
def simplex_of(modes: tuple[int, ...], series: tuple[int, ...]) -> Simplex | None:
    """None if it would keep the whole box."""
    simplex = Simplex(modes, series)
    return None if simplex.is_kept.all() else simplex
