"""What a formula measures, as far as the units of its constants tell.

A plain constant or a coordinate is in vmdg's units and may be of any kind, so the dimension of a
product with one is unknown. A number that is written out counts as pure.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from vmdg.errors import InputError
from vmdg.io.deck.formula import Formula
from vmdg.physics.unit_names import PURE, Dimension
from vmdg.physics.units import DIMENSIONS, KIND_OF_DIMENSION, Quantity, wanted

_ALIKE = {"Add", "Sub", "Mod", "min", "max", "minimum", "maximum", "hypot", "Compare", "where"}
"""Their operands have one dimension."""
_TIMES_UNIT_FIELD = {"electric field": "speed", "vector potential": "length"}
"""B_0 is 1, so that a drift speed v stands for the field v B_0 as well."""
_DECAY_RATES = "write it in 1/s if it is the rate of decay itself, or else in rad/s"


class Measure(NamedTuple):
    dimension: Dimension | None = PURE
    """None if it is unknown."""
    has_units: bool = False
    hertz: float = 0
    pi: float = 0
    """The powers of a frequency that was given in Hz, and of pi, among its factors."""
    has_e: bool = False
    """Whether Euler's number is a factor."""
    number: float | None = None
    """Its value, if it is made of written numbers alone."""

    @classmethod
    def of(cls, quantity: Quantity) -> "Measure":
        return cls(DIMENSIONS.get(quantity.kind, PURE), True, float(quantity.in_hertz))

    @property
    def kind(self) -> str | None:
        return KIND_OF_DIMENSION.get(self.dimension or PURE)

    def as_constant(self) -> "Measure":
        return self if self.has_units else self._replace(dimension=None)

    def require(self, key: str, text: str, kind: str) -> None:
        """Refuse to be the value of a key that asks for this kind."""
        if self.kind not in (None, kind, _TIMES_UNIT_FIELD.get(kind)):
            raise InputError(
                f"{key}: expected {wanted(kind)}, but {text!r} has the dimension of "
                f"{self.kind}. If a number in it stands for a quantity, make that a constant."
            )
        if kind == "rate" and self.hertz and not key.endswith("frequency"):
            raise InputError(f"{key}: a rate in Hz may or may not include 2*pi: {_DECAY_RATES}.")
        if kind == "charge" and self.has_e:
            raise InputError(
                f"{key}: {text!r} takes e = 2.718 from a constant. Charges are in units of the "
                "elementary one: write -1 for an electron."
            )
        if self.hertz * self.pi > 0 or (self.hertz < 0 and not self.pi):
            raise InputError(
                f"{key}: {text!r} is ambiguous, since a frequency in Hz is read as an angular one, "
                "with its 2*pi. Write sin(f*t) for a wave and 2*pi/f for its period, or give the "
                "frequency in rad/s."
            )


def measure(key: str, formula: Formula, constants: Mapping[str, Measure]) -> Measure:
    return formula.fold(lambda name, parts: _visit(key, repr(formula), constants, name, parts))


def _visit(
    key: str, text: str, constants: Mapping[str, Measure], name: str, parts: list[Measure]
) -> Measure:
    if not parts:
        if name[0] in "0123456789.":
            return Measure(number=float(name))
        built_in = {"pi": Measure(pi=1), "e": Measure(has_e=True)}
        return constants.get(name) or built_in.get(name) or Measure(None)
    first, last = parts[0], parts[-1]
    if name in ("USub", "UAdd", "abs"):
        return first._replace(number=first.number and first.number * (-1 if name == "USub" else 1))
    if name in ("Mult", "Div"):
        return _product(first, last if name == "Mult" else _power(last, -1))
    if name == "sqrt" or (name == "Pow" and last.number is not None):
        return _power(first, 0.5 if name == "sqrt" else last.number or 0)._replace(has_e=False)
    for part in parts:
        if part.hertz * part.pi > 0:
            part._replace(dimension=None).require(key, text.strip("'"), "")
    has_units = any(part.has_units for part in parts)
    if name not in _ALIKE:
        return Measure(None if name == "Pow" else PURE, has_units)
    parts = parts[1:] if name == "where" else parts
    kinds = {part.kind for part in parts} - {None}
    if len(kinds) > 1 and kinds not in [set(pair) for pair in _TIMES_UNIT_FIELD.items()]:
        raise InputError(f"{key}: {text} adds or compares {' and '.join(sorted(map(str, kinds)))}.")
    if name == "Compare":
        return Measure(PURE, has_units)
    known = max(parts, key=lambda part: (part.kind is not None, part.dimension is None))
    return Measure(known.dimension, has_units, known.hertz, known.pi if known.hertz else 0)


def _power(base: Measure, power: float) -> Measure:
    number = 1 / base.number if base.number and power == -1 else None
    dimension = base.dimension and tuple(round(power * own, 9) for own in base.dimension)
    if not math.isfinite(power):
        return Measure(None, base.has_units)
    return base._replace(
        dimension=dimension, hertz=power * base.hertz, pi=power * base.pi, number=number
    )


def _product(a: Measure, b: Measure) -> Measure:
    return Measure(
        a.dimension and b.dimension and tuple(map(sum, zip(a.dimension, b.dimension, strict=True))),
        a.has_units or b.has_units,
        a.hertz + b.hertz,
        a.pi + b.pi,
        a.has_e or b.has_e,
        None if a.number is None or b.number is None else a.number * b.number,
    )
