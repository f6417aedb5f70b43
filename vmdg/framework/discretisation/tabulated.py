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
from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES
from vmdg.inputs import numbers

_COORDINATES = (*AXES, "t", *VELOCITIES)


class Tabulated:
    """`values` on a grid, whose coordinates are given by name, in the order of its axes:
    `Tabulated(density, x=x, y=y)`. It serves wherever a function of x, y, z, t, vx, vy and vz does.

    It is interpolated by cubic splines. The grid must cover the box, to within one of its own
    intervals. Beyond its velocities it is zero, and beyond its times it keeps its last value.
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
            if len(own) < 2 or not (np.diff(axes[axis]) > 0).all():
                raise InputError(f"{name} needs at least two values, all finite and different.")
        if not np.isfinite(table).all():
            first = np.argwhere(~np.isfinite(table))[0]
            place = ", ".join(
                f"{n} = {own[i]:g}" for n, own, i in zip(self.variables, axes, first, strict=True)
            )
            raise InputError(f"the data have a gap at {place}. Fill it in.")
        self._axes, self._values = axes, table.astype(float)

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

        coefficients, knots = self._values, []
        degrees = [min(len(own) - 1, 3) for own in self._axes]
        for axis, (own, degree) in enumerate(zip(self._axes, degrees, strict=True)):
            line = interpolate.make_interp_spline(own, coefficients, degree, axis=axis)
            coefficients = np.moveaxis(line.c, 0, axis)
            knots.append(line.t)
        return interpolate.NdBSpline(tuple(knots), np.ascontiguousarray(coefficients), degrees)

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
        values = self._spline(np.stack(np.broadcast_arrays(*places), axis=-1)) * inside
        # A spline overshoots beside a sharp edge, which must not make a density negative.
        return np.asarray(np.maximum(values, 0) if self._values.min() >= 0 else values)
