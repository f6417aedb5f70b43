"""When an axis goes over from a Hermite series to a grid, and which points a grid then has."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vmdg.framework.discretisation.axis import FLUID, VELOCITIES
from vmdg.framework.discretisation.basis import Bases, VelocityBasis
from vmdg.framework.discretisation.extent import LEFT_OUT, MARGIN, Extent
from vmdg.framework.discretisation.grid_axis import DAMPING_ORDER, GridAxis
from vmdg.framework.discretisation.mesh import CYCLIC
from vmdg.framework.discretisation.sizes import field_peak
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import MOST_MODES, MOST_MODES_PER_AXIS
from vmdg.framework.discretisation.spectra import in_filled_cells, line_along, upper_shares
from vmdg.framework.discretisation.state import Fit, State
from vmdg.framework.equations.operators import Operator, stated_terms
from vmdg.framework.equations.rates import SpectralRates
from vmdg.framework.equations.terms import collect
from vmdg.framework.memory import fits_in_memory
from vmdg.integrators.runge_kutta import RungeKutta

OUTGROWN = 1e-2
"""The share of a cell's spectrum in the upper half of a series, from which it gives way. It
is the square of a relative error of about a tenth."""
MOST_GROWTH = 16
"""Of the unknowns, over those that were asked for."""
_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16
_FEWEST = 16
"""Points on a grid that the run chose."""
_WIDEST_SPACING, _WIDEST_STREAMING = 0.7, 0.5
"""In thermal speeds. On a coarser grid a Maxwellian sheds ripples. Along the mesh, Langmuir waves
feel the error in the slope of its tails: they grow at up to 1e-2 plasma frequencies with the first
spacing, and 3e-4 with the second."""


class Plan(NamedTuple):
    bases: Bases
    """The new ones."""
    refusals: Mapping[str, str]
    """Why a species keeps a series that it has outgrown."""


class GridChoice:
    """For a run that was `asked` for on a phase space, and whose `free` species may leave their
    series. A coarser run has a `coarseness` above 1. All ranks must call."""

    def __init__(
        self, asked: PhaseSpace, initial: State, method: RungeKutta, free: Collection[str]
    ) -> None:
        self._asked, self._method, self._fits, self._free = asked, method, initial.fits, free
        self._coldest = {name: _lowest_thermal_speeds(initial, name) for name in initial.bases}
        self.coarseness = 1.0

    def outgrown(self, state: State, name: str) -> list[int]:
        """The axes that are left to the run, and whose series no longer holds f."""
        free = self.free_axes(state.bases[name], name)
        shares = upper_shares(state, name, free)
        # In a geometric spectrum, a shorter series so gives way when the whole one does.
        most = OUTGROWN ** (1 / self.coarseness)
        return [axis for axis, share in zip(free, shares, strict=True) if share > most]

    def free_axes(self, basis: VelocityBasis, name: str) -> list[int]:
        """Three modes or fewer are a fluid model, and were meant as one."""
        kinds = self._asked.species[name].velocity_basis
        series = [a for a in range(3) if a not in basis.grids and basis.modes[a] > FLUID]
        return [axis for axis in series if kinds[axis] == "auto" and name in self._free]

    def turned_into(
        self,
        axes: Collection[int],
        state: State,
        name: str,
        operators: Sequence[Operator],
        time: float,
    ) -> list[int]:
        """These axes, and the free ones that B's main components turn them into. Gyration between
        a grid and a series feeds the last modes of the series."""
        space, basis, turns = state.space, state.bases[name], np.zeros(3)
        stated = (
            term for _, terms in stated_terms(operators, space, state.bases) for term in terms
        )
        for (field, k), force in SpectralRates.of(
            collect(space, stated)[name], basis
        ).forces.items():
            if any(force.rotation):
                peak = field_peak(space, space.backend.contiguous(field(time, state)))[k]
                turns += peak * np.array(force.rotation)
        joined = set(axes)
        for about, *pair in CYCLIC * 2:
            if turns[about] > turns.max() / 3 and joined & set(pair):
                joined |= set(pair)
        return sorted(joined & set(self.free_axes(basis, name)))

    def extents(self, state: State, name: str, axes: Collection[int]) -> dict[int, Extent]:
        return {a: Extent(*self._ends(state, name, a), self._coldest[name][a]) for a in axes}

    def plan(
        self, state: State, new: Mapping[str, Mapping[int, Extent]], follow: bool = True
    ) -> Plan:
        """With `new` grids for these extents. The present ones may `follow` their particles."""
        bases, refusals = dict(state.bases), {}
        for name, basis in state.bases.items():
            moved = {a: self._following(state, name, a) for a in basis.grids if follow}
            if moved and moved != basis.grids:
                bases[name] = self._affordable(bases, name, basis._with(moved)) or basis._with(
                    {a: GridAxis.between(*own.range, basis.modes[a]) for a, own in moved.items()}
                )
        for name, extents in new.items():
            grids = {a: self._first(name, a, own, len(extents)) for a, own in extents.items()}
            wanted = bases[name]._with(grids)
            # Beside other grids, a coarse one does better than a series that is outgrown.
            if bases[name].grids and (shared := self._affordable(bases, name, wanted)):
                bases[name] = shared
            elif excess := self._excess(bases | {name: wanted}):
                refusals[name] = refusal(name, wanted, grids, excess)
            else:
                bases[name] = wanted
        return Plan({n: own for n, own in bases.items() if own != state.bases[n]}, refusals)

    def _affordable(self, bases: Bases, name: str, wanted: VelocityBasis) -> VelocityBasis | None:
        """With points taken from the finest of the grids that the run chose, until it may replace
        the species' basis among these."""
        kinds, present = self._asked.species[name].velocity_basis, math.prod(bases[name].modes)
        while math.prod(wanted.modes) > present and self._excess({**bases, name: wanted}):
            grids = wanted.grids
            axes = [a for a, own in grids.items() if kinds[a] == "auto" and own.count > _FEWEST]
            if not axes:
                return None
            axis = min(axes, key=lambda a: grids[a].spacing / self._coldest[name][a])
            count = _rounded(grids[axis].count - 0.5, math.floor)
            wanted = wanted._with({axis: GridAxis.between(*grids[axis].range, count)})
        return wanted

    def _first(self, name: str, axis: int, extent: Extent, together: int) -> GridAxis:
        """It shows what the series could, and has at least twice its unknowns."""
        low, high = extent.range(self._asked.mesh.mirrors(axis))
        least = 2 ** (1 / together) * self._asked.species[name].modes[axis]
        count = max((high - low) / self._spacing(name, axis, extent.thermal_speed), least)
        return GridAxis.between(low, high, _rounded(count))

    def _spacing(self, name: str, axis: int, thermal_speed: float) -> float:
        """Half the finest wavelength of the series that was asked for, or less."""
        finest = math.pi / math.sqrt(self._asked.species[name].modes[axis])
        widest = _WIDEST_STREAMING if axis < self._asked.mesh.dimensions else _WIDEST_SPACING
        return thermal_speed * min(widest * self.coarseness, finest)

    def _following(self, state: State, name: str, axis: int) -> GridAxis:
        """It keeps its count, unless the run chose it and its points would be too far apart."""
        kind, grid = self._asked.species[name], state.bases[name].grids[axis]
        if kind.velocity_range[axis]:
            return grid
        extent, (first, last) = Extent(*self._ends(state, name, axis), 0.0), grid.range
        room = MARGIN / 3 * (extent.high - extent.low)
        if not (extent.low < first + room or extent.high > last - room):
            return grid
        low, high = extent.range(state.space.mesh.mirrors(axis))
        if not all(state.space.mesh.periodic):
            # What flowed in before may do so again.
            low, high = min(low, first), max(high, last)
        count, spacing = grid.count, max(grid.spacing, (high - low) / grid.count)
        widest = max(grid.spacing, self._spacing(name, axis, self._coldest[name][axis]))
        if kind.velocity_basis[axis] == "auto" and spacing > widest:
            count, spacing = _rounded((high - low) / widest), widest
        # Whole steps, so that at the same spacing nothing is interpolated.
        middle = grid.shift + round(((low + high) / 2 - grid.shift) / spacing) * spacing
        return GridAxis.between(middle - count * spacing / 2, middle + count * spacing / 2, count)

    def _ends(self, state: State, name: str, axis: int) -> tuple[float, float]:
        """Of the particles, and of what flows in. f is smoothed over its finest ripples, and what
        is left counts with either sign."""
        own, grid = state.bases[name].axes[axis], state.bases[name].grids.get(axis)
        line = state.space.mean(state.marginal(name, [axis])[..., 0, :])
        if grid is None:
            reach = own.scale * (math.sqrt(2 * own.count) + 3)
            grid = GridAxis.between(own.shift - reach, own.shift + reach, 2 * own.count + 32)
            line = own.functions(grid.points) @ line
        shares = np.convolve(line, _SMOOTHING)
        if not (total := np.abs(shares).sum()) > 0:
            return own.shift - 2 * own.scale, own.shift + 2 * own.scale
        left_out = LEFT_OUT
        if self._asked.species[name].velocity_basis[axis] == "grid":
            # Room for its own ripples would coarsen it further, and so make more of them.
            ripples = np.abs(np.diff(line, 2 * DAMPING_ORDER)).sum() / 4**DAMPING_ORDER
            left_out = max(left_out, min(ripples / total, 0.01))
        if len(state.bases[name].grids) > 1:
            # Gyration spreads noise over whatever room it is given. Half of noise is negative.
            left_out = max(left_out, min(-2 * shares[shares < 0].sum() / total, 0.01))
        below = np.r_[0, np.abs(shares).cumsum()] / total
        places = np.interp([left_out, 1 - left_out], below, np.arange(-2, grid.count + 3))
        # Rounded, since a tail magnifies round-off, which differs with the count of ranks.
        first, last = grid.range[0] + grid.spacing * places.round(2)
        # The smoothing has moved each end out by about a spacing.
        inset = min(1.25 * grid.spacing, (last - first) / 4)
        low, high = float(first + inset), float(last - inset)
        density, flux, squares = self._fits.get(name, Fit()).inflow
        if density:
            mean = flux[axis] / density
            inflow = Extent.of_maxwellian(mean, math.sqrt(abs(squares[axis] / density - mean**2)))
            low, high = min(low, inflow.low), max(high, inflow.high)
        return low, high

    def _excess(self, bases: Bases) -> str:
        """What these bases would cost, if that is too much."""
        counts, kinds = [math.prod(own.modes) for own in bases.values()], self._asked.species
        asked = sum(kind.mode_count for kind in kinds.values())
        growth = sum(counts) / asked
        longest = max(max(own.modes) for own in bases.values())
        if fits := max(counts) <= MOST_MODES and longest <= MOST_MODES_PER_AXIS:
            growth = sum(kinds[n].in_basis(own).mode_count for n, own in bases.items()) / asked
        if growth > MOST_GROWTH or not fits:
            return f"{growth:.0f} times the unknowns"
        if not fits_in_memory(self._asked.for_bases(bases), self._method):
            return f"{growth:.2g} times the unknowns, and more memory than is free"
        return ""


def refusal(name: str, basis: VelocityBasis, axes: Collection[int], cost: str) -> str:
    kinds = ", ".join(f'"{kind}"' for kind in basis.kinds)
    return (
        f"species {name} has outgrown its Hermite series along {_listed(axes)}, and keeps it, "
        f"since a grid would take {cost}. For that grid, set its modes = {list(basis.modes)} and "
        f"velocity_basis = [{kinds}]."
    )


def went_over(time: float, name: str, old: VelocityBasis, new: VelocityBasis) -> list[str]:
    axes = [axis for axis in new.grids if axis not in old.grids]
    points = " x ".join(str(new.modes[axis]) for axis in axes)
    note = f"at t = {time:.4g}, species {name} went over to a grid of {points} points"
    return [f"{note} along {_listed(axes)}"] if axes else []


def _listed(axes: Collection[int]) -> str:
    return ", ".join(VELOCITIES[axis] for axis in sorted(axes))


def _rounded(count: float, rounding: Callable[[float], int] = math.ceil) -> int:
    """To one of a few counts, whose kernels are then compiled once."""
    step = max(2 ** int(math.log2(count) - 2), 8)
    return max(rounding(count / step - 1e-6) * step, _FEWEST)


def _lowest_thermal_speeds(state: State, name: str) -> Sequence[float]:
    """Of any cell, or of the basis if it is colder still."""
    basis, cells = state.bases[name], in_filled_cells(state, name, state.low_modes(name))
    variances = [basis.mean_and_variance(a, list(line_along(cells, a).T))[1] for a in range(3)]
    lowest = [
        own[own > 0].min(initial=scale**2 / 2)
        for own, scale in zip(variances, basis.scale, strict=True)
    ]
    return list(np.sqrt(-state.space.decomposition.max(np.negative(lowest))).tolist())
