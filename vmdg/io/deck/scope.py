"""What a deck's values may refer to: constants, units, the mesh and data files."""

import contextlib
import functools
import graphlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from vmdg.errors import InputError, warn
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES, Mesh, scattered_points
from vmdg.framework.discretisation.profile import SPACE_TIME, Profile, as_profile
from vmdg.inputs import brief, complex_number, real
from vmdg.io.deck.data_files import DataFiles
from vmdg.io.deck.dimensions import Measure, measure
from vmdg.io.deck.formula import Formula, names_in, resolve
from vmdg.physics.initial.noise import Noise
from vmdg.physics.units import NUMBER, Quantity, Units, read_quantity, split_quantity, wanted

MOST_CONSTANTS = 500
_NUMBER_THEN_WORD = re.compile(r"\s*[-+]?[\d.]++(?:[eE][-+]?\d+)?+\s*[^\W\d]")
_KINDS = {
    **dict.fromkeys(("length", "origin", "at", "wavelength"), "length"),
    **dict.fromkeys(("end", "step", "history_every", "snapshot_every", "checkpoint_every"), "time"),
    **dict.fromkeys(("rate", "collision_rate", "hypercollision_rate"), "rate"),
    **dict.fromkeys(("drift", "thermal_speed", "basis_scale", "basis_shift"), "speed"),
    "velocity_range": "speed",
    "potential": "potential",
    "frequency": "rate",
    "resistivity": "resistivity",
    "hyper_resistivity": "hyper-resistivity",
    **dict.fromkeys(("k", "--k", "--to"), "wavenumber"),
    **{name: name for name in ("density", "temperature", "mass", "charge", "distribution")},
    "source": "density per time",
    "E": "electric field",
    "B": "magnetic field",
    "vector_potential": "vector potential",
    "current": "current density",
}
"""What a key's unit must measure."""
_LARGEST_PLAIN = {"temperature": (0.01, "m_e c^2"), "speed": (1, "c")}
"""Beside [units], a plain number from this size was probably meant in a physical unit. No
temperature is written as less than 0.01 in eV, which is 116 K."""


def _kind_of(key: str) -> str | None:
    last = re.sub(r"^mesh\.edges\..*", "length", key).replace("source.rate", "source")
    last = re.sub(r"^boundaries\..*\.amplitude$", "E", last)
    return None if key.startswith("constants.") else _KINDS.get(last.split(".")[-1], NUMBER)


@attrs.define
class Scope:
    constants: dict[str, float] = attrs.Factory(dict)
    mesh: Mesh | None = None
    used: set[str] = attrs.Factory(set)
    units: Units | None = None
    files: DataFiles = attrs.Factory(DataFiles)
    _measures: dict[str, Measure] = attrs.Factory(dict)
    """Of the constants."""

    def _quantity(self, key: str, text: str) -> Quantity | None:
        """The value of a number with a unit. What reads as a formula is one."""
        if not split_quantity(text):
            return None
        with contextlib.suppress(InputError):
            Formula(key, text, self.constants, (*SPACE_TIME, *VELOCITIES))
            return None
        return read_quantity(key, text, _kind_of(key), self.units)

    def formula(self, key: str, text: str, allowed: Sequence[str] = ()) -> Formula:
        """`noise` is there wherever position is. In a charge, `e` is the elementary one."""
        fields, constants = {}, self.constants
        if self.mesh is not None and "x" in allowed:
            fields["noise"] = (functools.partial(Noise, self.mesh), (1, 2))
        if _kind_of(key) == "charge":
            constants = {"e": 1.0, **constants}
        formula = Formula(key, text, constants, allowed, fields)
        self.used.update(formula.constants_used)
        return formula

    def _measured(self, key: str, text: str, formula: Formula) -> Measure:
        elementary = {"e": Measure()} if _kind_of(key) == "charge" else {}
        return self._fitting(key, text, measure(key, formula, elementary | self._measures))

    def _fitting(self, key: str, text: str, found: Measure) -> Measure:
        if (kind := _kind_of(key)) not in (None, "distribution"):
            found.require(key, text, str(kind))
        return found

    def _number(self, key: str, value: Any) -> tuple[float, Measure]:
        if not isinstance(value, str):
            return real(key, value), Measure(number=real(key, value))
        if quantity := self._quantity(key, value):
            return real(key, quantity.value), self._fitting(key, value, Measure.of(quantity))
        formula = self.formula(key, value)
        if not abs(result := float(formula())) < float("inf"):
            raise InputError(f"{key}: {brief(value)} is {result}. It must be finite.")
        return real(key, result), self._measured(key, value, formula)

    def number(self, key: str, value: Any) -> float:
        number, found = self._number(key, value)
        if not found.has_units:
            self._require_plain_is_meant(key, abs(number))
        return number

    def _require_plain_is_meant(self, key: str, size: float) -> None:
        largest, unit = _LARGEST_PLAIN.get(kind := str(_kind_of(key)), (np.inf, ""))
        if self.units and size >= largest:
            raise InputError(
                f"{key}: a plain number is in units of {unit}, and beside [units] {size:.3g} is "
                f'ambiguous. Give {wanted(kind)}, or write "{size:.3g} {unit}" if that is meant.'
            )

    def profile(self, key: str, value: Any, allowed: Sequence[str]) -> Profile:
        assert self.mesh is not None
        if not isinstance(value, str) or self._quantity(key, value):
            return as_profile(key, self.number(key, value))
        formula = self.formula(key, value, allowed)
        for axis in AXES[self.mesh.dimensions :]:
            if axis in names_in(value):
                warn(f"{key} uses {axis}, but the mesh has no {axis} axis. It is taken as 0.")
        if not formula.variables:
            return as_profile(key, self.number(key, value))
        profile = Profile(key, formula, tuple(formula.variables))
        return profile if self._measured(key, value, formula).has_units else self._plain(profile)

    def data(self, key: str, file: str, variable: str | None, allowed: Sequence[str]) -> Profile:
        table, has_unit = self.files.load(key, file, variable, str(_kind_of(key)), self.units)
        profile = as_profile(key, table, allowed)
        return profile if has_unit else self._plain(profile)

    def _plain(self, profile: Profile) -> Profile:
        if self.units and self.mesh and _kind_of(profile.key) in _LARGEST_PLAIN:
            values = profile.unchecked({**scattered_points(self.mesh, 256), "t": 0.0})
            self._require_plain_is_meant(profile.key, float(np.abs(values).max()))
        return profile

    def define(self, given: Mapping[str, Any]) -> None:
        """Constants may use one another, in any order."""
        if len(given) > MOST_CONSTANTS:
            raise InputError(f"constants: got {len(given)}; the limit is {MOST_CONSTANTS}.")
        needs = {}
        for name, value in given.items():
            if not re.fullmatch(r"[^\W\d]\w*", name) or name in (*SPACE_TIME, *VELOCITIES, "π"):
                raise InputError(
                    f"constants: cannot use the name {brief(name)}. Use letters, digits and '_', "
                    "and not the name of a coordinate (x, y, z, t, vx, vy, vz)."
                )
            words = names_in(value) if isinstance(value, str) else []
            # In "500 km" or "2 m", the unit is no constant, whatever those are called.
            used = set() if words and _NUMBER_THEN_WORD.match(value) else set(words)
            needs[name] = {other for word in used if (other := resolve(word, given))}
        try:
            for name in graphlib.TopologicalSorter(needs).static_order():
                self.constants[name], found = self._number(f"constants.{name}", given[name])
                self._measures[name] = found.as_constant()
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1])
            raise InputError(
                f"constants: defined in a circle ({circle}). Give one a value."
            ) from None

    def frequency(self, key: str, value: Any) -> complex | None:
        """A complex one, which may have a unit: "0.5+0.1j rad/s"."""
        pattern = r"\s*(\(?[-+\d.][-+\d.eEij ]*?\)?)\s*((?![eEij]\b|[eE][-+\d])[^-+\d.\s)].*)"
        if isinstance(value, str) and (found := re.fullmatch(pattern, value[:200])):
            unit = read_quantity(key, f"1 {found[2]}", "rate", self.units).value
            return unit * (complex_number(key, found[1]) or 0)
        return complex_number(key, value)
