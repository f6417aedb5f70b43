"""How much of what streams up a Hermite spectrum comes back from its end."""

import functools
import math

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.equations.damping import damping_profile

_SPEEDS = np.linspace(0, 2.5, 26) + 0.02j
"""Phase speeds, in units of the scale: those at which particles resonate with a wave."""


def reflection(damping: Host) -> float:
    """The relative error of a Maxwellian's resonant response, when mode n is damped at the rate
    `damping[n]`, in units of the wavenumber times the scale. It is 1 at the most."""
    error = np.abs(_response(damping) - _exact()) / np.abs(_exact().imag)
    return min(math.sqrt(np.mean(error**2)), 1.0)


def _response(damping: Host) -> Host:
    """The density that free streaming gives for a unit source, by a continued fraction."""
    *rows, inverse = _SPEEDS + 1j * damping[:, None]
    for n in range(len(rows), 0, -1):
        inverse = rows[n - 1] - n / 2 / inverse
    return np.asarray(1 / inverse)


@functools.cache
def _exact() -> Host:
    """Minus the plasma dispersion function, to ten digits."""
    return _response(27 * damping_profile(64, 9))
