"""The named quantities that snapshots and probes record."""

import functools
import itertools
from collections.abc import Collection

import numpy as np

from vmdg.backends.backend import Array
from vmdg.framework.decomposition.boxes import Box
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELD_NAMES, FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.physics.diagnostics import pressure
from vmdg.physics.diagnostics.moments import Order, velocity_moments
from vmdg.physics.units import NUMBER

_PAIRS = list(itertools.combinations_with_replacement(range(3), 2))
_PAIRED_AXES = list(zip(*_PAIRS, strict=True))
_ORDERS: list[Order] = [(), (0,), (1,), (2,), *_PAIRS]


EXTRAS = {
    "velocity": tuple(f"velocity_{axis}" for axis in AXES),
    "temperature": ("temperature_parallel", "temperature_perpendicular"),
    "heat_flux": tuple(f"heat_flux_{axis}" for axis in AXES),
    "work": ("work",),
    "pressure_strain": ("pi_d", "p_theta"),
    "agyrotropy": ("agyrotropy",),
    "potential": (),
}
"""The groups of further quantities, with the names that each gives a species."""


def quantity_names(space: PhaseSpace, extras: Collection[str] = ()) -> dict[str, str]:
    """Each quantity's name, and the block that it comes from."""
    names = dict.fromkeys(FIELD_NAMES, FIELDS)
    if "potential" in extras and space.mesh.dimensions == 1:
        names["potential"] = FIELDS
    for species in space.species:
        further = [f"{name}_{species}" for group in extras for name in EXTRAS[group]]
        names |= dict.fromkeys([*_moment_names(species), *further], species)
    return names


def extras_for(space: PhaseSpace, name: str) -> list[str]:
    """The group that a quantity belongs to, unless it is always there."""
    further = name not in quantity_names(space)
    return [group for group in EXTRAS if further and name in quantity_names(space, [group])]


def kind_of(name: str) -> str:
    """What a quantity measures."""
    kinds = {
        "E": "electric field",
        "B": "magnetic field",
        "curr": "current density",
        "velo": "speed",
        "heat": "heat flux",
        **dict.fromkeys(("work", "pi_d", "p_th"), "power density"),
        "agyr": NUMBER,
    }
    return kinds.get(name[0], kinds.get(name[:4], name.split("_")[0]))


@functools.cache
def _moment_names(species: str) -> list[str]:
    currents = [f"current_{axis}" for axis in AXES]
    pressures = [f"pressure_{AXES[a]}{AXES[b]}" for a, b in _PAIRS]
    return [f"{name}_{species}" for name in ("density", *currents, *pressures)]


def block_quantities(
    state: State, block: str, functions: Array, box: Box, extras: Collection[str] = ()
) -> dict[str, Array]:
    """A block's quantities [cells..., point], where the DG basis takes the values `functions`
    [point, basis]. The pressure is m integral (v - U)(v - U) f dv, or 0 where n <= 0. All ranks
    must call."""
    xp = state.space.xp
    if block == FIELDS:
        values = functions @ state.fields[(*box, ...)]
        found = {name: values[..., k] for k, name in enumerate(FIELD_NAMES)}
        if "potential" in extras and state.space.mesh.dimensions == 1:
            found["potential"] = (functions @ _potential(state)[(*box, ...)])[..., 0]
        return found
    species, shift = state.space.species[block], state.bases[block].shift
    coefficients = velocity_moments(state, block, _ORDERS, about_shift=True)
    values = functions @ coefficients[(*box, ...)]
    density, fluxes = values[..., :1], values[..., 1:4]
    occupied, asarray = density > 0, state.space.backend.asarray
    divisor = xp.where(occupied, density, xp.ones_like(density))
    first, second = (xp.take(fluxes, asarray(own, xp.int64), axis=-1) for own in _PAIRED_AXES)
    spreads = xp.where(occupied, values[..., 4:] - first * second / divisor, 0 * divisor)
    charges = species.charge * (fluxes + asarray(shift) * density)
    moments = xp.concat([density, charges, species.mass * spreads], axis=-1)
    found = {name: moments[..., k] for k, name in enumerate(_moment_names(block))}
    if not extras:
        return found
    density, *rest = found.values()
    currents, pressures, flux = rest[:3], rest[3:], [fluxes[..., a] for a in range(3)]
    occupied, divisor = occupied[..., 0], divisor[..., 0]
    fields, further = functions @ state.fields[(*box, ...)], {}
    flow = [xp.where(occupied, flux[a] / divisor, 0 * divisor) for a in range(3)]
    tensor = [[pressures[_PAIRS.index((min(a, b), max(a, b)))] for b in range(3)] for a in range(3)]
    space, trace = state.space, pressure.trace(tensor)
    further["velocity"] = [flow[a] + shift[a] for a in range(3)]
    further["work"] = [
        sum(currents[a] * fields[..., a] for a in range(3)) / state.space.wpe_over_wce
    ]
    if "temperature" in extras:
        along = pressure.parallel_pressure(space, tensor, fields[..., 3:])
        further["temperature"] = [along / divisor, (trace - along) / (2 * divisor)]
    if "agyrotropy" in extras:
        further["agyrotropy"] = [pressure.agyrotropy(space, tensor, fields[..., 3:])]
    if "pressure_strain" in extras:
        changes = pressure.gradients(space, coefficients[..., :4])
        slopes = [
            [(own[..., 1 + b] - flow[b] * own[..., 0]) / divisor for b in range(3)]
            for own in (functions @ change[(*box, ...)] for change in changes)
        ]
        further["pressure_strain"] = pressure.pressure_strain(tensor, slopes)
    if "heat_flux" in extras:
        orders = [(a, b, b) for a in range(3) for b in range(3)]
        third = functions @ velocity_moments(state, block, orders, about_shift=True)[(*box, ...)]
        carried = trace / 2 + species.mass * density * sum(u * u for u in flow) / 2
        further["heat_flux"] = [
            species.mass / 2 * xp.sum(third[..., 3 * a : 3 * a + 3], axis=-1)
            - flow[a] * carried
            - sum(tensor[a][b] * flow[b] for b in range(3))
            for a in range(3)
        ]
    for group in extras:
        found |= {
            f"{n}_{block}": v for n, v in zip(EXTRAS[group], further.get(group, ()), strict=True)
        }
    return found


def _potential(state: State) -> Array:
    """-integral E_x dx from the low end of a line, as [cells, basis, 1]. All ranks must call."""
    space, mesh = state.space, state.space.mesh
    field = space.backend.to_host(state.fields[..., 0]).astype(float)
    drops = np.zeros(mesh.cells[0] + 1)
    drops[1:][space.decomposition.box] = field[:, 0] * space.widths(0)
    norms = np.sqrt(2 * np.arange(mesh.degree + 1) + 1)
    within = np.polynomial.legendre.legint(field * norms, lbnd=-1, axis=1)[:, : len(norms)]
    within = within / norms * space.widths(0)[:, None] / 2
    within[:, 0] += np.cumsum(space.decomposition.sum(drops))[space.decomposition.box]
    return space.backend.asarray(-within[..., None])
