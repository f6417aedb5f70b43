"""How fast a species' terms move its Hermite spectrum, read from their matrices."""

import math

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.mesh import CYCLIC
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.engines.block_terms import BlockTerms, Field


@attrs.frozen(eq=False)
class SpectralRates:
    """Each array has an entry for each velocity axis.

    A term's *climb* is how strongly it feeds the last mode from the one before. Rotation about B
    only trades modes between axes, and has none.
    """

    flux_climb: dict[int, Host]
    """Per unit of wavenumber along each space axis."""
    product_climb: dict[tuple[Field, int], Host]
    """Per unit of each field."""
    rotation: dict[tuple[Field, int], Host]
    """The frequency of gyration about each axis, per unit of each field."""
    push: dict[tuple[Field, int], Host]
    """The rate at which the first mode grows from the density, per unit of each field."""
    fluid_speed: dict[int, float]
    """The drift plus the speed of sound along each space axis."""

    @classmethod
    def of(cls, terms: BlockTerms) -> "SpectralRates":
        fluxes = {axis: matrix for axis, (matrix, _) in terms.fluxes.items()}
        return cls(
            {axis: _climb(matrix) for axis, matrix in fluxes.items()},
            {key: _climb(matrix) for key, matrix in terms.products.items()},
            {key: _rotation(matrix) for key, matrix in terms.products.items()},
            {key: _push(matrix) for key, matrix in terms.products.items()},
            {axis: _fluid_speed(matrix) for axis, matrix in fluxes.items()},
        )


def _mode(axis: int, n: int) -> tuple[int, ...]:
    return tuple(n * (a == axis) for a in range(3))


def _climb(matrix: ModeMatrix) -> Host:
    climb = np.zeros(3)
    for axis, count in enumerate(matrix.shape):
        if count > 1:
            last = matrix.column(_mode(axis, count - 2)).take(-1, axis)
            climb[axis] = np.abs(last).sum()
    return climb


def _rotation(matrix: ModeMatrix) -> Host:
    """From the block that acts on the three components of the current."""
    live = [axis for axis, count in enumerate(matrix.shape) if count > 1]
    block = np.zeros((3, 3))
    for read in live if len(live) > 1 else ():
        image = matrix.column(_mode(read, 1))
        block[live, read] = [image[_mode(written, 1)] for written in live]
    return np.sqrt([max(-block[b, c] * block[c, b], 0) for _, b, c in CYCLIC])


def _push(matrix: ModeMatrix) -> Host:
    image = matrix.column((0, 0, 0))
    return np.array([image[_mode(a, 1)] if n > 1 else 0.0 for a, n in enumerate(matrix.shape)])


def _fluid_speed(matrix: ModeMatrix) -> float:
    drift, *spread = np.abs(matrix.column((0, 0, 0))).ravel()
    return float(drift + math.sqrt(3) * np.linalg.norm(spread))
