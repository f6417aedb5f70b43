"""Matrices over the modes of a block: Hermite modes, or the six field components."""

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.factors import (
    Eigensystem,
    Factors,
    entries,
    known_eigensystem,
    normal_radius,
    product,
    symmetric_eigensystem,
)

_ROUND_OFF = 1e-14


class Diagonals(NamedTuple):
    """(M u)[i] = sum_d values[d, i] u[i + offsets[d]], over the flattened modes."""

    offsets: tuple[int, ...]
    values: Host


@attrs.frozen(slots=False, eq=False)
class ModeMatrix:
    """A sum of Kronecker products, sum_k c_k X_k (x) Y_k (x) Z_k, acting on modes of `shape`.

    Get them from a `HermiteBasis` or from `along`, and combine them with +, -, *, / and @.
    """

    shape: tuple[int, ...]
    parts: tuple[tuple[float, Factors], ...] = attrs.field(default=(), repr=False)

    # So that a NumPy scalar times a matrix comes to __rmul__.
    __array_ufunc__ = None

    @staticmethod
    @functools.cache
    def zero(shape: tuple[int, ...]) -> "ModeMatrix":
        return ModeMatrix(shape)

    @classmethod
    def identity(cls, shape: Sequence[int]) -> "ModeMatrix":
        return cls(tuple(shape), ((1.0, (None,) * len(shape)),))

    @classmethod
    def along(cls, shape: Sequence[int], axis: int, matrix: ArrayLike) -> "ModeMatrix":
        """`matrix` on one axis of the modes, and the identity on the others."""
        factor = np.array(matrix, dtype=float)
        if factor.shape != (shape[axis], shape[axis]) or not np.isfinite(factor).all():
            raise InputError(
                f"axis {axis} has {shape[axis]} modes, so its matrix must be finite and "
                f"{shape[axis]} x {shape[axis]}. Got one of shape {factor.shape}."
            )
        factors = tuple(factor if a == axis else None for a in range(len(shape)))
        return cls(tuple(shape), ((1.0, factors),) if factor.any() else ())

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __add__(self, other: "ModeMatrix") -> "ModeMatrix":
        self._check_fit(other)
        if not (self.parts and other.parts):
            return other if other.parts else self
        return ModeMatrix(self.shape, self.parts + other.parts)

    def __sub__(self, other: "ModeMatrix") -> "ModeMatrix":
        return self + -other

    def __neg__(self) -> "ModeMatrix":
        return self * -1.0

    def __mul__(self, number: float) -> "ModeMatrix":
        if getattr(number, "requires_grad", False):
            raise InputError(
                "a term's matrix holds plain numbers, so this factor's gradient would be lost. "
                "Put the parameter in a Product's field, or in `add_rate`."
            )
        if not (self.parts and number):
            return ModeMatrix.zero(self.shape)
        return ModeMatrix(self.shape, tuple([(c * float(number), own) for c, own in self.parts]))

    __rmul__ = __mul__

    def __truediv__(self, number: float) -> "ModeMatrix":
        return self * (1 / number)

    def __matmul__(self, other: "ModeMatrix") -> "ModeMatrix":
        self._check_fit(other)
        if not (self.parts and other.parts):
            return ModeMatrix.zero(self.shape)
        parts = [
            (c * d, tuple(map(product, left, right)))
            for c, left in self.parts
            for d, right in other.parts
        ]
        return ModeMatrix(self.shape, tuple(parts))

    def __abs__(self) -> "ModeMatrix":
        """The upwind matrix R |Lambda| R^-1 of a velocity, or of a symmetric matrix that acts along
        one axis."""
        axis, (values, vectors) = self._diagonalised()
        # So that a symmetric matrix gives one that is symmetric to the last bit.
        roots, radius = np.sqrt(np.abs(values)), max(map(abs, values[[0, -1]].tolist()))
        matrix = (vectors * roots) @ (vectors * roots).T
        matrix[np.abs(matrix) < 10 * _ROUND_OFF * radius] = 0
        factors = tuple(matrix if a == axis else None for a in range(len(self.shape)))
        upwind = ModeMatrix(self.shape, ((1.0, factors),) if radius else ())
        vars(upwind).update(radius=radius, on_one_axis=(axis, matrix))
        vars(self)["radius"] = radius
        return upwind

    def eigensystem(self) -> tuple[int, Host, Host]:
        """The axis along which this acts, with its eigenvalues and eigenvectors there."""
        axis, (values, vectors) = self._diagonalised()
        return axis, values, vectors

    def _diagonalised(self) -> tuple[int, Eigensystem]:
        if known := self._known_eigensystem:
            return known
        axis, matrix = self.on_one_axis
        if matrix is None or np.abs(matrix - matrix.T).max() > 1e-12 * np.abs(matrix).max():
            raise InputError("an upwind flux needs a symmetric matrix that acts along one axis.")
        return axis, symmetric_eigensystem(matrix)

    @cached_property
    def _known_eigensystem(self) -> tuple[int, Eigensystem] | None:
        """A multiple of the identity leaves the eigenvectors of a factor as they are."""
        terms = [(c, a, x) for c, own in self.parts for a, x in enumerate(own) if x is not None]
        if len(terms) != 1 or not (known := known_eigensystem(terms[0][2])):
            return None
        shift = sum(c for c, own in self.parts if all(x is None for x in own))
        return terms[0][1], (terms[0][0] * known[0] + shift, known[1])

    @cached_property
    def on_one_axis(self) -> tuple[int, Host | None]:
        """The axis along which this acts and its matrix there, or None if it acts on several."""
        axes = {a for _, factors in self.parts for a, x in enumerate(factors) if x is not None}
        axis = min(axes, default=0)
        if len(axes) > 1:
            return axis, None
        count = self.shape[axis]
        matrix = np.zeros((count, count))
        for c, factors in self.parts:
            if (factor := factors[axis]) is None:
                matrix.ravel()[:: count + 1] += c
            else:
                matrix += c * factor
        return axis, matrix

    @cached_property
    def diagonals(self) -> Diagonals:
        """The diagonals that are not zero. Parts that cancel to round-off leave none."""
        size = math.prod(self.shape)
        if not self.parts:
            return Diagonals((), np.zeros((0, size)))
        coefficients, products = zip(*self.parts, strict=True)
        offsets, places, parts, values, overlap = entries(self.shape, products)
        factors = np.array(coefficients)[parts] if len(products) > 1 else coefficients[0]
        values, count = values * factors, len(offsets) * size
        table = np.bincount(places, values, count)
        if not overlap:
            return Diagonals(tuple(offsets.tolist()), table.reshape(-1, size))
        table[np.abs(table) <= _ROUND_OFF * np.bincount(places, np.abs(values), count)] = 0
        table = table.reshape(-1, size)
        kept = table.any(axis=1)
        return Diagonals(tuple(offsets[kept].tolist()), table[kept])

    @cached_property
    def bound(self) -> float:
        """No eigenvalue is larger. For a triangular matrix this is the largest row sum, which
        also bounds its transients; otherwise a few power iterations tighten that."""
        offsets, values = self.diagonals.offsets, np.abs(self.diagonals.values)
        if not (offsets and min(offsets) < 0 < max(offsets)):
            return float(values.sum(axis=0).max())
        size = values.shape[1]
        columns = (np.arange(size) + np.array(offsets)[:, None]).clip(0, size - 1)
        norms = (abs(c) * math.prod(map(normal_radius, own)) for c, own in self.parts)
        return min(collatz_wielandt(values, columns), float(sum(norms)))

    @cached_property
    def radius(self) -> float:
        """The size of the largest eigenvalue where that is cheap to find, or else `bound`."""
        if known := self._known_eigensystem:
            return float(np.abs(known[1][0]).max())
        matrix = self.on_one_axis[1]
        if matrix is None or (matrix != matrix.T).any():
            return self.bound
        return float(np.abs(np.linalg.eigvalsh(matrix)).max())

    def column(self, mode: tuple[int, ...]) -> dict[tuple[int, ...], float]:
        """The image of one mode: the entries that its diagonals reach, by the mode written."""
        offsets, values = self.diagonals
        return {row: values.item(place) for row, place in _column(self.shape, offsets, mode)}

    def from_the_left(self, rows: Host) -> Host:
        """rows @ this, for rows [k, flat mode]."""
        total = np.zeros((len(rows), *self.shape))
        for c, factors in self.parts:
            part = rows.reshape(total.shape)
            for axis, factor in enumerate(factors, 1):
                if factor is not None:
                    part = (part.swapaxes(axis, -1) @ factor).swapaxes(axis, -1)
            total += c * part
        return total.reshape(rows.shape)

    def dense(self) -> Host:
        """The matrix over the flattened modes."""
        size = math.prod(self.shape)
        matrix = np.zeros((size, size))
        for offset, values in zip(*self.diagonals, strict=True):
            rows = np.flatnonzero(values)
            matrix[rows, rows + offset] = values[rows]
        return matrix

    def _check_fit(self, other: "ModeMatrix") -> None:
        if not isinstance(other, ModeMatrix) or other.shape != self.shape:
            raise InputError(f"cannot combine a matrix over modes {self.shape} with {other!r}.")


@functools.lru_cache(maxsize=1024)
def _column(
    shape: tuple[int, ...], offsets: tuple[int, ...], mode: tuple[int, ...]
) -> list[tuple[tuple[int, ...], int]]:
    """Each mode written, and the entry's place in the flat table of diagonals."""
    size, read = math.prod(shape), int(np.ravel_multi_index(mode, shape))
    return [
        (tuple(map(int, np.unravel_index(read - offset, shape))), diagonal * size + read - offset)
        for diagonal, offset in enumerate(offsets)
        if 0 <= read - offset < size
    ]


def collatz_wielandt(sizes: Host, columns: Host) -> float:
    """A bound on the eigenvalues of M, from the `sizes` and `columns` [entry, row] of its entries:
    max(|M| x / x), which holds for any positive x. A few power iterations choose x."""
    trial, bound = np.ones(sizes.shape[1]), math.inf
    for _ in range(6):
        sums = (sizes * trial[columns]).sum(axis=0)
        bound = min(bound, float((sums / trial).max()))
        trial = sums / (sums.max() or 1) + 1e-3
    return bound
