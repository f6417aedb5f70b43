"""How large a DG field is, and how quickly it varies. All ranks must call these."""

from typing import NamedTuple

import numpy as np

from vmdg.backends.backend import Array, Host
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
    """Of coefficients [cells..., basis, components]."""
    xp, backend, basis = space.xp, space.backend, space.mesh.basis
    mean, values = space.mean(values[..., 0, :]), xp.astype(values, backend.sum_dtype, copy=True)
    values[..., 0, :] -= backend.asarray(mean, backend.sum_dtype)
    parts = [values]
    for axis in range(space.mesh.dimensions):
        derivative = basis.stiffness(axis).T * space.along(axis, 1 / space.widths(axis), 2)
        parts.append(backend.asarray(derivative, backend.sum_dtype) @ values)
    stacked = xp.stack(parts, axis=-2)
    squares = space.mean(stacked * stacked).sum(axis=0)
    return Variation(mean, squares[0], squares[1:])
