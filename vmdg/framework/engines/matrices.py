"""Applying mode matrices in array code."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from vmdg.backends.backend import Array, Backend, Host
from vmdg.framework.discretisation.factors import Factors
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.simplex import Simplex

_NARROW = 32
"""Up to this many trailing modes, one wide product beats a batch of tiny ones."""


def device_matrices(
    backend: Backend, simplex: Simplex | None, matrices: Sequence[ModeMatrix]
) -> Callable[[Array], list[Array]]:
    """What applies each of them to [..., stored modes]."""
    if simplex is None:
        return DeviceMatrices(backend, matrices)
    xp = backend.xp
    tables = [
        [
            (backend.asarray(columns, xp.int64), backend.asarray(weights))
            for columns, weights in zip(*simplex.neighbours(matrix.diagonals), strict=True)
        ]
        for matrix in matrices
    ]

    def applied(values: Array, table: Sequence[tuple[Array, Array]]) -> Array:
        terms = (xp.take(values, at, axis=values.ndim - 1) * weights for at, weights in table)
        return sum(terms, xp.zeros_like(values))

    return lambda values: [applied(values, table) for table in tables]


class DeviceMatrices:
    """Several mode matrices on a device, applied to [..., flat modes] axis by axis.

    Factors that they share are applied once.
    """

    def __init__(self, backend: Backend, matrices: Sequence[ModeMatrix]) -> None:
        self._backend = backend
        self._steps: list[tuple[int, str, tuple[int, ...], Array]] = []
        self._known: dict[tuple[int, int, bytes], int] = {}
        self._sums = [self._plan(matrix) for matrix in matrices]

    def _plan(self, matrix: ModeMatrix) -> list[int]:
        """The places in the list of partial results whose sum is `matrix` u. Place 0 is u."""
        factors = [x for _, part in matrix.parts for x in part if x is not None]
        if all(np.count_nonzero(x) == np.count_nonzero(x.diagonal()) for x in factors):
            diagonal = matrix.diagonals.values.sum(axis=0)
            self._steps.append((0, "scale", (), self._backend.asarray(diagonal)))
            return [len(self._steps)]
        places = []
        for coefficient, part in _merged(matrix):
            chain = [(axis, x) for axis, x in enumerate(part) if x is not None]
            chain = chain or [(len(part) - 1, np.eye(matrix.shape[-1]))]
            # The sparser factor goes first: it is the derivative, which terms have in common.
            chain.sort(key=lambda link: np.count_nonzero(link[1]) / len(link[1]))
            place = 0
            for k, (axis, factor) in enumerate(chain, 1):
                scaled = coefficient * factor if k == len(chain) else factor
                place = self._step(place, matrix.shape, axis, scaled)
            places.append(place)
        return places

    def _step(self, place: int, shape: tuple[int, ...], axis: int, factor: Host) -> int:
        key = (place, axis, factor.tobytes())
        if key not in self._known:
            count, trailing = shape[axis], math.prod(shape[axis + 1 :])
            if trailing == 1 or count * trailing <= _NARROW:
                wide = factor if trailing == 1 else np.kron(factor, np.eye(trailing))
                wide = self._backend.asarray(wide.T)
                self._steps.append((place, "right", (-1, count * trailing), wide))
            else:
                self._steps.append(
                    (place, "left", (-1, count, trailing), self._backend.asarray(factor))
                )
            self._known[key] = len(self._steps)
        return self._known[key]

    def __call__(self, values: Array) -> list[Array]:
        xp, results = self._backend.xp, [values]
        for place, kind, shape, factor in self._steps:
            if kind == "scale":
                results.append(values * factor)
            else:
                folded = xp.reshape(results[place], shape)
                product = folded @ factor if kind == "right" else factor @ folded
                results.append(xp.reshape(product, values.shape))
        return [sum((results[k] for k in rest), results[first]) for first, *rest in self._sums]


def _merged(matrix: ModeMatrix) -> list[tuple[float, Factors]]:
    """The parts, with those that differ along only one axis added up."""
    parts = list(matrix.parts)
    for axis, count in enumerate(matrix.shape if len(parts) > 1 else ()):
        alike: dict[tuple[int, ...], tuple[float, Factors]] = {}
        for c, part in parts:
            key = tuple(id(x) for a, x in enumerate(part) if a != axis)
            if key in alike:
                pairs = (c, part[axis]), (alike[key][0], alike[key][1][axis])
                total = np.add(*(d * (np.eye(count) if x is None else x) for d, x in pairs))
                c, part = 1.0, (*part[:axis], total, *part[axis + 1 :])
            alike[key] = c, part
        parts = list(alike.values())
    return parts
