"""Relaxation: stretching a Runge-Kutta increment so that it conserves energy.

The step y + gamma d, with d = h sum_i b_i k_i, changes the energy by more than the equations do,
and the excess is gamma^2 <d, d> / 2 - gamma h sum_i b_i <Y_i - y, k_i>. Only the part of y in
which the energy is quadratic enters. See Pagliantini et al., arXiv:2110.11511.
"""

import functools
import math
from typing import Any

import numpy as np

from vmdg.backends.backend import Host
from vmdg.integrators.stages import Plan, plan_stages
from vmdg.integrators.tableau import Tableau

LARGEST_STRETCH = 0.25
_NEARBY = 1, 0.985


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


@functools.lru_cache(maxsize=8)
def standing_phase(tableau: Tableau) -> float:
    """The angle by which a standing electrostatic wave may turn in a relaxed step, if it is to keep
    its energy to 0.2% over 10 periods.

    Twice a period its field is at rest, and the stretch is large. The total energy stays, but the
    wave trades its own with the heat. How much depends on the tableau, so it is tried.
    """
    phase = 0.3
    # Two angles, since one that divides the period can always miss the turning points.
    while phase > 0.01 and not all(_keeps_a_standing_wave(tableau, phase * k) for k in _NEARBY):
        phase /= 1.25
    return phase


def _keeps_a_standing_wave(tableau: Tableau, phase: float) -> bool:
    """The wave is E + i J, of which only E enters the quadratic energy."""
    plan = plan_stages(tableau)
    count, rule = len(plan.stages), Relaxation(tableau, plan, float(np.finfo(float).eps))
    stages = np.eye(count) - 1j * phase * tableau.matrix[:count, :count]
    rates = np.linalg.solve(stages, np.full(count, 1j * phase))
    differences, change = np.linalg.solve(plan.rates, rates), np.dot(tableau.b[:count], rates)
    wave, excess = 1 + 0j, 0.0
    for _ in range(math.ceil(20 * math.pi / phase)):
        field = (wave * differences).real
        gamma, excess = rule(np.outer(field, field), excess)
        wave *= 1 + gamma * change
        if abs(abs(wave) ** 2 - 1) > 2e-3:
            return False
    return True
