"""Typed access to a deck's tables, with messages that name the key and the fix."""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from vmdg.errors import InputError, choice, suggestion
from vmdg.framework.discretisation.profile import Profile
from vmdg.inputs import brief, entries, real, three
from vmdg.io.deck.scope import Scope

Value = TypeVar("Value")
_REQUIRED: Any = object()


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
        return self.get(key, lambda k, v: self._profile(k, v, allowed), default)

    def _profile(self, key: str, value: Any, allowed: Sequence[str]) -> Profile:
        if not isinstance(value, dict):
            return self.scope.profile(key, value, allowed)
        table = Table(key, value, ("file", "variable"), self.scope)
        return self.scope.data(key, table.word("file"), table.word("variable", None), allowed)

    def vector(
        self, key: str, allowed: Sequence[str], default: Any = (0, 0, 0), isotropic: bool = False
    ) -> Any:
        def read(path: str, given: Any) -> list[Profile]:
            values = three(path, given, isotropic=isotropic)
            return [self._profile(path, value, allowed) for value in values]

        return self.get(key, read, default)

    def word(self, key: str, default: Any = _REQUIRED) -> Any:
        def read(path: str, given: Any) -> str:
            if not isinstance(given, str):
                raise InputError(f"{path}: expected a word in quotes, got {brief(given)}.")
            return given.strip()

        return self.get(key, read, default)

    def flag(self, key: str, default: bool | None) -> Any:
        return self.get(key, lambda k, v: choice(k, str(v), ("true", "false")) == "true", default)
