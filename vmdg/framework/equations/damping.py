"""Hypercollisions as a matrix."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.tape import recordable
from vmdg.framework.discretisation.axis import FLUID, VelocityAxis
from vmdg.framework.discretisation.basis import VelocityBasis, alone
from vmdg.framework.discretisation.factors import shared
from vmdg.framework.discretisation.hermite_axis import damping_profile
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.simplex import Simplex
from vmdg.framework.discretisation.space import Block
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import BlockTerms

HIGHEST_ORDER = 64


def damping_matrix(
    basis: VelocityBasis, simplex: Simplex | None, rates: Sequence[float], orders: Sequence[int]
) -> ModeMatrix:
    matrix = ModeMatrix(basis.modes)
    for axis, rate in enumerate(rates):
        matrix -= rate * _along(basis, simplex, axis, orders[axis])
    return matrix


def _along(basis: VelocityBasis, simplex: Simplex | None, axis: int, order: int) -> ModeMatrix:
    if simplex and axis in simplex.series:
        return _towards_the_face(simplex, axis, order)
    unit = attrs.evolve(basis.axes[axis], scale=1.0, shift=0.0)  # type: ignore[misc]
    return _unit_damping(unit, basis.modes, axis, order)


@functools.cache
def _towards_the_face(simplex: Simplex, axis: int, order: int) -> ModeMatrix:
    """A mode that lies a fraction s of the way to the slanted face is damped as the mode that far
    along the axis would be, times the axis's share of s. The fluid moments are left alone."""
    way, count = simplex.fractions.sum(axis=0), simplex.modes[axis]
    profile = damping_profile(count, order, np.minimum(way, 1) * (count - 1))
    damped = simplex.is_kept & (simplex.orders.sum(axis=0) >= FLUID)
    rates = damped * profile * simplex.fractions[axis] / np.maximum(way, 1e-9)
    longest = int(np.argmax(simplex.modes))
    lines, parts = np.moveaxis(rates, longest, -1), []
    for place in np.argwhere(lines.any(axis=-1)).tolist():
        factors = list(map(_only, lines.shape[:2], place))
        factors.insert(longest, shared(np.diag(lines[tuple(place)])))
        parts.append((1.0, tuple(factors)))
    return ModeMatrix(simplex.modes, tuple(parts))


@functools.cache
def _only(count: int, mode: int) -> Host:
    return shared(np.diag(1.0 * (np.arange(count) == mode)))


@functools.cache
def _lowered_twice(modes: tuple[int, ...], axis: int) -> ModeMatrix:
    """C_n becomes sqrt((n - 1) / n) C_(n-2)."""
    return alone(modes, axis, shared(np.diag(np.sqrt(1 - 1 / np.arange(2, modes[axis])), -2)))


@functools.cache
def _beyond_the_fluid(modes: tuple[int, ...], grids: tuple[int, ...], axis: int) -> ModeMatrix:
    """The modes that are the last of three along this axis, and past the first along another."""
    last = energy = alone(modes, axis, _only(FLUID, FLUID - 1))
    for other in sorted({0, 1, 2} - {axis, *grids}):
        energy = energy @ alone(modes, other, _only(modes[other], 0))
    return last - energy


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


def peak_mode(basis: VelocityBasis, shape: Host) -> int:
    """The flat mode that measures how much of this shape an f holds: the density of a series, and
    the highest point of a grid."""
    first = np.zeros(basis.modes, bool)
    first[tuple(slice(None if a in basis.grids else 1) for a in range(3))] = True
    return int(np.where(first.ravel(), shape, -np.inf).argmax())


@attrs.frozen
class Damping:
    """dC/dt = -nu (C - s `spared` C_p), where nu is the sum over the velocity axes of each one's
    rate times its `damping`, and s is that axis's entry of `shares`. `spared` has an entry for each
    flat mode, or none for zeros, and p is its `peak_mode`.

    An axis of three modes has only fluid moments. In a box, its rate acts on the products of its
    last mode with those of other axes, which are not.

    Along the `cold_axes`, C_n is damped towards e sqrt((n - 1) / n) C_(n-2), with the `Coldness`
    e. That is its value in a Maxwellian of the cell's own temperature.
    """

    rates: tuple[float, ...]
    orders: tuple[int, ...]
    spared: tuple[float, ...] = attrs.field(default=(), repr=False)
    cold_axes: tuple[int, ...] = ()
    shares: tuple[float, ...] = (1.0, 1.0, 1.0)

    def added_to(self, terms: BlockTerms, block: Block, basis: VelocityBasis) -> BlockTerms:
        matrix = damping_matrix(basis, block.simplex, self.rates, self.orders)
        for axis, rate in enumerate(self.rates):
            if basis.modes[axis] == FLUID:
                matrix -= rate * _beyond_the_fluid(basis.modes, tuple(basis.grids), axis)
        couplings, products = dict(terms.couplings), dict(terms.products)
        damped = BlockTerms(terms.linear + matrix, terms.fluxes, products, couplings)
        for axis in self.cold_axes:
            rates = self.rates[axis] * _along(basis, block.simplex, axis, self.orders[axis])
            if rates:
                products[Coldness(block.name), axis] = rates @ _lowered_twice(basis.modes, axis)
        if self.spared:
            shape = np.array(self.spared)
            part = damping_matrix(
                basis, block.simplex, np.multiply(self.rates, self.shares).tolist(), self.orders
            )
            # The matrix is symmetric.
            damped.couple(block.name, peak_mode(basis, shape), -part.from_the_left(shape[None])[0])
        return damped
