"""Hypercollisions as a matrix."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from vmdg.backends.backend import Array
from vmdg.backends.replay.tape import recordable
from vmdg.framework.discretisation.axis import VelocityAxis
from vmdg.framework.discretisation.basis import VelocityBasis
from vmdg.framework.discretisation.factors import shared
from vmdg.framework.discretisation.hermite_axis import damping_profile
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import BlockTerms

HIGHEST_ORDER = 64


def damping_matrix(
    basis: VelocityBasis, rates: Sequence[float], orders: Sequence[int]
) -> ModeMatrix:
    matrix = ModeMatrix(basis.modes)
    for axis, own in enumerate(basis.axes):
        unit = attrs.evolve(own, scale=1.0, shift=0.0)  # type: ignore[misc]
        matrix -= rates[axis] * _unit_damping(unit, basis.modes, axis, orders[axis])
    return matrix


@functools.cache
def _unit_damping(own: VelocityAxis, modes: tuple[int, ...], axis: int, order: int) -> ModeMatrix:
    matrix = ModeMatrix.along(modes, axis, own.damping(order))
    for _, factors in matrix.parts:
        shared(np.asarray(factors[axis]))
    return matrix


def mean_square_excess(density: Array, second: Array) -> Array:
    """From C_0 and C_2 along an axis: the mean square velocity about the basis's shift over the
    basis's own, less 1."""
    return math.sqrt(2) * second / density


@recordable
@attrs.frozen
class Coldness:
    """The field whose component for each velocity axis is each cell's `mean_square_excess`, or 0
    where that is positive."""

    species: str

    def __call__(self, time: float, state: State) -> Array:
        space, xp = state.space, state.space.xp
        low = state.low_modes(self.species)[..., :1, :, :, :]
        density = low[..., 0, 0, 0]
        present, zeros = xp.astype(density > 0.0, density.dtype), 0 * density
        density, values = density * present + (1 - present), [zeros] * 3
        for axis, count in enumerate(low.shape[-3:]):
            if count == 3:
                second = low[(..., *(2 * (a == axis) for a in range(3)))]
                # The array API's clip would wait for a GPU.
                excess = xp.minimum(mean_square_excess(density, second * present), zeros)
                values[axis] = xp.maximum(excess, zeros - 1)
        return xp.stack(values, axis=-1) * space.backend.asarray(np.eye(space.mesh.basis.size, 1))


@attrs.frozen
class Damping:
    """dC/dt = -nu (C - `spared` C_000), where nu is the sum over the velocity axes of each one's
    rate times its `damping`. `spared` has an entry for each flat mode, or none for zeros.

    Along the `cold_axes`, C_n is damped towards e sqrt((n - 1) / n) C_(n-2), with the `Coldness`
    e. That is its value in a Maxwellian of the cell's own temperature.
    """

    rates: tuple[float, ...]
    orders: tuple[int, ...]
    spared: tuple[float, ...] = attrs.field(default=(), repr=False)
    cold_axes: tuple[int, ...] = ()

    def added_to(self, terms: BlockTerms, block: str, basis: VelocityBasis) -> BlockTerms:
        matrix = damping_matrix(basis, self.rates, self.orders)
        couplings, products = dict(terms.couplings), dict(terms.products)
        damped = BlockTerms(terms.linear + matrix, terms.fluxes, products, couplings)
        for axis in self.cold_axes:
            n = np.arange(2, matrix.shape[axis])
            rates = self.rates[axis] * damping_profile(matrix.shape[axis], self.orders[axis])[2:]
            if pull := ModeMatrix.along(
                matrix.shape, axis, np.diag(rates * np.sqrt(1 - 1 / n), -2)
            ):
                products[Coldness(block), axis] = pull
        if self.spared:
            damped.couple(block, 0, -matrix.diagonals.values.sum(axis=0) * self.spared)
        return damped
