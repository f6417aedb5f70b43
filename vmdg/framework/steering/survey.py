"""One look at the state, from which the damping and the step are chosen.

Its few numbers are plain floats, with which arithmetic is many times quicker than with arrays.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs

from vmdg.backends.backend import Array
from vmdg.framework.discretisation.basis import VelocityBasis
from vmdg.framework.discretisation.mesh import Mesh, width_ranges
from vmdg.framework.discretisation.sizes import FieldSize, Variation, field_size, variations
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import Field
from vmdg.framework.equations.operators import label_of
from vmdg.framework.equations.rates import SpectralRates
from vmdg.framework.equations.terms import electromagnetic
from vmdg.framework.evaluation.model import Equations

_GUIDING = 0.1
"""The share of its peak from which a mean B guides the particles."""
_ACROSS = 0.5
"""The cosine below which an axis lies across that B."""


class Motion(NamedTuple):
    """What moves a species' spectrum. The lists have an entry for each velocity axis."""

    streaming: list[float]
    """The phase-mixing rate from free streaming, less what gyration undoes."""
    forcing: list[float]
    """The phase-mixing rate from the part of the fields that varies in space."""
    gyration: float
    """The highest gyrofrequency."""
    doppler: float
    """The frequency at which the fluid carries its perturbation past."""
    push: float
    """The uniform acceleration, in thermal speeds per unit time."""
    across: list[int]
    """The axes that lie across a B which guides the particles."""
    crossing: float
    """The phase-mixing rate from streaming along those, which gyration undoes."""
    acceleration: list[float]
    """The highest, in thermal speeds per unit time."""


@attrs.frozen(eq=False)
class Survey:
    fields: dict[Field, FieldSize]
    frequencies: list[tuple[str, float]]
    """From the operators' `fastest_rate`."""
    variations: dict[str, Variation]
    """Of the fields, and of each species' fluid modes."""
    wavenumbers: dict[str, list[float]]
    """Of each block's perturbation, along each space axis."""
    motions: dict[str, Motion]
    carried: list[tuple[str, float]]
    """The `frequencies`, with a field model's at those wavenumbers, not the mesh's highest."""


def survey(
    model: Equations,
    time: float,
    state: State,
    occupied: Mapping[str, Sequence[int]],
    first_fields: Array,
) -> Survey:
    """`occupied` is the last mode of each species' equilibrium. All ranks must call."""
    space = state.space
    sizes = {f: field_size(space, values) for f, values in model.fields(time, state).items()}
    stirring = dict(sizes)
    if (own := sizes.get(electromagnetic)) and any(own.ripple[3:]):
        # A B that was there from the start, as in a current sheet, only turns the particles.
        new = map(min, own.ripple[3:], field_size(space, state.fields - first_fields).ripple[3:])
        stirring[electromagnetic] = own._replace(ripple=[*own.ripple[:3], *new])
    varied, wavenumbers = structure(state)
    motions, longest = {}, longest_wave(space.mesh)
    for name, rates in model.rates.items():
        streamed = list(map(max, wavenumbers[name], longest))
        motions[name] = motion(rates, state.bases[name].series, streamed, stirring, occupied[name])
    carried = frequencies = model.stability.frequencies(time, state)
    if fields := model.field_model:
        k = max(math.hypot(*own) for own in (longest, *wavenumbers.values()))
        rate = float(space.decomposition.max(fields.frequency(state, k)))
        carried = [(label, rate if label == label_of(fields) else own) for label, own in carried]
    return Survey(sizes, frequencies, varied, wavenumbers, motions, carried)


def structure(state: State) -> tuple[dict[str, Variation], dict[str, list[float]]]:
    """A `Survey`'s variations and wavenumbers. All ranks must call."""
    space = state.space
    fluids = {name: state.low_modes(name) for name in space.species}
    varied = variations(space, {FIELDS: state.fields, **fluids})
    wavenumbers = {FIELDS: _field_wavenumbers(space, varied[FIELDS])}
    for name in space.species:
        own, wavenumbers[name] = varied[name], wavenumbers[FIELDS]
        if space.mesh.degree and (ripple := sum(own.ripple)) > _round_off(space, own):
            wavenumbers[name] = [math.sqrt(sum(slopes) / ripple) for slopes in own.slopes]
    return varied, wavenumbers


@functools.lru_cache(maxsize=8)
def longest_wave(mesh: Mesh) -> list[float]:
    """Its wavenumber along each axis."""
    axes = zip(mesh.periodic, mesh.length, strict=True)
    return [(2 if periodic else 1) * math.pi / length for periodic, length in axes]


def is_electrostatic(fields: Variation, axis: int) -> bool:
    """Whether E along this axis holds most of what varies in the fields."""
    return fields.ripple[axis] > sum(fields.ripple) / 2


def _round_off(space: PhaseSpace, own: Variation) -> float:
    return (100 * space.backend.epsilon) ** 2 * sum(mean * mean for mean in own.mean)


def _field_wavenumbers(space: PhaseSpace, own: Variation) -> list[float]:
    """Those of E and B, or of E alone if they are higher: a static B must not hide a wave. An E
    that the cells cannot resolve is that B's discretisation error, and no wave."""
    mesh, ripple = space.mesh, sum(own.ripple)
    noise = _round_off(space, own) + (100 * space.backend.epsilon * space.wpe_over_wce) ** 2
    if not mesh.degree or not ripple > noise:
        return longest_wave(mesh)
    both = [math.sqrt(sum(slopes) / ripple) for slopes in own.slopes]
    electric = [math.sqrt(sum(slopes[:3]) / (sum(own.ripple[:3]) + noise)) for slopes in own.slopes]
    resolved = all(
        k * h < mesh.degree for k, (_, h) in zip(electric, width_ranges(mesh), strict=True)
    )
    return list(map(max, both, electric)) if resolved else both


def motion(
    rates: SpectralRates,
    basis: VelocityBasis,
    wavenumbers: Sequence[float],
    sizes: Mapping[Field, FieldSize],
    occupied: Sequence[int],
) -> Motion:
    streaming, forcing, mean_turn, peak_turn, push, peak_push = ([0.0] * 3 for _ in range(6))
    for axis, mixing in rates.flux_mixing.items():
        for a in range(3):
            streaming[a] += wavenumbers[axis] * mixing[a]
    for (field, k), force in rates.forces.items():
        mean, peak, ripple = (own[k] for own in sizes[field])
        for a in range(3):
            forcing[a] += ripple * force.mixing[a]
            mean_turn[a] += mean * force.rotation[a]
            peak_turn[a] += peak * force.rotation[a]
            push[a] += mean * force.push[a]
            peak_push[a] += peak * abs(force.push[a])
    across, crossing = [], 0.0
    # A field that reverses, as in a current sheet, has a place where it turns nothing.
    if (gyration := math.hypot(*mean_turn)) > _GUIDING * math.hypot(*peak_turn):
        across = [a for a in range(3) if abs(mean_turn[a]) < _ACROSS * gyration]
        crossing = math.hypot(*(streaming[a] for a in across))
        # Streaming along B mixes phases in whichever velocity axes B has a part on.
        tilts = [min(turn / gyration, 1) for turn in peak_turn]
        parallel = math.hypot(*(wavenumbers[axis] * tilts[axis] for axis in rates.flux_mixing))
        for a, count in enumerate(basis.modes):
            along = parallel * tilts[a] * math.sqrt((count - 1) / 2) * basis.scale[a]
            escaping = streaming[a] * _escape(streaming[a] / gyration, count - occupied[a])
            streaming[a] = max(along, escaping)
    doppler = sum(wavenumbers[axis] * speed for axis, speed in rates.fluid_speed.items())
    fastest = math.hypot(*peak_turn)
    return Motion(
        streaming, forcing, fastest, float(doppler), math.hypot(*push), across, crossing, peak_push
    )


def _escape(mixing: float, modes: int) -> float:
    """The amplitude that reaches the last mode across B, where `mixing` is in gyrofrequencies.

    Gyration turns the streaming back after a gyrodiameter, by when the spectrum has spread as a
    Poisson distribution of mean 2 (k rho)^2.
    """
    last = max(modes - 1, 1)
    mean = 2 * mixing * mixing / last
    if not 1e-30 < mean < last:
        return float(mean >= last)
    return math.exp((last * math.log(mean / last) + last - mean) / 2)
