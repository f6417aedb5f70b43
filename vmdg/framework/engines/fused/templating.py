"""A kernel's source, from its template and its layout."""

import functools
import itertools
from pathlib import Path
from typing import Any

import numpy as np

from vmdg.backends.backend import Host
from vmdg.backends.cache import cached_build
from vmdg.framework.discretisation import legendre
from vmdg.framework.engines.fused.arguments import MEMBERS
from vmdg.framework.engines.fused.layout import Layout
from vmdg.version import __version__

Entry = tuple[int, int]


@functools.lru_cache(maxsize=64)
def render(template: str, layout: Layout, **settings: int) -> str:
    """It is kept in the kernel cache: loading Jinja and rendering are a tenth of a small run."""

    def build(_: Path, source: Path) -> None:
        source.write_text(_rendered(template, layout, settings))

    request = f"{template} {layout} {settings}"
    return cached_build(request, _generator(), (".layout", ".code"), build).read_text()


@functools.cache
def _generator() -> str:
    """All the code and the templates that a source depends on."""
    folder = Path(__file__).parent
    files = [*folder.glob("*.py"), *folder.glob("templates/*.j2"), Path(legendre.__file__)]
    return "".join([__version__, *(path.read_text("utf-8") for path in sorted(files))])


@functools.cache
def _environment() -> Any:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def _rendered(template: str, layout: Layout, settings: dict[str, int]) -> str:
    basis, products = layout.basis, len(layout.products)
    fluxes = [
        {
            "slot": layout.slot(axis),
            "line": dict(layout.lines).get(axis),
            "is_long_line": axis in layout.long_lines,
            "diagonals": diagonals,
            "traces": [_nonzero(basis.trace(axis, side)) for side in (0, 1)],
            "lifts": _nonzero(basis.trace(axis, 0).T),
            "stiffness": basis.stiffness(axis),
        }
        for (axis, _), diagonals in zip(
            layout.fluxes, layout.diagonals[1 + products :], strict=True
        )
    ]
    return str(
        _environment()
        .get_template(template)
        .render(
            layout=layout,
            basis=basis,
            members=MEMBERS,
            products=layout.diagonals[1 : 1 + products],
            fluxes=fluxes,
            batches=[_batches(layout, rows) for rows in layout.row_tiles if layout.is_unrolled],
            prefetches=_prefetches(layout) if layout.is_unrolled else {},
            triples=[_nonzero(own) for own in basis.triple] if layout.is_unrolled else None,
            **settings,
        )
    )


def _batches(layout: Layout, rows: range) -> list[tuple[range, dict[Entry, list[Entry]]]]:
    """The columns of a field matrix that are taken together. For each of their distinct entries
    (row, column), all that equal it: the matrix is symmetric, and repeats the field's values."""
    batches, size, triple = [], layout.basis.size, layout.basis.triple.round(12)
    for first in range(0, size, layout.columns_at_once):
        columns = range(first, min(first + layout.columns_at_once, size))
        alike: dict[tuple[float, ...], list[Entry]] = {}
        for column, row in itertools.product(columns, rows):
            if triple[row, column].any():
                alike.setdefault(tuple(triple[row, column]), []).append((row, column))
        batches.append((columns, {entries[0]: entries for entries in alike.values()}))
    return batches


def _prefetches(layout: Layout) -> dict[tuple[int, int, int], list[tuple[int, int]]]:
    """The (stream, cache line) to ask for before each (product, row, column). They are spread
    evenly, since a burst would stall the core."""
    entries = [entry for _, own in _batches(layout, layout.row_tiles[0]) for entry in own]
    places = [(f, *entry) for f in range(len(layout.products)) for entry in entries]
    lines = list(itertools.product(range(layout.streams), range(layout.basis.size * layout.groups)))
    ends = [len(lines) * k // max(len(places), 1) for k in range(len(places) + 1)]
    return {place: lines[ends[k] : ends[k + 1]] for k, place in enumerate(places)}


def _nonzero(matrix: Host) -> list[list[tuple[int, float]]]:
    """(column, value) for each row."""
    return [[(int(j), float(row[j])) for j in np.flatnonzero(row)] for row in matrix]
