"""Seeded random perturbations."""

import math

import numpy as np
from numpy.typing import ArrayLike

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.inputs import count, instance


class Noise:
    """A random periodic function of x, y and z, with mean 0 and root mean square 1.

    It holds the box's first `harmonics` along each axis, with equal amplitudes and random phases.
    Being a function of position alone, it is the same on any mesh of that box and any rank count.
    """

    def __init__(self, mesh: Mesh, seed: float, harmonics: float = 4) -> None:
        self._lengths = instance("mesh", mesh, Mesh).length
        most = count("noise: harmonics", harmonics, 1, (1024, 64, 16)[mesh.dimensions - 1])
        self._orders = np.arange(-most, most + 1)
        # RandomState's stream is frozen across NumPy versions; Generator's is not.
        random = np.random.RandomState(count("noise: seed", seed, 0, 2**32 - 1))
        phases = random.uniform(0, 2 * math.pi, [2 * most + 1] * mesh.dimensions)
        self._amplitudes = np.exp(1j * (phases - np.flip(phases))) / math.sqrt(phases.size - 1)
        self._amplitudes[(most,) * mesh.dimensions] = 0

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Host:
        values = self._amplitudes.reshape(-1)
        for coordinate, length in zip((x, y, z), self._lengths, strict=False):
            waves = np.exp(2j * math.pi / length * np.multiply.outer(coordinate, self._orders))
            values = values.reshape(*values.shape[:-1], len(self._orders), -1)
            values = (waves[..., None, :] @ values)[..., 0, :]
        return np.asarray(values[..., 0].real)
