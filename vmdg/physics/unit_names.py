"""Units as plasma physicists spell them. Pint is loaded when one is first read."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from vmdg.errors import InputError

Dimension: TypeAlias = tuple[float, ...]
"""The powers of the metre, the second, the kilogram and the ampere."""

PURE: Dimension = (0, 0, 0, 0)
_BASES = ("[length]", "[time]", "[mass]", "[current]")

_WORD = r"[^\W\d¹²³][^\W¹²³]*?"
_POWER = r"(?:(?:\^|\*\*)[({]?)?([-+]?[1-9])[)}]?"
_FACTOR = re.compile(
    rf"\s*(/|per\s|[*·.]|(?<=\s)|^)\s*([nB]_?0|{_WORD})(?:{_POWER})?(?=[\s/*·.]|$)"
)
_MULTIPLE = re.compile(r"\s*[x×*]?\s*(?:10(?:\^|\*\*)[({]?([-+]?\d\d?)[)}]?|1[eE]([-+]?\d\d?))")
_SUPERSCRIPTS = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")

OWN_UNITS = {
    **dict.fromkeys(("de", "d_e"), "length"),
    **dict.fromkeys(("wpe", "w_pe", "omega_pe", "ωpe", "ω_pe"), "rate"),
    **dict.fromkeys(("wce", "w_ce", "omega_ce", "ωce", "ω_ce"), "gyrofrequency"),
    **dict.fromkeys(("n0", "n_0"), "density"),
    **dict.fromkeys(("B0", "B_0"), "magnetic field"),
}
"""Those that depend on the deck, with what each is the unit of."""

_SPELLINGS = {
    **dict.fromkeys(("me", "m_e"), (1, "electron_mass")),
    **dict.fromkeys(("mp", "m_p"), (1, "proton_mass")),
    **dict.fromkeys(("Re", "RE", "R_E", "R_e"), (6371.2, "km")),
    **dict.fromkeys(("Rs", "Rsun", "R_sun"), (695_700, "km")),
    **dict.fromkeys(("AU", "Au"), (1, "au")),
    **dict.fromkeys(("ev", "EV", "Ev"), (1, "eV")),
    **dict.fromkeys(("KeV", "kev", "KEV", "Kev"), (1, "keV")),
    **dict.fromkeys(("KHz", "khz"), (1, "kHz")),
    **dict.fromkeys(("hz", "HZ"), (1, "Hz")),
    **dict.fromkeys(("particles", "counts"), (1, "dimensionless")),
    "Km": (1, "km"),
    "Mhz": (1, "MHz"),
    "Ghz": (1, "GHz"),
    "KV": (1, "kV"),
}
_PREFIXES = {"femto", "pico", "nano", "micro", "milli", "centi", "kilo", "mega", "giga", "tera"}
_PREFIXED = {
    *("meter", "second", "gram", "ampere", "kelvin", "tesla", "gauss", "volt", "coulomb"),
    *("joule", "electron_volt", "pascal", "watt", "hertz", "radian", "parsec", "bar", "torr"),
}
"""Pint would put a prefix on any unit, and so read `de` as a tenth of a charge."""
_AMBIGUOUS = {
    **dict.fromkeys(
        ("di", "d_i"),
        'it depends on the ion. Define a constant, `di = "sqrt(1836)"` for protons, and write '
        "a product, as in 10*di",
    ),
    **dict.fromkeys(("mi", "m_i"), "it depends on the ion. Write its mass in me, mp or amu"),
    "nt": "a nanotesla is nT",
}


class Unit(NamedTuple):
    factor: float
    """Its value in SI. A kelvin counts as its energy, and a hertz as 2 pi radians a second."""
    dimension: Dimension
    in_hertz: bool = False


def _plain(text: str) -> str:
    raised = re.sub(r"[⁻⁺]?[⁰¹²³⁴-⁹]+", lambda m: f"^{m[0].translate(_SUPERSCRIPTS)}", text)
    return re.sub(r"^\s*[1#](?=\s*/)|\$|\\", "", raised.replace("−", "-")).strip()


def _split(text: str) -> tuple[float, list[tuple[str, int]]] | None:
    """A power of ten, and each word with its power. Nothing else ever reaches Pint."""
    rest, multiple, words = _plain(text), 1.0, []
    if found := _MULTIPLE.match(rest):
        multiple, rest = 10.0 ** int(found[1] or found[2]), rest[found.end() :].strip()
    place = 0
    while place < len(rest) <= 100 and (found := _FACTOR.match(rest, place)):
        divides = found[1].strip() in ("/", "per")
        words.append((found[2], int(found[3] or 1) * (-1 if divides else 1)))
        place = found.end()
    return (multiple, words) if words and place == len(rest) else None


def looks_like_unit(text: str) -> bool:
    return _split(text) is not None


def read_unit(text: str, own: Mapping[str, Unit]) -> Unit:
    """`own` has the value of each of the `OWN_UNITS`."""
    if not (parts := _split(text)):
        raise InputError("it is not made of names and their powers, as in km/s or cm^-3")
    factor, dimension, in_hertz = parts[0], PURE, False
    for word, power in parts[1]:
        unit = own.get(word) or _named(word)
        factor, in_hertz = factor * unit.factor**power, in_hertz or unit.in_hertz
        dimension = tuple(a + power * b for a, b in zip(dimension, unit.dimension, strict=True))
    return Unit(factor, dimension, in_hertz)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@functools.lru_cache(maxsize=256)
def _named(word: str) -> Unit:
    if word in _AMBIGUOUS:
        raise InputError(f"`{word}` is not taken as a unit: {_AMBIGUOUS[word]}")
    registry = _registry()
    # A name that is written out may have capitals. A symbol's are its meaning.
    multiple, name = _SPELLINGS.get(word, (1, word.lower() if len(word) > 4 else word))
    readings = [
        (prefix, unit)
        for prefix, unit, _ in registry.parse_unit_name(name.replace("μ", "µ"))
        if not prefix or (prefix in _PREFIXES and unit in _PREFIXED)
    ]
    if not readings:
        raise InputError(f"`{word}` is no unit")
    prefix, unit = min(readings, key=lambda reading: bool(reading[0]))
    # Pint keeps the gauss in a system of its own, and its hertz is 1/s.
    extra, unit = {"gauss": (1e-4, "tesla"), "hertz": (2 * math.pi, unit)}.get(unit, (1, unit))
    quantity = registry.Quantity(multiple * extra, prefix + unit)
    if unit == "kelvin":
        quantity = quantity * registry.boltzmann_constant
    if set(quantity.dimensionality) - set(_BASES):
        raise InputError(f"`{word}` is no unit that vmdg takes. A temperature is in eV or K")
    dimension = tuple(float(quantity.dimensionality.get(base, 0)) for base in _BASES)
    return Unit(float(quantity.to_base_units().magnitude), dimension, unit == "hertz")
