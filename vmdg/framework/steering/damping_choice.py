"""Choosing the rate and the order of the hypercollisions on each axis."""

import itertools
import math

import attrs
import numpy as np

from vmdg.framework.discretisation.axis import FLUID
from vmdg.framework.discretisation.grid_axis import DAMPING_ORDER
from vmdg.framework.discretisation.spectra import (
    MANY_MODES,
    in_filled_cells,
    line_along,
)
from vmdg.framework.discretisation.state import Fit, State
from vmdg.framework.equations.damping import HIGHEST_ORDER, Damping, mean_square_excess, peak_mode
from vmdg.framework.equations.terms import ChosenDamping
from vmdg.framework.steering.survey import Motion
from vmdg.integrators.control import on_ladder

FORCING_FACTOR = 2.0
"""The rate that absorbs what the fields drive up the spectrum, over their phase-mixing rate."""
_OCCUPIED = 1e-3
"""A mode belongs to the equilibrium if its mean is this fraction of the density."""
_COLD, _LOW_ORDER = -0.5, 4
"""Below this `Coldness`, damping of up to this order would feed false Langmuir waves."""
_TRAPPED_ORDER, _FEW_TRAPPED_ORDER, _FEW = 0.4, 0.7, 9
"""Shares of the modes. The second holds up to the order `_FEW`."""
_FELT = 0.1
_SLACK = 1.3
"""A rate stays as it is while the one wanted is within this factor."""


def occupied_modes(state: State, species: str) -> list[int]:
    """The last mode along each axis that the mean distribution needs. All ranks must call."""
    mean = state.mean_series(species)
    held = np.abs(mean) > _OCCUPIED * (mean.flat[0] + state.fits.get(species, Fit()).inflow[0])
    held.flat[0] = True
    return list(np.argwhere(held).max(axis=0).tolist())


def damping_order(modes: int, occupied: int) -> int:
    """A quarter of the modes, or more to stay clear of an equilibrium such as a ring."""
    usual = min(max(modes // 4, 3 if modes < 10 else 4), HIGHEST_ORDER)
    return max(usual, min(occupied + 2, 5 * modes // 8, HIGHEST_ORDER)) if occupied > 2 else usual


def streaming_factor(modes: int) -> float:
    """The rate at which the damped modes reflect least, in units of the phase-mixing rate.

    It brings the response of the truncated series nearest to the plasma dispersion function.
    """
    return math.sqrt(2) * min((0.37 if modes < 10 else 0.44) * math.sqrt(modes), 3.2)


def chosen_damping(
    state: State,
    request: ChosenDamping,
    motion: Motion,
    occupied: list[int],
    present: Damping | None = None,
    most: float = math.inf,
    moved: bool = False,
) -> Damping:
    """The damping to go on with: the `present` one while it serves, and its basis has not `moved`.
    The rates add up to `most` at the most."""
    basis = state.bases[request.block]
    modes = basis.series.modes
    occupied = [0 if a in basis.grids else last for a, last in enumerate(occupied)]
    orders = _orders(modes, occupied, motion, present, feels_a_transverse_wave(state, motion))
    streaming = [own * streaming_factor(n) for own, n in zip(motion.streaming, modes, strict=True)]
    forcing = [FORCING_FACTOR * own for own in motion.forcing]
    for a, grid in basis.grids.items():
        # 8 k h + |a| / h. In three modes, the phase-mixing rates are k alpha and 2 |a| / alpha.
        spacing, orders[a] = grid.spacing / grid.scale, DAMPING_ORDER
        streaming[a], forcing[a] = (
            8 * motion.streaming[a] * spacing,
            motion.forcing[a] / 2 / spacing,
        )
    total = [sum(pair) for pair in zip(streaming, forcing, strict=True)]
    orders = [request.order] * 3 if request.order else orders
    wanted = [total[a] if basis.modes[a] > orders[a] else 0.0 for a in range(3)]
    for a in motion.across if not state.space.blocks[request.block].simplex else ():
        # Gyration does not keep to the corner of a box. Undamped, that grows in a strong wave.
        if basis.modes[a] == FLUID:
            wanted[a] = forcing[a]
    negligible = 1e-3 * max(wanted) + 1e-12 * motion.doppler
    allowed = min(most / (sum(wanted) or 1.0), 1)
    wanted = [rate * allowed if rate > negligible else 0.0 for rate in wanted]
    cold = () if max(occupied) > 2 else _cold_axes(state, request.block, motion, orders, present)
    if present is not None and (tuple(orders), cold) == (present.orders, present.cold_axes):
        # Fields swing through zero, so a rate rises at once but falls slowly.
        pairs, floor = list(zip(present.rates, wanted, strict=True)), 10 * negligible
        enough = all(new <= _SLACK * rate + floor for rate, new in pairs)
        if enough and sum(present.rates) <= _SLACK * most:
            wanted = [r / _SLACK if r > _SLACK**2 * new + floor else r for r, new in pairs]
            if tuple(wanted) == present.rates and not (basis.grids or (moved and present.spared)):
                return present
    damping = Damping(tuple(map(on_ladder, wanted)), tuple(orders), cold_axes=cold)
    if max(occupied) <= 2 and not basis.grids:
        return damping
    # Streaming leaves the mean of f alone, so its share of the damping must too. Otherwise even a
    # Maxwellian on a grid would grow ripples in its tails, and those would drive waves.
    shares = tuple(own / (whole or 1.0) for own, whole in zip(streaming, total, strict=True))
    mean = state.mean_modes(request.block).ravel()
    peak = mean[peak_mode(basis, mean)]
    return attrs.evolve(
        damping, spared=tuple((mean / peak).tolist()) if peak > 0 else (), shares=shares
    )


def feels_a_transverse_wave(state: State, motion: Motion) -> bool:
    """One in a periodic 1D box, along any guiding B. Unlike a shock or an X-line, it leaves no hot
    spots, which only a low order would tame."""
    felt = max(motion.forcing[1:]) > _FELT * max(motion.streaming) > motion.crossing
    return felt and tuple(state.space.mesh.periodic) == (True,)


def _orders(
    modes: tuple[int, ...],
    occupied: list[int],
    motion: Motion,
    present: Damping | None,
    transverse: bool,
) -> list[int]:
    """Once waves have trapped the particles, their vortex needs all the modes that it can get. A
    low order scatters them as collisions would, and a whistler or a Weibel mode saturates too high.
    """
    orders = [damping_order(*pair) for pair in zip(modes, occupied, strict=True)]
    for axis, count in enumerate(modes):
        sharp = max(_TRAPPED_ORDER * count, min(_FEW_TRAPPED_ORDER * count, _FEW))
        sharp = min(int(sharp), HIGHEST_ORDER)
        was_sharp = present is not None and present.orders[axis] == sharp
        trapped = count >= MANY_MODES and motion.forcing[axis] > motion.streaming[axis] > 0
        if was_sharp or trapped or transverse:
            orders[axis] = max(orders[axis], sharp)
    return orders


def _cold_axes(
    state: State, name: str, motion: Motion, orders: list[int], present: Damping | None
) -> tuple[int, ...]:
    """Those along which some cell is, or once was, much colder than the basis. Damping such a cell
    towards its own Maxwellian lowers the false growth fourfold or more, but may not end it."""
    modes, already = state.bases[name].series.modes, present.cold_axes if present else ()
    at_risk = [
        axis
        for axis in range(len(state.space.cells))
        if orders[axis] <= min(_LOW_ORDER, modes[axis] - 1) and motion.streaming[axis]
    ]
    if set(at_risk) <= set(already):
        return already
    cells = in_filled_cells(state, name, state.low_modes(name))
    lines = [line_along(cells, axis) for axis in at_risk]
    lowest = [mean_square_excess(line[:, 0], line[:, 2]).min(initial=0) for line in lines]
    is_cold = state.space.decomposition.max([own < _COLD for own in lowest])
    return tuple(sorted({*already, *itertools.compress(at_risk, is_cold)}))
