"""The numbers that kernels read as data, arranged by groups of lanes."""

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.legendre import LegendreBasis
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.engines.block_terms import BlockTerms
from vmdg.framework.engines.fused.bands import Factored
from vmdg.framework.engines.fused.layout import Layout, dense_sources


def by_group(layout: Layout, diagonals: list[Host]) -> Host:
    """[diagonal, mode] to [group, diagonal, lane], with zeros in the lanes past the last mode."""
    values = np.concatenate(diagonals)
    table = np.zeros((len(values), layout.padded), values.dtype)
    table[:, : layout.modes] = values
    return table.reshape(len(values), layout.padded // layout.lanes, layout.lanes).swapaxes(0, 1)


def band_weights(layout: Layout, matrices: Factored) -> Host:
    """Where a vector spans several places along a band's axis, it has a weight for each lane."""
    pairs = zip(layout.bands, matrices.weights, strict=True)
    spread = [w.repeat(b.stride if b.stride < layout.lanes else 1, axis=1) for b, w in pairs]
    return np.concatenate([np.zeros(0), *(own.ravel() for own in spread)])


def cell_table(layout: Layout, diagonals: list[Host]) -> Host:
    """The diagonals of the matrices that act inside a cell, in the order of the layout."""
    table = by_group(layout, diagonals)
    return np.concatenate([table, np.zeros((-len(table) % layout.groups, *table.shape[1:]))])


def face_stencil(layout: Layout, matrix: ModeMatrix, dissipation: ModeMatrix) -> list[Host]:
    """(first, offset, weight) of F = A (u_L + u_R) / 2 - D (u_R - u_L) / 2.

    An upwind matrix is dense along its axis, but most of its diagonals miss any one group of
    lanes. So each group lists only those that it needs, and none reads far outside the modes.
    """
    central, upwind = matrix.diagonals, dissipation.diagonals
    offsets = np.array([*central.offsets, *(layout.padded + o for o in upwind.offsets)], int)
    weights = by_group(layout, [central.values / 2, -upwind.values / 2])
    needed = np.asarray(weights.any(axis=2))
    return [row_starts(needed), offsets[np.nonzero(needed)[1]], weights[needed]]


def line_matrices(matrix: ModeMatrix, dissipation: ModeMatrix) -> Host:
    """A / 2 and -D / 2 along the one axis on which they act."""
    central, upwind = matrix.on_one_axis[1], dissipation.on_one_axis[1]
    assert central is not None and upwind is not None
    return np.array([central / 2, -upwind / 2 if dissipation else 0 * central])


def line_columns(layout: Layout, dissipation: ModeMatrix) -> tuple[Host, int]:
    """-D / 2 of a long line as [band, column, lane], and the step between the columns.

    Column j multiplies mode j in the even lanes, and j + 1 in the odd ones. With no shift, D only
    joins modes of the same parity, and every other column is left out.
    """
    matrix, modes, width = dissipation.on_one_axis[1], layout.modes, layout.band * layout.lanes
    assert matrix is not None
    columns = np.zeros((-(-modes // width) * width, modes + 1))
    columns[:modes:2, 1:], columns[1:modes:2, :-1] = -matrix[::2] / 2, -matrix[1::2] / 2
    step = 1 if columns[:, ::2].any() else 2
    bands = columns[:, step - 1 :: step].reshape(len(columns) // width, width, -1)
    return bands.swapaxes(1, 2), step


def moments(layout: Layout, space: PhaseSpace, terms: BlockTerms) -> tuple[Host, Host]:
    """(start, modes, mode fed) and the weights of each dense moment of another block."""
    places, weights = [], []
    for block in map(space.block, dense_sources(terms)):
        rows = np.zeros((layout.modes, block.mode_count))
        for (source, mode), column in terms.couplings.items():
            if source == block.name:
                rows[:, mode] = column
        for fed in np.flatnonzero(rows.any(axis=1)).tolist():
            places.append((block.span.start, block.mode_count, fed))
            weights.append(rows[fed])
    return np.array(places, int), np.concatenate(weights)


def couplings(layout: Layout, space: PhaseSpace, terms: BlockTerms) -> tuple[Host, Host]:
    """(start, stride) and the weights of each single mode that is read from another block."""
    dense = dense_sources(terms) if layout.reduces else []
    single = {key: own for key, own in terms.couplings.items() if key[0] not in dense}
    read = [(space.blocks[source], mode) for source, mode in single]
    places = [(block.span.start + mode, block.mode_count) for block, mode in read]
    weights = list(single.values())
    table = np.zeros((len(places), layout.padded))
    table[:, : layout.modes] = np.reshape(weights, (len(places), layout.modes))
    return np.array(places, int), table


def triple_products(basis: LegendreBasis) -> list[Host]:
    """(first, index, value) of the triple products that are not zero, pair by pair."""
    pairs = basis.triple.reshape(-1, basis.size)
    return [row_starts(pairs != 0), np.nonzero(pairs)[1], pairs[pairs != 0]]


def row_starts(present: Host) -> Host:
    return np.concatenate([[0], np.cumsum(present.sum(axis=1))])
