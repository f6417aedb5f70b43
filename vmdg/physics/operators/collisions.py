"""Collision operators. Each conserves particles, momentum and energy."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from vmdg.backends.backend import Array
from vmdg.backends.replay.tape import recordable
from vmdg.errors import InputError
from vmdg.framework.discretisation.basis import Bases, VelocityBasis
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.terms import Product
from vmdg.inputs import real
from vmdg.physics.diagnostics.moments import velocity_moments

Value = TypeVar("Value")
_DIP = 0.1
"""The share of its cell's average below which a density or a pressure counts as vanishing."""
_FASTEST = 100.0
"""The most that a second species' rate may be, over the first one's. Where there is so little of
it, both fade with its density, as they must beside its vacuum."""


def per_species(
    space: PhaseSpace, bases: Bases, given: Value | Mapping[str, Value]
) -> dict[str, Value]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(bases, given)
    return {name: value for name, value in given.items() if space.block(name).name in bases}


@attrs.frozen
class DoughertyCollisions:
    """df/dt = rate d/dv . ((v - U) f + (T/m) df/dv) within each species, over the velocity axes
    that have three modes or more. `rate` is one value, or a mapping from species' names."""

    rate: float | Mapping[str, float]

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[Product]:
        for name, rate in per_species(space, bases, self.rate).items():
            rate = real(f"species.{name}.collision_rate", rate, least=0)
            fluid = _Within(name, tuple(a for a in range(3) if bases[name].modes[a] >= 3))
            yield from _relaxing(name, bases[name], rate, fluid, 0)


def _relaxing(
    name: str, basis: VelocityBasis, rate: float, field: "_Within | _Exchange", first: int
) -> Iterator[Product]:
    """rate d/dv . ((a v - U) f + (T/m) df/dv), where the field has a, T/m and then U, from its
    `first` component on."""
    for k, axis in enumerate(field.axes):
        d = basis.derivative(axis)
        yield Product(name, rate * d @ basis.velocity(axis), field, first)
        yield Product(name, rate * d @ d, field, first + 1)
        yield Product(name, -rate * d, field, first + 2 + k)


class _Fluid(NamedTuple):
    """Moments [cells..., basis, k] that can be divided by the density."""

    density: Array
    flux: Array
    energy: Array
    """The integral of v^2 f."""
    present: Array
    """[cells..., 1, 1]: 1 where the cell holds a plasma, and 0 where it does not."""


def _fluids(state: State, names: Sequence[str], axes: tuple[int, ...]) -> list[_Fluid]:
    """A cell holds a plasma if its mean density and temperature are positive, and its mean speed is
    one that the basis can show. Where either nearly vanishes within a cell, as at the edge of a
    vacuum, only the cell's averages are kept."""
    space, xp, count = state.space, state.space.xp, len(axes)
    asarray, functions = space.backend.asarray, space.mesh.basis
    orders = [(), *((a,) for a in axes), *((a, a) for a in axes)]
    is_mean = asarray(np.eye(functions.size, 1))
    at_points = asarray(np.r_[np.eye(1, functions.size), functions.at_gauss_points.T])

    def above(values: Array, least: Any) -> Array:
        return xp.astype(values > least, values.dtype)

    found, smooth = [], 1.0
    for name in names:
        own, basis = velocity_moments(state, name, orders), state.bases[name]
        own = xp.concat(
            [own[..., : 1 + count], xp.sum(own[..., 1 + count :], axis=-1, keepdims=True)], axis=-1
        )
        values = at_points @ own
        density, flux, energy = values[..., :1], values[..., 1:-1], values[..., -1:]
        heat = density * energy - xp.sum(flux * flux, axis=-1, keepdims=True)
        fastest = sum(basis.velocity(axis).radius ** 2 for axis in axes)
        pairs = xp.concat([density, heat, fastest * density - energy], axis=-1)
        present = above(xp.sum(above(pairs[..., :1, :], 0.0), axis=-1, keepdims=True), 2.5)
        dips = above(_DIP * pairs[..., :1, :2], pairs[..., :2])
        dips = xp.sum(xp.sum(dips, axis=-1, keepdims=True), axis=-2, keepdims=True)
        smooth = smooth * present * (1 - above(dips, 0.0))
        found.append((own, present))
    kept, filler = is_mean + (1 - is_mean) * smooth, is_mean * asarray([1, *[0] * count, 1])
    safe = [(own * (kept * present) + (1 - present) * filler, present) for own, present in found]
    return [_Fluid(own[..., :1], own[..., 1:-1], own[..., -1:], present) for own, present in safe]


def _times(space: PhaseSpace, field: Array) -> Array:
    return space.multiplier(field[..., 0])


def _dot(space: PhaseSpace, left: Array, right: Array) -> Array:
    pairs = ((left[..., k : k + 1], right[..., k : k + 1]) for k in range(left.shape[-1]))
    return sum(_times(space, one) @ other for one, other in pairs)


def _one(space: PhaseSpace, like: Array) -> Array:
    return 0 * like + space.backend.asarray(np.eye(space.mesh.basis.size, 1))


@recordable
@attrs.frozen
class _Within:
    """1, T/m, and U along each of `axes`, by weak division in the DG basis. All are 0 in a vacuum.

    They satisfy P(n U) = M1 and P(d n T/m + U . M1) = M2, where P is the projection that the
    product terms use. That is why momentum and energy are conserved to round-off.
    """

    species: str
    axes: tuple[int, ...]

    def __call__(self, time: float, state: State) -> Array:
        space, xp = state.space, state.space.xp
        [(density, flux, energy, present)] = _fluids(state, [self.species], self.axes)
        times_density = _times(space, density)
        flow = xp.linalg.solve(times_density, flux)
        warmth = xp.linalg.solve(times_density, energy - _dot(space, flow, flux)) / len(self.axes)
        return present * xp.concat([_one(space, density), warmth, flow], axis=-1)


@attrs.frozen
class CollisionsBetween:
    """Dougherty collisions between two species, over the axes on which both have three modes.

    Each is dragged towards the other's flow, and diffuses at one common temperature. The `first`
    species' drift relaxes at `rate`, and its temperature at 2 rate m_1 / (m_1 + m_2). The second
    has `rate` times the ratio of their mass densities, which conserves momentum.
    """

    first: str
    second: str
    rate: float

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[Product]:
        rate = real("collisions.rate", self.rate, least=0)
        one, two = (space.block(name) for name in (self.first, self.second))
        axes = tuple(a for a in range(3) if min(one.modes[a], two.modes[a]) >= 3)
        if one is two or not axes or not {one.name, two.name} <= set(bases):
            raise InputError(
                f"collisions.between: {self.first} and {self.second} must be two species that both "
                "have 3 modes or more on some axis. Within one species, use its collision_rate."
            )
        shared = _Exchange(self.first, self.second, axes)
        yield from _relaxing(self.first, bases[self.first], rate, shared, 0)
        yield from _relaxing(self.second, bases[self.second], rate, shared, len(axes) + 2)


@recordable
@attrs.frozen
class _Exchange:
    """For each species, its rate over the first one's, and that times the T/m and the flow U that
    it relaxes to. They are found by weak division, so that what one species loses, the other gains
    to round-off."""

    first: str
    second: str
    axes: tuple[int, ...]

    def __call__(self, time: float, state: State) -> Array:
        space, xp, count = state.space, state.space.xp, len(self.axes)
        ratio = space.species[self.first].mass / space.species[self.second].mass
        one, two = _fluids(state, [self.first, self.second], self.axes)
        times_1, times_2 = _times(space, one.density), _times(space, two.density)
        solved = xp.linalg.solve(times_2, xp.concat([two.flux, ratio * one.density], axis=-1))
        flow, relative = solved[..., :count], solved[..., count:]
        times_a = _times(space, relative)
        pull = xp.linalg.solve(times_2, times_a @ two.flux + ratio * (one.flux - times_1 @ flow))
        heat = ratio * (one.energy - _dot(space, flow, one.flux))
        heat = heat + times_a @ two.energy - _dot(space, pull, two.flux)
        warmth = xp.linalg.solve(count * ratio * (times_1 + times_2 @ times_a), heat)
        mean = relative[..., :1, :]
        share = one.present * two.present * _FASTEST / xp.maximum(mean, 0 * mean + _FASTEST)
        parts = [_one(space, warmth), warmth, flow, relative, ratio * times_a @ warmth, pull]
        return share * xp.concat(parts, axis=-1)
