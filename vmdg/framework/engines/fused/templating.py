"""A kernel's source, from its template and its layout."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from vmdg.backends.backend import Host
from vmdg.backends.cache import cached_build
from vmdg.framework.discretisation import legendre
from vmdg.framework.engines.fused.arguments import MEMBERS
from vmdg.framework.engines.fused.layout import Layout
from vmdg.version import __version__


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
            linear=layout.diagonals[0],
            products=layout.diagonals[1 : 1 + products],
            fluxes=fluxes,
            coupled=basis.triple.any(axis=2),
            triples=[_nonzero(own) for own in basis.triple] if layout.is_unrolled else None,
            **settings,
        )
    )


def _nonzero(matrix: Host) -> list[list[tuple[int, float]]]:
    """(column, value) for each row."""
    return [[(int(j), float(row[j])) for j in np.flatnonzero(row)] for row in matrix]
