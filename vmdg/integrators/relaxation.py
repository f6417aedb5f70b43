"""Relaxation: stretching a Runge-Kutta increment so that it conserves energy.

The step y + gamma d, with d = h sum_i b_i k_i, changes the energy by more than the equations do,
and the excess is gamma^2 <d, d> / 2 - gamma h sum_i b_i <Y_i - y, k_i>. Only the part of y in
which the energy is quadratic enters. See Pagliantini et al., arXiv:2110.11511.
"""

import math

import numpy as np

from vmdg.backends.backend import Host
from vmdg.integrators.stages import Plan
from vmdg.integrators.tableau import Tableau

LARGEST_STRETCH = 0.25


def relax(
    tableau: Tableau, plan: Plan, products: Host, excess: float, epsilon: float
) -> tuple[float, float]:
    """The stretch gamma, and the excess energy that is left after the step.

    `products` are the inner products of the plan's differences, and then of what an implicit
    part has added to each stage after the first. Where a standing wave turns, d all but
    vanishes and no gamma near 1 will do; the `excess` is then carried to the next steps.
    """
    count = len(plan.stages)
    b = np.array(tableau.b[:count])
    rates = plan.rates @ products[:count, :count] @ plan.rates.T
    square = float(b @ rates @ b)
    cross = float(b @ (tableau.matrix[:count, :count] * rates).sum(axis=1))
    for i, offset in enumerate(products[count:, :count], 1):
        cross += b[i] * float(plan.rates[i] @ offset)
    if not square > epsilon**1.5:
        return 1.0, excess
    root = (cross + math.sqrt(max(cross * cross - 2 * square * excess, 0))) / square
    gamma = min(max(root, 1 - LARGEST_STRETCH), 1 + LARGEST_STRETCH)
    return gamma, excess + gamma * (gamma * square / 2 - cross)
