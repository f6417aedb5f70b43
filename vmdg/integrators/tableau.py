"""Butcher tableaux."""

from collections.abc import Iterable
from functools import cached_property
from numbers import Real
from typing import Any

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.inputs import count, listed, numbers

MOST_STAGES = 24


def _row(values: Iterable[float]) -> tuple[float, ...]:
    exact = [float(v) if isinstance(v, Real) else v for v in listed("a tableau's row", values)]
    return tuple(numbers("a tableau's row", exact).tolist())


def _rows(rows: Iterable[Iterable[float]]) -> tuple[tuple[float, ...], ...]:
    return tuple(_row(row) for row in listed("a tableau's a", rows))


@attrs.frozen(slots=False)
class Tableau:
    """An explicit method: Y_i = y + h sum_j a_ij k_j, k_i = f(Y_i), y' = y + h sum_i b_i k_i.

    `a` has a row per stage, the first one empty; trailing zeros may be left out. `embedded` are
    the weights of a companion method one order lower, which adaptive steps need.
    """

    name: str
    a: tuple[tuple[float, ...], ...] = attrs.field(converter=_rows, repr=False)
    b: tuple[float, ...] = attrs.field(converter=_row, repr=False)
    order: int
    embedded: tuple[float, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(_row), repr=False
    )

    def __attrs_post_init__(self) -> None:
        key, stages = f"tableau {self.name}", len(self.b)
        count(f"{key}: order", self.order, 0, MOST_STAGES)
        if len(self.a) != stages or not 1 <= stages <= MOST_STAGES:
            raise InputError(
                f"{key}: a has {len(self.a)} rows and b has {stages} weights. Give one of each "
                f"per stage, for 1 to {MOST_STAGES} stages; the first row of a is []."
            )
        if any(any(row[i:]) for i, row in enumerate(self.a)):
            raise InputError(f"{key}: a must be zero on and above its diagonal (explicit).")
        self._check_order("b", self.b, max(self.order, 1))
        if self.embedded is not None:
            if len(self.embedded) != stages or self.embedded == self.b:
                raise InputError(f"{key}: embedded needs {stages} weights that differ from b.")
            self._check_order("embedded", self.embedded, max(self.order - 1, 1))

    def _check_order(
        self, name: str, weights: tuple[float, ...], order: int, matrix: Host | None = None
    ) -> None:
        """The necessary conditions b c^(k-1) = 1/k and b A^(k-1) 1 = 1/k!, for k up to `order`."""
        tall = np.ones(len(weights))
        for k in range(1, order + 1):
            found = np.dot(weights, k * self.nodes ** (k - 1)), np.dot(weights, tall)
            if not all(abs(own - 1) <= 1.1e-8 for own in found):
                raise InputError(
                    f"tableau {self.name}: the weights {name} fail a condition of order {k}. "
                    "Check the coefficients (give them to full precision), or lower `order`."
                )
            tall = (k + 1) * (self.matrix if matrix is None else matrix) @ tall

    @cached_property
    def matrix(self) -> Host:
        matrix = np.zeros((len(self.b), len(self.b)))
        for i, row in enumerate(self.a):
            matrix[i, : len(row[:i])] = row[:i]
        return matrix

    @cached_property
    def nodes(self) -> Host:
        return np.asarray(self.matrix.sum(axis=1))

    @cached_property
    def first_same_as_last(self) -> bool:
        return self.b[-1] == 0 and bool(np.allclose(self.matrix[-1], self.b, rtol=0, atol=1e-15))

    def reach(self, growth: float) -> tuple[float, float]:
        """How far h * lambda may go along the imaginary and the negative real axis before a
        mode grows by more than the fraction `growth` in a step."""
        imaginary, real = stable_radii(self, np.array([1j, -1]), growth).tolist()
        return imaginary, real

    @cached_property
    def accurate_phase(self) -> float:
        """The angle by which a wave may turn in a step, if it is to keep its energy to 0.6% over 30
        periods, and its frequency to 0.1%."""
        angles = np.geomspace(0.01, 2, 400)
        error = np.log(self.gain(1j * angles) * np.exp(-1j * angles)) / angles
        wrong = (120 * np.pi * np.abs(error.real) > 6e-3) | (np.abs(error.imag) > 1e-3)
        return float(angles[np.argmax(wrong | (angles == 2))])

    def gain(self, z: Host | complex) -> Any:
        """What a step multiplies a solution of dy/dt = lambda y by, for z = h lambda."""
        gain: Any = 0.0
        for coefficient in reversed(self._polynomial):
            gain = gain * z + coefficient
        return gain

    @cached_property
    def _polynomial(self) -> list[float]:
        powers, term = [1.0], np.ones(len(self.b))
        for _ in self.b:
            powers.append(float(np.dot(self.b, term)))
            term = self.matrix @ term
        return powers


def stable_radii(tableau: Tableau, directions: Host, growth: float) -> Host:
    """`Tableau.reach` along each of these complex numbers of size 1."""
    radii = np.geomspace(1e-4, 2 * len(tableau.b) ** 2 + 1, 300) * np.ones((len(directions), 1))
    rays = np.arange(len(directions))
    for _ in range(2):
        grows = np.abs(tableau.gain(radii * directions[:, None])) > 1 + growth
        first = np.argmax(grows, axis=1)
        radii = np.linspace(radii[rays, np.maximum(first - 1, 0)], radii[rays, first], 32, axis=1)
    return np.asarray(radii[:, 0])


@attrs.frozen(slots=False)
class AdditiveTableau(Tableau):
    """A pair for y' = L y + (f(y) - L y): the explicit `a` and `b` take the second part, and
    `implicit` and `implicit_b` (by default `b`) the stiff linear one.

    `implicit` has a row per stage, up to and including its diagonal, with the sums of `a`'s rows.
    """

    implicit: tuple[tuple[float, ...], ...] = attrs.field(converter=_rows, repr=False, kw_only=True)
    implicit_b: tuple[float, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(_row), repr=False, kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        key, stages, weights = f"tableau {self.name}", len(self.b), self.implicit_b or self.b
        if not len(self.implicit) == len(weights) == stages:
            raise InputError(f"{key}: give {stages} implicit rows and weights, one for each stage.")
        if any(any(row[i + 1 :]) for i, row in enumerate(self.implicit)):
            raise InputError(f"{key}: implicit must be zero above its diagonal.")
        if any(self.implicit[0]) or not np.allclose(self.implicit_matrix.sum(axis=1), self.nodes):
            raise InputError(f"{key}: each implicit row must add up to what that row of a does.")
        for matrix in (self.matrix, self.implicit_matrix):
            self._check_order("b", self.b, self.order, matrix)
            self._check_order("implicit_b", weights, self.order, matrix)

    @cached_property
    def implicit_matrix(self) -> Host:
        matrix = np.zeros((len(self.b), len(self.b)))
        for i, row in enumerate(self.implicit):
            matrix[i, : len(row[: i + 1])] = row[: i + 1]
        return matrix

    @cached_property
    def first_same_as_last(self) -> bool:
        return False
