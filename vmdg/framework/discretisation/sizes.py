"""How large a DG field is, and how quickly it varies. All ranks must call these."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from vmdg.backends.backend import Array
from vmdg.framework.decomposition.boxes import even_spans
from vmdg.framework.discretisation.mesh import Mesh, width_ranges
from vmdg.framework.discretisation.space import PhaseSpace


class FieldSize(NamedTuple):
    """Each has an entry per component. The last two are bounds over the domain."""

    mean: list[float]
    peak: list[float]
    ripple: list[float]
    """Of the field less its mean."""


def field_size(space: PhaseSpace, values: Array) -> FieldSize:
    """Of coefficients [cells..., basis, components]."""
    highest, deepest = _extremes(space, values)
    mean = space.mean(values[..., 0, :]).tolist()
    ripple = [max(up - m, down + m) for up, down, m in zip(highest, deepest, mean, strict=True)]
    return FieldSize(mean, list(map(max, highest, deepest)), ripple)


def field_peak(space: PhaseSpace, values: Array) -> list[float]:
    return list(map(max, *_extremes(space, values)))


def _extremes(space: PhaseSpace, values: Array) -> list[list[float]]:
    """Bounds on each component, and on its negative."""
    xp, tables = space.xp, _tables(space)
    rows = xp.reshape(values, (-1, *values.shape[-2:]))
    bounds = tables.swings @ xp.abs(rows) + tables.signs * rows[:, :1, :]
    return list(space.decomposition.max(space.backend.to_host(xp.max(bounds, axis=0))).tolist())


def highest_wavenumber(mesh: Mesh) -> float:
    """A bound on the weak gradient that takes the mean value on faces."""
    reach = (mesh.degree + 1) * (mesh.degree + 2) / 1.4
    return math.hypot(*(reach / least for least, _ in width_ranges(mesh)))


class Variation(NamedTuple):
    """Mean squares over the domain, for each component."""

    mean: list[float]
    """The mean itself, not squared."""
    ripple: list[float]
    """Of the field less its mean."""
    slopes: list[list[float]]
    """[axis][component]: of its derivative within the cells."""


def variations(space: PhaseSpace, arrays: Mapping[str, Array]) -> dict[str, Variation]:
    """Of coefficients [cells..., basis, components...], all together, a few layers at a time."""
    xp, backend, axes, layers = space.xp, space.backend, len(space.cells), space.cells[0]
    means = [space.local_mean(own[(*[slice(None)] * axes, 0, ...)]) for own in arrays.values()]
    mean = space.decomposition.sum(backend.to_host(xp.concat(means)))
    ends = [0, *itertools.accumulate(own.shape[0] for own in means)]
    functions, tables, totals = space.mesh.basis.size, _tables(space), []
    per_layer = math.prod(space.cells[1:])
    pieces = math.ceil(4 * layers * per_layer * functions * ends[-1] / backend.chunk_size)
    for span in even_spans(0, layers, min(pieces, layers)):
        cells = (span.stop - span.start) * per_layer
        parts = [xp.reshape(own[span, ...], (cells, functions, -1)) for own in arrays.values()]
        values = backend.widen(xp.concat(parts, axis=-1))
        values[:, 0, :] -= backend.asarray(mean, backend.sum_dtype)
        values = xp.reshape(tables.slopes @ values, (1 + axes, cells * functions, -1))
        points = slice(span.start * per_layer * functions, span.stop * per_layer * functions)
        totals.append(tables.weights[..., points] @ (values * values))
    sums = space.decomposition.sum(backend.to_host(sum(totals[1:], totals[0])))
    (ripple,), *slopes = sums.tolist()
    return {
        name: Variation(mean.tolist()[span], ripple[span], [own[0][span] for own in slopes])
        for name, span in zip(arrays, map(slice, ends, ends[1:]), strict=True)
    }


class _Tables(NamedTuple):
    swings: Array
    """[1, basis]: how far each function can take a field from the cell's average."""
    signs: Array
    slopes: Array
    """[1 + axis, 1, basis, basis]: the identity, and the derivatives in a cell of unit width."""
    weights: Array
    """[1 + axis, 1, cells and basis]: those of their squares."""


_TABLES: WeakKeyDictionary[PhaseSpace, _Tables] = WeakKeyDictionary()


def _tables(space: PhaseSpace) -> _Tables:
    if (tables := _TABLES.get(space)) is None:
        backend, basis, axes = space.backend, space.mesh.basis, range(len(space.cells))
        matrices = np.array([np.eye(basis.size), *(basis.stiffness(a).T for a in axes)])
        widths = [space.along(axis, space.widths(axis), 1) for axis in axes]
        shares = math.prod(widths) * np.ones(basis.size) / space.mesh.volume
        weights = np.array([shares, *(shares / own**2 for own in widths)])
        tables = _TABLES[space] = _Tables(
            backend.asarray([[0, *basis.peaks[1:]]]),
            backend.asarray([[1], [-1]]),
            backend.asarray(matrices[:, None], backend.sum_dtype),
            backend.asarray(weights.reshape(len(weights), 1, -1), backend.sum_dtype),
        )
    return tables
