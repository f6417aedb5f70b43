"""How many Hermite modes a wavenumber needs."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.mesh import CYCLIC
from vmdg.framework.discretisation.species import MOST_MODES_PER_AXIS
from vmdg.physics.waves.equilibrium import Equilibrium, Modes
from vmdg.physics.waves.linearised import Linearised

_STREAMING = 16
"""With this many, the damped series is within 0.1% of the plasma dispersion function."""
_BEYOND = 1e-3
"""The share of a gyrating perturbation that may pass the last mode."""
_MOST_ACROSS, _MOST_OBLIQUE = 64, 24
"""If B lies along an axis, and if it does not: the matrix is then much harder to factorise."""


class Counts(NamedTuple):
    modes: Modes
    unresolved: list[str]
    """The species whose gyration they cannot follow."""


def counts_for(equilibrium: Equilibrium, wavenumbers: Host, raised: bool) -> Counts:
    """The equilibrium's own, `raised` to what the wavenumbers need. One mode always stays one: it
    says that the species does not move along that axis."""
    for axis in np.flatnonzero(wavenumbers.any(axis=0)):
        if equilibrium.modes and all(own[axis] == 1 for own in equilibrium.modes.values()):
            raise InputError(
                f"k has a part along {VELOCITIES[axis][1]}, but no species can move that way: each "
                f"has one mode along {VELOCITIES[axis]}. Give them {_STREAMING}, or turn k."
            )
    modes = {
        name: tuple(n if n != 2 else 4 for n in own) for name, own in equilibrium.modes.items()
    }
    if equilibrium.is_sheet or not raised:
        return Counts(modes, [])
    own, unresolved = Linearised(equilibrium.state(modes), equilibrium.operators), []
    for name, basis in own.state.bases.items():
        turn, moves = own.gyration(name), np.array(basis.modes) > 1
        k = wavenumbers * moves
        needed = _STREAMING * k.any(axis=0)
        if gyration := float(np.linalg.norm(turn)):
            turned = np.array([bool(turn[b] or turn[c]) for _, b, c in CYCLIC]) & moves
            across = np.linalg.norm(np.cross(k, turn / gyration), axis=1).max()
            count = _to_gyrate(
                across * max(np.array(basis.scale)[turned]) / math.sqrt(2) / gyration
            )
            count += max(np.array(own.occupied[name])[turned])
            if count <= (_MOST_OBLIQUE if turned.all() else _MOST_ACROSS):
                needed = np.maximum(_STREAMING * (turn != 0) * (k @ turn).any(), count * turned)
            else:
                unresolved.append(name)
        modes[name] = tuple(np.where(moves, np.maximum(needed, basis.modes), 1).tolist())
    return Counts(modes, unresolved)


def _to_gyrate(k_rho: float) -> int:
    """Half a turn moves a particle by twice its gyroradius. By then a ripple has spread over the
    modes as a Poisson distribution of mean (2 k rho)^2, and all of it should come back. The
    anisotropy and the current each reach one mode further."""
    counts = np.arange(2 * _MOST_ACROSS)
    return int(np.count_nonzero(special.pdtrc(counts, (2 * k_rho) ** 2) > _BEYOND)) + 4


def at_level(count: int, level: int, fewest: int) -> int:
    """Each level up has more modes, and each one down fewer."""
    for _ in range(abs(level) * (count > 1)):
        change = 2 * max(min(count // 8, round(math.sqrt(count) / 2)), 1)
        count = (
            min(count + change, MOST_MODES_PER_AXIS)
            if level > 0
            else max(count - change, min(count, fewest))
        )
    return count
