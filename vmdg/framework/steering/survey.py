"""One look at the state, from which the damping and the step are chosen."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.discretisation.hermite import HermiteBasis
from vmdg.framework.discretisation.sizes import FieldSize, Variation, field_size, variations
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import Field
from vmdg.framework.equations.rates import SpectralRates
from vmdg.framework.equations.terms import electromagnetic
from vmdg.framework.evaluation.model import Equations

_GUIDING = 0.1
"""The share of its peak from which a mean B guides the particles."""


class Motion(NamedTuple):
    """What moves a species' spectrum. The arrays have an entry for each velocity axis."""

    streaming: Host
    """The climb from free streaming, less what gyration undoes."""
    forcing: Host
    """The climb from the part of the fields that varies in space."""
    gyration: float
    """The highest gyrofrequency."""
    doppler: float
    """The frequency at which the fluid carries its perturbation past."""
    push: float
    """The uniform acceleration, in thermal speeds per unit time."""


@attrs.frozen(eq=False)
class Survey:
    fields: dict[Field, FieldSize]
    frequencies: list[tuple[str, float]]
    """From the operators' `fastest_rate`."""
    variations: dict[str, Variation]
    """Of the fields, and of each species' fluid modes."""
    wavenumbers: dict[str, Host]
    """Of each block's perturbation, along each space axis."""
    motions: dict[str, Motion]


def survey(
    model: Equations, time: float, state: State, occupied: Mapping[str, Host], first_fields: Array
) -> Survey:
    """`occupied` is the last mode of each species' equilibrium. All ranks must call."""
    space = state.space
    sizes = {f: field_size(space, values) for f, values in model.fields(time, state).items()}
    if electromagnetic in sizes and sizes[electromagnetic].ripple[3:].any():
        # A B that was there from the start, as in a current sheet, only turns the particles.
        ripple = sizes[electromagnetic].ripple
        ripple[3:] = np.minimum(ripple, field_size(space, state.fields - first_fields).ripple)[3:]
    varied, wavenumbers = structure(state)
    motions = {}
    for name, rates in model.rates.items():
        room = np.subtract(space.species[name].modes, occupied[name])
        streamed = np.maximum(wavenumbers[name], longest_wave(space))
        motions[name] = motion(rates, state.bases[name], streamed, sizes, room)
    return Survey(sizes, model.stability.frequencies(time, state), varied, wavenumbers, motions)


def structure(state: State) -> tuple[dict[str, Variation], dict[str, Host]]:
    """A `Survey`'s variations and wavenumbers. All ranks must call."""
    space = state.space
    fluids = {name: state.low_modes(name) for name in space.species}
    varied = variations(space, {FIELDS: state.fields, **fluids})
    wavenumbers = {FIELDS: _field_wavenumbers(space, varied[FIELDS])}
    for name in space.species:
        own, wavenumbers[name] = varied[name], wavenumbers[FIELDS]
        if space.mesh.degree and own.ripple.sum() > _round_off(space, own):
            wavenumbers[name] = np.sqrt(own.slopes.sum(axis=1) / own.ripple.sum())
    return varied, wavenumbers


def longest_wave(space: PhaseSpace) -> Host:
    """Its wavenumber along each axis."""
    turns = [2 if periodic else 1 for periodic in space.mesh.periodic]
    return np.asarray(np.pi * np.divide(turns, space.mesh.length))


def is_electrostatic(fields: Variation, axis: int) -> bool:
    """Whether E along this axis holds most of what varies in the fields."""
    return bool(fields.ripple[axis] > fields.ripple.sum() / 2)


def _round_off(space: PhaseSpace, own: Variation) -> float:
    return float((100 * space.backend.epsilon) ** 2 * (own.mean @ own.mean))


def _field_wavenumbers(space: PhaseSpace, own: Variation) -> Host:
    """Those of E and B, or of E alone if they are higher: a static B must not hide a wave. An E
    that the cells cannot resolve is that B's discretisation error, and no wave."""
    noise = _round_off(space, own) + (100 * space.backend.epsilon * space.wpe_over_wce) ** 2
    if not space.mesh.degree or not own.ripple.sum() > noise:
        return longest_wave(space)
    both = np.sqrt(own.slopes.sum(axis=1) / own.ripple.sum())
    electric = np.sqrt(own.slopes[:, :3].sum(axis=1) / (own.ripple[:3].sum() + noise))
    resolved = (electric * [widths.max() for widths in space.mesh.widths] < space.mesh.degree).all()
    return np.asarray(np.maximum(both, electric * resolved))


def motion(
    rates: SpectralRates,
    basis: HermiteBasis,
    wavenumbers: Host,
    sizes: Mapping[Field, FieldSize],
    room: Host,
) -> Motion:
    streaming, forcing, mean_turn, peak_turn, push = np.zeros((5, 3))
    for axis, climb in rates.flux_climb.items():
        streaming += wavenumbers[axis] * climb
    for (field, component), climb in rates.product_climb.items():
        size, rotation = sizes[field], rates.rotation[field, component]
        forcing += size.ripple[component] * climb
        mean_turn += size.mean[component] * rotation
        push += size.mean[component] * rates.push[field, component]
        peak_turn += size.peak[component] * rotation
    # A field that reverses, as in a current sheet, has a place where it turns nothing.
    if (gyration := math.hypot(*mean_turn)) > _GUIDING * math.hypot(*peak_turn):
        # Streaming along B climbs whichever velocity axes B has a part on.
        tilts = np.minimum(peak_turn / gyration, 1)
        parallel = math.hypot(*(wavenumbers[axis] * tilts[axis] for axis in rates.flux_climb))
        along = parallel * tilts * np.sqrt(np.subtract(basis.modes, 1) / 2) * basis.scale
        across = [
            _escape(climb / gyration, n) for climb, n in zip(streaming, room.tolist(), strict=True)
        ]
        streaming = np.maximum(along, streaming * across)
    doppler = sum(wavenumbers[axis] * speed for axis, speed in rates.fluid_speed.items())
    return Motion(streaming, forcing, math.hypot(*peak_turn), float(doppler), math.hypot(*push))


def _escape(climb: float, modes: int) -> float:
    """The amplitude that reaches the last mode across B, where `climb` is in gyrofrequencies.

    Gyration turns the streaming back after a gyrodiameter, by when the spectrum has spread as a
    Poisson distribution of mean 2 (k rho)^2.
    """
    last = max(modes - 1, 1)
    mean = 2 * climb**2 / last
    if not 1e-30 < mean < last:
        return float(mean >= last)
    return math.exp((last * math.log(mean / last) + last - mean) / 2)
