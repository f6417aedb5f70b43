"""Solving (1 - factor L) x = b.

One rank with a line of cells, or few, has sparse LU factors. Otherwise those would outgrow the
state, and GMRES runs on all ranks together, each with an approximate inverse of its own rows.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from vmdg.backends.backend import Host
from vmdg.framework.decomposition.serial import Decomposition
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.equations.assembly import Sparse, by_cell
from vmdg.integrators.additive import SolveError

_TOLERANCE = 1e-10
_RESTART, _MOST_CYCLES = 60, 30
_FEW_UNKNOWNS = 6000

Inverse: TypeAlias = Callable[[Host], Host]


class Solver:
    def __init__(
        self, rows: Sparse, apply: Inverse, spans: Mapping[str, slice], space: PhaseSpace
    ) -> None:
        """`rows` is L within this rank, and `apply` the whole of it."""
        self._rows, self._apply, self._spans, self._space = rows, apply, spans, space
        self._direct = space.mesh.dimensions == 1 or rows.shape[0] <= _FEW_UNKNOWNS
        self._inverse = functools.lru_cache(maxsize=4)(self._factorised)

    def __call__(self, factor: float, vector: Host) -> Host:
        ranks = self._space.decomposition
        if self._direct and ranks.size == 1:
            return self._inverse(factor)(vector)
        # Any nearby factor preconditions as well, so small changes of the step cost nothing.
        inverse = self._inverse(math.copysign(2 ** (round(4 * math.log2(abs(factor))) / 4), factor))
        return _gmres(lambda x: x - factor * self._apply(x), inverse, vector, ranks)

    def _factorised(self, factor: float) -> Inverse:
        matrix = sparse.csr_array(sparse.eye_array(self._rows.shape[0]) - factor * self._rows)
        try:
            if self._direct:
                return linalg.splu(sparse.csc_array(matrix)).solve  # type: ignore[no-any-return]
            return self._by_elimination(matrix)
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise SolveError(f"the implicit solve failed ({error}). {_ADVICE}") from None

    def _by_elimination(self, matrix: Sparse) -> Inverse:
        """B and the currents follow from E within each cell. What is left for E is a plasma's
        response, also within each cell, plus a curl of a curl, whose far couplings are dropped."""
        fields = np.arange(matrix.shape[0])[self._spans[FIELDS]].reshape(-1, 6)
        electric, cells = fields[:, :3].ravel(), math.prod(self._space.cells)
        groups = [np.arange(s.start, s.stop) for name, s in self._spans.items() if name != FIELDS]
        groups = [group for group in (*groups, fields[:, 3:].ravel()) if len(group)]
        rest = np.concatenate(groups)
        local = sparse.block_diag([_cell_inverse(matrix[g][:, g], cells) for g in groups], "csr")
        feeds, fed = matrix[electric][:, rest] @ local, local @ matrix[rest][:, electric]
        response = _cell_inverse(
            matrix[electric][:, electric] - feeds @ matrix[rest][:, electric], cells
        )

        def inverse(vector: Host) -> Host:
            result, others = np.empty_like(vector), vector[rest]
            field = result[electric] = response @ (vector[electric] - feeds @ others)
            result[rest] = local @ others - fed @ field
            return result

        return inverse


_ADVICE = "Take a shorter time.step, or an explicit time.method such as rk4."


def _cell_inverse(matrix: Sparse, cells: int) -> Sparse:
    entries, size = sparse.coo_array(matrix), matrix.shape[0] // cells
    own = entries.row // size == entries.col // size
    blocks = np.zeros((cells, size, size))
    blocks[entries.row[own] // size, entries.row[own] % size, entries.col[own] % size] = (
        entries.data[own]
    )
    inverse = np.linalg.inv(blocks)
    return sparse.csr_array(by_cell(inverse * (np.abs(inverse) > 1e-14 * np.abs(inverse).max())))


def _gmres(apply: Inverse, inverse: Inverse, vector: Host, ranks: Decomposition) -> Host:
    """Preconditioned on the right. SciPy's cannot add its inner products over ranks."""

    def norm(x: Host) -> float:
        return math.sqrt(ranks.sum(x @ x))

    solution, residual, goal = np.zeros_like(vector), vector, _TOLERANCE * norm(vector)
    if not math.isfinite(goal):
        return vector
    space, image = np.empty((_RESTART + 1, len(vector))), np.zeros((_RESTART + 1, _RESTART))
    for _ in range(_MOST_CYCLES):
        if (size := norm(residual)) <= goal:
            return solution
        space[0], null = residual / size, np.ones(1)
        for k in range(1, _RESTART + 1):
            new = apply(inverse(space[k - 1]))
            image[:k, k - 1] = ranks.sum(space[:k] @ new)
            new -= image[:k, k - 1] @ space[:k]
            image[k, k - 1] = length = norm(new)
            space[k] = new / (length or 1.0)
            # The residual is `size` over the norm of the vector that the image's columns miss.
            null = np.append(null, -(null @ image[:k, k - 1]) / (length or 1e-150))
            if size <= goal * np.linalg.norm(null) / 2:
                break
        weights = np.linalg.lstsq(image[: k + 1, :k], size * np.eye(k + 1)[0], rcond=None)[0]
        solution += inverse(weights @ space[:k])
        residual = vector - apply(solution)
    raise SolveError(f"the implicit solve did not converge. {_ADVICE}")
