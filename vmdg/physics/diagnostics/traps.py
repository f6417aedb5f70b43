"""Set-ups that run without complaint, but do not mean what their author thinks."""

import math
from collections.abc import Iterator

from vmdg.backends.backend import Array
from vmdg.errors import Doubt
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.mesh import CYCLIC
from vmdg.framework.discretisation.sizes import field_peak
from vmdg.framework.discretisation.spectra import line_along
from vmdg.framework.discretisation.state import State

_NEAR_LIGHT = 0.5


def one_mode_doubts(
    state: State, fields: Array, duration: float, self_consistent: bool
) -> Iterator[Doubt]:
    """A species cannot move along an axis that has one mode. Doubt each such axis along which
    `fields` (E and B) would push it noticeably in this time. All ranks must call."""
    space = state.space
    if all(min(basis.modes) > 1 for basis in state.bases.values()):
        return
    peak = field_peak(space, fields)
    noise = 1e3 * space.backend.epsilon * max(peak)
    peak = [size if size > noise else 0.0 for size in peak]
    for name, basis in state.bases.items():
        kind, key = space.species[name], f"species.{name}.modes"
        impulse = abs(kind.charge) / kind.mass / space.wpe_over_wce * duration
        moves = [
            count > 1 or shift != 0 for count, shift in zip(basis.modes, basis.shift, strict=True)
        ]
        for a, b, c in (axes for axes in CYCLIC if basis.modes[axes[0]] == 1):
            turned = impulse * (peak[3 + b] * moves[c] + peak[3 + c] * moves[b]) > 0.1
            turned &= kind.magnetised
            screens = self_consistent and peak[a] > 0 and _screens(state, name, duration)
            # With no B to turn it, motion along an axis that the mesh lacks moves nothing.
            matters = kind.magnetised or a < space.mesh.dimensions
            if turned or screens or (matters and impulse * peak[a] > 0.1 * basis.scale[a]):
                modes = list(basis.modes)
                modes[a] = max(modes[b], modes[c], 4) if turned else 4
                yield Doubt(
                    f"{key}: {'B turns' if turned else 'E pushes'} these particles along "
                    f"{VELOCITIES[a]}, but that axis has one mode, so they cannot move along it. "
                    f"Set {key} = {modes}.",
                    key,
                )


def _screens(state: State, species: str, duration: float) -> bool:
    """Whether its current matters to the fields, as its squared plasma frequency tells."""
    shares = {
        name: kind.charge**2 / kind.mass * abs(float(state.mean_low_modes(name)[0, 0, 0]))
        for name, kind in state.space.species.items()
    }
    return shares[species] > 0.01 * max(
        sum(shares.values()), duration**-2 if duration else math.inf
    )


def speed_doubts(state: State) -> Iterator[Doubt]:
    """In one dimension with E along x alone, c never enters, and any unit of speed will do."""
    for name, basis in state.bases.items():
        means = state.mean_low_modes(name)
        pairs = (
            [basis.mean_and_variance(a, list(line_along(means, a))) for a in range(3)]
            if means.flat[0] > 0
            else []
        )
        speed = max((math.sqrt(abs(flow**2 + variance)) for flow, variance in pairs), default=0.0)
        if speed > _NEAR_LIGHT and state.space.species[name].charge:
            transverse = state.space.xp.reshape(state.fields, (-1, 3))[:, 1:]
            if state.space.decomposition.any(bool(state.space.xp.count_nonzero(transverse))):
                key = f"species.{name}.thermal_speed"
                yield Doubt(
                    f"{key}: these particles move at {speed:.2g} times the speed of light. Speeds "
                    "are in units of c, and vmdg is not relativistic. If yours are in thermal "
                    "units, multiply them by v_th/c, and lengths too.",
                    key,
                )
