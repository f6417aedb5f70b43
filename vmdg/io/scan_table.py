"""A scan's folder: `scan.csv` for people, and `scan.json` with the exact values."""

import csv
import hashlib
import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from vmdg.errors import InputError
from vmdg.io.files import whole_file
from vmdg.io.ownership import foreign, require_own


@attrs.define
class ScanRun:
    settings: dict[str, str]
    folder: str
    status: str = "pending"
    verdict: str = ""
    error: float | None = None
    """The largest relative difference from its companion."""

    def take_outcome(self, summary: Mapping[str, Any]) -> None:
        self.status = str(summary.get("status", "failed"))
        sound = summary.get("verdict", {}).get("sound")
        self.verdict = "" if sound is None else "sound" if sound else "in doubt"
        self.error = max(summary.get("errors", {}).values(), default=None)

    @property
    def row(self) -> dict[str, Any]:
        outcome = {"status": self.status, "verdict": self.verdict, "error": self.error}
        return {**self.settings, "folder": self.folder, **outcome}

    @property
    def overrides(self) -> list[str]:
        return [f"{key}={value}" for key, value in self.settings.items()]


def folder_name(settings: Mapping[str, str]) -> str:
    """Plain words, and a checksum that keeps apart values which they would not."""
    words = "_".join(f"{key.split('.')[-1]}-{value}" for key, value in settings.items())
    checksum = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:6]
    plain = re.sub(r"[^A-Za-z0-9_.-]+|\.{2,}", "_", words).strip("_.-")
    return f"{plain[:60]}-{checksum}".lstrip("-")


def write_scan(folder: Path, runs: Sequence[ScanRun]) -> None:
    text = io.StringIO()
    names = list(runs[0].row)
    rows = [
        names,
        *(["" if (own := r.row[name]) is None else str(own) for name in names] for r in runs),
    ]
    csv.writer(text, lineterminator="\n").writerows([map(_harmless, row) for row in rows])
    with whole_file(folder / "scan.json") as file:
        file.write(json.dumps([attrs.asdict(run) for run in runs], indent=2).encode())
    with whole_file(folder / "scan.csv") as file:
        file.write(text.getvalue().encode())


def earlier_scan(folder: Path) -> list[ScanRun]:
    """The runs that this folder's table lists. Refuses a table that is not vmdg's."""
    require_own(folder / "scan.json")
    if (folder / "scan.json").exists():
        require_own(folder / "scan.csv")
        return read_scan(folder)
    if (folder / "scan.csv").exists():
        raise foreign(folder / "scan.csv")
    return []


def read_scan(folder: Path) -> list[ScanRun]:
    try:
        return [ScanRun(**own) for own in json.loads((folder / "scan.json").read_text())]
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"{folder} is not a scan's folder: it has no readable scan.json."
        ) from None


def _harmless(cell: str) -> str:
    """A spreadsheet would run what starts like a formula."""
    cell = re.sub(r"[\x00-\x1f]", " ", cell)
    is_number = re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", cell)
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) and not is_number else cell
