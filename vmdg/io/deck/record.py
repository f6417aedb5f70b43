"""What a run folder says of the deck that ran, and how two such records differ."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from vmdg.inputs import brief
from vmdg.io.deck.data_files import DATA, DataFile
from vmdg.io.deck.formula import names_in, resolve
from vmdg.io.deck.text import file_tables, parse, read_text

RECORD = "deck.toml"
MARK = "# The deck as vmdg ran it"
"""How a record starts."""
HEADING = f"{MARK}, with its own copies of any data files.\n"
UNWRITTEN = "# Changed in Python, and missing from the tables below: "
_INITIAL = re.compile(
    r"eigenmode|(fields\.(e|b|vector_potential)|species\.[^.]+\.(density|drift|thermal_speed"
    r"|temperature|maxwellians|distribution|velocity_points|basis_scale|basis_shift"
    r"|velocity_range))(\.|$)"
)


def record_in(folder: Path) -> str | None:
    """The text of the deck that ran there, if one did."""
    path = folder / RECORD
    return text if path.is_file() and (text := read_text(path)).startswith(MARK) else None


def kept_files(folder: Path, record: str) -> dict[str, Path]:
    """The copy of the data file at each place of a record. One without the `HEADING` gives the
    paths that the user wrote, and has its copies under their base names."""
    tables = file_tables(parse(record, RECORD))
    if record.startswith(HEADING):
        return {place: folder / table[key] for place, table, key in tables}
    return {place: folder / DATA / Path(table[key].strip()).name for place, table, key in tables}


def comparable(folder: Path, record: str) -> str:
    """A record whose data files are named by their contents, as those of a new record are."""
    given, kept = parse(record, RECORD), kept_files(folder, record)
    for place, table, key in file_tables(given):
        if kept[place].is_file():
            table[key] = DataFile.of(kept[place].name, kept[place].read_bytes()).copy
    return "".join(f"{UNWRITTEN}{note}\n" for note in unwritten_in(record)) + tomli_w.dumps(given)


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
        files = [
            [table[key] for _, table, key in file_tables({self.key.split(".")[-1]: value})]
            for value in (self.before, self.after)
        ]
        if all(files) and files[0] != files[1]:
            return f"the data of {self.key}: the file was edited, or is another"
        return f"{self.key} from {before} to {after}"

    @property
    def is_routine(self) -> bool:
        """Whether it leaves the equations and the method as they were."""
        return self.key.lower() == "time.end" or self.key.lower().startswith(("output", "accuracy"))


def changes(before: str, after: str) -> list[Change]:
    """The keys that differ between two decks' texts. A constant counts as the keys that use it."""
    old, new = (_flat(parse(text, "deck.toml")) for text in (before, after))
    found, uses = [], (_direct_users(old), _direct_users(new))
    for key in dict.fromkeys([*old, *new]):
        (name, was), (_, now) = old.get(key, new.get(key, (key, None))), new.get(key, (key, None))
        was = was if key in old else None
        if was != now:
            users = _users(key, uses[key in new])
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


def _direct_users(flat: Mapping[str, tuple[str, Any]]) -> dict[str, set[str]]:
    """The keys whose values name each constant."""
    constants = [key.removeprefix("constants.") for key in flat if key.startswith("constants.")]
    users: dict[str, set[str]] = defaultdict(set)
    for key, (_, value) in flat.items():
        for word in set(names_in(str(value))):
            users[f"constants.{resolve(word, constants)}"].add(key)
    return users


def _users(key: str, direct: Mapping[str, set[str]]) -> set[str]:
    """The keys, other than constants, whose values depend on this one."""
    reached, waiting = {key}, [key]
    while waiting:
        new = direct.get(waiting.pop(), set()) - reached
        reached |= new
        waiting += new
    return {own for own in reached if not own.startswith("constants.")}
