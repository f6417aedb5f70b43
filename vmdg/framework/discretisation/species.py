"""A kind of particle, and the Hermite modes that hold its distribution."""

import math
import re
from collections.abc import Sequence

import attrs

from vmdg.errors import InputError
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
    """

    name: str
    charge: float
    mass: float
    modes: tuple[int, ...]
    basis_scale: tuple[float, ...] | None
    basis_shift: tuple[float, ...] | None
    adapt_basis: bool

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
        self.__attrs_init__(
            name,
            real(f"{key}.charge", charge),
            real(f"{key}.mass", mass, positive=True),
            _modes(f"{key}.modes", modes),
            scale,
            shift,
            basis_scale is None if adapt_basis is None else flag(f"{key}.adapt_basis", adapt_basis),
        )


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
