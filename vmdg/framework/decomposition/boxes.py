"""Rectangular ranges of cells."""

import itertools
import math
from collections.abc import Sequence
from typing import TypeAlias

Box: TypeAlias = tuple[slice, ...]


def whole(cells: Sequence[int]) -> Box:
    return tuple(slice(0, count) for count in cells)


def extent(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def with_span(box: Box, axis: int, start: int, stop: int) -> Box:
    return (*box[:axis], slice(start, stop), *box[axis + 1 :])


def even_spans(start: int, stop: int, pieces: int) -> list[slice]:
    cuts = [start + (stop - start) * k // pieces for k in range(pieces + 1)]
    return [slice(low, high) for low, high in itertools.pairwise(cuts)]


def chunks(box: Box, most_cells: int) -> list[Box]:
    """`box` cut into boxes of at most `most_cells` cells (but at least one), last axis first."""
    spans, room = [], max(most_cells, 1)
    for span in reversed(box):
        size = span.stop - span.start
        spans.append(even_spans(span.start, span.stop, math.ceil(size / room)))
        room = max(room // size, 1)
    return list(itertools.product(*reversed(spans)))


def interior_and_shell(cells: Sequence[int], axes: Sequence[int]) -> tuple[list[Box], list[Box]]:
    """The cells that touch no outer face of the given axes, and the rest."""
    interior = whole(cells)
    shell: list[Box] = []
    for axis in axes:
        if cells[axis] <= 2:
            return [], [*shell, interior]
        last = cells[axis] - 1
        shell += [with_span(interior, axis, 0, 1), with_span(interior, axis, last, last + 1)]
        interior = with_span(interior, axis, 1, last)
    return [interior], shell


def common(one: Box, other: Box) -> Box | None:
    spans = (
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True)
    )
    box = tuple(spans)
    return box if all(span.start < span.stop for span in box) else None


def within(box: Box, outer: Box) -> Box:
    """Counted from the first cell of `outer`."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True)
    )
