"""Collision operators. Each conserves particles, momentum and energy."""

import math
from collections.abc import Iterator, Mapping
from typing import TypeVar

import attrs
import numpy as np

from vmdg.backends.backend import Array
from vmdg.backends.replay.tape import recordable
from vmdg.backends.replay.taped import guarded
from vmdg.errors import InputError, RunError
from vmdg.framework.discretisation.hermite import Bases
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.terms import Linear, Product
from vmdg.inputs import real
from vmdg.physics.diagnostics.moments import velocity_moments

Value = TypeVar("Value")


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

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[Linear | Product]:
        for name, rate in per_species(space, bases, self.rate).items():
            rate = real(f"species.{name}.collision_rate", rate, least=0)
            basis = bases[name]
            fluid = _FlowAndTemperature(name, tuple(a for a in range(3) if basis.modes[a] >= 3))
            for k, axis in enumerate(fluid.axes):
                d = basis.derivative(axis)
                relative = basis.velocity(axis) - basis.shift[axis] * basis.identity()
                yield Linear(name, rate * d @ relative)
                yield Product(name, -rate * d, fluid, k)
                yield Product(name, rate * d @ d, fluid, len(fluid.axes))


@recordable
@attrs.frozen
class _FlowAndTemperature:
    """U - u along each of `axes`, then T/m, by weak division in the DG basis.

    They satisfy P(n U) = M1 and P(d n T/m + U . M1) = M2, where P is the projection that the
    product terms use. That is why momentum and energy are conserved to round-off.
    """

    species: str
    axes: tuple[int, ...]

    def __call__(self, time: float, state: State) -> Array:
        space, xp, dimensions = state.space, state.space.xp, len(self.axes)
        orders = [(), *((a,) for a in self.axes), *((a, a) for a in self.axes)]
        moments = velocity_moments(state, self.species, orders, about_shift=True)
        _require_positive(self.species, "density", moments[..., 0], time, space)
        times_density = space.multiplier(moments[..., 0])
        flow = xp.linalg.solve(times_density, moments[..., 1 : 1 + dimensions])
        thermal = xp.sum(moments[..., 1 + dimensions :], axis=-1, keepdims=True)
        for k in range(dimensions):
            thermal -= space.multiplier(flow[..., k]) @ moments[..., 1 + k : 2 + k]
        temperature = xp.linalg.solve(times_density, thermal) / dimensions
        _require_positive(self.species, "temperature", temperature[..., 0], time, space)
        return xp.concat([flow, temperature], axis=-1)


def _require_positive(
    species: str, what: str, field: Array, time: float, space: PhaseSpace
) -> None:
    """At the Gauss points of each cell."""
    values = field @ space.backend.asarray(space.mesh.basis.at_gauss_points)
    if guarded(values):
        return
    least = float(space.backend.to_host(space.xp.min(values)))
    if least > 0 or math.isnan(least):
        return
    *cell, _ = np.unravel_index(int(space.xp.argmin(values)), values.shape)
    place = ", ".join(f"{AXES[a]} = {space.centres(a)[i]:.4g}" for a, i in enumerate(cell))
    raise RunError(
        f"the run stopped at t = {time:.6g}: the {what} of {species} is not positive "
        f"({least:.3g}) in the cell at {place}, and Dougherty collisions need it to be. The "
        "profile there is too steep for the mesh, or f too far from a Maxwellian for the "
        "modes. Refine mesh.cells, raise the modes, or add a background density."
    )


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

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[Linear | Product]:
        rate = real("collisions.rate", self.rate, least=0)
        one, two = (space.block(name) for name in (self.first, self.second))
        axes = tuple(a for a in range(3) if min(one.modes[a], two.modes[a]) >= 3)
        if one is two or not axes or not {one.name, two.name} <= set(bases):
            raise InputError(
                f"collisions.between: {self.first} and {self.second} must be two species that both "
                "have 3 modes or more on some axis. Within one species, use its collision_rate."
            )
        shared, count = _Exchange(self.first, self.second, axes), len(axes)
        for k, axis in enumerate(axes):
            for name, start in ((self.first, 0), (self.second, count + 1)):
                d, v = rate * bases[name].derivative(axis), bases[name].velocity(axis)
                yield Product(name, d @ v, shared, 2 * count + 2) if start else Linear(name, d @ v)
                yield Product(name, -d, shared, start + k)
                yield Product(name, d @ bases[name].derivative(axis), shared, start + count)


@recordable
@attrs.frozen
class _Exchange:
    """The flow U and T/m that the first species relaxes to; the same for the second, times its
    relative rate a; and a. They are found by weak division, so that what one species loses, the
    other gains to round-off."""

    first: str
    second: str
    axes: tuple[int, ...]

    def __call__(self, time: float, state: State) -> Array:
        space, xp, count = state.space, state.space.xp, len(self.axes)
        orders = [(), *((a,) for a in self.axes), *((a, a) for a in self.axes)]
        ratio = space.species[self.first].mass / space.species[self.second].mass

        def times(field: Array) -> Array:
            return space.multiplier(field[..., 0])

        def dot(left: Array, right: Array) -> Array:
            return sum(times(left[..., k : k + 1]) @ right[..., k : k + 1] for k in range(count))

        def moments(name: str) -> tuple[Array, Array, Array]:
            own = velocity_moments(state, name, orders)
            _require_positive(name, "density", own[..., 0], time, space)
            energy = xp.sum(own[..., 1 + count :], axis=-1, keepdims=True)
            return own[..., :1], own[..., 1 : 1 + count], energy

        (n_1, flux_1, energy_1), (n_2, flux_2, energy_2) = moments(self.first), moments(self.second)
        times_1, times_2 = times(n_1), times(n_2)
        solved = xp.linalg.solve(times_2, xp.concat([flux_2, ratio * n_1], axis=-1))
        flow, relative = solved[..., :count], solved[..., count:]
        times_a = times(relative)
        pull = xp.linalg.solve(times_2, times_a @ flux_2 + ratio * (flux_1 - times_1 @ flow))
        heat = ratio * (energy_1 - dot(flow, flux_1)) + times_a @ energy_2 - dot(pull, flux_2)
        warmth = xp.linalg.solve(count * ratio * (times_1 + times_2 @ times_a), heat)
        _require_positive(self.first, "temperature", warmth[..., 0], time, space)
        return xp.concat([flow, warmth, pull, ratio * times_a @ warmth, relative], axis=-1)
