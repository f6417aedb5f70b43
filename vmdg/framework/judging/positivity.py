"""A density or a temperature below zero."""

from collections.abc import Iterator

import numpy as np

from vmdg.errors import Doubt
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.spectra import line_along
from vmdg.framework.discretisation.state import State

_UNDERSHOOT, _FILLED = 1e-3, 1e-2
"""Shares of a species' highest density: how far below zero the edge of a vacuum may dip, and from
where a temperature counts."""


def negative_moments(state: State, name: str, time: float) -> Iterator[Doubt]:
    """At the Gauss points. All ranks must call."""
    space, basis, ranks = state.space, state.bases[name], state.space.decomposition
    xp, fluid = space.xp, state.low_modes(name)
    functions = space.backend.asarray(space.mesh.basis.at_gauss_points.T)
    lines = [functions @ line_along(fluid, axis) for axis in range(3)]
    density = lines[0][..., 0]
    highest = float(ranks.max(float(xp.max(density))))
    found = {"density": density + _UNDERSHOOT * highest}
    for axis, line in enumerate(lines):
        if line.shape[-1] == 3:
            variance = basis.mean_and_variance(axis, [line[..., k] for k in range(3)])[1]
            temperature = space.species[name].mass * variance
            found[f"temperature along {VELOCITIES[axis]}"] = xp.where(
                density > _FILLED * highest, temperature, 0 * density
            )
    for what, on_device in found.items():
        if ranks.any(bool(xp.min(on_device) < 0)):
            values = space.backend.to_host(density if what == "density" else on_device)
            lowest = np.unravel_index(values.argmin(), values.shape)
            place = ", ".join(
                f"{AXES[a]} = {space.centres(a)[i]:.4g}" for a, i in enumerate(lowest[:-1])
            )
            value, place = min(ranks.gather((float(values[lowest]), place)))
            yield Doubt(
                f"species {name} has a negative {what}, {value:.3g}, in the cell at {place} at "
                f"t = {time:.4g}.",
                f"species.{name}.{what.split()[0]}",
            )
