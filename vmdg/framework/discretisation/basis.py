"""A species' basis in velocity: three axes, each a Hermite series or a grid."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.axis import FLUID, VelocityAxis, mean_and_variance
from vmdg.framework.discretisation.factors import shared
from vmdg.framework.discretisation.grid_axis import GridAxis
from vmdg.framework.discretisation.hermite_axis import HermiteAxis
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.inputs import numbers

_AXES: dict[str, Any] = {HermiteAxis.kind: HermiteAxis, GridAxis.kind: GridAxis}
_SERIES = (HermiteAxis.kind,) * 3


def _are(kind: type, values: object) -> bool:
    return isinstance(values, list | tuple) and set(map(type, values)) == {kind}


def _reals(values: Iterable[float]) -> tuple[float, ...]:
    if _are(float, values):
        return tuple(values)
    return tuple(numbers("a basis's scale and shift", values).astype(float).tolist())


def _counts(values: Iterable[int]) -> tuple[int, ...]:
    if _are(int, values):
        return tuple(values)
    return tuple(numbers("a basis's modes", values).astype(int).tolist())


@attrs.frozen(slots=False)
class VelocityBasis:
    """The counts, the scales and the shifts along vx, vy and vz, and the `kinds` of the axes:
    "hermite" or "grid". A grid's points cover four scales on either side of its shift."""

    modes: tuple[int, ...] = attrs.field(converter=_counts)
    scale: tuple[float, ...] = attrs.field(converter=_reals)
    shift: tuple[float, ...] = attrs.field(default=(0.0, 0.0, 0.0), converter=_reals)
    kinds: tuple[str, ...] = attrs.field(default=_SERIES, converter=tuple, kw_only=True)

    def __attrs_post_init__(self) -> None:
        complete = len(self.modes) == len(self.scale) == len(self.shift) == 3
        if not (complete and min(self.scale) > 0 and math.isfinite(sum(self.scale + self.shift))):
            raise InputError(f"{self}: expected three counts, positive scales and finite shifts.")
        if len(self.kinds) != 3 or not set(self.kinds) <= set(_AXES):
            raise InputError(f'{self}: expected three kinds, each "hermite" or "grid".')

    @cached_property
    def axes(self) -> tuple[VelocityAxis, ...]:
        each = zip(self.kinds, self.modes, self.scale, self.shift, strict=True)
        return tuple(_AXES[kind](*own) for kind, *own in each)

    @cached_property
    def grids(self) -> dict[int, GridAxis]:
        """The axes that are grids, by number."""
        return {a: own for a, own in enumerate(self.axes) if isinstance(own, GridAxis)}

    @cached_property
    def series(self) -> "VelocityBasis":
        """With the three Hermite functions that hold its fluid moments in place of each grid."""
        modes = [FLUID if a in self.grids else n for a, n in enumerate(self.modes)]
        return HermiteBasis(modes, self.scale, self.shift) if self.grids else self

    def _with(self, axes: Mapping[int, VelocityAxis]) -> "VelocityBasis":
        return basis_of([axes.get(a, own) for a, own in enumerate(self.axes)])

    def resized(self, modes: Sequence[int]) -> "VelocityBasis":
        """With more or fewer modes, or points in the same range."""
        return attrs.evolve(self, modes=modes)

    def width(self, axis: int) -> float:
        """f lies within about three of these from the shift."""
        return self.scale[axis] * (4 / 3 if axis in self.grids else 1)

    def along(self, axis: int, matrix: ArrayLike) -> ModeMatrix:
        """Any matrix over the modes of one velocity axis."""
        return ModeMatrix.along(self.modes, axis, matrix)

    def identity(self) -> ModeMatrix:
        return ModeMatrix.identity(self.modes)

    def velocity(self, axis: int) -> ModeMatrix:
        """Multiplication by v_axis."""
        if self.modes[axis] == 1:
            return self.shift[axis] * _one_mode(self.modes, axis)
        xi = _unit_matrices(self.kinds[axis], self.modes, axis)[0]
        return self.scale[axis] * xi + self.shift[axis] * self.identity()

    def derivative(self, axis: int) -> ModeMatrix:
        """d/dv_axis. In a Hermite series, (D C)_n = -sqrt(2 n) C_(n-1) / alpha."""
        return _unit_matrices(self.kinds[axis], self.modes, axis)[1] / self.scale[axis]

    def moment(self, *axes: int, modes: Sequence[int] | None = None) -> Host:
        """Weights w[n, m, p] with sum w C = integral v_a v_b ... f dv, for the axes a, b, ...

        `modes` gives the weights of the leading modes only. In a Hermite series, a moment of order
        k needs k + 1.
        """
        own = (self.resized(modes) if modes and not self.grids else self).axes
        x, y, z = (
            _moment_row(own[a], axes.count(a))[:n] for a, n in enumerate(modes or self.modes)
        )
        return np.asarray(x[:, None, None] * y[:, None] * z)

    def mean_and_variance(self, axis: int, coefficients: Sequence[Any]) -> tuple[Any, Any]:
        """Of v_axis, from the (up to three) `State.low_modes` along that axis."""
        return mean_and_variance(self.axes[axis], coefficients)

    def functions(self, axis: int, velocity: ArrayLike) -> Host:
        """What each coefficient multiplies at the velocities, as [..., n]: psi_n(xi) / alpha."""
        return self.axes[axis].functions(velocity)

    def duals(self, axis: int, velocity: ArrayLike) -> Host:
        """The coefficients of a cold beam at the velocities, as [..., n]: psi^n(xi)."""
        return self.axes[axis].duals(velocity)

    def maxwellian(self, axis: int, drift: ArrayLike, thermal_speed: ArrayLike) -> Host:
        """The coefficients of a Maxwellian of unit density along one axis, as [..., n]."""
        return self.axes[axis].maxwellian(drift, thermal_speed)

    def change_to(self, other: "VelocityBasis") -> ModeMatrix:
        """The map of coefficients into a basis of the same counts. It keeps the fluid moments, and
        between Hermite series every moment held."""
        change = self.identity()
        for axis, matrix in enumerate(changes(self, other)):
            change = change if matrix is None else change @ self.along(axis, matrix)
        return change


@attrs.frozen(slots=False)
class HermiteBasis(VelocityBasis):
    """The counts of Hermite modes, the scales alpha and the shifts u along vx, vy and vz."""

    kinds: tuple[str, ...] = attrs.field(default=_SERIES, init=False, repr=False)


Bases: TypeAlias = Mapping[str, VelocityBasis]
"""The basis of each species, by name."""


def basis_of(axes: Sequence[VelocityAxis]) -> VelocityBasis:
    *given, kinds = zip(*((own.count, own.scale, own.shift, own.kind) for own in axes), strict=True)
    return HermiteBasis(*given) if kinds == _SERIES else VelocityBasis(*given, kinds=kinds)


def changes(old: VelocityBasis, new: VelocityBasis) -> list[Host | None]:
    """The matrix along each axis that takes coefficients from one to the other, or None."""
    pairs = zip(old.axes, new.axes, strict=True)
    return [None if before == after else after.change_from(before) for before, after in pairs]


def in_series(matrix: ModeMatrix, basis: VelocityBasis) -> ModeMatrix:
    """What a matrix does to the fluid moments along each grid: one over the basis's `series`."""
    if not basis.grids:
        return matrix

    def seen(axis: int, factor: Host | None) -> Host | None:
        if factor is None or (grid := basis.grids.get(axis)) is None:
            return factor
        small = grid.fluid_rows @ factor @ grid.fluid_shapes
        # What the ends of the range add is left out.
        return np.where(np.abs(small) > 1e-3 * np.abs(small).max(), small, 0)

    parts = [(c, tuple(map(seen, range(3), factors))) for c, factors in matrix.parts]
    return ModeMatrix(basis.series.modes, tuple(parts))


@functools.cache
def _unit_matrices(kind: str, modes: tuple[int, ...], axis: int) -> list[ModeMatrix]:
    return [alone(modes, axis, own) for own in _AXES[kind](modes[axis], 1.0, 0.0).unit_factors]


@functools.cache
def _one_mode(modes: tuple[int, ...], axis: int) -> ModeMatrix:
    return alone(modes, axis, shared(np.ones((1, 1))))


def alone(modes: tuple[int, ...], axis: int, factor: Host) -> ModeMatrix:
    """A shared factor along one axis."""
    factors = tuple(factor if a == axis else None for a in range(3))
    return ModeMatrix(modes, ((1.0, factors),) if factor.any() else ())


@functools.lru_cache(maxsize=256)
def _moment_row(axis: VelocityAxis, order: int) -> Host:
    return axis.moment_row(order)
