"""Profiles and distributions that are given as arrays."""

import copy
import zlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmdg.backends.backend import Host
from vmdg.errors import InputError, choice
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES
from vmdg.inputs import numbers

_COORDINATES = (*AXES, "t", *VELOCITIES)


class Tabulated:
    """`values` on a grid, whose coordinates are given by name, in the order of its axes:
    `Tabulated(density, x=x, y=y)`. It serves wherever a function of x, y, z, t, vx, vy and vz does.

    It is interpolated by cubics that stay within the range of the data. The grid must cover the
    box, to within one of its own intervals. Beyond its velocities it is zero, and beyond its times
    it keeps its last value.
    """

    def __init__(self, values: ArrayLike, **coordinates: ArrayLike) -> None:
        self.key = "Tabulated"
        self.variables = tuple(choice("a coordinate", name, _COORDINATES) for name in coordinates)
        axes = [numbers(name, own).astype(float) for name, own in coordinates.items()]
        table = np.asarray(values)
        if table.dtype.kind not in "biuf" or not axes or table.shape != tuple(map(len, axes)):
            raise InputError(
                f"expected real values of shape {tuple(map(len, axes))}, for the coordinates "
                f"{list(coordinates)}. Got {table.dtype} of shape {table.shape}."
            )
        for axis, (name, own) in enumerate(zip(self.variables, axes, strict=True)):
            table, axes[axis] = table.take(np.argsort(own), axis), np.sort(own)
            if len(own) < 2 or not (np.isfinite(own).all() and (np.diff(axes[axis]) > 0).all()):
                raise InputError(f"{name} needs at least two values, all finite and different.")
        if not np.isfinite(table).all():
            first = np.argwhere(~np.isfinite(table))[0]
            place = ", ".join(
                f"{n} = {own[i]:g}" for n, own, i in zip(self.variables, axes, first, strict=True)
            )
            raise InputError(f"the data have a gap at {place}. Fill it in.")
        self._axes, self._values = axes, table.astype(float)
        self._range = self._values.min(), self._values.max()

    def __repr__(self) -> str:
        checksum = zlib.crc32(np.concatenate([self._values.ravel(), *self._axes]).tobytes())
        return (
            f"Tabulated({self._values.shape} in {', '.join(self.variables)}, checksum {checksum})"
        )

    def named(self, key: str, allowed: Sequence[str]) -> "Tabulated":
        """A copy that speaks of itself as `key`, which may depend on the `allowed` coordinates."""
        if extra := set(self.variables) - set(allowed):
            raise InputError(f"{key} cannot depend on {extra.pop()}, as its data do.")
        named = copy.copy(self)
        named.key = key
        return named

    @cached_property
    def _spline(self) -> Any:
        from scipy import interpolate

        coefficients = self._values
        for axis, own in enumerate(self._axes):
            line = _control_points(own, np.moveaxis(coefficients, axis, -1))
            coefficients = np.moveaxis(line, -1, axis)
        knots = tuple(np.r_[own[[0, 0]], own.repeat(2), own[[-1, -1]]] for own in self._axes)
        return interpolate.NdBSpline(knots, np.ascontiguousarray(coefficients), 3)

    def __call__(self, **points: ArrayLike) -> Host:
        inside, places = np.array(True), []
        for name, own in zip(self.variables, self._axes, strict=True):
            at = np.asarray(points[name], float)
            if name in VELOCITIES:
                inside = inside & (at >= own[0]) & (at <= own[-1])
            elif name != "t" and (
                at.min() < own[0] - 1.01 * (own[1] - own[0])
                or at.max() > own[-1] + 1.01 * (own[-1] - own[-2])
            ):
                raise InputError(
                    f"{self.key}: the data cover {name} from {own[0]:g} to {own[-1]:g}, but the "
                    f"box reaches from {at.min():.3g} to {at.max():.3g}. Extend them."
                )
            places.append(at if name in AXES else np.clip(at, own[0], own[-1]))
        values = self._spline(np.stack(np.broadcast_arrays(*places), axis=-1))
        return np.asarray(np.clip(values, *self._range) * inside)


def _control_points(nodes: Host, values: Host) -> Host:
    """Of the cubic B-spline with double knots at the nodes, along the last axis.

    Its slopes are a smooth spline's, cut back as in Hyman, "Accurate monotonicity preserving cubic
    interpolation". Each control point then lies between two of the values, and so does the curve.
    """
    from scipy import interpolate

    thirds = np.diff(nodes) / 3
    chords = np.diff(values) / np.diff(nodes)
    before, after = (
        chords.take(np.r_[0, : len(thirds), -1][side], -1) for side in (slice(-1), slice(1, None))
    )
    most = 3 * np.minimum(np.abs(before), np.abs(after)) * (before * after > 0) * np.sign(after)
    slopes = interpolate.CubicSpline(nodes, values, axis=-1)(nodes, 1)
    slopes = np.clip(slopes, np.minimum(most, 0), np.maximum(most, 0))
    sides = [values - slopes * np.r_[0, thirds], values + slopes * np.r_[thirds, 0]]
    return np.stack(sides, axis=-1).reshape(*values.shape[:-1], -1)
