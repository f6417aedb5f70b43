"""All that a kernel's source depends on. It holds no physical value and no cell count."""

import collections
import itertools
import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.decomposition.boxes import even_spans
from vmdg.framework.discretisation.legendre import LegendreBasis
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import Block, PhaseSpace
from vmdg.framework.engines.block_terms import BlockTerms
from vmdg.framework.engines.fused.bands import (
    Band,
    BandSweep,
    Factored,
    factored,
    slab_size,
    sweeps,
)

Places = tuple[tuple[int, int], ...]
"""The plane and the offset of each diagonal of a matrix."""
Entries = tuple[tuple[int, int], ...]


class Diagonal(NamedTuple):
    place: int
    """In the table."""
    plane: int
    offset: int


_LONGEST_LINE = 16
_BATCH_ROWS = 8
_CACHED_BYTES = 2**20


class Line(NamedTuple):
    """A flux whose symmetric matrices act along one short axis of the modes, with whole vectors
    across it. A line of those fits in registers, where the flux is a small dense product."""

    length: int
    stride: int
    lanes: int
    entries: tuple[Entries, Entries]
    """Those of A and of D along that axis, up to the diagonal."""


def _line(matrix: ModeMatrix, dissipation: ModeMatrix, lanes: int) -> Line | None:
    (axis, central), (other, upwind) = matrix.on_one_axis, dissipation.on_one_axis
    length, stride = matrix.shape[axis], math.prod(matrix.shape[axis + 1 :])
    if central is None or upwind is None or (dissipation and other != axis):
        return None
    if length > _LONGEST_LINE or stride < min(lanes, 4):
        return None
    if any(np.abs(own - own.T).max() > 1e-14 * np.abs(own).max() for own in (central, upwind)):
        return None
    lanes = min(lanes, 1 << (stride.bit_length() - 1))
    return Line(length, stride, lanes, (_entries(central), _entries(upwind)))


def _entries(matrix: Host) -> Entries:
    return tuple((row, column) for row, column in np.argwhere(np.tril(matrix)).tolist())


def _groups(basis: LegendreBasis, modes: int, lanes: int, most_rows: int) -> int:
    """The sums of a few basis functions wait for one another, unless two groups take turns. An odd
    count wastes one."""
    count = -(-modes // lanes)
    return 2 if 4 * basis.size <= most_rows and (count % 2 == 0 or count > 6) else 1


def _is_long_line(matrix: ModeMatrix, dissipation: ModeMatrix, lanes: int) -> bool:
    """Whether the modes are one long line, on which the upwind matrix is dense."""
    upwind, modes = dissipation.on_one_axis[1], math.prod(matrix.shape)
    dense = len(dissipation.diagonals.offsets) > 1 and upwind is not None
    dense = dense and upwind is not None and len(upwind) == modes > max(lanes, 8)
    return dense and all(abs(offset) <= lanes for offset in matrix.diagonals.offsets)


_DENSE = 32
"""A block of which so many modes are read is summed in vectors."""


def dense_sources(terms: BlockTerms) -> list[str]:
    counts = collections.Counter(source for source, _ in terms.couplings)
    return [source for source, count in counts.items() if count >= _DENSE]


def in_cells(terms: BlockTerms, space: PhaseSpace, block: Block, lanes: int) -> Factored:
    """The linear matrix, each product and each flux. The first is never empty, so that damping
    which sets in later compiles nothing."""
    fluxes = [matrix for matrix, _ in terms.fluxes.values()]
    in_planes = not (space.backend.gpu or block.simplex)
    own = factored([terms.linear, *terms.products.values()], lanes if in_planes else None)
    if not own.diagonals[0]:
        own.diagonals[0], own.values[0] = [(0, 0)], np.zeros((1, math.prod(terms.linear.shape)))
    plain = factored(fluxes, None)
    return own._replace(diagonals=own.diagonals + plain.diagonals, values=own.values + plain.values)


@attrs.frozen(slots=False)
class Layout:
    """Modes are flattened and taken `lanes` at a time: a vector on a CPU, a warp on a GPU.

    Kernels always see three space axes, called slots. A mesh's axes take the last ones.
    """

    basis: LegendreBasis
    modes_per_axis: tuple[int, ...]
    modes: int
    """How many are stored: fewer than the box has, in a simplex."""
    precision: str
    lanes: int
    most_rows: int
    """How many basis functions' rates fit in registers at once."""
    linear: Places
    products: tuple[Places, ...]
    fluxes: tuple[tuple[int, Places], ...]
    """The axis of each flux, and the diagonals of its matrix."""
    bands: tuple[Band, ...]
    in_slabs: bool
    reduces: bool
    """Whether it reads dense moments of other blocks."""
    lines: tuple[tuple[int, Line], ...]
    """The fluxes that a CPU computes line by line, by axis."""
    long_lines: tuple[int, ...]
    """The axes of those that it computes as a dense product over all the modes."""
    groups: int
    """How many groups of lanes are updated together: 1 or 2."""
    streams: int
    """How many arrays a CPU prefetches, if the state is too large for its cache."""

    @classmethod
    def of(
        cls,
        terms: BlockTerms,
        space: PhaseSpace,
        block: Block,
        lanes: int,
        most_rows: int,
        matrices: Factored,
    ) -> "Layout":
        linear, *rest = map(tuple, matrices.diagonals)
        backend, on_cpu = space.backend, {} if space.backend.gpu else terms.fluxes
        in_lines = {} if block.simplex else on_cpu
        is_large = space.size * backend.item_size > _CACHED_BYTES
        return cls(
            space.mesh.basis,
            block.modes,
            block.mode_count,
            backend.precision,
            lanes,
            most_rows,
            linear,
            tuple(rest[: len(terms.products)]),
            tuple(zip(terms.fluxes, rest[len(terms.products) :], strict=True)),
            tuple(matrices.bands),
            bool(matrices.bands) and not matrices.joins_layers,
            not backend.gpu and bool(dense_sources(terms)),
            tuple((axis, line) for axis, pair in in_lines.items() if (line := _line(*pair, lanes))),
            tuple(axis for axis, pair in in_lines.items() if _is_long_line(*pair, lanes)),
            1 if backend.gpu else _groups(space.mesh.basis, block.mode_count, lanes, most_rows),
            min(space.mesh.dimensions + 2, 4) if on_cpu and is_large else 0,
        )

    @property
    def is_simplex(self) -> bool:
        return self.modes < math.prod(self.modes_per_axis)

    def slot(self, axis: int) -> int:
        return axis + 3 - self.basis.dimensions

    def whole_groups(self, count: int) -> int:
        return -(-count // self.lanes) * self.lanes

    @property
    def padded(self) -> int:
        return self.whole_groups(self.modes)

    @property
    def side_row(self) -> int:
        """The length of [padding, u_L + u_R, u_R - u_L, padding] for one face function."""
        return 2 * (self.padded + self.lanes)

    @property
    def band(self) -> int:
        """How many groups of a long line's flux are summed together."""
        groups = self.padded // self.lanes
        return min((3, 2), key=lambda count: -(-groups // count) * (count + 0.2))

    @property
    def field_lanes(self) -> int:
        """The count of products, rounded up to a power of two."""
        return 1 << max(len(self.products) - 1, 0).bit_length()

    @cached_property
    def diagonals(self) -> list[list[Diagonal]]:
        """Of the linear matrix, each product and each flux."""
        places = itertools.count()
        matrices = [self.linear, *self.products, *(offsets for _, offsets in self.fluxes)]
        return [[Diagonal(next(places), *own) for own in matrix] for matrix in matrices]

    @property
    def reach(self) -> int:
        """How far a diagonal may read beyond a cell's modes."""
        if self.is_simplex:
            return self.lanes
        lines = [band.length * band.stride for band in self.bands if band.stride < self.lanes]
        return self.whole_groups(
            max([0, *lines, *(abs(d.offset) for m in self.diagonals for d in m)])
        )

    @property
    def slab(self) -> int:
        """For how many modes the planes are made at a time."""
        if not self.in_slabs:
            return self.modes
        return slab_size(self.modes_per_axis, self.bands, self.lanes, self.groups * self.lanes)

    @property
    def band_sweeps(self) -> list[BandSweep]:
        return sweeps(self.bands, self.slab, self.basis.size, self.lanes, self.most_rows * 6 // 5)

    @cached_property
    def row_tiles(self) -> list[range]:
        pieces = math.ceil(self.basis.size / self.most_rows)
        return [range(span.start, span.stop) for span in even_spans(0, self.basis.size, pieces)]

    def columns_read(self, rows: range) -> list[list[int]]:
        """The basis functions to which each matrix is applied, for the rates of these rows."""
        volumes = [self.basis.stiffness(axis)[rows].any(axis=0) for axis, _ in self.fluxes]
        products = [list(range(self.basis.size))] * len(self.products)
        return [list(rows), *products, *(np.flatnonzero(own).tolist() for own in volumes)]

    @property
    def is_unrolled(self) -> bool:
        """Whether the products are written out for each pair of basis functions."""
        return self.basis.size <= 10

    @property
    def columns_at_once(self) -> int:
        """For how many basis functions M u is held in registers, beside the rates."""
        return self.basis.size if 5 * self.basis.size <= 3 * self.most_rows else 1

    @property
    def joins(self) -> bool:
        """Whether rows are whole cache lines, from which AVX-512 can cut shifted vectors."""
        is_line = self.lanes * np.dtype(self.precision).itemsize == 64
        return is_line and self.groups == 2 and self.modes % self.lanes == 0 and not self.is_simplex

    @property
    def line_rows(self) -> int:
        """How many faces' fluxes along a long line are summed together."""
        return 2 * self.most_rows // 5

    @property
    def tile_rows(self) -> int:
        return max(len(rows) for rows in self.row_tiles)

    @property
    def faces_per_batch(self) -> int:
        """Faces whose fluxes are computed together, to reuse each weight that is loaded.

        That pays in 1D, where a face has one function, if the faces fit in cache together or an
        axis is so long that the weights outweigh them. Weights that fill the cache serve more.
        """
        pays = self.modes <= 512 or max(self.modes_per_axis) > 64
        if self.basis.dimensions > 1 or not pays:
            return 1
        return _BATCH_ROWS * (4 if self.long_lines and self.modes >= 256 else 1)

    @property
    def flux_rows(self) -> int:
        rows = self.faces_per_batch * self.basis.face.size
        return max(count for count in range(1, 11) if rows % count == 0)
