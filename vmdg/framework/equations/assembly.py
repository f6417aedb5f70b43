"""The terms, linearised about a background, as one sparse matrix. Importing this loads SciPy.

Unknowns are ordered block by block, and within a block as [this rank's cells, basis, kept modes].
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy import sparse

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.engines.block_terms import BlockTerms, Field
from vmdg.framework.equations.terms import electromagnetic

Sparse: TypeAlias = Any
Response: TypeAlias = Sequence[tuple[str, int, Host]]
"""How a field follows the state within each cell: for each (block, flat mode) that it reads, its
derivative as [cell, basis of the field, component, basis of the mode]."""


@attrs.frozen(eq=False)
class Background:
    """What the products are linearised about. Cells are flattened."""

    fields: Mapping[Field, Host]
    """[cell, basis, component]"""
    blocks: Mapping[str, tuple[Host, Host]]
    """Some flat modes of each block, and their coefficients [cell, basis, mode]."""
    responses: Mapping[Field, Response] = attrs.Factory(dict)
    """Of the fields that depend on the state, apart from `electromagnetic`."""


def as_sparse(matrix: ModeMatrix) -> Sparse:
    (offsets, values), size = matrix.diagonals, math.prod(matrix.shape)
    diagonal, row = np.nonzero(values)
    column = row + np.array(offsets, int)[diagonal]
    return sparse.csr_array((values[diagonal, row], (row, column)), shape=(size, size))


class Assembly:
    """Builds matrices over the `kept` flat modes of each block. `space` holds NumPy arrays.

    `images[block, axis, side]` is the matrix over those modes that takes the inner trace on a
    boundary to the outer one. What comes from another rank is left out: see `crossings`.
    """

    def __init__(
        self,
        space: PhaseSpace,
        kept: Mapping[str, Host],
        images: Mapping[tuple[str, int, int], Host],
    ) -> None:
        self.space, self.kept, self._images = space, kept, images
        self._points = math.prod(space.cells) * space.mesh.basis.size
        ends = np.cumsum([0, *(self._points * len(modes) for modes in kept.values())]).tolist()
        self.spans = {name: slice(*ends[k : k + 2]) for k, name in enumerate(kept)}
        self.size = ends[-1]

    def local(self, terms: Mapping[str, BlockTerms], background: Background) -> Sparse:
        """The linear terms and the products, which stay within a cell."""
        parts = []
        for name, own in terms.items():
            parts.append((name, name, self._everywhere(self._within(name, own.linear))))
            for (source, mode), weights in own.couplings.items():
                coupling = np.outer(weights[self.kept[name]], self.kept[source] == mode)
                parts.append((name, source, self._everywhere(sparse.csr_array(coupling))))
            for (field, component), matrix in own.products.items():
                times = self._multipliers(background.fields[field][..., component, None])[..., 0, :]
                parts.append((name, name, sparse.kron(by_cell(times), self._within(name, matrix))))
                parts += self._columns(name, matrix, field, component, background)
        return self._joined(parts)

    def transport(self, terms: Mapping[str, BlockTerms]) -> Sparse:
        """The fluxes along the mesh's axes."""
        parts = []
        for name, own in terms.items():
            for axis, pair in own.fluxes.items():
                if axis < self.space.mesh.dimensions:
                    parts.append((name, name, self._flux(name, axis, pair)))
        return self._joined(parts)

    def per_wavenumber(self, terms: Mapping[str, BlockTerms], axis: int) -> Sparse:
        """The fluxes along an axis on which the solution varies as exp(i k x), for k = 1."""
        parts = [
            (name, name, self._everywhere(-1j * self._within(name, own.fluxes[axis][0])))
            for name, own in terms.items()
            if axis in own.fluxes
        ]
        return self._joined(parts)

    def crossings(
        self, name: str, axis: int, pair: Sequence[ModeMatrix]
    ) -> list[tuple[Sparse, Sparse]]:
        """For the low and the high side: the matrix from a block to its inner trace, and the one
        from the outer trace to its rate."""
        found = []
        for side in (0, 1):
            outermost = sparse.eye_array(self.space.cells[axis], format="csr")[[-side], :]
            trace = self._along(axis, outermost, self.space.mesh.basis.trace(axis, side))
            lift = self._along(
                axis, self._inverse_widths(axis) @ outermost.T, self._lift(axis, side)
            )
            inner = sparse.kron(trace, sparse.eye_array(len(self.kept[name])), format="csr")
            found.append((inner, sparse.kron(lift, self._halves(name, pair)[side], format="csr")))
        return found

    def _flux(self, name: str, axis: int, pair: Sequence[ModeMatrix]) -> Sparse:
        """h du/dt = S A u + T_low^T F_low - T_high^T F_high, with F = left u_L + right u_R."""
        space, basis, count = self.space, self.space.mesh.basis, self.space.cells[axis]
        left, right = self._halves(name, pair)
        (low, high), own = (basis.trace(axis, side) for side in (0, 1)), self._inverse_widths(axis)
        before = sparse.eye_array(count, k=-1, format="csr")
        if space.mesh.periodic[axis] and space.decomposition.grid[axis] == 1:
            before = before + sparse.eye_array(count, k=count - 1)
        pieces = [
            (own, basis.stiffness(axis), left + right),
            (own, low.T @ low, right),
            (own, -high.T @ high, left),
            (own @ before, low.T @ high, left),
            (own @ before.T, -high.T @ low, right),
        ]
        total = sum(sparse.kron(self._along(axis, cells, dg), modes) for cells, dg, modes in pieces)
        for side in space.decomposition.closed_sides(axis):
            inner, lift = self.crossings(name, axis, pair)[side]
            faces = sparse.eye_array(inner.shape[0] // len(self.kept[name]))
            total = total + lift @ sparse.kron(faces, self._images[name, axis, side]) @ inner
        return total

    def _halves(self, name: str, pair: Sequence[ModeMatrix]) -> tuple[Sparse, Sparse]:
        central, upwind = (self._within(name, matrix) for matrix in pair)
        return (central + upwind) / 2, (central - upwind) / 2

    def _lift(self, axis: int, side: int) -> Host:
        return np.asarray((1 - 2 * side) * self.space.mesh.basis.trace(axis, side).T)

    def _inverse_widths(self, axis: int) -> Sparse:
        return sparse.diags_array(1 / self.space.widths(axis), format="csr")

    def _along(self, axis: int, cells: Sparse, functions: Host) -> Sparse:
        """A matrix over the cells of one axis, times one over the DG basis."""
        before, after = (
            sparse.eye_array(math.prod(part))
            for part in (self.space.cells[:axis], self.space.cells[axis + 1 :])
        )
        factors = [before, cells, after, sparse.coo_array(functions)]
        return functools.reduce(functools.partial(sparse.kron, format="coo"), factors)

    def _within(self, name: str, matrix: ModeMatrix) -> Sparse:
        return as_sparse(matrix)[self.kept[name]][:, self.kept[name]].tocoo()

    def _everywhere(self, modes: Sparse) -> Sparse:
        return sparse.kron(sparse.eye_array(self._points), modes, format="coo")

    def _multipliers(self, values: Host) -> Host:
        """From DG fields [cell, basis, k] to the matrices [cell, basis, k, basis] that multiply."""
        return np.asarray(np.einsum("ijl,clk->cikj", self.space.mesh.basis.triple, values))

    def _columns(
        self, name: str, matrix: ModeMatrix, field: Field, component: int, background: Background
    ) -> list[tuple[str, str, Sparse]]:
        """The change of a product's field, times its matrix on the background."""
        size = self.space.mesh.basis.size
        reads: Iterable[tuple[str, int, Any]] = [(FIELDS, component, np.eye(size))]
        if field is not electromagnetic:
            reads = [
                (b, m, own[:, :, component]) for b, m, own in background.responses.get(field, ())
            ]
        modes, values = background.blocks[name]
        pushed = values.reshape(self._points, -1) @ as_sparse(matrix)[self.kept[name]][:, modes].T
        times = self._multipliers(pushed.reshape(-1, size, len(self.kept[name])))
        times = times.reshape(len(times), -1, size)
        return [
            (
                name,
                source,
                sparse.kron(
                    by_cell(times @ slope), [1.0 * (self.kept[source] == mode)], format="coo"
                ),
            )
            for source, mode, slope in reads
        ]

    def _joined(self, parts: Sequence[tuple[str, str, Sparse]]) -> Sparse:
        rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for block, source, part in parts:
            entries = sparse.coo_array(part)
            present = entries.data != 0
            rows.append(entries.row[present] + self.spans[block].start)
            columns.append(entries.col[present] + self.spans[source].start)
            values.append(entries.data[present])
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(values), places), shape=(self.size, self.size))


def by_cell(blocks: Host) -> Sparse:
    """The block-diagonal matrix of [cell, row, column]."""
    cell, row, column = np.nonzero(blocks)
    count, height, width = blocks.shape
    places = cell * height + row, cell * width + column
    return sparse.coo_array(
        (blocks[cell, row, column], places), shape=(count * height, count * width)
    )
