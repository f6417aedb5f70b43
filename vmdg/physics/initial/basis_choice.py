"""Choosing a species' first basis, and saying when a basis cannot hold what it is given."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, doubt, warn
from vmdg.framework.decomposition.boxes import whole
from vmdg.framework.discretisation.axis import FLUID, VELOCITIES
from vmdg.framework.discretisation.basis import HermiteBasis, VelocityBasis
from vmdg.framework.discretisation.extent import Extent
from vmdg.framework.discretisation.grid_axis import GridAxis
from vmdg.framework.discretisation.mesh import AXES, Mesh, scattered_points
from vmdg.framework.discretisation.profile import Points
from vmdg.framework.discretisation.projection import Quadrature, quadratures
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import Species
from vmdg.framework.discretisation.state import Fit
from vmdg.framework.discretisation.thin import find_thin
from vmdg.physics.initial.basis_fit import Sample, fit_axis
from vmdg.physics.initial.distributions import Distribution, Maxwellian, Population
from vmdg.physics.initial.first_grid import first_extent

POOR_PROJECTION = 0.05
_PLACES = 32


def choose_basis(
    space: PhaseSpace, species: Species, parts: Sequence[Population], grids: Mapping[int, GridAxis]
) -> tuple[VelocityBasis, Fit | None]:
    """With these `grids`, and any others that the species asks for. All ranks must call."""
    grids = dict(grids)
    for axis, count in enumerate(species.modes):
        if species.velocity_basis[axis] == "grid":
            ends = species.velocity_range[axis] or extent_of(
                space.mesh, species.name, parts, axis
            ).range(space.mesh.mirrors(axis))
            grids[axis] = GridAxis.between(ends[0], ends[1], count)
    modes = [FLUID if axis in grids else count for axis, count in enumerate(species.modes)]
    basis, fit = _choose_series(space, species.in_series(modes), parts)
    return basis._with(grids), fit


def extent_of(mesh: Mesh, species: str, parts: Sequence[Population], axis: int) -> Extent:
    return first_extent(mesh, parts, _inflows(mesh, species), axis)


def _choose_series(
    space: PhaseSpace, species: Species, parts: Sequence[Population]
) -> tuple[VelocityBasis, Fit | None]:
    """The shift is the density-weighted mean drift, and the scale is sqrt(2) times the largest
    thermal speed, of any one population or of their sum. Where that basis would not hold the
    initial f and what flows in, one is fitted. All ranks must call."""
    mesh, key = space.mesh, f"species.{species.name}"
    inside = mean_moments(space, parts)
    inflows = _inflows(mesh, species.name)
    beyond = [_moments(s.parts, s.places, np.full(_PLACES, 1 / _PLACES)) for s in inflows]
    found = _together([inside, *beyond])
    hottest, widest, fastest = found.largest
    if not found.density > 0:
        # A box that a source will fill takes the drift and the temperature that it was given.
        if not hottest.all():
            raise InputError(f"{key}: f is zero everywhere. Give a Maxwellian with density = 0.")
        drifts = [part.fluid({**scattered_points(mesh, _PLACES), "t": 0.0}).drift for part in parts]
        found = found._replace(
            density=1.0, flux=np.mean([list(map(np.mean, d)) for d in drifts], 0)
        )
    if not hottest.all():
        raise InputError(f"{key}: its temperature is not positive. Correct f.")
    flow, free = found.flux / found.density, [not mesh.mirrors(axis) for axis in range(3)]
    shift = np.where(free & (np.abs(flow) > 1e-11 * (hottest + fastest)), flow, 0.0)
    scale = math.sqrt(2) * np.where(widest > hottest * (1 + 1e-9), widest, hottest)
    basis: VelocityBasis = HermiteBasis(
        species.modes, species.basis_scale or scale, species.basis_shift or shift
    )
    usual, room = basis, [1.0, 1.0, 1.0]
    if species.basis_scale is None and (inflows or not is_plain(parts)):
        samples = [Sample(parts, {**scattered_points(mesh, _PLACES), "t": 0.0}), *inflows]
        for axis in range(3):
            shifts = free[axis] and species.basis_shift is None
            basis, room[axis] = fit_axis(basis, axis, samples, shifts)
    _warn_of_basis(species, basis, found, all(isinstance(part, Maxwellian) for part in parts))
    if beyond and species.basis_scale is None and species.basis_shift is None:
        total = _together(beyond)
        return basis, Fit((total.density, tuple(total.flux), tuple(total.squares)))
    return basis, None if basis == usual else Fit(room=tuple(room))


def is_plain(parts: Sequence[Population]) -> bool:
    """Whether f is one Maxwellian, of which only the density varies."""
    one = len(parts) == 1 and isinstance(parts[0], Maxwellian)
    return one and not any(profile.variables for profile in parts[0].profiles[1:])


class Moments(NamedTuple):
    """Of some populations over some places. The arrays run over the velocity axes."""

    density: float
    flux: Host
    squares: Host
    """These three are the mean density and its first two moments."""
    largest: Host
    """The highest thermal speed of one population, the widest spread of all, the fastest flow."""


def mean_moments(space: PhaseSpace, parts: Sequence[Population]) -> Moments:
    """Over the whole domain. All ranks must call."""
    mesh = space.mesh
    thin = find_thin(mesh, [profile for part in parts for profile in part.profiles])

    def own_cells() -> Moments:
        rules = quadratures(space, 16, thin)
        return _together([_moments(parts, r.points, r.volumes / mesh.volume) for r in rules])

    return _together(space.decomposition.together(own_cells))


def _moments(parts: Sequence[Population], points: Points, shares: Host) -> Moments:
    fluids = [part.fluid(points) for part in parts]
    density = sum(fluid.density for fluid in fluids)
    pairs = [(fluid.density / np.where(density > 0, density, 1), fluid) for fluid in fluids]
    flux, squares, largest = np.zeros(3), np.zeros(3), np.zeros((3, 3))
    for a in range(3):
        flow = sum(share * fluid.drift[a] for share, fluid in pairs)
        variance = sum(s * (f.thermal_speed[a] ** 2 + (f.drift[a] - flow) ** 2) for s, f in pairs)
        flux[a] = np.sum(density * flow * shares)
        squares[a] = np.sum(density * (variance + flow**2) * shares)
        hottest = max(np.max(fluid.thermal_speed[a]) for fluid in fluids)
        largest[:, a] = hottest, math.sqrt(np.max(variance)), np.max(np.abs(flow))
    return Moments(float(np.sum(density * shares)), flux, squares, largest)


def _together(parts: Sequence[Moments]) -> Moments:
    density, flux, squares, largest = zip(*parts, strict=True)
    return Moments(sum(density), np.sum(flux, 0), np.sum(squares, 0), np.max(largest, axis=0))


def _inflows(mesh: Mesh, species: str) -> list[Sample]:
    """What the ghost states hold, at places on their faces and at times early and late."""
    places = {
        **scattered_points(mesh, _PLACES),
        "t": np.r_[0, 0.37 * 1.4 ** np.arange(-5, _PLACES - 6)],
    }
    samples = []
    for axis, edges, sides in zip(AXES, mesh.edges, mesh.boundaries, strict=False):
        for edge, side in zip(edges[[0, -1]], sides or (), strict=False):
            if parts := getattr(side, "inflow", {}).get(species):
                sample = Sample(
                    [part.on(mesh) for part in parts], places | {axis: np.full(_PLACES, edge)}
                )
                try:
                    _moments(*sample, np.ones(1))
                except InputError:
                    # Its formulas may hold only until the run's end.
                    sample = Sample(sample.parts, {**sample.places, "t": 0.0})
                samples.append(sample)
    return samples


def _warn_of_basis(
    species: Species, basis: VelocityBasis, found: Moments, maxwellian: bool
) -> None:
    (hottest, _, fastest), key = found.largest, f"species.{species.name}"
    for axis, modes in enumerate(basis.modes):
        name = VELOCITIES[axis]
        if maxwellian and basis.scale[axis] <= hottest[axis]:
            doubt(
                f"{key}.basis_scale",
                f"{basis.scale[axis]:.4g} along {name} is not above the thermal speed "
                f"{hottest[axis]:.4g}, so the Hermite expansion does not converge. Remove the key "
                "to have a scale chosen.",
            )
        if modes == 2 or (
            modes == 1 and (fastest[axis] > 1e-9 * hottest[axis] or basis.shift[axis])
        ):
            warn(
                f"{key}.modes: {name} carries current but has {modes} mode(s). Energy is "
                "conserved only with 3 or more."
            )


def warn_of_tails(name: str, basis: VelocityBasis, parts: Sequence[Population]) -> None:
    """Say how far out a least-squares fit holds."""
    for part, axis in itertools.product(parts, range(3)):
        own = part.marginal(axis) if isinstance(part, Distribution) else None
        if own is not None and axis not in basis.grids and own.series_fails(basis):
            reach, beyond = own.reach(basis, own.values @ own.least_squares(basis))
            widths = reach * math.sqrt(2) / basis.scale[axis]
            warn(
                f"species.{name}: no Hermite series converges to this f along {VELOCITIES[axis]}, "
                "so it is fitted, with its exact density, momentum and energy. The fit holds "
                f"within 20% out to {reach:.3g} from the mean ({widths:.2g} thermal speeds). "
                f"The {beyond:.2%} of the particles in the tail beyond that, and "
                "waves that resonate with them, are out of reach."
            )


def projection_error(mesh: Mesh, basis: VelocityBasis, parts: Sequence[Population]) -> float:
    """The relative L2 distance in velocity between f and its expansion, at five points along the
    diagonal of the domain. Velocities that have one mode are integrated over."""
    grids = {}
    for axis, count in enumerate(basis.modes):
        line = np.linspace(-1, 1, 241 if basis.modes.count(1) == 2 and count > 1 else 61)
        reach = min(max(4, math.sqrt(basis.series.modes[axis])), 8) * basis.scale[axis]
        grids[VELOCITIES[axis]] = basis.shift[axis] + reach * line
    flat = [name for name, count in zip(VELOCITIES, basis.modes, strict=True) if count == 1]
    errors = sizes = 0.0
    for fraction in (0.03, 0.27, 0.5, 0.71, 0.89):
        place = {"x": 0.0, "y": 0.0, "z": 0.0, "t": 0.0}
        for name, edges in zip(AXES, mesh.edges, strict=False):
            place[name] = edges[0] + fraction * (edges[-1] - edges[0])
        point = Quadrature(whole([]), place, np.ones((1, 1)), np.ones(1))
        expansion = np.sum([part.project(basis, point)[0] for part in parts], axis=0)
        for axis, (name, grid) in enumerate(grids.items()):
            functions = np.ones((1, 1)) if name in flat else basis.functions(axis, grid)
            expansion = np.tensordot(expansion, functions, (0, 1))
        exact = sum(_reduced(part, place, grids, flat) for part in parts)
        if np.min(exact) < -1e-3 * np.max(exact):
            warn("an initial distribution is negative in places. Check its formula.")
        expansion -= exact
        errors, sizes = errors + np.vdot(expansion, expansion), sizes + np.vdot(exact, exact)
    return math.sqrt(errors / sizes) if sizes else 0.0


def _reduced(part: Population, place: Points, grids: dict[str, Host], flat: list[str]) -> Host:
    """f on the grids, integrated over the `flat` velocities."""
    used = part.function.variables if isinstance(part, Distribution) else ()
    shaped = zip(grids, np.ix_(*grids.values()), strict=True)
    values = part.values({**place, **{n: v for n, v in shaped if n in used or n not in flat}})
    for name in set(flat) & set(used):
        step = grids[name][1] - grids[name][0]
        values = step * values.sum(axis=VELOCITIES.index(name), keepdims=True)
    return values
