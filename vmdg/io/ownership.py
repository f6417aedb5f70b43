"""Telling the files that vmdg wrote from a user's own of the same name, by what they hold."""

import re
from pathlib import Path

from vmdg.errors import InputError
from vmdg.io.deck.record import MARK, RECORD
from vmdg.io.files import PARTIAL

SIGNATURE = "drawn by vmdg"
"""In the metadata of a figure."""

_STARTS = {
    RECORD: "\ufeff?" + re.escape(MARK),
    "history.csv": "time,step,dt,",
    "errors.csv": "time,energy_electric,",
    "trials.csv": "trial,tries,cells,",
    "summary.json": r'\{\s*"status": "\w+",\s*"time":',
    "snapshot-times.csv": r"\Z|\n\d+(,[-+.\de]*,?)?(\n|\Z)",
    "changes.json": r'\[\s*\{\s*"time": [^,]*,\s*"key":',
    "units.json": r'\{\s*"length": \{\s*"factor":',
    "scan.json": r'\[\s*\{\s*"settings":',
    "scan.csv": r".*\bfolder.+status\b",
}
_NUMBERED = re.compile(r"checkpoint-\d+|snapshot-\d+\.nc")


def is_own(path: Path) -> bool:
    """Whether this is there, and is a figure or a part of a run or a scan that vmdg wrote."""
    if path.is_dir():
        parts = (
            re.fullmatch(r"manifest\.json|companion|rank-\d+\.h5|\..*", own.name)
            for own in path.iterdir()
        )
        return bool(_NUMBERED.fullmatch(path.name)) and all(parts)
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(2**16)
        if path.name in _STARTS:
            return bool(re.match(_STARTS[path.name], start.decode(errors="replace")))
        # A PDF has its metadata before the table of its objects, at the end.
        file.seek(max(path.stat().st_size - 2**20, 0))
        return SIGNATURE.encode() in start + file.read()


def is_own_partial(path: Path) -> bool:
    """Whether this is what a write that was cut short has left."""
    name = path.name.removeprefix(".").removesuffix(PARTIAL)
    return path.name == f".{name}{PARTIAL}" and (name in _STARTS or bool(_NUMBERED.fullmatch(name)))


def foreign(path: Path) -> InputError:
    return InputError(
        f"{path} exists, and vmdg did not write it. Move it, or choose another --out."
    )


def require_own(path: Path) -> None:
    """Refuse to take the place of anything else."""
    if path.exists() and not is_own(path):
        raise foreign(path)
