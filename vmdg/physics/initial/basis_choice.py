"""Choosing a species' first basis, and saying when a basis cannot hold what it is given."""

import math
from collections.abc import Sequence

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, warn
from vmdg.framework.decomposition.boxes import whole
from vmdg.framework.discretisation.hermite import VELOCITIES, HermiteBasis
from vmdg.framework.discretisation.mesh import AXES, Mesh
from vmdg.framework.discretisation.projection import Quadrature, quadratures
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import Species
from vmdg.physics.initial.distributions import Population

POOR_PROJECTION = 0.05


def choose_basis(space: PhaseSpace, species: Species, parts: Sequence[Population]) -> HermiteBasis:
    """The shift is the density-weighted mean drift. The scale is sqrt(2) times the largest
    thermal speed, of any one population or of their sum. All ranks must call."""

    def survey() -> tuple[Host, Host]:
        totals, largest = np.zeros(4), np.zeros((3, 3))
        for rule in quadratures(space, 16):
            fluids = [part.fluid(rule.points) for part in parts]
            density = sum(fluid.density for fluid in fluids)
            shares = [fluid.density / np.where(density > 0, density, 1) for fluid in fluids]
            totals[3] += np.sum(density * rule.volumes)
            for a in range(3):
                pairs = list(zip(shares, fluids, strict=True))
                flow = sum(share * fluid.drift[a] for share, fluid in pairs)
                variance = sum(
                    s * (f.thermal_speed[a] ** 2 + (f.drift[a] - flow) ** 2) for s, f in pairs
                )
                hottest = max(np.max(fluid.thermal_speed[a]) for fluid in fluids)
                totals[a] += np.sum(density * flow * rule.volumes)
                found = [hottest, math.sqrt(np.max(variance)), np.max(np.abs(flow))]
                largest[a] = np.maximum(largest[a], found)
        return totals, largest

    surveys = space.decomposition.together(survey)
    totals = np.sum([totals for totals, _ in surveys], axis=0)
    hottest, widest, fastest = np.max([largest for _, largest in surveys], axis=0).T
    if not totals[3] > 0:
        raise InputError(f"species.{species.name}: the density is zero everywhere. Remove it.")
    if not hottest.all():
        raise InputError(f"species.{species.name}: its temperature is not positive. Correct f.")
    flow = totals[:3] / totals[3]
    free = [not space.mesh.mirrors(axis) for axis in range(3)]
    shift = np.where(free & (np.abs(flow) > 1e-11 * (hottest + fastest)), flow, 0.0)
    scale = math.sqrt(2) * np.where(widest > hottest * (1 + 1e-9), widest, hottest)
    basis = HermiteBasis(species.modes, species.basis_scale or scale, species.basis_shift or shift)
    for axis, modes in enumerate(basis.modes):
        key, name = f"species.{species.name}", VELOCITIES[axis]
        if basis.scale[axis] <= hottest[axis]:
            warn(
                f"{key}.basis_scale: {basis.scale[axis]:.4g} along {name} is not above the thermal "
                f"speed {hottest[axis]:.4g}, so the Hermite expansion does not converge. Use about "
                f"{scale[axis]:.4g}."
            )
        if modes == 2 or (
            modes == 1 and (fastest[axis] > 1e-9 * hottest[axis] or basis.shift[axis])
        ):
            warn(
                f"{key}.modes: {name} carries current but has {modes} mode(s). Energy is "
                "conserved only with 3 or more."
            )
    return basis


def projection_error(mesh: Mesh, basis: HermiteBasis, parts: Sequence[Population]) -> float:
    """The relative L2 distance in velocity between f and its expansion, sampled over four scales
    either side of the shift, at five points along the diagonal of the domain."""
    line = np.linspace(-4, 4, 61)
    grids = [shift + scale * line for shift, scale in zip(basis.shift, basis.scale, strict=True)]
    errors = sizes = 0.0
    for fraction in (0.03, 0.27, 0.5, 0.71, 0.89):
        place = {"x": 0.0, "y": 0.0, "z": 0.0, "t": 0.0}
        for name, edges in zip(AXES, mesh.edges, strict=False):
            place[name] = edges[0] + fraction * (edges[-1] - edges[0])
        point = Quadrature(whole([]), place, np.ones((1, 1)), np.ones(1))
        expansion = np.sum([part.project(basis, point)[0] for part in parts], axis=0)
        for axis, grid in enumerate(grids):
            expansion = np.tensordot(expansion, basis.functions(axis, grid), (0, 1))
        velocities = dict(zip(VELOCITIES, np.ix_(*grids), strict=True))
        exact = sum(part.values(place | velocities) for part in parts)
        if np.min(exact) < -1e-3 * np.max(exact):
            warn("an initial distribution is negative in places. Check its formula.")
        errors, sizes = errors + np.sum((expansion - exact) ** 2), sizes + np.sum(exact**2)
    return math.sqrt(errors / sizes) if sizes else 0.0
