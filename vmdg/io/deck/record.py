"""What a run folder says of the deck that ran, and how two such records differ."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from vmdg.inputs import brief
from vmdg.io.deck.formula import names_in, resolve
from vmdg.io.deck.text import parse

UNWRITTEN = "# Changed in Python, and missing from the tables below: "
_INITIAL = re.compile(
    r"eigenmode|fields\.(e|b|vector_potential)$|species\.[^.]+\.(density|drift|thermal_speed|temperature"
    r"|maxwellians|distribution|velocity_points|basis_scale|basis_shift)$"
)


def unwritten_in(text: str) -> list[str]:
    return [
        line.removeprefix(UNWRITTEN) for line in text.splitlines() if line.startswith(UNWRITTEN)
    ]


class Change(NamedTuple):
    key: str
    before: Any
    after: Any
    """None stands for a key that is not given."""
    initial: bool
    """Whether it bears on the initial state alone."""

    def __str__(self) -> str:
        before, after = ("unset" if v is None else brief(v) for v in (self.before, self.after))
        return f"{self.key} from {before} to {after}"

    @property
    def is_routine(self) -> bool:
        """Whether it leaves the equations and the method as they were."""
        return self.key.lower() == "time.end" or self.key.lower().startswith("output.")


def changes(before: str, after: str) -> list[Change]:
    """The keys that differ between two decks' texts. A constant counts as the keys that use it."""
    old, new = (_flat(parse(text, "deck.toml")) for text in (before, after))
    found = []
    for key in dict.fromkeys([*old, *new]):
        (name, was), (_, now) = old.get(key, new.get(key, (key, None))), new.get(key, (key, None))
        was = was if key in old else None
        if was != now:
            users = _users(key, new if key in new else old)
            found.append(Change(name, was, now, all(_INITIAL.match(user) for user in users)))
    was, now = unwritten_in(before), unwritten_in(after)
    if was != now:
        initial = all(line.startswith("initial") for line in set(was) ^ set(now))
        found.append(Change("the changes made in Python", was or None, now or None, initial))
    return found


def _flat(table: Mapping[str, Any], path: str = "") -> dict[str, tuple[str, Any]]:
    """Each key as written, with its value. Keys may be in any letter case, but constants not."""
    flat: dict[str, tuple[str, Any]] = {}
    for name, value in table.items():
        key = f"{path}{name}"
        if isinstance(value, dict) and value:
            flat |= _flat(value, f"{key}.")
        else:
            flat[path.lower() + name if path.lower() == "constants." else key.lower()] = key, value
    return flat


def _users(key: str, flat: Mapping[str, tuple[str, Any]]) -> set[str]:
    """The keys whose values depend on this one."""
    if not key.startswith("constants."):
        return {key}
    constants = [
        other.removeprefix("constants.") for other in flat if other.startswith("constants.")
    ]
    users = set()
    for other, (_, value) in flat.items():
        used = {resolve(word, constants) for word in names_in(str(value))}
        if other != key and key.removeprefix("constants.") in used:
            users |= _users(other, flat)
    return users
