"""The longest step at which a spectrum stays inside a method's region of stability."""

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
_RAYS_PER_RADIAN = _RAYS / (math.pi / 2)


class Rates(NamedTuple):
    """The sizes of the three parts of a spectrum."""

    oscillation: float = 0.0
    """Along the imaginary axis."""
    upwind: float = 0.0
    decay: float = 0.0
    """Along the negative real axis."""

    def plus(self, other: "Rates") -> "Rates":
        return Rates(self[0] + other[0], self[1] + other[1], self[2] + other[2])


@functools.lru_cache(maxsize=16)
def reach(method: RungeKutta) -> list[float]:
    """From each of some even rays to the next: first from the imaginary axis, and last along the
    negative real one.

    Some methods amplify undamped waves slightly at any step. An automatic step keeps that
    negligible; a step that the user or the error controls may go up to the real edge.
    """
    rays = 1j * np.exp(0.5j * np.pi * np.arange(_RAYS + 1) / _RAYS)
    radii = stable_radii(method.tableau, rays, 1e-5 if method.is_automatic else 2e-2).tolist()
    return [*map(min, radii, radii[1:]), radii[-1]]


@functools.cache
def _edge(is_circle: bool) -> tuple[list[complex], list[complex]]:
    """Its near and its far side, which overlap at the top."""
    heights = [math.sqrt(x * (1 - x)) for x in _DEPTHS] if is_circle else _HEIGHTS
    edge = [0, *(complex(-x, y) for x, y in zip(_DEPTHS, heights, strict=True)), -1]
    return edge[: len(edge) // 2 + 1], edge[len(edge) // 2 - 2 :]


def stable_step(rates: Rates, degree: int, radii: list[float]) -> float:
    """For every sum of an eigenvalue from each part, and a method's `reach`."""
    return step_within(_outermost(rates, degree), radii) if math.isfinite(sum(rates)) else 0.0


@functools.lru_cache(maxsize=8)
def _outermost(rates: Rates, degree: int) -> list[tuple[int, float]]:
    oscillation, upwind, decay = rates
    near, far = _edge(degree == 0) if upwind else ([0j], [0j])
    # The decay moves the far side of the edge outwards.
    raised, moved = 1j * oscillation, 1j * oscillation - decay
    return on_rays([upwind * z + raised for z in near] + [upwind * z + moved for z in far])


def on_rays(eigenvalues: Iterable[complex]) -> list[tuple[int, float]]:
    """The ray and the size of each. They lie in the upper left quarter of the plane."""
    return [(int(abs(math.atan2(z.real, z.imag)) * _RAYS_PER_RADIAN), abs(z)) for z in eigenvalues]


def step_within(points: list[tuple[int, float]], radii: list[float]) -> float:
    """For eigenvalues `on_rays`."""
    most = max([size / radii[ray] for ray, size in points], default=0.0)
    return 1 / most if most else math.inf
