"""Checkpoints of format 3 may hold f along vx in tapered Hermite functions. They open on a grid.

With the taper t, xi = (v - shift) / scale and eta = xi sqrt(1 + t), the plain expansion is
f = sum_n c_n psi^n(eta) exp(-xi^2) / (scale sqrt(pi)). In what was stored, the first three
coefficients are replaced by the fluid moments, as in a Hermite series.
"""

import math

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.axis import FLUID
from vmdg.framework.discretisation.grid_axis import GridAxis
from vmdg.framework.discretisation.hermite_axis import HermiteAxis, recurrence


def grid_for(series: HermiteAxis, taper: float) -> GridAxis:
    """It reaches past the last function, and has six points in its shortest wave."""
    reach = math.sqrt(2 * series.count / (1 + taper)) + 3
    spacing = math.pi / 3 / math.sqrt(2 * series.count * (1 + taper))
    count = 8 * math.ceil(2 * reach / spacing / 8)
    low, high = (series.shift + side * reach * series.scale for side in (-1, 1))
    return GridAxis.between(low, high, min(count, 2048))


def to_grid(series: HermiteAxis, taper: float) -> Host:
    """[point, stored coefficient]"""
    grid, count = grid_for(series, taper), series.count
    xi = (grid.points - series.shift) / series.scale
    first = np.exp(-(xi**2)) / math.sqrt(math.pi) * grid.spacing / series.scale
    plain = recurrence(first, math.sqrt(2 + 2 * taper) * xi, -1.0, count)
    stored = np.eye(count)
    stored[:FLUID] = HermiteAxis(FLUID, series.scale, series.shift).change_from(grid) @ plain
    return np.asarray(plain @ np.linalg.inv(stored))
