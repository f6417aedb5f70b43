"""The longest step at which a spectrum stays inside a method's region of stability."""

import cmath
import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.tableau import stable_radii

_DEPTHS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96)
_HEIGHTS = (0.419, 0.494, 0.577, 0.627, 0.647, 0.645, 0.621, 0.574, 0.495, 0.369, 0.239)
"""The upper edge of the spectrum of upwind transport, over its radius. It is much the same for all
degrees above 0 and in all dimensions. That of degree 0 is a circle."""
_RAYS = 60


class Rates(NamedTuple):
    """The sizes of the three parts of a spectrum."""

    swing: float = 0.0
    """Along the imaginary axis."""
    upwind: float = 0.0
    decay: float = 0.0
    """Along the negative real axis."""

    def plus(self, other: "Rates") -> "Rates":
        return Rates(self[0] + other[0], self[1] + other[1], self[2] + other[2])


@functools.lru_cache(maxsize=16)
def reach(method: RungeKutta) -> list[float]:
    """Along even rays from the imaginary axis to the negative real one.

    Some methods amplify undamped waves slightly at any step. An automatic step keeps that
    negligible; a step that the user or the error controls may go up to the real edge.
    """
    rays = 1j * np.exp(0.5j * np.pi * np.arange(_RAYS + 1) / _RAYS)
    return list(stable_radii(method.tableau, rays, 1e-5 if method.is_automatic else 2e-2).tolist())


@functools.cache
def _edge(is_circle: bool) -> list[complex]:
    heights = [math.sqrt(x * (1 - x)) for x in _DEPTHS] if is_circle else _HEIGHTS
    return [0, *(complex(-x, y) for x, y in zip(_DEPTHS, heights, strict=True)), -1]


def stable_step(rates: Rates, degree: int, radii: list[float]) -> float:
    """For every sum of an eigenvalue from each part, and a method's `reach`."""
    swing, upwind, decay = rates
    if not math.isfinite(swing + upwind + decay):
        return 0.0
    edge = [upwind * z + 1j * swing for z in _edge(degree == 0)] if upwind else [1j * swing]
    # The decay moves the far side of that edge outwards.
    middle = len(edge) // 2
    return step_within(
        [*edge[: middle + 1], *(z - decay for z in edge[max(middle - 2, 0) :])], radii
    )


def step_within(eigenvalues: Iterable[complex], radii: list[float]) -> float:
    """For eigenvalues in the upper left quarter of the plane."""
    most = 0.0
    for z in eigenvalues:
        ray = min(max(cmath.phase(z) * 2 / math.pi - 1, 0), 1) * _RAYS
        most = max(most, abs(z) / min(radii[int(ray)], radii[math.ceil(ray)]))
    return 1 / most if most else math.inf
