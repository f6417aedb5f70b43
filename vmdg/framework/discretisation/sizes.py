"""How large a DG field is, and how quickly it varies. All ranks must call these."""

import math
from typing import NamedTuple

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


def variation(space: PhaseSpace, values: Array) -> Variation:
    """Of coefficients [cells..., basis, components...], a few layers of cells at a time."""
    xp, backend, basis, axes = space.xp, space.backend, space.mesh.basis, len(space.cells)
    mean = space.mean(values[(*[slice(None)] * axes, 0, ...)]).ravel()
    fractions, layers = xp.reshape(space.fractions, space.cells), space.cells[0]
    pieces = min(math.ceil(4 * math.prod(values.shape) / backend.chunk_size), layers)
    totals: list[Array] = [0.0] * (1 + axes)
    for span in even_spans(0, layers, pieces):
        own = xp.astype(values[span, ...], backend.sum_dtype, copy=True)
        own = xp.reshape(own, (*own.shape[: axes + 1], -1))
        own[..., 0, :] -= backend.asarray(mean, backend.sum_dtype)
        for k in range(1 + axes):
            part = own
            if k:
                widths = space.widths(k - 1)[span if k == 1 else slice(None)]
                derivative = basis.stiffness(k - 1).T / space.along(k - 1, widths, 2)
                part = backend.asarray(derivative, backend.sum_dtype) @ own
            squares = xp.reshape(xp.sum(part * part, axis=-2), (-1, len(mean)))
            totals[k] = totals[k] + xp.reshape(fractions[span, ...], (-1,)) @ squares
    ripple, *slopes = space.decomposition.sum(backend.to_host(xp.stack(totals)))
    return Variation(mean, ripple, np.array(slopes))
