"""The wings of a basis of many modes, where a strong wave would blow it up.

A coefficient measures f against the basis's Maxwellian, so whatever a wave throws far out counts
hugely, and the truncation feeds it back. docs/method.md gives the reasons for each number.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.hermite import HermiteBasis
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.sizes import variations
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.spectra import MANY_MODES, line_along
from vmdg.framework.discretisation.state import State
from vmdg.framework.steering.survey import is_electrostatic

_FLAT_TOP = 0.7
"""The scale for a trapped vortex, over that for a Maxwellian of its spread. A vortex has no tails,
and a narrower basis shows finer detail in it."""
_STIRRED = 0.1
"""The share of the spectrum that varies in space, by which f counts as a vortex."""
_WING, _TIP = 4.0, 5.0
"""Where each begins, in scales from the shift."""
_WORTH_TRIMMING = 1e-6
_CORNER = 1e-3
_LEAST_WIDENING = 1.03


class _Nodes(NamedTuple):
    """The Gauss-Hermite nodes of an axis that lie in the wings."""

    places: Host
    vectors: Host
    """[mode, node]"""
    tips: Host
    """The share of each that a trim removes."""


@functools.cache
def _nodes(count: int) -> _Nodes:
    _, places, vectors = HermiteBasis((count, 1, 1), (1, 1, 1)).velocity(0).eigensystem()
    outer = np.abs(places) > _WING
    return _Nodes(places[outer], vectors[:, outer], np.clip(np.abs(places[outer]) - _TIP, 0, 1))


@functools.lru_cache(maxsize=16)
def _trim(modes: tuple[int, ...], axis: int) -> ModeMatrix:
    _, vectors, tips = _nodes(modes[axis])
    removed = (vectors * tips) @ vectors.T
    # Particles, momentum and energy stay.
    removed[:3] = 0
    return ModeMatrix.along(modes, axis, np.eye(modes[axis]) - removed)


def _fills_a_corner(spectrum: Host, axis: int) -> bool:
    """Whether the upper half of this axis holds something that a sum over the other two would hide.
    B feeds those modes, if the basis is wider along one axis than along another."""
    upper = spectrum.swapaxes(axis, 0)[spectrum.shape[axis] // 2 :]
    fluid = upper[:, :3, :3]
    return fluid.size < upper.size and bool(upper.sum() - fluid.sum() > _CORNER * spectrum[0, 0, 0])


class Wings:
    """Of one species, along the periodic axes. All ranks must call."""

    def __init__(self, initial: State, name: str, may_narrow: bool) -> None:
        self._name, self._may_narrow, modes = name, may_narrow, initial.bases[name].modes
        self._allowed: dict[int, float] = {}
        self._trimmed: list[int] = []
        mesh = initial.space.mesh
        for axis, periodic in enumerate([*mesh.periodic, *[all(mesh.periodic)] * 2][:3]):
            if periodic and modes[axis] >= MANY_MODES:
                first = self._power(initial, axis)
                if axis < mesh.dimensions:
                    # More modes resolve more of the wings.
                    self._allowed[axis] = max(min((modes[axis] / 128) ** 3, 0.3), 4 * first.sum())
                # A heavy tail that was given must stay.
                has_tips = first @ _nodes(modes[axis]).tips ** 2 > _WORTH_TRIMMING / 100
                self._trimmed += [] if has_tips else [axis]

    def advice(self, state: State, spectrum: Host, spread: Host) -> tuple[Host, list[ModeMatrix]]:
        """What to tell the policy in place of the true `spread`, and the trims that are due."""
        basis, told = state.bases[self._name], spread.copy()
        trimmed = {axis for axis in self._trimmed if _fills_a_corner(spectrum, axis)}
        for axis, allowed in self._allowed.items():
            present, line = basis.scale[axis] / math.sqrt(2), line_along(spectrum, axis)
            if self._may_narrow and spread[axis] > 1.01 * present and line[0] > 0:
                told[axis] *= self._narrowing(state, axis, line)
            if line[3:].sum() <= _WORTH_TRIMMING * line[0]:
                continue
            power, (places, _, tips) = self._power(state, axis), _nodes(basis.modes[axis])
            if axis in self._trimmed and power @ tips**2 > _WORTH_TRIMMING:
                trimmed.add(axis)
                power = power * (1 - tips) ** 2
            if (total := power.sum()) > allowed:
                # The power at xi goes as exp(xi^2).
                widening = (total / allowed) ** (total / (2 * power @ places**2))
                told[axis] = max(told[axis], present * max(widening, _LEAST_WIDENING))
        return told, [_trim(basis.modes, axis) for axis in sorted(trimmed)]

    def _narrowing(self, state: State, axis: int, line: Host) -> float:
        if not is_electrostatic(variations(state.space, {FIELDS: state.fields})[FIELDS], axis):
            return 1.0
        mean = line_along(state.space.mean(state[self._name][..., 0, :, :, :]), axis)
        return float(_FLAT_TOP ** min((1 - mean @ mean / line.sum()) / _STIRRED, 1))

    def _power(self, state: State, axis: int) -> Host:
        """The spectrum's share at each of the nodes, in units of the squared density."""
        space, line = state.space, line_along(state[self._name], axis)[..., 0, :]
        at_nodes = line @ space.backend.asarray(_nodes(line.shape[-1]).vectors)
        density, *power = space.mean(space.xp.concat([line[..., :1], at_nodes], axis=-1) ** 2)
        return np.asarray(np.array(power) / (density or math.inf))
