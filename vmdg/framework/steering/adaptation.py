"""A Hermite basis that follows the plasma."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Protocol

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.libraries import get_backend
from vmdg.framework.decomposition.boxes import even_spans
from vmdg.framework.discretisation.hermite import Bases, HermiteBasis
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.spectra import (
    MANY_MODES,
    hermite_spectrum,
    mean_shape,
    stirred_share,
)
from vmdg.framework.discretisation.state import Fit, State, check_basis
from vmdg.framework.engines.matrices import DeviceMatrices
from vmdg.framework.steering.hot_spots import HotSpots
from vmdg.framework.steering.vortex import holding
from vmdg.framework.steering.wings import Wings
from vmdg.inputs import real

_STIRRED = 0.1
"""The perturbation's share of the spectrum by which a fitted basis has used all its room."""
_LEAD, _LONGEST_LAG = 0.5, 0.15


class BasisPolicy(Protocol):
    def __call__(
        self, basis: HermiteBasis, flow: tuple[float, ...], spread: tuple[float, ...]
    ) -> HermiteBasis:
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
        self, basis: HermiteBasis, flow: tuple[float, ...], spread: tuple[float, ...]
    ) -> HermiteBasis:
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


def _ahead(old: HermiteBasis, new: HermiteBasis, policy: FollowPlasma) -> HermiteBasis:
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


class Moves(NamedTuple):
    """What a review does to the state, by species."""

    bases: Bases
    trims: Mapping[str, Sequence[ModeMatrix]] = MappingProxyType({})
    """Applied first."""


class BasisFollower:
    """Asks a policy about the species whose basis adapts.

    A basis that was fitted to the shape of f keeps its first relation to the mean and the spread:
    the policy is told those that would have given it. The best fit is often too narrow to be
    stable in strong waves, so it widens into the fit's `room` as f changes.
    """

    def __init__(self, initial: State) -> None:
        self._fits, self._anchors = initial.fits, {}
        self._shapes = {n: (initial.bases[n], mean_shape(initial, n)) for n in initial.fits}
        species = initial.space.species
        self._hot_spots = {n: HotSpots(initial, n) for n in initial.bases if species[n].adapt_basis}
        self._wings = {n: Wings(initial, n, n not in initial.fits) for n in self._hot_spots}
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
        needs_a_taper: Callable[[str], bool] = lambda name: False,
    ) -> Moves:
        """The `steered` species, whose damping is left to the run, also have their wings and hot
        spots seen to, or get a taper. `late` says that several steps have passed. All ranks must
        call."""
        wanted, trims = {}, {}
        for name, basis in state.bases.items():
            if not state.space.species[name].adapt_basis:
                continue
            flow, spread = self._moments(state, name)
            is_steered = name in steered and isinstance(policy, FollowPlasma)
            if is_steered and np.isfinite(spread).all() and needs_a_taper(name):
                across = policy(basis, tuple(flow.tolist()), tuple(spread.tolist()))
                if (new := holding(state, name, across)) != basis:
                    wanted[name] = new
                continue
            if name in self._anchors:
                offset, narrowing, first = self._anchors[name]
                if max(room := self._fits[name].room) > 1:
                    change = stirred_share(state, name) - first + self._reshaped(state, name)
                    stirred = np.clip(change / _STIRRED, 0, 1)
                    narrowing = narrowing * np.power(room, stirred)
                flow, spread = flow + offset, spread * narrowing
            if is_steered and not any(basis.taper):
                spectrum = None
                if max(basis.modes) >= MANY_MODES:
                    spectrum = hermite_spectrum(state, name)
                    spread, trims[name] = self._wings[name].advice(state, spectrum, spread)
                spread = np.maximum(spread, self._hot_spots[name].least_spread(state, spectrum))
            if np.isfinite(spread).all():
                new = policy(basis, tuple(flow.tolist()), tuple(spread.tolist()))
                if new != basis and late and isinstance(policy, FollowPlasma):
                    new = _ahead(basis, new, policy)
                if new != basis:
                    wanted[name] = new
        return Moves(wanted, {name: own for name, own in trims.items() if own})

    def _reshaped(self, state: State, name: str) -> float:
        """The squared change of the mean shape of f, over its own square. Collisions change it
        with no wave."""
        basis, first = self._shapes[name]
        change = DeviceMatrices(get_backend(), [basis.change_to(state.bases[name])])
        then, now = change(first.reshape(1, -1))[0].ravel(), mean_shape(state, name).ravel()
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


def remap(state: State, moves: Moves, out: Array) -> State:
    """`state` trimmed and re-expanded in new bases, written into the flat array `out`."""
    space, (bases, trims) = state.space, moves
    for name, basis in bases.items():
        check_basis(space, name, basis)
    moved = attrs.evolve(state, bases={**state.bases, **bases}, array=out)
    for name in space.blocks:
        if name in bases or name in trims:
            change = state.bases[name].change_to(moved.bases[name])
            for trim in trims.get(name, ()):
                change = change @ trim
            _change(space, change, state[name], moved[name])
        elif out is not state.array:
            moved[name] = state[name]
    return moved


def _change(space: PhaseSpace, matrix: ModeMatrix, source: Array, target: Array) -> None:
    change, shape = DeviceMatrices(space.backend, [matrix]), (-1, math.prod(matrix.shape))
    rows, new_rows = space.xp.reshape(source, shape), space.xp.reshape(target, shape)

    def apply(span: slice) -> None:
        new_rows[span, :] = change(rows[span, :])[0]

    pieces = min(math.ceil(math.prod(rows.shape) / space.backend.chunk_size), rows.shape[0])
    with np.errstate(all="ignore"):
        space.backend.map(apply, even_spans(0, rows.shape[0], pieces))
