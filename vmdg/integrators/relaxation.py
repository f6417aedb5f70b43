"""Relaxation: stretching a Runge-Kutta increment so that it conserves energy.

The step y + gamma d, with d = h sum_i b_i k_i, changes the energy by more than the equations do,
and the excess is gamma^2 <d, d> / 2 - gamma h sum_i b_i <Y_i - y, k_i>. Only the part of y in
which the energy is quadratic enters. See Pagliantini et al., arXiv:2110.11511.
"""

from typing import Any

import numpy as np

from vmdg.backends.backend import Host
from vmdg.integrators.stages import Plan
from vmdg.integrators.tableau import Tableau

LARGEST_STRETCH = 0.25


class Relaxation:
    """A `Stretch`'s rule. It has no branches, so that a tape can hold it."""

    def __init__(self, tableau: Tableau, plan: Plan, epsilon: float) -> None:
        count, rates = len(plan.stages), plan.rates
        b = np.array(tableau.b[:count])
        self._square = np.outer(b @ rates, b @ rates)
        self._cross = rates.T @ (b[:, None] * tableau.matrix[:count, :count]) @ rates
        self._offsets, self._least = (b[:, None] * rates)[1:], epsilon**1.5

    def __call__(self, products: Host, excess: Any) -> tuple[Any, Any]:
        """The stretch gamma, and the excess energy that is left after the step.

        `products` are the inner products of the plan's differences, and then of what an implicit
        part has added to each stage after the first. Where a standing wave turns, d all but
        vanishes and no gamma near 1 will do; the `excess` is then carried to the next steps.
        """
        count = len(self._square)
        square = (self._square * products[:count, :count]).sum()
        cross = (self._cross * products[:count, :count]).sum()
        if products.shape[0] > count:
            cross = cross + (self._offsets * products[count:, :count]).sum()
        moves = square > self._least
        root = cross + np.sqrt(np.maximum(cross * cross - 2 * square * excess, 0))
        stretch = root / np.maximum(square, self._least) - 1
        gamma = 1 + moves * np.minimum(np.maximum(stretch, -LARGEST_STRETCH), LARGEST_STRETCH)
        return gamma, excess + moves * gamma * (gamma * square / 2 - cross)
