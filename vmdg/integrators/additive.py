"""Steps of an additive pair, implicit in a stiff linear part L y.

The stages are those of the explicit method on the whole of f, plus h sum_j (A_ij - a_ij) L Y_j for
the implicit matrix A. That touches the few stiff entries alone. Whatever L is, the two parts add
up to f, so a stale L costs stability but never order.
"""

import numpy as np

from vmdg.backends.backend import Array
from vmdg.errors import RunError
from vmdg.integrators.stepper import Stepper
from vmdg.integrators.system import StiffPart, combine
from vmdg.integrators.tableau import AdditiveTableau


class SolveError(RunError):
    """The implicit solve failed. The state is still that of the last step."""


class AdditiveStepper(Stepper):
    stiff: StiffPart
    """To be set before the first step."""

    def _completed(self, stage: int, explicit: Array, step: float) -> Array:
        stiff, pair = self.stiff, self._pair
        if stage == 1:
            self._rates = [stiff.apply(stiff.take(self.state))]
            self._added: list[Array] = []
        *earlier, own = step * (pair.implicit_matrix - pair.matrix)[stage, : stage + 1]
        known = combine(earlier, self._rates)
        # Solving for the rate keeps a large static background out of the solve's error.
        self._rates.append(stiff.solve(own, stiff.apply(stiff.take(explicit) + known)))
        before = 1.0 * self.system.quadratic_part(explicit) if self.method.conserve_energy else None
        source = self._spare[-1]
        if source is not explicit:
            source[...] = explicit
        stiff.add(source, known + own * self._rates[-1])
        if before is not None:
            self._added.append(self.system.quadratic_part(source) - before)
        return source

    def _finish(self, solution: Array, step: float) -> None:
        if self._pair.implicit_b not in (None, self._pair.b):
            weights = step * np.subtract(self._pair.implicit_b or (), self._pair.b)
            self.stiff.add(solution, combine(weights.tolist(), self._rates))

    def _offsets(self) -> list[Array]:
        return self._added

    @property
    def _pair(self) -> AdditiveTableau:
        assert isinstance(self.method.tableau, AdditiveTableau)
        return self.method.tableau
