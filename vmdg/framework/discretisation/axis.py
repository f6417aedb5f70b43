"""The seam between the equations and the way that f is held along one velocity."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

from numpy.typing import ArrayLike

from vmdg.backends.backend import Array, Backend, Host

VELOCITIES = ("vx", "vy", "vz")
FLUID = 3
"""The count of fluid moments along an axis: density, momentum and energy."""


class VelocityAxis(Protocol):
    """`count` numbers that stand for f along one velocity, with xi = (v - shift) / scale.

    Matrices in xi depend on the count alone, so that an axis which moves compiles nothing.
    """

    kind: ClassVar[str]

    def __hash__(self) -> int: ...

    @property
    def count(self) -> int: ...

    @property
    def scale(self) -> float: ...

    @property
    def shift(self) -> float: ...

    @property
    def unit_factors(self) -> tuple[Host, Host]:
        """Multiplication by xi, and d/dxi."""

    @property
    def fluid_rows(self) -> Host | None:
        """[3, count]: the first three Hermite coefficients, unless those are what it stores."""

    @property
    def finest_wavelength(self) -> float:
        """Of the ripples in velocity that it can follow."""

    def moment_row(self, order: int) -> Host:
        """The weights that give the integral of v^order f."""

    def functions(self, velocity: ArrayLike) -> Host:
        """[..., count]: the weights that give f at these velocities."""

    def maxwellian(self, drift: ArrayLike, thermal_speed: ArrayLike) -> Host:
        """[..., count]: one of unit density."""

    def duals(self, velocity: ArrayLike) -> Host:
        """[..., count]: a cold beam of unit density."""

    def reflection(self) -> tuple[Host, Host]:
        """The order in which to take the numbers, and their signs, to reverse xi."""

    def damping(self, order: int) -> Host:
        """A matrix that keeps the first `order` moments, and whose fastest decay rate is 1."""

    def change_from(self, other: "VelocityAxis") -> Host:
        """[count, other's count]. It keeps the fluid moments."""


def mean_and_variance(axis: VelocityAxis, fluid: Sequence[Any]) -> tuple[Any, Any]:
    """Of the velocity, from the first (up to three) Hermite coefficients."""
    density, first, second = [*fluid, 0.0, 0.0][:FLUID]
    mean = first / (math.sqrt(2) * density)
    variance = 0.5 + second / (math.sqrt(2) * density) - mean * mean
    return axis.shift + axis.scale * mean, axis.scale**2 * variance


def transposed(backend: Backend, rows: Host) -> Array:
    """On the device, with each row still in one piece: long sums are quickest so."""
    return backend.asarray(rows).T


def transformed(backend: Backend, values: Array, matrices: Sequence[Host | None]) -> Array:
    """[..., n, m, p] with a matrix [new, old] applied along each axis. None leaves one as it is."""
    xp = backend.xp
    for axis, matrix in reversed(list(enumerate(matrices, -len(matrices)))):
        if matrix is None:
            continue
        shape = list(values.shape)
        count, trailing = shape[axis], math.prod(shape[len(shape) + axis + 1 :])
        if trailing == 1:
            values = xp.reshape(values, (-1, count)) @ transposed(backend, matrix)
        else:
            values = backend.asarray(matrix) @ xp.reshape(values, (-1, count, trailing))
        shape[axis] = len(matrix)
        values = xp.reshape(values, tuple(shape))
    return values
