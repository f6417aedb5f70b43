"""How fast a species' terms move its Hermite spectrum, read from their matrices."""

import math
from typing import NamedTuple

import attrs

from vmdg.framework.discretisation.basis import VelocityBasis, in_series
from vmdg.framework.discretisation.mesh import CYCLIC
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.engines.block_terms import BlockTerms, Field


class Force(NamedTuple):
    """What a product does, per unit of its field. Each has an entry for each velocity axis."""

    mixing: list[float]
    rotation: list[float]
    """The frequency of gyration about the axis."""
    push: list[float]
    """The rate at which the first mode grows from the density."""


@attrs.frozen(eq=False)
class SpectralRates:
    """A term's phase-mixing rate along a velocity axis is how strongly it feeds the last mode
    from the one before. Rotation about B only trades modes between axes, and has none."""

    flux_mixing: dict[int, list[float]]
    """Per unit of wavenumber along each space axis."""
    forces: dict[tuple[Field, int], Force]
    fluid_speed: dict[int, float]
    """The drift plus the speed of sound along each space axis."""

    @classmethod
    def of(cls, terms: BlockTerms, basis: VelocityBasis) -> "SpectralRates":
        """In the basis's `series`."""
        fluxes = {axis: in_series(matrix, basis) for axis, (matrix, _) in terms.fluxes.items()}
        products = {key: in_series(matrix, basis) for key, matrix in terms.products.items()}
        return cls(
            {axis: _mixing(matrix) for axis, matrix in fluxes.items()},
            {key: Force(_mixing(m), _rotation(m), _push(m)) for key, m in products.items()},
            {axis: _fluid_speed(matrix) for axis, matrix in fluxes.items()},
        )


_DENSITY, _CURRENTS = (0, 0, 0), [(1, 0, 0), (0, 1, 0), (0, 0, 1)]


def _mixing(matrix: ModeMatrix) -> list[float]:
    mixing = [0.0] * 3
    for axis, count in enumerate(matrix.shape):
        if count > 1:
            image = matrix.column((*_DENSITY[:axis], count - 2, *_DENSITY[axis + 1 :]))
            mixing[axis] = sum(abs(value) for row, value in image.items() if row[axis] == count - 1)
    return mixing


def _rotation(matrix: ModeMatrix) -> list[float]:
    """From the block that acts on the three components of the current."""
    images = [matrix.column(_CURRENTS[a]) if n > 1 else {} for a, n in enumerate(matrix.shape)]
    pairs = [images[b].get(_CURRENTS[c], 0) * images[c].get(_CURRENTS[b], 0) for _, b, c in CYCLIC]
    return [math.sqrt(max(-pair, 0)) for pair in pairs]


def _push(matrix: ModeMatrix) -> list[float]:
    image = matrix.column(_DENSITY)
    return [image.get(mode, 0.0) for mode in _CURRENTS]


def _fluid_speed(matrix: ModeMatrix) -> float:
    image = matrix.column(_DENSITY)
    return abs(image.pop(_DENSITY, 0.0)) + math.sqrt(3) * math.hypot(*image.values())
