"""Physical units, and their values in vmdg's own."""

import math
import re
from typing import Any, NamedTuple

import attrs

from vmdg.errors import InputError
from vmdg.inputs import brief, real
from vmdg.physics.unit_names import OWN_UNITS, PURE, Dimension, Unit, looks_like_unit, read_unit

_LIGHT, _CHARGE, _MASS = 299792458.0, 1.602176634e-19, 9.1093837139e-31
_PERMITTIVITY = 8.8541878188e-12

_QUANTITY = re.compile(r"\s*([-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?+)(?!\s*\*\s*\D)(.+)")

_KINDS: dict[str, tuple[str, Dimension]] = {
    "length": ("m", (1, 0, 0, 0)),
    "time": ("s", (0, 1, 0, 0)),
    "rate": ("1/s", (0, -1, 0, 0)),
    "speed": ("m/s", (1, -1, 0, 0)),
    "wavenumber": ("1/m", (-1, 0, 0, 0)),
    "density": ("1/m^3", (-3, 0, 0, 0)),
    "density per time": ("1/m^3/s", (-3, -1, 0, 0)),
    "magnetic field": ("T", (0, -2, 1, -1)),
    "electric field": ("V/m", (1, -3, 1, -1)),
    "vector potential": ("T*m", (1, -2, 1, -1)),
    "potential": ("V", (2, -3, 1, -1)),
    "resistivity": ("ohm*m", (3, -3, 1, -2)),
    "hyper-resistivity": ("ohm*m^3", (5, -3, 1, -2)),
    "current density": ("A/m^2", (-2, 0, 0, 1)),
    "temperature": ("J", (2, -2, 1, 0)),
    "pressure": ("Pa", (-1, -2, 1, 0)),
    "heat flux": ("W/m^2", (0, -3, 1, 0)),
    "power density": ("W/m^3", (-1, -3, 1, 0)),
    "mass": ("kg", (0, 0, 1, 0)),
    "charge": ("C", (0, 1, 0, 1)),
    "distribution in one velocity": ("s/m^4", (-4, 1, 0, 0)),
    "distribution in two velocities": ("s^2/m^5", (-5, 2, 0, 0)),
    "distribution in three velocities": ("s^3/m^6", (-6, 3, 0, 0)),
}
SI = {kind: unit for kind, (unit, _) in _KINDS.items()}
DIMENSIONS = {kind: dimension for kind, (_, dimension) in _KINDS.items()}
KIND_OF_DIMENSION = {dimension: kind for kind, dimension in DIMENSIONS.items()}
DISTRIBUTIONS = tuple(kind for kind in _KINDS if kind.startswith("distribution"))
NUMBER = "pure number"
_EXAMPLES = {"temperature": "eV", "density": "cm^-3", "magnetic field": "nT", "speed": "km/s"}


class Quantity(NamedTuple):
    value: float
    """In vmdg's units."""
    kind: str
    in_hertz: bool = False


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit, if the text looks like those."""
    found = _QUANTITY.fullmatch(text[:200].replace("−", "-"))
    return (float(found[1]), found[2].strip()) if found and looks_like_unit(found[2]) else None


def wanted(kind: str | None) -> str:
    """How a message asks for this kind of quantity."""
    if kind not in SI:
        return f"a {kind or 'quantity of plasma physics'}"
    return f'a{"n" * (kind[0] == "e")} {kind}, such as "1 {_EXAMPLES.get(kind, SI[kind])}"'


@attrs.frozen(init=False)
class Units:
    """The `density` n_0 and the `magnetic_field` B_0 that fix every unit, as text such as
    "5 cm^-3" and "5 nT". Without B_0, `wpe_over_wce` gives it."""

    plasma_frequency: float
    """In radians per second."""
    wpe_over_wce: float

    def __init__(
        self, density: str, magnetic_field: str | None = None, wpe_over_wce: float = 1.0
    ) -> None:
        n = _in_si("units.density", density, "density")
        frequency = math.sqrt(n * _CHARGE**2 / (_PERMITTIVITY * _MASS))
        if magnetic_field is not None:
            field = _in_si("units.magnetic_field", magnetic_field, "magnetic field")
            wpe_over_wce = frequency * _MASS / (_CHARGE * field)
        self.__attrs_init__(frequency, real("wpe_over_wce", wpe_over_wce, positive=True))

    @property
    def factors(self) -> dict[str, float]:
        """What 1 is in SI, for each kind of quantity."""
        return _factors(self.plasma_frequency, self.wpe_over_wce)

    def normalised(self, quantity: str, kind: str | None = None, key: str = "quantity") -> float:
        """A quantity such as "400 km/s" in vmdg's units. It must be of any `kind` given."""
        return read_quantity(key, quantity, kind, self).value


def _factors(rate: float, wpe_over_wce: float) -> dict[str, float]:
    energy, field = _MASS * _LIGHT**2, rate * _MASS / (_CHARGE * wpe_over_wce)
    length, density = _LIGHT / rate, rate**2 * _PERMITTIVITY * _MASS / _CHARGE**2
    return {
        "length": length,
        "time": 1 / rate,
        "rate": rate,
        "speed": _LIGHT,
        "wavenumber": 1 / length,
        "density": density,
        "density per time": density * rate,
        "magnetic field": field,
        "electric field": _LIGHT * field,
        "vector potential": length * field,
        "potential": _LIGHT * field * length,
        "resistivity": 1 / (_PERMITTIVITY * rate),
        "hyper-resistivity": length**2 / (_PERMITTIVITY * rate),
        "current density": _CHARGE * density * _LIGHT,
        "temperature": energy,
        "pressure": density * energy,
        "heat flux": density * energy * _LIGHT,
        "power density": density * energy * rate,
        "mass": _MASS,
        "charge": _CHARGE,
        **{kind: density / _LIGHT**n for n, kind in enumerate(DISTRIBUTIONS, 1)},
    }


def read_quantity(key: str, text: Any, kind: str | None, units: Units | None) -> Quantity:
    """Without `units`, only what is the same in any plasma can be read, such as "10 eV"."""
    if units:
        return _normalised(key, text, kind, units.plasma_frequency, units.wpe_over_wce)
    first, second = (_normalised(key, text, kind, *plasma) for plasma in ((1, 1), (math.pi, 7)))
    if not math.isclose(first.value, second.value, rel_tol=1e-12):
        raise InputError(f"{key}: for {brief(text)}, the deck needs a [units] table.")
    return first


def _normalised(key: str, text: Any, kind: str | None, rate: float, ratio: float) -> Quantity:
    factors = _factors(rate, ratio) | {"gyrofrequency": rate / ratio, NUMBER: 1.0}
    dimensions = DIMENSIONS | {"gyrofrequency": DIMENSIONS["rate"]}
    own = {word: Unit(factors[of], dimensions[of]) for word, of in OWN_UNITS.items()}
    kind, unit = _read(key, text, kind, own)
    return Quantity(unit.factor / factors[kind], kind, unit.in_hertz)


def _in_si(key: str, text: Any, kind: str) -> float:
    return real(key, _read(key, text, kind, {})[1].factor, positive=True)


def _read(key: str, text: Any, kind: str | None, own: dict[str, Unit]) -> tuple[str, Unit]:
    if not (isinstance(text, str) and (parts := split_quantity(text))):
        raise InputError(f"{key}: expected {wanted(kind)}, with its unit, got {brief(text)}.")
    try:
        unit = read_unit(parts[1], own)
    except (InputError, OverflowError) as error:
        raise InputError(f"{key}: cannot read the unit of {brief(text)}: {error}.") from None
    found = NUMBER if unit.dimension == PURE else KIND_OF_DIMENSION.get(unit.dimension)
    if found is None or kind not in (None, found):
        what = f"is a{'n' * (found[0] == 'e')} {found}" if found else "has another dimension"
        raise InputError(f"{key}: expected {wanted(kind)}, but {brief(text)} {what}.")
    return found, unit._replace(factor=parts[0] * unit.factor)
