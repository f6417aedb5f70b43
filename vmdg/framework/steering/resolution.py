"""How well velocity space is resolved."""

import math
from typing import NamedTuple

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.decomposition.boxes import even_spans
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.state import State

UNDER_RESOLVED = 1e-2
"""The share of the spectrum in the last modes above which a run warns."""


class Tail(NamedTuple):
    """The share of a species' Hermite spectrum in the last modes of its worst axis."""

    share: float
    species: str
    axis: int


def hermite_spectrum(state: State, species: str) -> Host:
    """The mean over the domain of the squared cell averages of C_nmp, as [n, m, p]."""
    space, block, backend = state.space, state.space.block(species), state.space.backend
    cells = math.prod(space.cells)
    values = space.xp.reshape(state[species], (cells, -1, block.mode_count))

    def squares(span: slice) -> Array:
        averages = backend.widen(values[span, 0, :])
        return space.fractions[span] @ (averages * averages)

    pieces = min(math.ceil(cells * block.mode_count / backend.chunk_size), cells)
    with np.errstate(all="ignore"):
        first, *rest = (squares(span) for span in even_spans(0, cells, pieces))
    return space.decomposition.sum(backend.to_host(sum(rest, first))).reshape(block.modes)


def tail(state: State, species: str) -> Tail:
    """Two modes count as the last, since a symmetric distribution leaves every other one empty.
    The first three never do: they are the fluid moments."""
    spectrum = hermite_spectrum(state, species)
    shares = [
        np.moveaxis(spectrum, axis, 0)[max(modes - 2, 3) :].sum() / (spectrum.sum() or 1.0)
        for axis, modes in enumerate(spectrum.shape)
    ]
    return Tail(float(np.max(shares)), species, int(np.argmax(shares)))


def advice(state: State, worst: Tail) -> str:
    """Which species and axis lost resolution, and what to change."""
    species, name = state.space.species[worst.species], f"v{AXES[worst.axis]}"
    fix = (
        f"raise entry {worst.axis + 1} of species.{species.name}.modes (now "
        f"{species.modes[worst.axis]}), or raise its hypercollision_rate"
    )
    if not species.adapt_basis:
        fix = f"set species.{species.name}.adapt_basis = true or widen its basis_scale, {fix}"
    return (
        f"species {species.name} has lost resolution along {name}: {worst.share:.1%} of its "
        f"Hermite spectrum is in the last modes. To cure it, {fix}."
    )
