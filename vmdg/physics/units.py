"""Physical units. Pint is loaded when a quantity is first read."""

import functools
import math
import re
from typing import Any

import attrs

from vmdg.errors import InputError
from vmdg.inputs import brief, real

_LIGHT, _CHARGE, _MASS = 299792458.0, 1.602176634e-19, 9.1093837139e-31
_PERMITTIVITY, _BOLTZMANN = 8.8541878188e-12, 1.380649e-23

_NAME = r"[A-Za-zµμ_]+(?:(?:\^|\*\*)\(?-?[1-9]\)?|⁻?[¹²³])?"
_QUANTITY = re.compile(
    rf"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:1?/\s*)?{_NAME}(?:(?:\s*[/*·]\s*|\s+){_NAME}){{0,5}})\s*"
)
"""A number and a few unit names with small powers. Nothing else ever reaches Pint."""

SI = {
    "length": "m",
    "time": "s",
    "rate": "1/s",
    "speed": "m/s",
    "wavenumber": "1/m",
    "density": "1/m^3",
    "density per time": "1/m^3/s",
    "magnetic field": "T",
    "electric field": "V/m",
    "vector potential": "T*m",
    "potential": "V",
    "current density": "A/m^2",
    "temperature": "J",
    "pressure": "Pa",
    "heat flux": "W/m^2",
    "power density": "W/m^3",
    "mass": "kg",
    "charge": "C",
}


def looks_like_quantity(text: str) -> bool:
    return len(text) < 100 and _QUANTITY.fullmatch(text.replace("−", "-")) is not None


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
        n = real("units.density", _in_si("units.density", density, "density")[1], positive=True)
        frequency = math.sqrt(n * _CHARGE**2 / (_PERMITTIVITY * _MASS))
        if magnetic_field is not None:
            key = "units.magnetic_field"
            field = real(key, _in_si(key, magnetic_field, "magnetic field")[1], positive=True)
            wpe_over_wce = frequency * _MASS / (_CHARGE * field)
        self.__attrs_init__(frequency, real("wpe_over_wce", wpe_over_wce, positive=True))

    @property
    def factors(self) -> dict[str, float]:
        """What 1 is in SI, for each kind of quantity."""
        rate, energy = self.plasma_frequency, _MASS * _LIGHT**2
        length, density = _LIGHT / rate, rate**2 * _PERMITTIVITY * _MASS / _CHARGE**2
        field = rate * _MASS / (_CHARGE * self.wpe_over_wce)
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
            "current density": _CHARGE * density * _LIGHT,
            "temperature": energy,
            "pressure": density * energy,
            "heat flux": density * energy * _LIGHT,
            "power density": density * energy * rate,
            "mass": _MASS,
            "charge": _CHARGE,
        }

    def normalised(self, quantity: str, kind: str | None = None, key: str = "quantity") -> float:
        """A quantity such as "400 km/s" in vmdg's units. It must be of any `kind` given."""
        kind, value = _in_si(key, quantity, kind)
        return value / self.factors[kind]


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _in_si(key: str, text: Any, kind: str | None) -> tuple[str, float]:
    wanted = (
        f'a {kind}, such as "1 {_EXAMPLES.get(kind, SI[kind])}"'
        if kind in SI
        else "a pure number"
        if kind
        else "a quantity of plasma physics"
    )
    if not (isinstance(text, str) and looks_like_quantity(text)):
        raise InputError(f"{key}: expected {wanted}, with its unit, got {brief(text)}.")
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    assert match is not None
    try:
        unit = re.sub(r"^/", "1/", match[2]).replace("cc", "cm^3")
        unit = re.sub(r"\b(G|gauss)\b", "(100*uT)", unit)
        quantity = float(match[1]) * _registry().parse_expression(unit)
        if quantity.check("[temperature]"):
            quantity = quantity.m_as("K") * _BOLTZMANN * _registry().joule
    except Exception as error:
        raise InputError(f"{key}: cannot read the unit of {brief(text)} ({error}).") from None
    for name, own in SI.items():
        if kind in (None, name) and quantity.is_compatible_with(own):
            return name, float(quantity.m_as(own))
    raise InputError(
        f"{key}: expected {wanted}, but {brief(text)} has the dimension {quantity.dimensionality}."
    )


_EXAMPLES = {"temperature": "eV", "density": "cm^-3", "magnetic field": "nT", "speed": "km/s"}
