"""The tables of a simplex, in which a mode's neighbours lie at other offsets in each row."""

from collections.abc import Sequence

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.simplex import Neighbours
from vmdg.framework.engines.fused.layout import Layout
from vmdg.framework.engines.fused.tables import by_group, row_starts


def by_lane(layout: Layout, matrices: Sequence[Neighbours]) -> dict[str, Host]:
    """For a GPU, whose lanes each read where they like. Both are [group, diagonal, lane]."""
    modes = np.arange(layout.modes)
    return {
        "table": by_group(layout, [own.values for own in matrices]),
        "neighbours": by_group(layout, [own.columns - modes for own in matrices]),
    }


def by_offset(layout: Layout, matrices: Sequence[Neighbours]) -> list[Host]:
    """(first, offset, weight) for a CPU. Each group has an entry for each matrix and each offset
    at which one of its lanes reads."""
    columns, values = (np.concatenate(own) for own in zip(*matrices, strict=True))
    diagonal, mode = values.nonzero()
    matrix = np.arange(len(matrices)).repeat([len(own.values) for own in matrices])[diagonal]
    lists, span = mode // layout.lanes * len(matrices) + matrix, 2 * layout.padded
    keys, entry = np.unique(
        2 * span * lists + span + columns[diagonal, mode] - mode, return_inverse=True
    )
    weights = np.zeros((len(keys), layout.lanes))
    weights[entry, mode % layout.lanes] = values[diagonal, mode]
    count = (layout.padded // layout.lanes + layout.groups) * len(matrices)
    return [
        np.searchsorted(keys, 2 * span * np.arange(count + 1)),
        keys % (2 * span) - span,
        weights,
    ]


def face_stencil(
    layout: Layout, central: Neighbours, upwind: Neighbours, on_gpu: bool
) -> list[Host]:
    """(first, offset, weight) of F = A (u_L + u_R) / 2 - D (u_R - u_L) / 2."""
    both = Neighbours(
        np.concatenate([central.columns, upwind.columns + layout.padded]),
        np.concatenate([central.values / 2, -upwind.values / 2]),
    )
    if not on_gpu:
        return by_offset(layout, [both])
    weights, offsets = by_lane(layout, [both]).values()
    needed = np.asarray(weights.any(axis=2))
    return [row_starts(needed), offsets[needed], weights[needed]]
