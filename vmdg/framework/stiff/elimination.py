"""The implicit system, reduced to E.

B and the currents follow from E within each cell. What is left is the plasma's response, also
within each cell, plus a curl of a curl, which outweighs it in cells smaller than c/w_pe.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy import fft, sparse

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.equations.assembly import Sparse, by_cell

Inverse: TypeAlias = Callable[[Host], Host]


def _parts(spans: Mapping[str, slice]) -> tuple[Host, list[Host]]:
    """The unknowns of E, and those of each species and of B."""
    unknowns = {name: np.arange(span.start, span.stop) for name, span in spans.items()}
    fields = unknowns.pop(FIELDS).reshape(-1, 6)
    groups = [group for group in (*unknowns.values(), fields[:, 3:].ravel()) if len(group)]
    return fields[:, :3].ravel(), groups


def is_exact(matrix: Sparse, spans: Mapping[str, slice], cells: Sequence[int]) -> bool:
    """Whether all but E is coupled only within its own cell. An upwind flux couples B across."""
    count, groups = math.prod(cells), _parts(spans)[1]
    place = np.full(matrix.shape[0], -1)
    for group in groups:
        place[group] = np.arange(len(group)) // (len(group) // count)
    entries = sparse.coo_array(matrix)
    rows, columns = place[entries.row], place[entries.col]
    return not ((rows != columns) & (rows >= 0) & (columns >= 0) & (entries.data != 0)).any()


class Elimination:
    def __init__(self, matrix: Sparse, spans: Mapping[str, slice], cells: Sequence[int]) -> None:
        count, (self._electric, groups) = math.prod(cells), _parts(spans)
        self._rest = np.concatenate([group.reshape(count, -1) for group in groups], axis=1).ravel()
        electric, rest = matrix[self._electric], matrix[self._rest]
        self._local = _cell_inverse(rest[:, self._rest], count)
        self._feeds, self._fed = electric[:, self._rest], rest[:, self._electric]
        self.response = electric[:, self._electric] - self._feeds @ self._local @ self._fed
        for own in (self.response, self._local, self._feeds, self._fed):
            _compact(own)
        # The first suits wide cells, and the second a plasma and a mesh that are nearly uniform.
        inverses = [_cell_inverse(self.response, count).dot, _fourier_inverse(self.response, cells)]
        self.approximate: Inverse = min(inverses, key=self._misses)

    def _misses(self, inverse: Inverse) -> float:
        """The residual of a random vector after a few steps along what `inverse` suggests."""
        residual = np.random.default_rng(0).normal(size=len(self._electric))
        for _ in range(6):
            image = self.response @ inverse(residual)
            residual = residual - (image @ residual) / (image @ image or 1.0) * image
        return float(np.linalg.norm(residual))

    def solve(self, inverse: Inverse, vector: Host) -> Host:
        """Given an `inverse` of the response."""
        result, others = np.empty_like(vector), vector[self._rest]
        driven = vector[self._electric] - self._feeds @ (self._local @ others)
        field = result[self._electric] = inverse(driven)
        result[self._rest] = self._local @ (others - self._fed @ field)
        return result


def _compact(matrix: Sparse) -> None:
    """A product takes as long as the matrix takes to read from memory."""
    if matrix.nnz < 2**31:
        matrix.indices, matrix.indptr = (np.int32(own) for own in (matrix.indices, matrix.indptr))
    matrix.sort_indices()


def _cell_inverse(matrix: Sparse, cells: int) -> Sparse:
    entries, size = sparse.coo_array(matrix), matrix.shape[0] // cells
    own = entries.row // size == entries.col // size
    rows, columns = entries.row[own], entries.col[own]
    blocks = np.zeros((cells, size, size))
    blocks[rows // size, rows % size, columns % size] = entries.data[own]
    inverse = np.linalg.inv(blocks)
    return sparse.csr_array(by_cell(inverse * (np.abs(inverse) > 1e-14 * np.abs(inverse).max())))


def _fourier_inverse(matrix: Sparse, cells: Sequence[int]) -> Inverse:
    """Of the matrix averaged over all shifts of the cells, which waves make block diagonal."""
    entries, count = sparse.coo_array(matrix), math.prod(cells)
    size, axes = matrix.shape[0] // count, tuple(range(len(cells)))
    written, read = (np.unravel_index(index // size, cells) for index in (entries.row, entries.col))
    shift = np.ravel_multi_index(np.subtract(written, read), cells, mode="wrap")
    places = (shift * size + entries.row % size) * size + entries.col % size
    kernel = np.bincount(places, entries.data / count, count * size**2).reshape(*cells, size, size)
    inverse = np.linalg.inv(fft.rfftn(kernel, axes=axes))

    def solve(vector: Host) -> Host:
        waves = fft.rfftn(vector.reshape(*cells, size, 1), axes=axes)
        return np.asarray(fft.irfftn(inverse @ waves, cells, axes=axes).ravel())

    return solve
