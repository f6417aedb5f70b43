"""Typed access to a deck's tables, with messages that name the key and the fix."""

import contextlib
import functools
import graphlib
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import attrs

from vmdg.errors import InputError, choice, suggestion, warn
from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES, Mesh
from vmdg.framework.discretisation.profile import SPACE_TIME, Profile, as_profile
from vmdg.inputs import brief, entries, real, three
from vmdg.io.deck.data_files import DataFiles
from vmdg.io.deck.formula import Formula, names_in, resolve
from vmdg.physics.initial.noise import Noise
from vmdg.physics.units import Units, looks_like_quantity

Value = TypeVar("Value")
MOST_CONSTANTS = 500
_REQUIRED: Any = object()
_NUMBER_THEN_WORD = re.compile(r"\s*[-+]?[\d.]++(?:[eE][-+]?\d+)?+\s*[^\W\d]")
_KINDS = {
    **dict.fromkeys(("length", "origin", "at"), "length"),
    **dict.fromkeys(("end", "step", "history_every", "snapshot_every", "checkpoint_every"), "time"),
    **dict.fromkeys(("rate", "collision_rate", "hypercollision_rate"), "rate"),
    **dict.fromkeys(("drift", "thermal_speed", "basis_scale", "basis_shift"), "speed"),
    **dict.fromkeys(("k", "--k", "--to"), "wavenumber"),
    **{name: name for name in ("density", "temperature", "mass", "charge")},
    "source": "density per time",
    "E": "electric field",
    "B": "magnetic field",
    "vector_potential": "vector potential",
    "current": "current density",
}
"""What a key's unit must measure."""


@attrs.define
class Scope:
    """What a deck's formulas may refer to."""

    constants: dict[str, float] = attrs.Factory(dict)
    mesh: Mesh | None = None
    used: set[str] = attrs.Factory(set)
    units: Units | None = None
    files: DataFiles = attrs.Factory(DataFiles)

    def quantity(self, key: str, text: str) -> float | None:
        """The value of a number with a unit. What reads as a formula is one."""
        if not looks_like_quantity(text):
            return None
        with contextlib.suppress(InputError):
            Formula(key, text, self.constants, (*SPACE_TIME, *VELOCITIES))
            return None
        if self.units is None:
            return None
        last = (
            re.sub(r"^mesh\.edges\..*", "length", key)
            .replace("source.rate", "source")
            .split(".")[-1]
        )
        kind = None if key.startswith("constants.") else _KINDS.get(last, "number")
        return self.units.normalised(text, kind, key)

    def formula(self, key: str, text: str, allowed: Sequence[str] = ()) -> Formula:
        """`noise` is there wherever position is."""
        fields = {}
        if self.mesh is not None and "x" in allowed:
            fields["noise"] = (functools.partial(Noise, self.mesh), (1, 2))
        try:
            formula = Formula(key, text, self.constants, allowed, fields)
        except InputError as error:
            hint = " If that is a unit, the deck needs a [units] table." * looks_like_quantity(text)
            raise InputError(f"{error}{hint}") from None
        self.used.update(formula.constants_used)
        return formula

    def number(self, key: str, value: Any) -> float:
        if isinstance(value, str) and (known := self.quantity(key, value)) is not None:
            return real(key, known)
        if isinstance(value, str):
            result = float(self.formula(key, value)())
            if not abs(result) < float("inf"):
                raise InputError(f"{key}: {brief(value)} is {result}. It must be finite.")
            value = result
        return real(key, value)

    def profile(self, key: str, value: Any, allowed: Sequence[str]) -> Profile:
        assert self.mesh is not None
        if isinstance(value, Profile):
            return value
        if isinstance(value, dict):
            table = Table(key, value, ("file", "variable"), self)
            data = self.files.load(key, table.word("file"), table.word("variable", None))
            return as_profile(key, data, allowed)
        if not isinstance(value, str) or self.quantity(key, value) is not None:
            return as_profile(key, self.number(key, value))
        formula = self.formula(key, value, allowed)
        for axis in AXES[self.mesh.dimensions :]:
            if axis in names_in(value):
                warn(f"{key} uses {axis}, but the mesh has no {axis} axis. It is taken as 0.")
        if not formula.variables:
            return as_profile(key, self.number(key, value))
        return Profile(key, formula, tuple(formula.variables))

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
            has_unit = self.units and words and _NUMBER_THEN_WORD.match(value)
            used = set() if has_unit else set(words)
            needs[name] = {other for word in used if (other := resolve(word, given))}
        try:
            for name in graphlib.TopologicalSorter(needs).static_order():
                self.constants[name] = self.number(f"constants.{name}", given[name])
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1])
            raise InputError(
                f"constants: defined in a circle ({circle}). Give one a value."
            ) from None


class Table:
    """One table, whose `allowed` keys may be written in any letter case. None allows any key."""

    def __init__(self, path: str, given: Any, allowed: Sequence[str] | None, scope: Scope) -> None:
        self.path, self.scope = path, scope
        if isinstance(given, list) and given and isinstance(given[0], dict):
            head = f"{path}.NAME" if path in ("species", "probes") else path
            raise InputError(f"{path}: [[{path}]] makes a list. Head each table [{head}] instead.")
        if not isinstance(given, dict):
            raise InputError(f"{path}: expected a table, headed [{path}], got {brief(given)}.")
        self.values: dict[str, Any] = {}
        spellings = {key.lower(): key for key in allowed or ()}
        for written, value in given.items():
            key = written if allowed is None else spellings.get(written.strip().lower())
            if key is None:
                shown = written if re.fullmatch(r"[\w-]{1,60}", written) else brief(written)
                hint = suggestion(written[:60].lower(), allowed or ())
                raise InputError(f"{self.key(shown)}: unknown key. {hint}")
            if key in self.values:
                raise InputError(f"{self.key(key)} is given twice. Remove one.")
            self.values[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def key(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def get(self, key: str, read: Callable[[str, Any], Value], default: Any = _REQUIRED) -> Any:
        if key in self.values:
            return read(self.key(key), self.values[key])
        if default is _REQUIRED:
            where = f"`{key} = ...` under [{self.path}]" if self.path else f"a [{key}] table"
            raise InputError(f"{self.key(key)} is missing. Add {where}.")
        return default if default is None else read(self.key(key), default)

    def table(self, key: str, allowed: Sequence[str] | None, default: Any = _REQUIRED) -> Any:
        return self.get(key, lambda path, given: Table(path, given, allowed, self.scope), default)

    def number(self, key: str, default: Any = _REQUIRED, **bounds: Any) -> Any:
        return self.get(key, lambda k, v: real(k, self.scope.number(k, v), **bounds), default)

    def numbers(self, key: str, default: Any = _REQUIRED) -> Any:
        return self.get(key, lambda k, v: [self.scope.number(k, x) for x in entries(v)], default)

    def profile(self, key: str, allowed: Sequence[str], default: Any = _REQUIRED) -> Any:
        return self.get(key, lambda k, v: self.scope.profile(k, v, allowed), default)

    def vector(
        self, key: str, allowed: Sequence[str], default: Any = (0, 0, 0), isotropic: bool = False
    ) -> Any:
        def read(path: str, given: Any) -> list[Profile]:
            values = three(path, given, isotropic=isotropic)
            return [self.scope.profile(path, value, allowed) for value in values]

        return self.get(key, read, default)

    def word(self, key: str, default: Any = _REQUIRED) -> Any:
        def read(path: str, given: Any) -> str:
            if not isinstance(given, str):
                raise InputError(f"{path}: expected a word in quotes, got {brief(given)}.")
            return given.strip()

        return self.get(key, read, default)

    def flag(self, key: str, default: bool | None) -> Any:
        return self.get(key, lambda k, v: choice(k, str(v), ("true", "false")) == "true", default)
