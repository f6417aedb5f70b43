"""Solving (1 - factor L) x = b.

One rank with a line of cells, or few, has sparse LU factors. With more, those would outgrow the
state, and all but E is eliminated instead. Where either is not the whole solve, as on several
ranks, it preconditions a GMRES that runs on all of them together.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from vmdg.backends.backend import Host
from vmdg.framework.decomposition.serial import Decomposition
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.equations.assembly import Sparse
from vmdg.framework.stiff.elimination import Elimination, Inverse, is_exact
from vmdg.integrators.additive import SolveError

_TOLERANCE = 1e-10
_RESTART, _MOST_CYCLES = 60, 30
_FEW_UNKNOWNS = 6000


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
        if ranks.size == 1 and (self._direct or self._eliminates):
            return self._inverse(factor, True)(vector)
        # Any nearby factor preconditions as well, so small changes of the step cost nothing.
        nearby = math.copysign(2 ** (round(4 * math.log2(abs(factor))) / 4), factor)
        inverse = self._inverse(nearby, False)
        return _gmres(lambda x: x - factor * self._apply(x), inverse, vector, ranks)

    @functools.cached_property
    def _eliminates(self) -> bool:
        return is_exact(self._rows, self._spans, self._space.cells)

    def _factorised(self, factor: float, exact: bool) -> Inverse:
        matrix = sparse.csr_array(sparse.eye_array(self._rows.shape[0]) - factor * self._rows)
        try:
            if self._direct:
                return linalg.splu(sparse.csc_array(matrix)).solve  # type: ignore[no-any-return]
            reduced = Elimination(matrix, self._spans, self._space.cells)
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise SolveError(f"the implicit solve failed ({error}). {_ADVICE}") from None
        inner = functools.partial(_iterated, reduced) if exact else reduced.approximate
        return functools.partial(reduced.solve, inner)


_ADVICE = "Take a shorter time.step, or an explicit time.method such as rk4."


def _iterated(reduced: Elimination, vector: Host) -> Host:
    """Preconditioned on the right, so that the tolerance holds of the true residual."""
    if not np.isfinite(vector).all():
        return vector
    operator = linalg.LinearOperator(
        reduced.response.shape, lambda x: reduced.response @ reduced.approximate(x), dtype=float
    )
    solution, failed = linalg.gmres(
        operator, vector, rtol=_TOLERANCE, restart=_RESTART, maxiter=_MOST_CYCLES
    )
    if failed:
        raise SolveError(f"the implicit solve did not converge. {_ADVICE}")
    return reduced.approximate(solution)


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
