"""A rectangular mesh of one, two or three dimensions."""

import copy
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vmdg.backends.backend import Array, Host
from vmdg.errors import InputError, choice
from vmdg.framework.discretisation.legendre import LegendreBasis, legendre_basis
from vmdg.inputs import LARGEST, brief, by_name, count, entries, numbers, real

AXES = ("x", "y", "z")
CYCLIC = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
"""The axes (a, b, c) of (u x v)_a = u_b v_c - u_c v_b."""
MOST_CELLS_PER_AXIS = 10**6
HIGHEST_DEGREE = 8

Edges: TypeAlias = ArrayLike | Callable[[Host], ArrayLike]


class Boundary(Protocol):
    @property
    def mirrors(self) -> bool:
        """Whether the outside is an image of the inside, rather than a state of its own."""

    def outside(self, face: Any) -> Callable[[float, Array], Array]:
        """What lies beyond a `Face`: see `boundary.py`. Asked again when a basis changes."""


@attrs.frozen(init=False, eq=False, repr=False)
class Mesh:
    """`cells` along x, y and z, with Legendre polynomials up to total `degree` in each.

    An axis is uniform, from `origin` over `length`, unless `edges` grades it: {"x": the list of
    edges}, or {"x": a function of s} for s evenly spaced from 0 to 1. It is periodic, unless
    `boundaries` closes it: {"x": a boundary}, or {"x": (low, high)}. An absent axis has length 1.
    """

    cells: tuple[int, ...]
    degree: int
    edges: tuple[Host, ...]
    widths: tuple[Host, ...]
    boundaries: tuple[tuple[Boundary, Boundary] | None, ...]

    def __init__(
        self,
        cells: int | Sequence[int],
        length: float | Sequence[float] | None = None,
        degree: int = 2,
        *,
        origin: float | Sequence[float] | None = None,
        edges: Mapping[str, Edges] | None = None,
        boundaries: Mapping[str, Any] | None = None,
    ) -> None:
        counts = [count("mesh.cells", n, 1, MOST_CELLS_PER_AXIS) for n in entries(cells)]
        if not 1 <= len(counts) <= 3:
            raise InputError(f"mesh.cells: expected 1, 2 or 3 counts, got {len(counts)}.")
        names = AXES[: len(counts)]
        graded = {
            choice("mesh.edges", name, names): e
            for name, e in by_name("edges", edges, '{"x": [0, 1, 3]}').items()
        }
        closed = {
            choice("boundaries", name, names): b
            for name, b in by_name("boundaries", boundaries, '{"x": Wall()}').items()
        }
        lengths = _per_axis("mesh.length", length, len(counts), positive=True)
        origins = _per_axis("mesh.origin", origin, len(counts), positive=False)
        lines = [
            _graded(name, graded[name], n, size, start)
            if name in graded
            else _uniform(name, n, size, start or 0.0)
            for name, n, size, start in zip(names, counts, lengths, origins, strict=True)
        ]
        self.__attrs_init__(
            tuple(counts),
            count("mesh.degree", degree, 0, HIGHEST_DEGREE),
            tuple(edges for edges, _ in lines),
            tuple(widths for _, widths in lines),
            tuple(_sides(name, closed.get(name, "periodic")) for name in names),
        )

    def __repr__(self) -> str:
        sizes = " x ".join(f"{length:g}" for length in self.length)
        return f"Mesh({' x '.join(map(str, self.cells))} cells, size {sizes}, degree {self.degree})"

    @property
    def dimensions(self) -> int:
        return len(self.cells)

    @property
    def length(self) -> tuple[float, ...]:
        return tuple(float(edges[-1] - edges[0]) for edges in self.edges)

    @property
    def volume(self) -> float:
        return math.prod(self.length)

    @property
    def basis(self) -> LegendreBasis:
        return legendre_basis(self.dimensions, self.degree)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(sides is None for sides in self.boundaries)

    def one_degree_higher(self) -> "Mesh":
        """The same cells. Its basis starts with the functions of this one."""
        twin = copy.copy(self)
        object.__setattr__(twin, "degree", self.degree + 1)
        return twin

    def mirrors(self, axis: int) -> bool:
        """Whether a boundary reverses this velocity component, so that its shift must be zero."""
        sides = self.boundaries[axis] if axis < self.dimensions else None
        return sides is not None and any(side.mirrors for side in sides)


def _per_axis(key: str, values: Any, dimensions: int, positive: bool) -> list[float | None]:
    if values is None:
        return [None] * dimensions
    if len(entries(values)) != dimensions:
        raise InputError(
            f"{key}: expected {dimensions} value(s), one for each entry of mesh.cells, got "
            f"{len(entries(values))}."
        )
    return [real(key, value, positive=positive) for value in entries(values)]


def _uniform(name: str, cells: int, length: float | None, origin: float) -> tuple[Host, Host]:
    if length is None:
        raise InputError(f"mesh.length is missing. Give the box's size, or the edges along {name}.")
    if length / cells < 1e-12 * abs(origin):
        raise InputError("mesh.origin: too far from 0 to tell the cells apart. Move it closer.")
    return np.linspace(origin, origin + length, cells + 1), np.full(cells, length / cells)


def _graded(
    name: str, given: Edges, cells: int, length: float | None, origin: float | None
) -> tuple[Host, Host]:
    key = f"mesh.edges.{name}"
    given = given(np.linspace(0, 1, cells + 1)) if callable(given) else given
    edges = numbers(key, given).astype(float)
    if edges.shape != (cells + 1,):
        raise InputError(f"{key}: {cells} cells need {cells + 1} edges, got {edges.size}.")
    if not (np.abs(edges) <= LARGEST).all() or not (np.diff(edges) >= 1 / LARGEST).all():
        raise InputError(f"{key}: edges must be finite and increase, got {brief(edges.tolist())}.")
    span = edges[-1] - edges[0]
    for other, stated, found in (("length", length, span), ("origin", origin, edges[0])):
        if stated is not None and abs(stated - found) > 1e-9 * span:
            raise InputError(
                f"{key} gives {other} {found:.10g}, but mesh.{other} says {stated:.10g}. "
                "Make them agree."
            )
    return edges, np.diff(edges)


def _sides(name: str, given: Any) -> tuple[Boundary, Boundary] | None:
    sides = entries(given) * 2 if len(entries(given)) == 1 else entries(given)
    if sides == ["periodic", "periodic"]:
        return None
    if len(sides) != 2 or not all(hasattr(s, "outside") and not isinstance(s, type) for s in sides):
        raise InputError(
            f"boundaries.{name}: expected one boundary (`Wall()`, say), or a low and a high one. "
            f"'periodic' holds for both sides or for neither. Got {brief(given)}."
        )
    return sides[0], sides[1]


@functools.lru_cache(maxsize=8)
def width_ranges(mesh: Mesh) -> list[tuple[float, float]]:
    """The narrowest and the widest cell along each axis."""
    return [(float(widths.min()), float(widths.max())) for widths in mesh.widths]


def scattered_points(mesh: Mesh, count: int) -> dict[str, Host]:
    """x, y and z of points that are spread evenly over the mesh, and in step with no wave."""
    lattice = np.outer(np.sqrt([1.25, 2, 3]) + 0.5, np.arange(1, count + 1)) % 1
    points = dict.fromkeys(AXES, np.zeros(count))
    for axis, edges, fractions in zip(AXES, mesh.edges, lattice, strict=False):
        points[axis] = edges[0] + fractions * (edges[-1] - edges[0])
    return points


def with_cells(mesh: Mesh, cells: Sequence[int]) -> Mesh:
    """The same box, grading and boundaries, cut into other counts of cells."""
    if tuple(cells) == mesh.cells:
        return mesh
    edges = {
        axis: np.interp(np.linspace(0, 1, n + 1), np.linspace(0, 1, len(fine)), fine)
        for axis, n, fine in zip(AXES, cells, mesh.edges, strict=False)
    }
    closed = {axis: sides for axis, sides in zip(AXES, mesh.boundaries, strict=False) if sides}
    return Mesh(cells, None, mesh.degree, edges=edges, boundaries=closed)
