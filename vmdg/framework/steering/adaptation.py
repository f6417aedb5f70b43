"""A Hermite basis that follows the plasma."""

import math
from collections.abc import Container
from typing import Protocol

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.backends.libraries import HOST
from vmdg.framework.discretisation.axis import transformed
from vmdg.framework.discretisation.basis import HermiteBasis, VelocityBasis, changes
from vmdg.framework.discretisation.spectra import (
    mean_shape,
    stirred_share,
)
from vmdg.framework.discretisation.state import Fit, State
from vmdg.framework.steering.hot_spots import HotSpots
from vmdg.inputs import real

_STIRRED = 0.1
"""The perturbation's share of the spectrum by which a fitted basis has used all its room."""
_LEAD, _LONGEST_LAG = 0.5, 0.15


class BasisPolicy(Protocol):
    def __call__(
        self, basis: VelocityBasis, flow: tuple[float, ...], spread: tuple[float, ...]
    ) -> VelocityBasis:
        """The basis to go on in, given a species' mean velocity along each axis over the whole
        domain, and its root-mean-square spread about that. Return `basis` to leave it."""


@attrs.frozen
class FollowPlasma:
    """On each axis with three modes or more: move the shift to the mean flow when that is
    `shift_threshold` scales away, and widen the scale to sqrt(2) times the spread when that is
    wider by the fraction `scale_threshold`. It never narrows: that amplifies the high modes."""

    scale_threshold: float = 0.02
    shift_threshold: float = 0.05

    def __attrs_post_init__(self) -> None:
        real("scale_threshold", self.scale_threshold, positive=True)
        real("shift_threshold", self.shift_threshold, positive=True)

    def __call__(
        self, basis: VelocityBasis, flow: tuple[float, ...], spread: tuple[float, ...]
    ) -> VelocityBasis:
        scale, shift = list(basis.scale), list(basis.shift)
        for axis, modes in enumerate(basis.modes):
            if modes < 3:
                continue
            if abs(flow[axis] - shift[axis]) > self.shift_threshold * scale[axis]:
                shift[axis] = flow[axis]
            wanted = math.sqrt(2) * math.hypot(spread[axis], flow[axis] - shift[axis])
            if wanted > (1 + self.scale_threshold) * scale[axis]:
                scale[axis] = wanted
        unchanged = (tuple(scale), tuple(shift)) == (basis.scale, basis.shift)
        return basis if unchanged else HermiteBasis(basis.modes, scale, shift)


def _ahead(old: VelocityBasis, new: VelocityBasis, policy: FollowPlasma) -> VelocityBasis:
    """A basis that is looked at only now and then lags behind the plasma. Going on by half of
    what was missed keeps it, on average, where one that is looked at after each step would be."""
    scale, shift = list(new.scale), list(new.shift)
    for axis, width in enumerate(old.scale):
        missed = scale[axis] / width / (1 + policy.scale_threshold)
        scale[axis] *= min(max(missed, 1), 1 + _LONGEST_LAG) ** _LEAD
        moved = (shift[axis] - old.shift[axis]) / width
        missed = min(max(abs(moved) - policy.shift_threshold, 0), _LONGEST_LAG)
        shift[axis] += _LEAD * math.copysign(missed, moved) * width
    return HermiteBasis(new.modes, scale, shift)


class BasisFollower:
    """Asks a policy about the species whose basis adapts.

    A basis that was fitted to the shape of f keeps its first relation to the mean and the spread:
    the policy is told those that would have given it. The best fit is often too narrow to be
    stable in strong waves, so it widens into the fit's `room` as f changes.
    """

    def __init__(self, initial: State) -> None:
        self._fits, self._anchors = initial.fits, {}
        self._shapes = {n: (initial.bases[n].series, mean_shape(initial, n)) for n in initial.fits}
        species = initial.space.species
        self._hot_spots = {n: HotSpots(initial, n) for n in initial.bases if species[n].adapt_basis}
        for name in initial.fits:
            basis, (flow, spread) = initial.bases[name], self._moments(initial, name)
            narrowing = np.minimum(basis.scale / (math.sqrt(2) * spread + 1e-300), 1)
            self._anchors[name] = basis.shift - flow, narrowing, stirred_share(initial, name)

    def wanted(
        self,
        state: State,
        policy: BasisPolicy,
        steered: Container[str] = (),
        late: bool = False,
    ) -> dict[str, VelocityBasis]:
        """The bases that are to change, along their Hermite axes. The `steered` species, whose
        damping is left to the run, also have their hot spots seen to. `late` says that several
        steps have passed. All ranks must call."""
        wanted = {}
        for name, basis in state.bases.items():
            moving = [n for a, n in enumerate(basis.modes) if a not in basis.grids and n > 1]
            if not state.space.species[name].adapt_basis or (basis.grids and not moving):
                continue
            flow, spread = self._moments(state, name)
            if name in self._anchors:
                offset, narrowing, first = self._anchors[name]
                if max(room := self._fits[name].room) > 1:
                    change = stirred_share(state, name) - first + self._reshaped(state, name)
                    stirred = np.clip(change / _STIRRED, 0, 1)
                    narrowing = narrowing * np.power(room, stirred)
                flow, spread = flow + offset, spread * narrowing
            if name in steered and isinstance(policy, FollowPlasma):
                spread = np.maximum(spread, self._hot_spots[name].least_spread(state))
            if np.isfinite(spread).all():
                new = policy(series := basis.series, tuple(flow.tolist()), tuple(spread.tolist()))
                if new != series and late and isinstance(policy, FollowPlasma):
                    new = _ahead(series, new, policy)
                if new != series and basis.grids:
                    new = new._with(basis.grids)
                if new not in (series, basis):
                    wanted[name] = new
        return wanted

    def _reshaped(self, state: State, name: str) -> float:
        """The squared change of the mean shape of f, over its own square. Collisions change it
        with no wave."""
        basis, first = self._shapes[name]
        then = transformed(HOST, first, changes(basis, state.bases[name].series))
        now = mean_shape(state, name)
        return float(np.sum((now - then) ** 2) / (np.sum(now**2) or 1.0))

    def _moments(self, state: State, name: str) -> tuple[Host, Host]:
        """The mean velocity and the spread about it, of the domain and what flows into it."""
        means, (flow, spread) = state.mean_low_modes(name), np.full((2, 3), np.nan)
        density, (outside, flux, squares) = means[0, 0, 0], self._fits.get(name, Fit()).inflow
        for axis, line in enumerate((means[:, 0, 0], means[0, :, 0], means[0, 0, :])):
            if not density > 0:
                break
            mean, variance = state.bases[name].mean_and_variance(axis, line.tolist())
            if outside:
                square = (density * (variance + mean**2) + squares[axis]) / (density + outside)
                mean = (density * mean + flux[axis]) / (density + outside)
                variance = square - mean**2
            # Towards a wall the basis cannot shift, so the flow counts as spread.
            pinned = state.space.mesh.mirrors(axis)
            flow[axis] = 0.0 if pinned else mean
            spread[axis] = math.sqrt(max(variance + pinned * mean * mean, 0))
        return flow, spread
