"""How large a DG field is, and how quickly it varies. All ranks must call these."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.decomposition.boxes import even_spans
from vmdg.framework.discretisation.space import PhaseSpace


class FieldSize(NamedTuple):
    """Each has an entry per component. The last two are bounds over the domain."""

    mean: Host
    peak: Host
    ripple: Host
    """Of the field less its mean."""


def field_size(space: PhaseSpace, values: Array) -> FieldSize:
    """Of coefficients [cells..., basis, components]."""
    xp, backend = space.xp, space.backend
    rows = xp.reshape(values, (-1, *values.shape[-2:]))
    averages, magnitudes = rows[:, 0, :], xp.abs(rows)
    slopes = backend.asarray(space.mesh.basis.peaks) @ magnitudes - magnitudes[:, 0, :]
    extremes = xp.max(xp.stack([slopes + averages, slopes - averages]), axis=1)
    highest, deepest = space.decomposition.max(backend.to_host(extremes))
    mean = space.mean(values[..., 0, :])
    return FieldSize(mean, np.maximum(highest, deepest), np.maximum(highest - mean, deepest + mean))


class Variation(NamedTuple):
    """Mean squares over the domain, for each component."""

    mean: Host
    """The mean itself, not squared."""
    ripple: Host
    """Of the field less its mean."""
    slopes: Host
    """[axis, component]: of its derivative within the cells."""


def variations(space: PhaseSpace, arrays: Mapping[str, Array]) -> dict[str, Variation]:
    """Of coefficients [cells..., basis, components...], all together, a few layers at a time."""
    xp, backend, axes, layers = space.xp, space.backend, len(space.cells), space.cells[0]
    means = [space.local_mean(own[(*[slice(None)] * axes, 0, ...)]) for own in arrays.values()]
    mean = space.decomposition.sum(backend.to_host(xp.concat(means)))
    size, functions = sum(math.prod(own.shape) for own in arrays.values()), space.mesh.basis.size
    slopes, weights = _slope_tables(space)
    totals: Array = 0.0
    for span in even_spans(0, layers, min(math.ceil(4 * size / backend.chunk_size), layers)):
        cells = (span.stop - span.start) * math.prod(space.cells[1:])
        parts = [xp.reshape(own[span, ...], (cells, functions, -1)) for own in arrays.values()]
        values = backend.widen(xp.concat(parts, axis=-1))
        values[:, 0, :] -= backend.asarray(mean, backend.sum_dtype)
        values = xp.reshape(slopes @ values[None, ...], (1 + axes, cells * functions, -1))
        totals = totals + xp.reshape(weights[:, span, ...], (1 + axes, 1, -1)) @ (values * values)
    sums = space.decomposition.sum(backend.to_host(totals))[:, 0]
    ends = [0, *itertools.accumulate(own.shape[0] for own in means)]
    return {
        name: Variation(mean[start:stop], sums[0, start:stop], sums[1:, start:stop])
        for name, start, stop in zip(arrays, ends, ends[1:], strict=False)
    }


_TABLES: WeakKeyDictionary[PhaseSpace, tuple[Array, Array]] = WeakKeyDictionary()


def _slope_tables(space: PhaseSpace) -> tuple[Array, Array]:
    """The identity and the derivatives in a cell of unit width, as [1 + axis, 1, basis, basis], and
    the weights of their squares, as [1 + axis, cells..., basis]."""
    if space not in _TABLES:
        backend, basis, axes = space.backend, space.mesh.basis, range(len(space.cells))
        matrices = np.array([np.eye(basis.size), *(basis.stiffness(a).T for a in axes)])
        widths = [space.along(axis, space.widths(axis), 1) for axis in axes]
        shares = math.prod(widths) * np.ones(basis.size) / space.mesh.volume
        weights = [shares, *(shares / own**2 for own in widths)]
        _TABLES[space] = (
            backend.asarray(matrices[:, None], backend.sum_dtype),
            backend.asarray(weights, backend.sum_dtype),
        )
    return _TABLES[space]
