"""Hypercollisions as a matrix."""

import functools
import math

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import BlockTerms

HIGHEST_ORDER = 64


def damping_profile(modes: int, order: int) -> Host:
    """n (n-1) ... (n-k+1) for each mode n and the order k, over its value at the last mode."""
    if modes <= order:
        return np.zeros(modes)
    factors = np.arange(modes)[:, None] - np.arange(order)
    return np.asarray(np.prod(np.maximum(factors, 0) / factors[-1], axis=1))


@functools.lru_cache(maxsize=64)
def damping_matrix(
    modes: tuple[int, ...], rates: tuple[float, ...], orders: tuple[int, ...]
) -> ModeMatrix:
    matrix = ModeMatrix(modes)
    for axis, size in enumerate(modes):
        profile = damping_profile(size, orders[axis])
        matrix -= rates[axis] * ModeMatrix.along(modes, axis, np.diag(profile))
    return matrix


def mean_square_excess(density: Array, second: Array) -> Array:
    """From C_0 and C_2 along an axis: the mean square velocity about the basis's shift over the
    basis's own, less 1."""
    return math.sqrt(2) * second / density


@attrs.frozen
class Coldness:
    """The field whose component for each velocity axis is each cell's `mean_square_excess`, or 0
    where that is positive."""

    species: str

    def __call__(self, time: float, state: State) -> Array:
        xp, low = state.space.xp, state.low_modes(self.species)[..., 0, :, :, :]
        density = low[..., 0, 0, 0]
        density = xp.where(density > 0, density, xp.full_like(density, math.inf))
        values = state.space.backend.zeros([*state.fields.shape[:-1], 3])
        for axis, count in enumerate(low.shape[-3:]):
            if count == 3:
                excess = mean_square_excess(
                    density, low[(..., *(2 * (a == axis) for a in range(3)))]
                )
                # The array API's clip would wait for a GPU.
                ones = xp.ones_like(excess)
                values[..., 0, axis] = xp.maximum(xp.minimum(excess, 0 * ones), -ones)
        return values


@attrs.frozen
class Damping:
    """dC/dt = -nu (C - `spared` C_000), where nu is the sum over the velocity axes of each one's
    rate times its profile. `spared` has an entry for each flat mode, or none for zeros.

    Along the `cold_axes`, C_n is damped towards e sqrt((n - 1) / n) C_(n-2), with the `Coldness`
    e. That is its value in a Maxwellian of the cell's own temperature.
    """

    rates: tuple[float, ...]
    orders: tuple[int, ...]
    spared: tuple[float, ...] = attrs.field(default=(), repr=False)
    cold_axes: tuple[int, ...] = ()

    def added_to(self, terms: BlockTerms, block: str) -> BlockTerms:
        matrix = damping_matrix(terms.linear.shape, self.rates, self.orders)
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
