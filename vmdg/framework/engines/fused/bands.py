"""Wide bands along one axis of the modes, as the differences on a grid in velocity are.

A CPU applies each band once, with the weights of its own axis, and keeps the result as a *plane*.
What is left of each matrix is a few diagonals on those planes. Planes are made for one *slab* of a
cell's modes at a time, so that they stay in cache.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.mode_matrix import ModeMatrix

_WIDTHS = range(2, 9)
"""How far a band reaches from its main diagonal, if a plane is worth it."""
_FEWEST_DIAGONALS = 5
_THINNEST_SLAB = 128
"""In modes. Starting on a slab costs about as much as a few vectors do."""


class Band(NamedTuple):
    length: int
    stride: int
    offsets: tuple[int, ...]
    """Along its axis."""


class BandSweep(NamedTuple):
    """Bands along one axis that are applied together, to `functions` of the DG basis and `vectors`
    of modes at a time."""

    plane: int
    """That of the first."""
    first_weight: int
    bands: tuple[Band, ...]
    functions: int
    vectors: int

    @property
    def diagonals(self) -> dict[int, list[tuple[int, int]]]:
        """For each offset, the bands that have it, and its place among all their diagonals."""
        every = [(offset, b) for b, band in enumerate(self.bands) for offset in band.offsets]
        found: dict[int, list[tuple[int, int]]] = {}
        for place, (offset, b) in enumerate(every):
            found.setdefault(offset, []).append((b, place))
        return dict(sorted(found.items()))


class Factored(NamedTuple):
    bands: list[Band]
    weights: list[Host]
    """Of each band, as [diagonal, place along its axis]."""
    diagonals: list[list[tuple[int, int]]]
    """Of each matrix: the plane, of which 0 is the cell itself, and the offset."""
    values: list[Host]
    """Of each matrix, as [diagonal, mode]."""
    joins_layers: bool
    """Whether a diagonal on a plane reads along the first axis, and so from another slab."""


def factored(matrices: Sequence[ModeMatrix], lanes: int | None) -> Factored:
    """With no `lanes`, or a single axis, there are no planes. Those along one axis are adjacent."""
    wide: dict[tuple[int, int], tuple[Band, Host]] = {}
    for matrix in matrices:
        shape = matrix.shape
        for _, factors in matrix.parts if lanes and max(shape) < math.prod(shape) else ():
            for axis, factor in enumerate(factors):
                stride, key = math.prod(shape[axis + 1 :]), (axis, id(factor))
                if factor is None or key in wide or len(factor) * stride < (lanes or 0):
                    continue
                if offsets := _wide(factor):
                    wide[key] = Band(len(factor), stride, offsets), factor
    keys = sorted(wide, key=lambda key: key[0])
    bands = [wide[key][0] for key in keys]
    weights = [ModeMatrix.along([len(wide[k][1])], 0, wide[k][1]).diagonals.values for k in keys]
    split = [_by_plane(matrix, keys) if keys else {0: matrix} for matrix in matrices]
    return Factored(
        bands,
        weights,
        [[(p, k) for p, own in parts.items() for k in own.diagonals.offsets] for parts in split],
        [np.concatenate([own.diagonals.values for own in parts.values()]) for parts in split],
        any(_joins_layers(own) for parts in split for plane, own in parts.items() if plane),
    )


def _joins_layers(matrix: ModeMatrix) -> bool:
    first = next(axis for axis, count in enumerate(matrix.shape) if count > 1)
    along = [factor for _, own in matrix.parts if (factor := own[first]) is not None]
    return any(np.count_nonzero(own) > np.count_nonzero(np.diagonal(own)) for own in along)


def _by_plane(matrix: ModeMatrix, keys: Sequence[tuple[int, int]]) -> dict[int, ModeMatrix]:
    """What is left of a matrix on each plane. `keys` are the axis and the id of each band."""
    parts = {0: ModeMatrix(matrix.shape)}
    for c, factors in matrix.parts:
        plane, rest = 0, list(factors)
        for axis, factor in enumerate(factors):
            if not plane and (axis, id(factor)) in keys:
                plane, rest[axis] = keys.index((axis, id(factor))) + 1, None
        part = ModeMatrix(matrix.shape, ((c, tuple(rest)),))
        parts[plane] = parts[plane] + part if plane in parts else part
    return parts if len(parts) > 1 else {0: matrix}


def slab_size(shape: Sequence[int], bands: Sequence[Band], lanes: int, width: int) -> int:
    """Whole layers across the first axis, and whole groups of `width` modes. It takes all the modes
    if a band's vectors lie along that axis."""
    modes = math.prod(shape)
    layer = modes // next(count for count in shape if count > 1)
    if any(band.stride == layer < lanes for band in bands):
        return modes
    sizes = range(math.lcm(layer, width), modes, math.lcm(layer, width))
    return next((size for size in sizes if size >= _THINNEST_SLAB and not modes % size), modes)


def sweeps(
    bands: Sequence[Band], slab: int, basis_size: int, lanes: int, registers: int
) -> list[BandSweep]:
    """Bands are taken in pairs, whose sums fill the `registers`."""
    found, plane, first_weight = [], 1, 0
    for _, alike in itertools.groupby(bands, key=lambda band: band[:2]):
        along = list(alike)
        length, stride, _ = along[0]
        room = stride // lanes if stride >= lanes else slab // (length * stride)
        for pair in (tuple(along[k : k + 2]) for k in range(0, len(along), 2)):
            most = registers // len(pair)
            functions = math.ceil(basis_size / math.ceil(basis_size / most))
            vectors = max(
                n for n in range(1, most // functions + 1) if n <= 2 <= room or not room % n
            )
            found.append(BandSweep(plane, first_weight, pair, functions, vectors))
            plane += len(pair)
            places = length * (1 if stride >= lanes else stride)
            first_weight += places * sum(len(band.offsets) for band in pair)
    return found


def _wide(factor: Host) -> tuple[int, ...]:
    rows, columns = factor.nonzero()
    offsets = sorted(set((columns - rows).tolist()))
    is_wide = len(offsets) >= _FEWEST_DIAGONALS and max(map(abs, offsets)) in _WIDTHS
    return tuple(offsets) if is_wide else ()
