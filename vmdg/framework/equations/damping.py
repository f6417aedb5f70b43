"""Hypercollisions as a matrix."""

import functools

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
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


@attrs.frozen
class Damping:
    """dC/dt = -nu (C - `spared` C_000), where nu is the sum over the velocity axes of each one's
    rate times its profile. `spared` has an entry for each flat mode, or none for zeros."""

    rates: tuple[float, ...]
    orders: tuple[int, ...]
    spared: tuple[float, ...] = attrs.field(default=(), repr=False)

    def added_to(self, terms: BlockTerms, block: str) -> BlockTerms:
        matrix = damping_matrix(terms.linear.shape, self.rates, self.orders)
        damped = attrs.evolve(terms, linear=terms.linear + matrix, couplings=dict(terms.couplings))
        if self.spared:
            damped.couple(block, 0, -matrix.diagonals.values.sum(axis=0) * self.spared)
        return damped
