"""The Kronecker factors of mode matrices, apart from their coefficients.

A new basis changes only the coefficients. So its factors are `shared`, and whatever follows from
them alone is worked out once.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from vmdg.backends.backend import Host

Factors: TypeAlias = tuple[Host | None, ...]
"""A square matrix for each axis of the modes. None is the identity."""
Eigensystem: TypeAlias = tuple[Host, Host]
"""The eigenvalues in rising order, and the eigenvectors as columns."""

_MOST_KEPT = 2048
"""Modes. The entries of a larger matrix take megabytes, and little time beside its steps."""
_SHARED: dict[int, Host | None] = {id(None): None}


def shared(factor: Host) -> Host:
    """Keep this matrix for good, and unchanged. Call it from a cached function."""
    factor.flags.writeable = False
    _SHARED[id(factor)] = factor
    return factor


def is_shared(factors: Factors) -> bool:
    return all(id(factor) in _SHARED for factor in factors)


def product(x: Host | None, y: Host | None) -> Host | None:
    if x is None or y is None:
        return y if x is None else x
    return _product(id(x), id(y)) if id(x) in _SHARED and id(y) in _SHARED else x @ y


@functools.cache
def _product(x: int, y: int) -> Host:
    return shared(np.matmul(np.asarray(_SHARED[x]), np.asarray(_SHARED[y])))


def known_eigensystem(factor: Host) -> Eigensystem | None:
    """That of a factor which is shared, if it is symmetric."""
    return _eigensystem(id(factor)) if id(factor) in _SHARED else None


def symmetric_eigensystem(matrix: Host) -> Eigensystem:
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors


@functools.cache
def _eigensystem(key: int) -> Eigensystem | None:
    factor = np.asarray(_SHARED[key])
    return None if (factor != factor.T).any() else symmetric_eigensystem(factor)


def normal_radius(factor: Host | None) -> float:
    """The largest eigenvalue of a shared factor that is diagonal or skew-symmetric, as those of a
    grid are. Of any other, infinity."""
    return _normal_radius(id(factor)) if id(factor) in _SHARED else math.inf


@functools.cache
def _normal_radius(key: int) -> float:
    if (factor := _SHARED[key]) is None:
        return 1.0
    if np.count_nonzero(factor) == np.count_nonzero(factor.diagonal()):
        return float(np.abs(factor).max())
    if (factor != -factor.T).any() or (factor[1:, 1:] != factor[:-1, :-1]).any():
        return math.inf
    # No eigenvalue of a Toeplitz matrix exceeds its symbol.
    return float(2 * np.abs(np.fft.rfft(factor[0], 64 * len(factor)).imag).max())


class Entries(NamedTuple):
    """Those of some Kronecker products that are not zero."""

    offsets: Host
    """Of the diagonals that hold any."""
    places: Host
    """Of each entry, in a flat table [diagonal, row]."""
    parts: Host
    """The product that each belongs to."""
    values: Host
    overlap: bool
    """Whether two entries have the same place."""


def entries(shape: tuple[int, ...], products: Sequence[Factors]) -> Entries:
    keys = tuple(tuple(map(id, factors)) for factors in products)
    if math.prod(shape) <= _MOST_KEPT and all(key in _SHARED for own in keys for key in own):
        return _shared_entries(shape, keys)
    return _entries(shape, products)


@functools.lru_cache(maxsize=128)
def _shared_entries(shape: tuple[int, ...], keys: tuple[tuple[int, ...], ...]) -> Entries:
    return _entries(shape, [tuple(_SHARED[key] for key in own) for own in keys])


def _entries(shape: tuple[int, ...], products: Sequence[Factors]) -> Entries:
    size, listed = math.prod(shape), [_of_one(shape, factors) for factors in products]
    rows, offsets, values = (np.concatenate(column) for column in zip(*listed, strict=True))
    present = np.bincount(offsets + size, minlength=2 * size) > 0
    places = (np.cumsum(present)[offsets + size] - 1) * size + rows
    parts = np.arange(len(listed)).repeat([len(own[0]) for own in listed])
    overlap = bool(np.bincount(places).max(initial=0) > 1)
    return Entries(np.flatnonzero(present) - size, places, parts, values, overlap)


def _of_one(shape: tuple[int, ...], factors: Factors) -> tuple[Host, Host, Host]:
    """Rows, offsets and values."""
    rows, offsets, values = np.zeros(1, int), np.zeros(1, int), np.ones(1)
    for count, factor in zip(shape, factors, strict=True):
        if factor is not None:
            i, j = factor.nonzero()
            offsets = (offsets[:, None] * count + (j - i)).ravel()
            values = (values[:, None] * factor[i, j]).ravel()
        elif count > 1:
            i = np.arange(count)
            offsets, values = (offsets * count).repeat(count), values.repeat(count)
        else:
            continue
        rows = (rows[:, None] * count + i).ravel()
    return rows, offsets, values
