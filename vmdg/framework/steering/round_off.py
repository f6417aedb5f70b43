"""Whether a wave in the density is too weak for the precision.

Each step rounds the density, which is mostly background. A transverse wave lives in coefficients
that have none, and keeps its digits however weak it is.
"""

import math
from collections.abc import Iterator

from vmdg.framework.discretisation.mesh import width_ranges
from vmdg.framework.discretisation.sizes import Variation
from vmdg.framework.discretisation.state import State
from vmdg.framework.steering.finding import TOLERANCE, Finding
from vmdg.framework.steering.survey import Survey, structure

_SEED = 1e-13
"""A change across a cell that is more than the noise of a projection."""
_INCIDENTAL = 1e-3
"""Below this share of a species' whole ripple, a compression is not what the run is about."""
_DROWNED = 20
"""In roundings. An instability grows from those, and not from a seed that is weaker than this."""
_WANDER = 0.04
"""The error of the wave's energy, in units of the rounding of all steps over the compression."""


class RoundOff:
    """A plasma that starts with no compression is not judged: it has round-off, and no wave."""

    def __init__(self, initial: State) -> None:
        widths, varied = width_ranges(initial.space.mesh), structure(initial)[0]
        self._seed = 0.0
        for name in initial.bases:
            for axis, slopes in enumerate(varied[name].slopes):
                if sum(_fluid(initial, name, axis, varied[name], slopes)) * widths[axis][0] > _SEED:
                    ripples = _fluid(initial, name, axis, varied[name], varied[name].ripple)
                    self._seed = max(self._seed, *ripples)
        fluids = [varied[name] for name in initial.bases if varied[name].mean[0] > 0]
        if any(
            self._seed < _INCIDENTAL * math.sqrt(sum(own.ripple)) / own.mean[0] for own in fluids
        ):
            self._seed = 0.0

    def findings(
        self, state: State, look: Survey, steps: int, sums: dict[str, float]
    ) -> Iterator[Finding]:
        if (error := self._error(state, look, steps, sums)) < TOLERANCE / 2:
            return
        precision = state.space.backend.precision
        fix = "raise its amplitude" + ", or use --precision float64" * (precision != "float64")
        yield Finding(
            error / TOLERANCE,
            "precision",
            f"the wave in the density is too weak for the round-off of {precision}. To cure it, "
            f"{fix}.",
        )

    def _error(self, state: State, look: Survey, steps: int, sums: dict[str, float]) -> float:
        """That of the wave's energy, as a share of its peak. `sums` keeps the highest compression,
        |dn/dt| / n, of any species so far."""
        epsilon, fastest = state.space.backend.epsilon, sums.get("compression", 0.0)
        if self._seed < _DROWNED * epsilon:
            return math.inf if self._seed else 0.0
        for name, basis in state.bases.items():
            for axis, slopes in enumerate(look.variations[name].slopes):
                density, flux = _fluid(state, name, axis, look.variations[name], slopes)
                rate = abs(basis.shift[axis]) * density + basis.scale[axis] * flux / math.sqrt(2)
                fastest = max(fastest, rate)
        sums["compression"] = fastest
        return _WANDER * math.sqrt(steps) * epsilon / (fastest or math.inf)


def _fluid(
    state: State, name: str, axis: int, varied: Variation, squares: list[float]
) -> tuple[float, float]:
    """The roots of two of the low modes' `squares`, over the mean density: that of the density, and
    that of the flux along an axis."""
    shape, mean = [min(count, 3) for count in state.bases[name].modes], varied.mean[0] or math.inf
    flux = squares[math.prod(shape[axis + 1 :])] if shape[axis] > 1 else 0.0
    return math.sqrt(squares[0]) / abs(mean), math.sqrt(flux) / abs(mean)
