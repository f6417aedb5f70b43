"""A deck in the terms of plasma physics, for `vmdg check`."""

import math

import numpy as np

from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.state import State
from vmdg.io.deck.deck import Deck
from vmdg.physics.diagnostics.sampling import sample
from vmdg.physics.units import SI


def run_scales(deck: Deck) -> dict[str, str]:
    box = " x ".join(_shown(deck, length, "length") for length in deck.mesh.length)
    duration = _shown(deck, deck.end, "time")
    return {"box and duration": f"{box}, for {duration}", "wpe/wce": f"{deck.wpe_over_wce:.4g}"}


def species_scales(deck: Deck, state: State, name: str) -> str:
    """Where the species is densest, and B strongest."""
    species, cell = state.space.species[name], min(own.min() for own in deck.mesh.widths)
    if not species.charge:
        return "neutral"
    samples = sample(state)
    peak = samples[f"density_{name}"].argmax()
    density = float(samples[f"density_{name}"].flat[peak])
    if not density > 0:
        return "absent at first"
    pressure = float(np.mean([samples[f"pressure_{a}{a}_{name}"].flat[peak] for a in AXES]))
    speed = math.sqrt(max(pressure, 0) / (density * species.mass))
    field = math.sqrt(np.max(sum(samples[f"B{axis}"] ** 2 for axis in AXES))) / deck.wpe_over_wce
    plasma, gyration = (
        abs(species.charge) * math.sqrt(density / species.mass),
        abs(species.charge) * field / species.mass,
    )
    lengths = {"Debye length": speed / plasma, "inertial length": 1 / plasma}
    frequencies, lines = {"plasma frequency": plasma}, []
    if field > 1e-12:
        lengths["gyroradius"], frequencies["gyrofrequency"] = speed / gyration, gyration
        lines.append(f"beta {2 * pressure / field**2:.3g}")
    for what, size in lengths.items():
        shares = f"{size / cell:.3g} cells, {size / max(deck.mesh.length):.3g} boxes"
        lines.append(f"{what} {_shown(deck, size, 'length')}: {shares}")
    for what, rate in frequencies.items():
        periods = rate * deck.end / (2 * math.pi)
        lines.append(f"{what} {_shown(deck, rate, 'rate')}: {periods:.3g} periods in the run")
    return "\n".join(lines)


def _shown(deck: Deck, value: float, kind: str) -> str:
    unit = "rad/s" if kind == "rate" else SI[kind]
    return f"{value:.3g}" + (
        f" ({value * deck.units.factors[kind]:.3g} {unit})" if deck.units else ""
    )
