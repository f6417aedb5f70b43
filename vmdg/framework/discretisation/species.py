"""A kind of particle, and the velocity axes that hold its distribution."""

import math
import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from vmdg.errors import InputError, choice
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.basis import VelocityBasis
from vmdg.framework.discretisation.grid_axis import FEWEST_POINTS
from vmdg.framework.discretisation.simplex import Simplex, simplex_of
from vmdg.inputs import brief, count, entries, flag, real, three

FIELDS = "fields"
"""The name of the block that holds Ex, Ey, Ez, Bx, By and Bz."""

FIELD_NAMES = ("Ex", "Ey", "Ez", "Bx", "By", "Bz")
MOST_MODES_PER_AXIS = 2048
MOST_MODES = 2**19


@attrs.frozen(init=False)
class Species:
    """`charge` is in units of e, `mass` in electron masses, and `modes` are counts.

    The basis is chosen from the initial state, unless `basis_scale` or `basis_shift` give it.
    It follows the plasma if `adapt_basis`, which is the default unless `basis_scale` is given.

    `velocity_basis` is "auto", "hermite" or "grid": one, or one for each axis. On a grid, the count
    is that of its points, and its range follows the plasma unless `velocity_range` gives it, as a
    (low, high) or () for each axis. An "auto" axis is a Hermite series until f outgrows that.

    `truncation` is "box", which keeps every mode, or "simplex", which leaves out those that are
    high along several Hermite axes at once.

    A species that is not `magnetised` feels no B.
    """

    name: str
    charge: float
    mass: float
    modes: tuple[int, ...]
    basis_scale: tuple[float, ...] | None
    basis_shift: tuple[float, ...] | None
    adapt_basis: bool
    velocity_basis: tuple[str, ...]
    velocity_range: tuple[tuple[float, ...], ...]
    truncation: str
    magnetised: bool

    def __init__(
        self,
        name: str,
        charge: float,
        mass: float,
        modes: Sequence[int],
        *,
        basis_scale: float | Sequence[float] | None = None,
        basis_shift: Sequence[float] | None = None,
        adapt_basis: bool | None = None,
        velocity_basis: str | Sequence[str] = "auto",
        velocity_range: Sequence[Sequence[float]] | None = None,
        truncation: str = "box",
        magnetised: bool = True,
    ) -> None:
        check_name("species", name)
        if name.lower() == FIELDS:
            raise InputError("species: the name 'fields' is taken by E and B. Choose another.")
        key, scale, shift = f"species.{name}", None, None
        if basis_scale is not None:
            scales = three(f"{key}.basis_scale", basis_scale, isotropic=True)
            scale = tuple(real(f"{key}.basis_scale", value, positive=True) for value in scales)
        if basis_shift is not None:
            shifts = three(f"{key}.basis_shift", basis_shift)
            shift = tuple(real(f"{key}.basis_shift", value) for value in shifts)
        counts = _modes(f"{key}.modes", modes)
        kinds = _kinds(key, velocity_basis, counts)
        self.__attrs_init__(
            name,
            real(f"{key}.charge", charge),
            real(f"{key}.mass", mass, positive=True),
            counts,
            scale,
            shift,
            basis_scale is None if adapt_basis is None else flag(f"{key}.adapt_basis", adapt_basis),
            kinds,
            _ranges(f"{key}.velocity_range", velocity_range, kinds),
            choice(f"{key}.truncation", truncation, ("box", "simplex")),
            flag(f"{key}.magnetised", magnetised),
        )

    @property
    def simplex(self) -> Simplex | None:
        """The modes that it keeps, unless that is all."""
        series = tuple(a for a, kind in enumerate(self.velocity_basis) if kind != "grid")
        return simplex_of(self.modes, series) if self.truncation == "simplex" else None

    @property
    def mode_count(self) -> int:
        return len(self.simplex.kept) if self.simplex else math.prod(self.modes)

    def in_series(self, modes: Sequence[int]) -> "Species":
        """The same particles, in a box of Hermite modes of these counts."""
        return attrs.evolve(
            self, modes=modes, velocity_basis="hermite", velocity_range=None, truncation="box"
        )

    def in_basis(self, basis: VelocityBasis) -> "Species":
        """With its counts. A simplex must also know its grids."""
        kinds = self.velocity_basis
        if self.truncation == "simplex":
            pairs = zip(kinds, basis.kinds, strict=True)
            kinds = tuple(new if "grid" in (old, new) else old for old, new in pairs)
        return attrs.evolve(self, modes=basis.modes, velocity_basis=kinds)


def _kinds(key: str, given: Any, counts: Sequence[int]) -> tuple[str, ...]:
    """One "grid" for all leaves out the axes that have only fluid moments."""
    each = three(f"{key}.velocity_basis", given, isotropic=True)
    kinds = [choice(f"{key}.velocity_basis", own, ("auto", "hermite", "grid")) for own in each]
    if len(entries(given)) == 1 and kinds[0] == "grid" and max(counts) > 3:
        kinds = ["grid" if points > 3 else "hermite" for points in counts]
    for kind, points, velocity in zip(kinds, counts, VELOCITIES, strict=True):
        if kind == "grid" and points < FEWEST_POINTS:
            raise InputError(
                f"{key}.modes: a grid needs {FEWEST_POINTS} points or more, and {velocity} has "
                f'{points}. Raise that, or name each axis: velocity_basis = ["grid", "auto", ...].'
            )
    return tuple(kinds)


def _ranges(key: str, given: Any, kinds: Sequence[str]) -> tuple[tuple[float, ...], ...]:
    each = [()] * 3 if given is None else entries(given)
    if len(each) != 3 or not all(np.ndim(own) == 1 and len(own) in (0, 2) for own in each):
        raise InputError(
            f"{key}: expected [low, high] or [] for each of vx, vy and vz, as in "
            f"[[-1, 1], [], []]. Got {brief(given)}."
        )
    ranges = tuple(tuple(real(key, end) for end in own) for own in each)
    for own, kind, velocity in zip(ranges, kinds, VELOCITIES, strict=True):
        if own and kind != "grid":
            raise InputError(f'{key}: {velocity} is no grid. Set its velocity_basis to "grid".')
        if own and not own[0] < own[1]:
            raise InputError(f"{key}: along {velocity}, {own[0]:g} is not below {own[1]:g}.")
    return ranges


def check_name(key: str, name: str) -> None:
    """Names go into column headers, file variables and labels, so they are plain words."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", name)):
        raise InputError(
            f"{key}: cannot use the name {brief(name)}. Start with a letter, and use up to 40 "
            "ASCII letters, digits, '_' and '-'."
        )


def _modes(key: str, modes: Sequence[int]) -> tuple[int, ...]:
    counts = [count(key, value, 1, MOST_MODES_PER_AXIS) for value in entries(modes)]
    if len(counts) != 3:
        fix = (counts + [1, 1, 1])[:3]
        raise InputError(
            f"{key}: expected 3 counts (vx, vy, vz), got {len(counts)}. An axis that is not "
            f"needed takes 1: write {fix}."
        )
    if math.prod(counts) > MOST_MODES:
        raise InputError(f"{key}: {math.prod(counts)} modes in all; the limit is {MOST_MODES}.")
    return tuple(counts)
