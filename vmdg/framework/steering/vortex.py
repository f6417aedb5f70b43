"""The basis for a species that an electrostatic wave traps or shakes: a tapered one, no wider than
it must be to hold the particles. docs/method.md gives the reasons for each number."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation import tapered
from vmdg.framework.discretisation.hermite import HermiteBasis
from vmdg.framework.discretisation.sizes import variations
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.spectra import line_along, mean_shape, stirred_share
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.operators import Operator, bare
from vmdg.framework.steering.survey import is_electrostatic

_FEWEST_MODES = 32
_BOUNCE, _STIRRED = 1.0, 0.01
"""The bounce phase, and the perturbation's share of the spectrum, either of which calls for it."""
_LEAK = 16
"""With a taper of exp(-_LEAK / N), the last mode holds the same small part of the fluid moments at
any count N. Nearer 1, making up for that part would be unstable."""
_LEFT_OUT = 3e-5
"""The share of the particles beyond either end of their extent."""
_FILLED, _SLACK = 0.8, 1.1
"""The share of the nodes' range that the extent is given with the fewest modes, and the factor by
which it may then grow."""
_TAILS = 6
"""In spreads. What a drifting plasma has left further behind is let go."""
_BLUR = 0.7
"""In spacings of the nodes. Ripples at that scale are no particles."""


def may_taper(operators: Sequence[Operator]) -> bool:
    """Only if each class says so itself: a matrix written by hand assumes the usual functions."""
    return all(vars(type(bare(operator))).get("suits_a_taper") for operator in operators)


def needs_a_taper(state: State, name: str, light: bool) -> bool:
    """With `light` there may be a B, which would turn the narrow axis into
    a wide one. All ranks must call."""
    space, basis = state.space, state.bases[name]
    count, *across = basis.modes
    if space.mesh.periodic != (True,) or count < _FEWEST_MODES or (light and max(across) > 1):
        return False
    if basis.taper[0]:
        return True
    if not stirred_share(state, name) > _STIRRED:
        return False
    return is_electrostatic(variations(space, {FIELDS: state.fields})[FIELDS], 0)


def holding(state: State, name: str, across: HermiteBasis) -> HermiteBasis:
    """The basis that the species now needs along vx, with vy and vz as in `across`. All ranks must
    call."""
    present, shape = state.bases[name], line_along(mean_shape(state, name), 0)
    count, scale, shift, had = len(shape), present.scale[0], present.shift[0], present.taper[0]
    # Rounded, so that a checkpoint has the same on any machine.
    taper = round(math.exp(-_LEAK / count), 3)
    # More modes go partly to finer detail, and partly to the tails.
    room = _FILLED * (_FEWEST_MODES / count) ** 0.2 * tapered.last_node(count, taper)
    low, high = _lowest(shape, had), -_lowest((-1) ** np.arange(count) * shape, had)
    if taper != had or max(-low, high) > _SLACK * room:
        if taper == had:
            # A negative ripple can hide the particles beyond it, so what was held stays held.
            flow, variance = present.mean_and_variance(0, shape[:3].tolist())
            middle, tails = (flow - shift) / scale, _TAILS * math.sqrt(abs(variance)) / scale
            low, high = min(low, max(-room, middle - tails)), max(high, min(room, middle + tails))
        scale, shift = scale * (high - low) / 2 / room, shift + scale * (high + low) / 2
    scales, shifts = (scale, *across.scale[1:]), (shift, *across.shift[1:])
    return HermiteBasis(present.modes, scales, shifts, taper=(taper, 0.0, 0.0))


def _lowest(shape: Host, taper: float) -> float:
    """The xi at which the particles end. It is sought from the middle outwards, so that stray
    ripples do not count."""
    places, weights, blur = _grid(len(shape), taper)
    shares = np.convolve(weights @ shape, blur, "same")
    below = np.cumsum(shares) - shares / 2
    return float(places[np.flatnonzero(below[: np.argmax(below > 0.5)] < _LEFT_OUT).max(initial=0)])


@functools.lru_cache(maxsize=8)
def _grid(count: int, taper: float) -> tuple[Host, Host, Host]:
    """Values of xi, the weights [place, mode] that give the share of the particles at each, and
    the kernel of the blur."""
    last = tapered.last_node(count, taper)
    places, spacing = np.linspace(-last - 3, last + 3, 8 * count, retstep=True)
    offsets = np.arange(-20, 21) * spacing / (_BLUR * math.pi / 2 * last / count)
    blur = np.exp(-(offsets**2) / 2) if taper else np.ones(1)
    return places, tapered.functions(places, count, taper) * spacing, blur / blur.sum()
