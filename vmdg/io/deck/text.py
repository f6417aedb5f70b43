"""From a file as people save it, and overrides as they type them, to nested dictionaries."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from vmdg.errors import InputError
from vmdg.inputs import brief, instance

LARGEST_DECK = 256_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Keys and values are ASCII, so which code page a comment is in does not matter.
        return data.decode(encoding or "cp1252", errors="replace")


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
    table, parts = deck, [part.strip() for part in path.split(".")]
    for depth, part in enumerate(parts, 1):
        same = [key for key in table if key.lower() == part.lower()]
        key = part if part in table or not same else same[0]
        if depth < len(parts):
            table = table.setdefault(key, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {path}: {key} is a value, not a table. Set it whole.")
        elif not text:
            if table.pop(key, None) is None:
                raise InputError(f"--set {path}=: the deck has no such key to remove.")
        else:
            try:
                table[key] = parse(f"value = {text}", f"--set {path}")["value"]
            except InputError:
                if text[0] in "[{\"'":
                    raise
                table[key] = text
