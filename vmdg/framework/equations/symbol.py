"""The Fourier symbol of the fluxes: what they do to a wave on a uniform mesh."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.legendre import LegendreBasis
from vmdg.framework.discretisation.mesh import Mesh, width_ranges
from vmdg.framework.discretisation.mode_matrix import ModeMatrix

_LARGEST_SYMBOL = 130


def symbols(basis: LegendreBasis, axes: Sequence[int], samples: int) -> Host:
    """[wave, axis, pair, basis, basis]: what multiplies each flux's matrix and its dissipation, in
    cells of unit width. The waves have this many phases per cell along each axis, less those whose
    eigenvalues are the conjugates of another's."""
    turns = itertools.product(range(samples), repeat=len(axes))
    waves = [own for own in turns if own <= tuple(-turn % samples for turn in own)]
    phases, along = np.exp(2j * np.pi / samples * np.array(waves))[..., None, None], []
    for axis, phase in zip(axes, phases.swapaxes(0, 1), strict=True):
        low, high = basis.trace(axis, 0), basis.trace(axis, 1)
        lift = low.T / phase - high.T
        central = basis.stiffness(axis) + lift @ (high + phase * low) / 2
        along.append([central, lift @ (high - phase * low) / 2])
    return np.moveaxis(np.array(along), 2, 0)


@functools.lru_cache(maxsize=8)
def transport_rate(mesh: Mesh, *by_axis: tuple[int, tuple[ModeMatrix, ModeMatrix]]) -> float:
    """The spectral radius of the flux terms on a uniform mesh of the smallest cells.

    The six fields are analysed as they are. A species stands in as its fastest characteristic.
    """
    fluxes, modes = dict(by_axis), by_axis[0][1][0].shape
    exact = len(modes) == 1 and modes[0] * mesh.basis.size <= _LARGEST_SYMBOL
    scaled = [
        entry / width_ranges(mesh)[axis][0]
        for axis, pair in fluxes.items()
        for matrix in pair
        for entry in (matrix.dense().ravel().tolist() if exact else [matrix.radius])
    ]
    # Rounded, so that a slowly changing basis finds its symbol in the cache.
    unit = max(map(abs, scaled)) or 1.0
    rounded = [math.copysign(math.ceil(abs(x) / unit * 128 - 1e-6) / 128, x) for x in scaled]
    return unit * _symbol_radius(
        mesh.basis, tuple(fluxes), modes[0] if exact else 1, tuple(rounded)
    )


@functools.lru_cache(maxsize=256)
def _symbol_radius(
    basis: LegendreBasis, axes: tuple[int, ...], modes: int, entries: tuple[float, ...]
) -> float:
    factors, size = symbols(basis, axes, (16, 8, 4)[len(axes) - 1]), basis.size * modes
    matrices = np.reshape(entries, (len(axes), 2, modes, modes))
    sums = np.einsum("wapij,apmn->wimjn", factors, matrices).reshape(-1, size, size)
    conservative = np.allclose(sums, -sums.conj().swapaxes(1, 2))
    values = np.linalg.eigvalsh(1j * sums) if conservative else np.linalg.eigvals(sums)
    return float(np.abs(values).max())
