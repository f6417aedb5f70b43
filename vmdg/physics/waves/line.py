"""LU factors of a matrix over a line of cells, each of which is coupled to its neighbours alone.

The factors of a sheet's matrix fill each cell's block, so dense arithmetic is many times quicker
than a sparse solver's. A cell's neighbour reads only its trace. With the values at points as the
unknowns, two of them on the faces, most columns of the couplings are empty, and are skipped.
"""

import numpy as np
from scipy import linalg, sparse

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.legendre import polynomials
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.equations.assembly import Sparse


class LineFactors:
    """Of a matrix whose unknowns are ordered as a state on `space` is."""

    def __init__(self, matrix: Sparse, space: PhaseSpace) -> None:
        self._from_points, self._layers = _from_points(space), _layers(space)
        matrix = sparse.csr_array(matrix)
        sizes, matrix = abs(matrix) @ abs(self._from_points), matrix @ self._from_points
        matrix = sparse.csr_array(matrix.multiply(abs(matrix) > 1e-13 * sizes))
        self._factors: list[tuple[Host, Host]] = []
        self._below: list[Sparse] = []
        self._above: list[Sparse] = []
        for n, layer in enumerate(self._layers):
            rows = matrix[layer]
            block = rows[:, layer].toarray(order="F")
            if n:
                self._below.append(rows[:, self._layers[n - 1]])
                read = np.unique(self._above[-1].indices)
                block[:, read] -= self._below[-1] @ self._within(
                    n - 1, self._above[-1][:, read].toarray(order="F")
                )
            self._factors.append(linalg.lu_factor(block, overwrite_a=True, check_finite=False))
            self._above += [rows[:, after] for after in self._layers[n + 1 : n + 2]]

    def _within(self, n: int, values: Host) -> Host:
        return np.asarray(linalg.lu_solve(self._factors[n], values, check_finite=False))

    def solve(self, vector: Host) -> Host:
        parts = [self._within(0, vector[self._layers[0]])]
        for n, below in enumerate(self._below, 1):
            parts.append(self._within(n, vector[self._layers[n]] - below @ parts[-1]))
        for n in reversed(range(len(self._above))):
            parts[n] -= self._within(n, self._above[n] @ parts[n + 1])
        solution = np.empty(len(vector), complex)
        solution[np.concatenate(self._layers)] = np.concatenate(parts)
        return np.asarray(self._from_points @ solution)


def _from_points(space: PhaseSpace) -> Sparse:
    """From values at points of each cell, which include its ends, to coefficients."""
    degree, cells = space.mesh.degree, sparse.eye_array(space.cells[0])
    points = -np.cos(np.linspace(0, np.pi, degree + 1))
    each = sparse.kron(cells, sparse.coo_array(np.linalg.inv(polynomials(degree, points))))
    blocks = [
        sparse.kron(each, sparse.eye_array(b.mode_count), "coo") for b in space.blocks.values()
    ]
    return sparse.csr_array(sparse.block_diag(blocks))


def _layers(space: PhaseSpace) -> list[Host]:
    """The unknowns of each cell. A periodic line is folded, so that its ends share a layer."""
    cells = np.arange(space.cells[0])
    if space.mesh.periodic[0]:
        cells = np.minimum(cells, cells[::-1])
    sizes = [space.mesh.basis.size * block.mode_count for block in space.blocks.values()]
    layer = np.concatenate([cells.repeat(size) for size in sizes])
    return [np.flatnonzero(layer == n) for n in range(cells.max() + 1)]
