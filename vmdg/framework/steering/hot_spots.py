"""Room in a basis for the places that grow much hotter than the mean."""

from collections.abc import Iterable

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.spectra import (
    MANY_MODES,
    UNDER_RESOLVED,
    hermite_spectrum,
    in_filled_cells,
    line_along,
    tail_shares,
)
from vmdg.framework.discretisation.state import State

_FEW_MODES = range(4, MANY_MODES)
_HOTTEST = 1.6
"""The highest temperature of a cell, over its basis's. A Maxwellian's series diverges from 2, and a
shock heats quickly. But in a much wider basis, the damping makes the coldest cells unstable."""


class HotSpots:
    """An f that starts hotter than its basis, as a fitted one may, has the same room to grow."""

    def __init__(self, initial: State, name: str) -> None:
        self._name, basis = name, initial.bases[name]
        first = 2 * _highest_variances(initial, name, range(3)) / np.square(basis.scale)
        self._allowed = _HOTTEST * np.maximum(first, 1)

    def least_spread(self, state: State) -> Host:
        """Along each axis. It is zero where the damping tames a diverging series, as it does with
        many modes until the last ones fill. All ranks must call."""
        name, modes = self._name, state.bases[self._name].series.modes
        untamed = [count in _FEW_MODES for count in modes]
        if max(modes) >= MANY_MODES:
            spectrum = hermite_spectrum(state, name)
            untamed = (untamed | (tail_shares(spectrum) > UNDER_RESOLVED)).tolist()
        if not any(untamed):
            return np.zeros(3)
        variances = _highest_variances(state, name, [a for a in range(3) if untamed[a]])
        return np.asarray(np.sqrt(variances / self._allowed))


def _highest_variances(state: State, name: str, axes: Iterable[int]) -> Host:
    """Zero along the other axes."""
    space, basis, variances = state.space, state.bases[name], np.zeros(3)
    cells = in_filled_cells(state, name, state.low_modes(name))
    for axis in axes:
        line = line_along(cells, axis).T
        variances[axis] = basis.mean_and_variance(axis, list(line))[1].max(initial=0)
    return space.decomposition.max(variances)
