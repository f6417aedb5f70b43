"""The Hermite spectrum of a species. Along a grid, it has the three modes of the fluid moments."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.libraries import HOST
from vmdg.framework.decomposition.boxes import even_spans
from vmdg.framework.discretisation.axis import FLUID
from vmdg.framework.discretisation.mesh import CYCLIC
from vmdg.framework.discretisation.simplex import Simplex
from vmdg.framework.discretisation.state import State

UNDER_RESOLVED = 1e-2
"""The share of the spectrum in the last modes above which a run warns."""
MANY_MODES = 24
"""From this count an axis can show a trapped vortex, and damping tames a diverging series."""
_OF_A_MAXWELLIAN = 6
"""The modes that a Maxwellian fills, though its series converges: it has the spectrum of a Poisson
distribution, with 1% beyond these where it drifts at 1.3 thermal speeds in its basis."""
_NEARLY_EMPTY = 0.05
"""The share of the highest density below which a cell's temperature does not count."""


class Tail(NamedTuple):
    """The share of a species' Hermite spectrum in the last modes of its worst axis."""

    share: float
    species: str
    axis: int
    total: float
    """The sum of the whole spectrum."""


def hermite_spectrum(state: State, species: str) -> Host:
    """The mean over the domain of the squared cell averages of C_nmp, as [n, m, p]."""
    return _boxed(state, species, _mean_squares(state, species, slice(1)))


def perturbation_spectrum(state: State, species: str) -> Host:
    """The mean square of C_nmp, less the mean shape of f times the local density, as [n, m, p]."""
    shape = mean_shape(state, species).ravel()
    return _boxed(state, species, _mean_squares(state, species, slice(None), shape))


def _simplex(state: State, species: str) -> Simplex | None:
    """Unless a grid stands between what is stored and the series."""
    simplex = state.space.block(species).simplex
    return simplex if simplex and not state.bases[species].grids else None


def _boxed(state: State, species: str, spectrum: Host) -> Host:
    simplex = _simplex(state, species)
    return simplex.boxed(HOST, spectrum) if simplex else spectrum


def stirred_share(state: State, species: str) -> float:
    """The perturbation's share of a species' spectrum: 0 if f has one shape everywhere."""
    stirred = perturbation_spectrum(state, species).sum()
    return float(stirred / (stirred + hermite_spectrum(state, species).sum() or 1.0))


def mean_shape(state: State, species: str) -> Host:
    """The mean coefficients over the domain, per unit density."""
    mean = state.mean_series(species)
    return np.asarray(mean / mean.flat[0] if mean.flat[0] > 0 else 0 * mean)


def in_filled_cells(state: State, species: str, values: Array) -> Host:
    """The averages of [cells..., basis, ...] in this rank's cells where the species is not nearly
    absent, as [cell, ...]. All ranks must call."""
    space = state.space
    density = space.backend.to_host(state.density(species)[..., 0])
    averages = space.backend.to_host(values[(*[slice(None)] * density.ndim, 0, ...)])
    return averages[density > max(_NEARLY_EMPTY * space.decomposition.max(density.max()), 0)]


def upper_shares(state: State, species: str, axes: Sequence[int]) -> list[float]:
    """For each of these Hermite axes, the most that any cell has in the upper half of the series,
    apart from the mean shape of f, over the highest squared density. Of a short series, only the
    last two modes count. All ranks must call."""
    space, xp, found = state.space, state.space.xp, []
    for axis in axes:
        line = space.backend.widen(state.marginal(species, [axis]))
        mean, count = space.mean(line[..., 0, :]), line.shape[-1]
        first = max(count // 2, min(count - 2, _OF_A_MAXWELLIAN), FLUID + 1)
        shape = space.backend.asarray(mean[first:] / (mean[0] or 1), space.backend.sum_dtype)
        upper = xp.sum((line[..., first:] - line[..., :1] * shape) ** 2, axis=(-2, -1))
        most, densest = space.decomposition.max(
            [float(xp.max(x)) for x in (upper, line[..., 0, 0])]
        )
        found.append(float(most / (densest**2 or 1)))
    return found


def marginals(spectrum: Host) -> list[Host]:
    """A spectrum along each velocity axis, summed over the other two."""
    return [spectrum.sum(axis=(b, c)) for _, b, c in CYCLIC]


def line_along(modes: Array, axis: int) -> Array:
    """The entries of [..., n, m, p] that belong to f integrated over the other two velocities."""
    return modes[(..., *(slice(None) if a == axis else 0 for a in range(3)))]


def _mean_squares(state: State, species: str, functions: slice, shape: Any = None) -> Host:
    """Of some basis `functions`, less any `shape` times the density, a few cells at a time."""
    space, backend, cells = state.space, state.space.backend, math.prod(state.space.cells)
    simplex = _simplex(state, species)
    series = state.stored(species) if simplex else state.series(species)
    modes = tuple(series.shape[len(space.cells) + 1 :])
    values = space.xp.reshape(series, (cells, -1, math.prod(modes)))[:, functions, :]
    if shape is not None:
        shape = backend.asarray(shape[simplex.kept] if simplex else shape)

    def squares(span: slice) -> Array:
        chosen = values[span, ...]
        chosen = backend.widen(chosen if shape is None else chosen - chosen[..., :1] * shape)
        return space.fractions[span] @ space.xp.reshape(chosen * chosen, (chosen.shape[0], -1))

    size = math.prod(values.shape)
    spans = even_spans(0, cells, min(math.ceil(2 * size / backend.chunk_size), cells))
    with np.errstate(all="ignore"):
        first, *rest = backend.map(squares, spans)
    by_function = space.xp.reshape(sum(rest, first), (-1, *modes))
    return space.decomposition.sum(backend.to_host(space.xp.sum(by_function, axis=0)))


def tail_from(species: str, sums: Sequence[Any]) -> Tail:
    *last, total = map(float, sums)
    axis, total = max(range(3), key=last.__getitem__), total or 1.0
    return Tail(last[axis] / total, species, axis, total)


def tail_sums(state: State, species: str) -> list[Any]:
    """Of the spectrum's last modes along each axis, and of the whole."""
    spectrum = _mean_squares(state, species, slice(1))
    if simplex := _simplex(state, species):
        lasts = simplex.last_modes.reshape(3, -1)[:, simplex.kept]
        return [*((spectrum * last).sum() for last in lasts), spectrum.sum()]
    return [*_in_last_modes(spectrum), spectrum.sum()]


def tail_shares(spectrum: Host) -> Host:
    """Along each axis."""
    return np.asarray(np.divide(_in_last_modes(spectrum), spectrum.sum() or 1.0))


def _in_last_modes(spectrum: Host) -> list[Any]:
    """Two modes count as the last, since a symmetric distribution leaves every other one empty.
    The first three never do: they are the fluid moments."""
    return [
        spectrum[(*[slice(None)] * axis, slice(max(count - 2, 3), None))].sum() if count > 3 else 0
        for axis, count in enumerate(spectrum.shape)
    ]
