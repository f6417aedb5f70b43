"""Wide bands along one axis of the modes, as the differences on a grid in velocity are.

A CPU applies each band once, with the weights of its own axis, and keeps the result as a *plane*
beside the cell. What is left of each matrix is a few diagonals on those planes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.mode_matrix import ModeMatrix

_WIDTHS = range(2, 9)
"""How far a band reaches from its main diagonal, if a plane is worth it."""
_FEWEST_DIAGONALS = 5


class Band(NamedTuple):
    length: int
    stride: int
    offsets: tuple[int, ...]
    """Along its axis."""


class Factored(NamedTuple):
    bands: list[Band]
    weights: list[Host]
    """Of each band, as [diagonal, place along its axis]."""
    diagonals: list[list[tuple[int, int]]]
    """Of each matrix: the plane, of which 0 is the cell itself, and the offset."""
    values: list[Host]
    """Of each matrix, as [diagonal, mode]."""


def factored(matrices: Sequence[ModeMatrix], lanes: int | None) -> Factored:
    """With no `lanes`, or a single axis, there are no planes."""
    found, planes = Factored([], [], [], []), dict[tuple[int, int], int]()
    for matrix in matrices:
        shape, parts = matrix.shape, {0: ModeMatrix(matrix.shape)}
        if not lanes or max(shape) == math.prod(shape):
            parts[0] = matrix
        for c, factors in matrix.parts if parts[0] is not matrix else ():
            plane, rest = 0, list(factors)
            for axis, factor in enumerate(factors):
                stride = math.prod(shape[axis + 1 :])
                if factor is None or plane or len(factor) * stride < (lanes or 0):
                    continue
                if (key := (axis, id(factor))) not in planes and (offsets := _wide(factor)):
                    found.bands.append(Band(len(factor), stride, offsets))
                    found.weights.append(
                        ModeMatrix.along([len(factor)], 0, factor).diagonals.values
                    )
                    planes[key] = len(found.bands)
                if plane := planes.get(key, 0):
                    rest[axis] = None
            part = ModeMatrix(shape, ((c, tuple(rest)),))
            parts[plane] = parts[plane] + part if plane in parts else part
        parts = parts if len(parts) > 1 else {0: matrix}
        found.diagonals.append([(p, k) for p, own in parts.items() for k in own.diagonals.offsets])
        found.values.append(np.concatenate([own.diagonals.values for own in parts.values()]))
    return found


def _wide(factor: Host) -> tuple[int, ...]:
    rows, columns = factor.nonzero()
    offsets = sorted(set((columns - rows).tolist()))
    is_wide = len(offsets) >= _FEWEST_DIAGONALS and max(map(abs, offsets)) in _WIDTHS
    return tuple(offsets) if is_wide else ()
