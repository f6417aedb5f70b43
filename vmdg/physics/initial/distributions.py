"""Distribution functions that a run can start from."""

import copy
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.decomposition.boxes import chunks, whole
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.basis import HermiteBasis, VelocityBasis
from vmdg.framework.discretisation.mesh import Mesh, scattered_points
from vmdg.framework.discretisation.profile import (
    SPACE_TIME,
    Points,
    Profile,
    ProfileLike,
    as_profile,
    as_vector,
)
from vmdg.framework.discretisation.projection import Quadrature
from vmdg.inputs import LARGEST, count, real, three
from vmdg.physics.initial.marginal import Marginal
from vmdg.physics.initial.velocity_rule import Rule, find_rules, marginal_values, plain_rule

_VALUES_AT_ONCE = 2**20
_PLACES = {0: 2, 1: 16, 2: 5, 3: 3}
"""At how many places a formula is surveyed, by the count of velocities that it uses."""


class Fluid(NamedTuple):
    """A population's density, and its mean velocity and thermal speed along each axis."""

    density: Host
    drift: Sequence[Host]
    thermal_speed: Sequence[Host]


class Population(Protocol):
    @property
    def profiles(self) -> Sequence[Profile]: ...

    def on(self, mesh: Mesh) -> "Population":
        """The same, made ready for this mesh."""

    def fluid(self, points: Points) -> Fluid: ...

    def values(self, points: Points) -> Host:
        """f, at points that also give vx, vy and vz. It is integrated over any left out."""

    def project(self, basis: VelocityBasis, rule: Quadrature) -> Host:
        """[cells..., basis, n, m, p]"""


def gaussian(velocity: Host, drift: Any, thermal_speed: Any) -> Host:
    exponent = -(((velocity - drift) / thermal_speed) ** 2) / 2
    return np.asarray(np.exp(exponent) / (math.sqrt(2 * math.pi) * thermal_speed))


def speed_of(temperature: Profile, mass: float) -> Profile:
    """The thermal speed, sqrt(T/m)."""
    if not temperature.variables:
        return as_profile(
            temperature.key,
            math.sqrt(real(temperature.key, float(temperature({})), positive=True) / mass),
        )
    return attrs.evolve(temperature, value=functools.partial(_speed, temperature, mass))


def _speed(temperature: Profile, mass: float, **points: Any) -> Host:
    return np.sqrt(temperature.unchecked(points) / mass)


@attrs.frozen(init=False)
class Maxwellian:
    """Each value is a number, or a function whose parameters are named among x, y, z (and t, in a
    ghost state). `thermal_speed` is sqrt(T/m): one value, or one for each axis. A `temperature`,
    in units of m_e c^2, may take its place, with the species' `mass`."""

    density: Profile
    drift: tuple[Profile, ...]
    thermal_speed: tuple[Profile, ...]

    def __init__(
        self,
        *,
        density: ProfileLike | Profile = 1.0,
        drift: Sequence[ProfileLike | Profile] = (0, 0, 0),
        thermal_speed: ProfileLike | Sequence[ProfileLike | Profile] | None = None,
        temperature: ProfileLike | Sequence[ProfileLike | Profile] | None = None,
        mass: float | None = None,
    ) -> None:
        if (thermal_speed is None) == (temperature is None) or (mass is None) != (
            temperature is None
        ):
            raise InputError("a Maxwellian needs `thermal_speed`, or `temperature` and `mass`.")
        if mass is not None:
            given = as_vector("temperature", temperature, isotropic=True)
            thermal_speed = [speed_of(own, real("mass", mass, positive=True)) for own in given]
        self.__attrs_init__(
            as_profile("density", density),
            as_vector("drift", drift),
            as_vector("thermal_speed", thermal_speed, isotropic=True),
        )

    @property
    def profiles(self) -> Sequence[Profile]:
        return (self.density, *self.drift, *self.thermal_speed)

    def on(self, mesh: Mesh) -> "Maxwellian":
        return self

    def fluid(self, points: Points) -> Fluid:
        density, speeds = self.density(points), [speed(points) for speed in self.thermal_speed]
        self.density.require(density >= 0, density, points, "zero or more")
        for profile, speed in zip(self.thermal_speed, speeds, strict=True):
            profile.require(speed >= 1e-30, speed, points, "positive")
        return Fluid(density, [drift(points) for drift in self.drift], speeds)

    def values(self, points: Points) -> Host:
        density, drifts, speeds = self.fluid(points)
        for name, drift, speed in zip(VELOCITIES, drifts, speeds, strict=True):
            if name in points:
                density = density * gaussian(points[name], drift, speed)
        return density

    def project(self, basis: VelocityBasis, rule: Quadrature) -> Host:
        density, drifts, speeds = self.fluid(rule.points)
        x, y, z = (basis.maxwellian(axis, drifts[axis], speeds[axis]) for axis in range(3))
        leading, trailing = density[..., None] * x, y[..., :, None] * z[..., None, :]
        trailing = trailing.reshape(*trailing.shape[:-2], -1)
        if trailing.ndim == 1:
            product = rule.project_each(leading)[..., None] * trailing
        else:
            # As a matrix product over the points, so that f is never formed at each of them.
            cells, points = rule.volumes.shape[:-1], rule.volumes.shape[-1]
            leading = np.broadcast_to(leading, (*cells, points, basis.modes[0]))
            weighted = rule.weights[:, None, :] * leading.swapaxes(-1, -2)[..., None, :, :]
            trailing = np.broadcast_to(trailing, (*cells, points, trailing.shape[-1]))
            product = weighted.reshape(*cells, -1, points) @ trailing
        return np.asarray(product.reshape(*rule.volumes.shape[:-1], -1, *basis.modes))


@attrs.frozen(init=False)
class Distribution:
    """Any f, as a function whose parameters are named among x, y, z, vx, vy and vz.

    `drift` and `thermal_speed` say roughly where f lies. One that is smooth, and within 10 thermal
    speeds, is integrated on `velocity_points` per axis; any other gets a rule of its own. Along a
    velocity that the function does not take, f is the Maxwellian with this drift and thermal speed.
    """

    function: Profile
    drift: tuple[float, ...]
    thermal_speed: tuple[float, ...]
    velocity_points: int
    _surveyed: Mapping[int, Marginal] = attrs.field(repr=False, eq=False)
    _plain: bool = attrs.field(repr=False, eq=False)

    def __init__(
        self,
        function: Callable[..., Any] | Profile,
        *,
        thermal_speed: float | Sequence[float],
        drift: Sequence[float] = (0, 0, 0),
        velocity_points: int = 96,
    ) -> None:
        speeds = three("thermal_speed", thermal_speed, isotropic=True)
        self.__attrs_init__(
            as_profile("distribution", function, (*SPACE_TIME, *VELOCITIES)),
            tuple(real("drift", value) for value in three("drift", drift)),
            tuple(real("thermal_speed", value, positive=True) for value in speeds),
            count("velocity_points", velocity_points, 16, 4096),
            {},
            True,
        )

    @property
    def profiles(self) -> Sequence[Profile]:
        """f at one typical velocity, as a function of position and time."""
        typical = {
            n: u + s / 2 for n, u, s in zip(VELOCITIES, self.drift, self.thermal_speed, strict=True)
        }
        variables = tuple(name for name in self.function.variables if name in SPACE_TIME)
        return (
            Profile(
                self.function.key, lambda **at: self.function.unchecked(at | typical), variables
            ),
        )

    def on(self, mesh: Mesh) -> "Distribution":
        return _surveyed(self, mesh)

    def marginal(self, axis: int) -> Marginal | None:
        """At a few places of the mesh that this is `on`, if the function takes that velocity."""
        return self._surveyed.get(axis)

    def weights(self, basis: VelocityBasis, axis: int) -> tuple[Host, Host]:
        """Velocities, and the matrix [velocity, mode] from f there to its coefficients."""
        own = self.marginal(axis)
        if grid := basis.grids.get(axis):
            if own is None or self._plain:
                return grid.points, grid.spacing * np.eye(grid.count)
            return own.nodes, own.integrals(basis)
        if own is not None and own.series_fails(basis):
            return own.nodes, own.least_squares(basis)
        if own is None or self._plain:
            count = max(self.velocity_points, math.ceil(12 * math.sqrt(basis.modes[axis])))
            own = Marginal(axis, *self._in_velocity(axis, plain_rule(count)), np.zeros(0))
        return own.nodes, own.integrals(basis)

    def _in_velocity(self, axis: int, rule: Rule) -> Rule:
        speed = self.thermal_speed[axis]
        return self.drift[axis] + speed * rule[0], speed * rule[1]

    def values(self, points: Points) -> Host:
        values = self.function(points)
        for name, drift, speed in zip(VELOCITIES, self.drift, self.thermal_speed, strict=True):
            if name in points and name not in self.function.variables:
                values = values * gaussian(points[name], drift, speed)
        return values

    def fluid(self, points: Points) -> Fluid:
        frame = HermiteBasis((3, 3, 3), np.sqrt(2) * np.array(self.thermal_speed), self.drift)
        modes = np.moveaxis(self._coefficients(frame, points), (-3, -2, -1), (0, 1, 2))
        density = np.array(modes[0, 0, 0])
        if density.min() < 0:
            raise InputError(f"{self.function.key}: its density is negative. Correct the formula.")
        modes[0, 0, 0] = np.where(density > 0, density, 1)
        lines = (modes[:, 0, 0], modes[0, :, 0], modes[0, 0, :])
        pairs = [frame.mean_and_variance(axis, list(line)) for axis, line in enumerate(lines)]
        speeds = [np.sqrt(np.maximum(variance, 0)) * (density > 0) for _, variance in pairs]
        return Fluid(density, [np.asarray(mean) for mean, _ in pairs], speeds)

    def project(self, basis: VelocityBasis, rule: Quadrature) -> Host:
        values = self._coefficients(basis, rule.points)
        product = rule.project_each(values.reshape(*values.shape[:-3], -1))
        return product.reshape(*product.shape[:-1], *basis.modes)

    def _coefficients(self, basis: VelocityBasis, points: Points) -> Host:
        """The Hermite coefficients at each position, [..., n, m, p]."""
        grids, weights = {}, []
        for axis, name in enumerate(VELOCITIES):
            drift, speed = self.drift[axis], self.thermal_speed[axis]
            if name in self.function.variables:
                grid, matrix = self.weights(basis, axis)
                grids[name] = grid.reshape(-1, *[1] * (2 - axis))
                weights.append(matrix)
            else:
                weights.append(basis.maxwellian(axis, drift, speed)[None])
        names = [name for name in self.function.variables if name in SPACE_TIME]
        places = np.broadcast_arrays(*(points[name] for name in names), 0.0)
        columns = {n: place.reshape(-1, 1, 1, 1) for n, place in zip(names, places, strict=False)}
        sizes, results = [len(matrix) for matrix in weights], []
        for (span,) in chunks(whole([places[0].size]), _VALUES_AT_ONCE // math.prod(sizes)):
            here = {name: column[span] for name, column in columns.items()} | grids
            values = np.broadcast_to(self.function(here), [span.stop - span.start, *sizes])
            for matrix in weights:
                values = np.tensordot(values, matrix, (1, 0))
            results.append(values)
        return np.concatenate(results).reshape(*places[0].shape, *basis.modes)


@functools.lru_cache(maxsize=16)
def _surveyed(given: Distribution, mesh: Mesh) -> Distribution:
    function = given.function
    axes = [axis for axis, name in enumerate(VELOCITIES) if name in function.variables]
    if not axes:
        return given
    count = _PLACES[len(axes)] if set(function.variables) & set(SPACE_TIME) else 1
    places = {**scattered_points(mesh, count), "t": np.r_[0, 0.37 * 2.0 ** np.arange(count - 1)]}
    places = {name: np.reshape(at, (-1, *[1] * len(axes))) for name, at in places.items()}

    def values(speeds: Sequence[Host]) -> Host:
        grids = np.ix_(
            *(given._in_velocity(a, (s, s))[0] for a, s in zip(axes, speeds, strict=True))
        )
        found = function.unchecked(
            places | {VELOCITIES[a]: g for a, g in zip(axes, grids, strict=True)}
        )
        # Far out, a sound formula may give infinity times zero.
        found = np.where(np.abs(found) < LARGEST, np.real(found), 0.0)
        return np.broadcast_to(found, (count, *map(len, speeds)))

    found = find_rules(values, len(axes), given.velocity_points, function.key)
    rules = found or [plain_rule(max(given.velocity_points, 400 if len(axes) < 3 else 0))] * len(
        axes
    )
    scaled = [given._in_velocity(axis, rule) for axis, rule in zip(axes, rules, strict=True)]
    lines = marginal_values(values([nodes for nodes, _ in rules]), scaled)
    twin = copy.copy(given)
    surveyed = {
        a: Marginal(a, *rule, line) for a, rule, line in zip(axes, scaled, lines, strict=True)
    }
    object.__setattr__(twin, "_surveyed", surveyed)
    object.__setattr__(twin, "_plain", found is None)
    return twin
