"""How far two histories of one problem differ, apart from the phases of their waves.

Each column is averaged over a window a fifth of the run wide, so that a shift of phase drops out.
A wave that grew from a small seed may also have started late in one run, and is allowed that delay.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import Doubt
from vmdg.io.files import whole_file

Table: TypeAlias = Mapping[str, Host]
"""The columns of a history."""

_BINS = 200
_WINDOW = np.hanning(2 * _BINS // 5 + 1)
_FADED = 1e-3
"""An energy below this share of the waves' peak is compared with that share instead."""
_GROWN = 100
"""A wave whose energy has grown by this factor came from a seed."""
_ROUND_OFF = 1e-20
"""Of the total energy: fields this weak are the noise of a projection."""
_FIELDS = ("energy_electric", "energy_magnetic", "fluctuation_electric", "fluctuation_magnetic")


class Differences(NamedTuple):
    time: Host
    relative: dict[str, Host]
    """By column. A probe's is that of its amplitude."""

    @property
    def largest(self) -> dict[str, float]:
        return {column: float(values.max()) for column, values in self.relative.items()}

    def doubts(self, tolerance: float) -> list[Doubt]:
        """About the column that passes the tolerance first, and the one that passes it furthest."""
        largest = {column: own for column, own in self.largest.items() if own > tolerance}
        since = {
            c: float(self.time[max(int(np.argmax(self.relative[c] > tolerance)) - 1, 0)])
            for c in largest
        }
        first = sorted(largest, key=lambda column: (since[column], -largest[column]))[:1]
        worst = [
            c
            for c in sorted(largest, key=largest.__getitem__)[-1:]
            if largest[c] > 2 * largest[first[0]]
        ]
        return [
            Doubt(f"{difference_in_words(c, largest[c])}, after t = {since[c]:.3g}.", c, since[c])
            for c in first + worst
        ]

    def write(self, path: Path) -> None:
        rows = np.column_stack([self.time, *self.relative.values()])
        with whole_file(path) as file:
            np.savetxt(
                file, rows, "%.9g", ",", header=",".join(["time", *self.relative]), comments=""
            )


def difference_in_words(column: str, share: float) -> str:
    kind, _, rest = column.partition("_")
    name = {
        "energy": f"the kinetic energy of {rest[8:]}"
        if rest[:7] == "kinetic"
        else f"the {rest} energy",
        "fluctuation": f"the fluctuating {rest} energy",
        "particles": f"the count of {rest}",
        "probe": f"the amplitude of {column.removesuffix('_re').removesuffix('_im')}",
    }[kind]
    size = f"{float(f'{100 * share:.2g}'):g}%" if share >= 1e-4 else "under 0.01%"
    return f"{name} differs by {size} from a coarser run"


def differences(run: Table, other: Table, ripples: Mapping[str, float]) -> Differences | None:
    """Over the times that both have, if any. `ripples` are the most that the quantity of each probe
    has varied over the box, by column: a probe far weaker than that is at a node."""
    if not (run and other and len(run["time"]) and len(other["time"])):
        return None
    start, stop = max(run["time"][0], other["time"][0]), min(run["time"][-1], other["time"][-1])
    if not start < stop:
        return None
    edges = np.linspace(start, stop, _BINS + 1)
    waves = [own["energy_electric"] + own["fluctuation_magnetic"] for own in (run, other)]
    floor = max(_FADED * waves[0].max(), _ROUND_OFF * run["energy_total"].max(), 1e-300)
    delay = _delay(
        *(_binned(own["time"], wave, edges) for own, wave in zip((run, other), waves, strict=True))
    )
    delay *= (stop - start) / _BINS

    def compared(values: list[Host], least: float, power: float) -> Host:
        found = []
        for shift in {0.0, delay}:
            inside = (edges[:-1] + shift >= start - 1e-9 * stop) & (
                edges[1:] + shift <= stop * (1 + 1e-9)
            )
            means = [
                _smoothed(_binned(own["time"], series, edges + moved), inside) ** power
                for own, series, moved in zip((run, other), values, (0.0, shift), strict=True)
            ]
            found.append(np.abs(means[1] - means[0]) / np.maximum(np.abs(means[0]), least))
        return np.asarray(np.nan_to_num(np.fmin.reduce(found), nan=1e30, posinf=1e30))

    relative = {}
    with np.errstate(all="ignore"):
        for column in (name for name in run if name in other):
            values = [run[column], other[column]]
            if column in _FIELDS:
                relative[column] = compared(values, floor, 1)
            elif column.startswith(("energy_kinetic_", "particles_")):
                relative[column] = compared(values, max(_FADED * values[0].max(), 1e-300), 1)
            elif column in ripples:
                # A probe that has left the box is NaN.
                squares = list(map(np.nan_to_num, _squared_amplitudes(column, run, other)))
                size = max(math.sqrt(squares[0].max()), ripples[column])
                noise = math.sqrt(_ROUND_OFF) * np.nanmax(np.abs(np.r_[values[0], 1]))
                relative[column] = compared(squares, max(math.sqrt(_FADED) * size, noise), 0.5)
    return Differences((edges[1:] + edges[:-1]) / 2, relative)


def _squared_amplitudes(column: str, run: Table, other: Table) -> list[Host]:
    """Of a Fourier mode, or of a value at a point about its mean over the run."""
    stem = column[:-3]
    if column[-3:] in ("_re", "_im") and {f"{stem}_re", f"{stem}_im"} <= set(run):
        return [own[f"{stem}_re"] ** 2 + own[f"{stem}_im"] ** 2 for own in (run, other)]
    mean = np.nansum(run[column]) / max(np.isfinite(run[column]).sum(), 1)
    return [(own[column] - mean) ** 2 for own in (run, other)]


def _binned(time: Host, values: Host, edges: Host) -> Host:
    """The means of the line through the values."""
    points = np.union1d(time, np.clip(edges, time[0], time[-1]))
    line = np.interp(points, time, values)
    bins = np.searchsorted(edges, (points[1:] + points[:-1]) / 2)
    sums = np.bincount(bins, np.diff(points) * (line[1:] + line[:-1]) / 2, len(edges) + 1)
    return np.asarray(sums[1 : len(edges)] / np.diff(edges))


def _smoothed(means: Host, inside: Host) -> Host:
    total, weight = (np.convolve(own, _WINDOW, "same") for own in (means * inside, inside))
    return np.asarray(total / weight)


def _delay(run: Host, other: Host) -> float:
    """In bins, from when each reaches half of the lower of their peaks."""
    peak = min(run.max(), other.max())
    if not peak > _GROWN * max(run[0], other[0]):
        return 0.0
    logs = [np.log(np.maximum.accumulate(own) + 1e-300) for own in (run, other)]
    first, second = (float(np.interp(math.log(peak / 2), own, np.arange(len(own)))) for own in logs)
    return second - first
