"""Particles at the ends of a grid, where they are lost. A coarser run loses them alike."""

from collections.abc import Iterator

import numpy as np

from vmdg.errors import Doubt
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.state import State

_MOST = 1e-3
"""Of the peak of f."""


def full_ends(state: State, name: str) -> Iterator[Doubt]:
    """All ranks must call."""
    for axis, grid in state.bases[name].grids.items():
        line = np.abs(state.space.mean(state.marginal(name, [axis])[..., 0, :]))
        if line[[0, -1]].max() > _MOST * line.max():
            is_fixed = state.space.species[name].velocity_range[axis]
            key = f"species.{name}.{'velocity_range' if is_fixed else 'modes'}"
            yield Doubt(
                f"species {name} reaches the ends of its grid along {VELOCITIES[axis]}, "
                f"{grid.range[0]:.3g} to {grid.range[1]:.3g}, and is lost there. Raise {key}.",
                key,
            )
