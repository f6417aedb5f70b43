"""From a file as people save it, and overrides as they type them, to nested dictionaries."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import charset_normalizer

from vmdg.errors import InputError
from vmdg.inputs import brief, instance

LARGEST_DECK = 256_000
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_INVISIBLE = str.maketrans("\u00a0\u202f\u2009", "   ", "\ufeff\u200b\x1a")
_SHOUTED_BOOLEAN = re.compile(r"(?im)=[ \t]*+(true|false)(?=[ \t]*+(#|$))")
_DEEP_KEY = re.compile(r"""(?<![\w-])(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){24}""")
_HINTS = (
    (r"[“”‘’„«»]", 'Replace the curly quotes with straight ones (").'),
    (r"^[^\[\"']*=\s*[-+]?\d+,\d", "Write a decimal point, not a comma: 0.5."),
    (r"(?<![\w.\"'])\.\d", "Write a digit before the decimal point: 0.5, not .5."),
    (r"\d\.(?!\d)", "Write a digit after the decimal point: 5.0, not 5."),
    (r"^[^\"']*[−–]", "Write a plain minus sign (-), or put the value in quotes."),
    (r"^[^\"']*=.*?([A-DF-Za-df-zπ*/^(])", 'Put a formula or a word in quotes: "2*pi".'),
    (r"=\s*$", "Give the key a value."),
    (r"^[^=\[\]]*$", "Write key = value. A comment starts with #."),
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(4 * LARGEST_DECK + 5)
    except OSError as error:
        raise InputError(f"cannot read the deck {path}: {error.strerror}.") from None
    return decoded(data)


def decoded(data: bytes) -> str:
    return str(charset_normalizer.from_bytes(data, threshold=10, cp_isolation=_ENCODINGS).best())


def parse(text: str, origin: str) -> dict[str, Any]:
    if len(text) > LARGEST_DECK:
        raise InputError(f"{origin}: a deck may have up to {LARGEST_DECK} characters.")
    text = re.sub(r"\r+\n?", "\n", text.translate(_INVISIBLE))
    text = _SHOUTED_BOOLEAN.sub(lambda match: match[0].lower(), text)
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: keys or lists are nested too deeply.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        number = min(int(found[1]), len(lines)) if found else len(lines)
        code = lines[number - 1].partition("#")[0][:500]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, code)), "")
        reason = str(error).partition(" (at ")[0][:200]
        if "overwrite" in reason or "twice" in reason:
            hint = "It is given twice: remove one."
        raise InputError(
            f"{origin}, line {number}: {reason}: {brief(code.strip())}. {hint}"
        ) from None


def override(deck: dict[str, Any], assignment: str) -> None:
    """Apply `table.key=value`. A value that is no TOML is taken as text; none removes the key."""
    instance("overrides", assignment, str, 'a string such as "mesh.cells=[16]"')
    path, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals or not all(path.split(".")) or path.count(".") > 8:
        raise InputError(f"--set {brief(assignment)}: expected key=value, as in mesh.cells=[16].")
    table: Any = deck
    *parents, last = (part.strip() for part in path.split("."))
    for part in parents:
        key = _place(table, part, path)
        table = table[key] if isinstance(table, list) else table.setdefault(key, {})
        if not isinstance(table, dict | list):
            raise InputError(f"--set {path}: {key} is a value, not a table. Set it whole.")
    key = _place(table, last, path)
    if text:
        table[key] = _value(path, text)
    elif isinstance(table, list) or key in table:
        del table[key]
    else:
        raise InputError(f"--set {path}=: the deck has no such key to remove.")


def _place(table: dict[str, Any] | list[Any], part: str, path: str) -> Any:
    """A table's key in any letter case, or a list's entry, counted from 0."""
    if isinstance(table, dict):
        return (
            part if part in table else next((k for k in table if k.lower() == part.lower()), part)
        )
    if not (part.isdecimal() and int(part[:9]) < len(table)):
        raise InputError(
            f"--set {path}: {brief(part)} is no entry of a list of {len(table)}. Count from 0, or "
            "set the list whole."
        )
    return int(part)


def _value(path: str, text: str) -> Any:
    try:
        return parse(f"value = {text}", f"--set {path}")["value"]
    except InputError:
        if text[0] in "[{\"'":
            raise
        return text


def file_tables(value: Any, path: str = "") -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each table that names a data file: its place in the deck, itself, and its key "file"."""
    if isinstance(value, dict):
        for key, own in value.items():
            if key.strip().lower() == "file" and isinstance(own, str) and path != "constants.":
                yield path.lower(), value, key
            yield from file_tables(own, f"{path}{key}.".lower())
    elif isinstance(value, list):
        for place, own in enumerate(value):
            yield from file_tables(own, f"{path}{place}.")
