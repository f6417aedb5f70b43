"""A tableau rewritten so that each stage writes one array and no rate is ever stored.

Stage i stores R_i = y + h sum_j S_ij k_j, with S lower triangular. Any sum of rates is then a
sum of the differences R_j - y, plus a multiple of the newest rate (the Shu-Osher form). R_i is
the next stage itself, unless that hardly depends on k_i: then it is y + h k_i, and the next stage
is assembled from the stored arrays in a pass of its own.
"""

import functools

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.integrators.tableau import Tableau


@attrs.frozen
class Stage:
    node: float
    weights: tuple[float, ...]
    """Of the earlier differences R_j - y, and last of h k."""
    assembly: tuple[float, ...] | None
    """If R is not the next stage: that stage's weights of the differences, this R included."""


@attrs.frozen(eq=False)
class Plan:
    stages: tuple[Stage, ...]
    """Those that lead to the solution. A first-same-as-last stage is not among them."""
    errors: tuple[float, ...] | None
    """The error estimate's weights, at the last stage or at the first-same-as-last one."""
    rates: Host
    """h k_i in terms of the differences R_j - y, with h k of the last stage in the last place."""


def places(plan: Plan, keeps_all: bool, looks_ahead: bool) -> tuple[int, ...]:
    """Which of the spare arrays each stage writes. It takes over one that no later stage reads,
    unless the last needs them all, or a look ahead does after it."""
    chosen: list[int] = []
    for i in range(len(plan.stages)):
        later = plan.stages[i + 1 :]
        busy = [
            place
            for j, place in enumerate(chosen)
            if j == i - 1 or looks_ahead or any(keeps_all or own.weights[j] for own in later)
        ]
        chosen.append(min(set(range(i + 1)) - set(busy)))
    return tuple(chosen)


@functools.lru_cache(maxsize=32)
def plan_stages(tableau: Tableau) -> Plan:
    count = len(tableau.b) - tableau.first_same_as_last
    targets = np.vstack([tableau.matrix[1:count, :count], tableau.b[:count]])
    direct = np.abs(np.diag(targets)) > 1e-3 * np.abs(targets).max(axis=1)
    direct[-1] = True
    stored = np.where(direct[:, None], targets, np.eye(count))

    def in_differences(row: Host, known: int) -> tuple[float, ...]:
        weights = np.linalg.solve(stored[:known, :known].T, row[:known])
        return tuple(np.where(np.abs(weights) < 1e-13, 0.0, weights).tolist())

    stages = tuple(
        Stage(
            node=float(tableau.nodes[i]),
            weights=(*in_differences(stored[i], i), float(stored[i, i])),
            assembly=None if direct[i] else in_differences(targets[i], i + 1),
        )
        for i in range(count)
    )
    errors = None
    if tableau.embedded is not None:
        row = np.subtract(tableau.b, tableau.embedded)
        errors = (*in_differences(row, len(row) - 1), float(row[-1]))
    return Plan(stages, errors, np.linalg.inv(np.vstack([stored[:-1], np.eye(count)[-1]])))
