"""Checks of the plain values that users pass, with messages that name the key and the fix."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from vmdg.errors import InputError

LARGEST = 1e30
"""Physical values are kept this far inside the range of floating point."""


def entries(value: Any) -> list[Any]:
    """A list as it is, and a bare value as a list of one."""
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return list(value) if listed else [value]


def brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _fits(value: Any) -> bool:
    return bool(abs(value) <= LARGEST)


def real(key: str, value: Any, *, positive: bool = False, least: float = -math.inf) -> float:
    """A finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not _fits(value):
        raise InputError(f"{key}: expected a number of size below 1e30, got {brief(value)}.")
    number = float(value)
    if positive and not number >= 1 / LARGEST:
        raise InputError(f"{key}: expected a positive number (1e-30 or more), got {number:g}.")
    if number < least:
        raise InputError(f"{key}: expected {least:g} or more, got {number:g}.")
    return number


def fraction(key: str, value: Any) -> float:
    """Between 0 and 1. A larger one was most likely meant as a percentage."""
    if (number := real(key, value, positive=True)) >= 1:
        raise InputError(
            f"{key}: expected a fraction below 1, got {number:g}. For {number:g}%, write "
            f"{number / 100:g}."
        )
    return number


def count(key: str, value: Any, least: int, most: int) -> int:
    """A whole number, which may be written 50.0."""
    number = real(key, value)
    if abs(number - round(number)) > 1e-9 or not least <= round(number) <= most:
        raise InputError(f"{key}: expected a whole number from {least} to {most}, got {number:g}.")
    return round(number)


def three(key: str, value: Any, *, isotropic: bool = False) -> list[Any]:
    """The three components of a vector. One value stands for all three if `isotropic`."""
    values = entries(value)
    if isotropic and len(values) == 1:
        return values * 3
    if len(values) != 3:
        fix = "Give three, or one for all." if isotropic else "Write 0 for those that are absent."
        raise InputError(f"{key}: expected 3 components (x, y, z), got {len(values)}. {fix}")
    return values


def listed(key: str, value: Any) -> list[Any]:
    """A list or a tuple, where one bare value would be ambiguous."""
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{key}: expected a list, got {brief(value)}. Put it in [ ].")
    return list(value)


Kind = TypeVar("Kind")


def instance(key: str, value: Any, kind: type[Kind], expected: str = "") -> Kind:
    if not isinstance(value, kind):
        raise InputError(f"{key}: expected {expected or f'a {kind.__name__}'}, got {brief(value)}.")
    return value


def as_path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{key}: expected a path, as a string or a Path, got {brief(value)}.")
    return Path(value)


def flag(key: str, value: Any) -> bool:
    if not (isinstance(value, int | np.bool_) and value in (0, 1)):
        raise InputError(f"{key}: expected True or False, got {brief(value)}.")
    return bool(value)


def numbers(key: str, values: Any, kinds: str = "iuf") -> NDArray[Any]:
    """An array of one dimension. `kinds` are the NumPy kinds of number allowed."""
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:
        array = np.array([None])
    if array.dtype.kind not in kinds or array.ndim != 1:
        raise InputError(f"{key}: expected a list or an array of numbers, got {brief(values)}.")
    return array


def by_name(key: str, value: Any, example: str) -> dict[str, Any]:
    """A dictionary, of which None is an empty one."""
    if not (value is None or isinstance(value, Mapping)):
        raise InputError(f"{key}: expected a dictionary such as {example}, got {brief(value)}.")
    return dict(value or {})


def each(key: str, values: Any, kind: type[Kind], expected: str = "") -> list[Kind]:
    """A list of things of one kind."""
    return [instance(key, value, kind, expected) for value in listed(key, values)]


def complex_number(key: str, value: Any) -> complex | None:
    """None, a number, or text such as "0.55+0.15j", in which i may stand for j."""
    if value is None:
        return None
    try:
        number = complex(
            value.replace(" ", "").replace("i", "j") if isinstance(value, str) else value
        )
    except (TypeError, ValueError):
        number = complex(math.nan)
    if not _fits(number):
        raise InputError(
            f'{key}: expected a complex number such as "0.55+0.15j", got {brief(value)}.'
        )
    return number


def one_line(value: object) -> str:
    """A description that is the same in any process."""
    text = repr(value)
    if re.fullmatch(r"<[\w.<>]+ object at 0x\w+>", text):
        settings = getattr(value, "__dict__", {}).items()
        listing = ", ".join(f"{name.strip('_')}={own!r}" for name, own in settings)
        text = f"{type(value).__name__}({listing})"
    return " ".join(re.sub(r" at 0x[0-9a-f]+", "", text).split())
