"""Finding the cells in which a profile is too thin for the usual quadrature."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import doubt
from vmdg.framework.decomposition.boxes import Box, extent, whole, with_span
from vmdg.framework.discretisation.legendre import legendre_basis
from vmdg.framework.discretisation.mesh import AXES, Mesh
from vmdg.framework.discretisation.profile import Profile
from vmdg.inputs import LARGEST

_SEARCH_PIECES = {1: 512, 2: 8, 3: 2}
"""Into how many pieces a cell is cut along each axis to look for thin features, by dimension."""
_POINTS, _POINTS_EACH_STAGE = 2**21, 2**16
"""The most points for a profile that is projected once, and for one that changes with time."""
_TOLERANCE = 1e-4
_UNSHOWN = 0.25
"""The share of a profile's variance that the mesh may lose without a warning."""
_TIMES = (0.0, *(0.37 * 4.0 ** np.arange(-1, 7)))


class Thin(NamedTuple):
    box: Box
    """Cells of the whole mesh."""
    pieces: tuple[int, ...]
    """How finely to cut each of them along each axis."""


def find_thin(
    mesh: Mesh, profiles: Iterable[Profile], fixed: Mapping[str, float] | None = None
) -> Thin | None:
    """The cells that need a finer rule for any of the profiles, with some coordinates `fixed`.
    Warns of a profile that the mesh cannot show."""
    found = [thin for p in profiles if (thin := _search(mesh, p, fixed or {}))]
    if not found:
        return None
    spans = zip(*(thin.box for thin in found), strict=True)
    box = tuple(slice(min(s.start for s in own), max(s.stop for s in own)) for own in spans)
    pieces = np.max([thin.pieces for thin in found], axis=0)
    while pieces.max() > 1 and pieces.prod() * (mesh.degree + 3) ** mesh.dimensions > _POINTS:
        pieces[pieces.argmax()] //= 2
    return Thin(box, tuple(pieces.tolist()))


def unshown(mesh: Mesh, profile: Profile, fixed: Mapping[str, float] | None = None) -> float:
    """The share of a profile's variance that its projection loses."""
    search = _Search(mesh, profile, fixed or {})
    if not search.axes:
        return 0.0
    fine, squares = search.sampled(whole(mesh.cells), search.first_pieces)
    lost = (squares - (fine[..., 1:] ** 2).sum(axis=-1)).sum()
    return float(lost / (squares.sum() + fine[..., 0].var(axis=1).sum() * fine.shape[1] + 1e-300))


class _Search:
    """A profile along the axes that it varies on, at a few times if it varies in time."""

    def __init__(self, mesh: Mesh, profile: Profile, fixed: Mapping[str, float]) -> None:
        self._mesh, self._profile, self._fixed = mesh, profile, fixed
        used = set(profile.variables) - set(fixed)
        self.axes = [axis for axis in range(mesh.dimensions) if AXES[axis] in used]
        self.moving = "t" in used

    @property
    def first_pieces(self) -> int:
        return self.finest(whole(self._mesh.cells), 0.25 if self.moving else 1)

    def finest(self, box: Box, factor: float) -> int:
        """The most pieces that these cells can afford, up to this `factor` times the usual."""
        cells = math.prod(extent(box)[axis] for axis in self.axes)
        points = ((_POINTS_EACH_STAGE if self.moving else _POINTS) / cells) ** (1 / len(self.axes))
        most = min(points / (self._mesh.degree + 3), factor * _SEARCH_PIECES[len(self.axes)])
        return int(2 ** int(math.log2(max(most, 1))))

    def sampled(self, box: Box, pieces: int) -> tuple[Host, Host]:
        """The coefficients [time, cell, basis], and the variance within each cell."""
        mesh, count = self._mesh, len(self.axes)
        grid, weights = legendre_basis(count, mesh.degree).rule((pieces,) * count)
        points: dict[str, Any] = {**dict.fromkeys(AXES, 0.0), **self._fixed}
        for k, axis in enumerate(self.axes):
            low, width = (
                line[axis][box[axis]].reshape(-1, *[1] * (count - k))
                for line in (mesh.edges, mesh.widths)
            )
            points[AXES[axis]] = low + width * (grid[k] + 1) / 2
        shape = (*(extent(box)[axis] for axis in self.axes), grid.shape[1])
        times = _TIMES if self.moving else _TIMES[:1]
        found = [np.broadcast_to(self._profile.unchecked({**points, "t": t}), shape) for t in times]
        values = np.real(found).reshape(len(times), -1, shape[-1])
        # The projection proper reports values that are not finite.
        values = np.where(np.abs(values) <= LARGEST, values, 0.0)
        coefficients = values @ weights.T
        return coefficients, (values - coefficients[..., :1]) ** 2 @ weights[0]


def _search(mesh: Mesh, profile: Profile, fixed: Mapping[str, float]) -> Thin | None:
    search, box = _Search(mesh, profile, fixed), whole(mesh.cells)
    if not search.axes or search.first_pieces == 1:
        return None
    fine, squares = search.sampled(box, search.first_pieces)
    # Each time is measured against its own size, so that a pulse's faint start counts too.
    level = fine[..., :1].mean(axis=1, keepdims=True)
    size = np.sqrt((squares[..., None] + (fine[..., :1] - level) ** 2).max(axis=1, keepdims=True))
    round_off = 1e-12 * np.abs(level) + 1e-300
    wrong = (np.abs(search.sampled(box, 1)[0] - fine) > _TOLERANCE * size + round_off).any((0, 2))
    if not wrong.any():
        return None
    if unshown(mesh, profile, fixed) > _UNSHOWN:
        doubt(
            "mesh.cells",
            f"{profile.key} has a feature narrower than a cell. Its integral is kept, but the "
            "mesh cannot show its shape. Widen it, or refine the mesh there with mesh.edges.",
        )
    if not search.moving:
        places = np.nonzero(wrong.reshape([mesh.cells[axis] for axis in search.axes]))
        for axis, cells in zip(search.axes, places, strict=True):
            box = with_span(box, axis, int(cells.min()), int(cells.max()) + 1)
    most, pieces = search.finest(box, 16), 2
    best = search.sampled(box, most)[0]
    allowed = _TOLERANCE / 100 * np.abs(best[..., 1:]).max(initial=0) + round_off.max()
    while pieces < most and np.abs(search.sampled(box, pieces)[0] - best).max() > allowed:
        pieces *= 2
    return Thin(box, tuple(pieces if a in search.axes else 1 for a in range(mesh.dimensions)))
