"""The run folder: who may write to it, and what may be removed from it."""

import contextlib
import fcntl
import itertools
import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from vmdg.errors import InputError, RunError, warn
from vmdg.inputs import as_path
from vmdg.io.checkpoint_format import checkpoints_in
from vmdg.io.deck.data_files import DATA
from vmdg.io.files import PARTIAL, whole_file
from vmdg.io.snapshots import snapshots_in
from vmdg.physics.units import SI, Units

_MARK = "# The deck as vmdg ran it.\n"
OVERVIEW = "overview.png"


class RunFolder:
    """Used by one rank. The lock is the system's, so it ends with the process that holds it."""

    def __init__(self, path: str | Path) -> None:
        self.path = as_path("folder", path)
        self.deck, self.history = self.path / "deck.toml", self.path / "history.csv"
        self.summary = self.path / "summary.json"
        self.snapshots, self.checkpoints = self.path / "snapshots", self.path / "checkpoints"
        self.snapshot_index, self.changes = (
            self.path / "snapshot-times.csv",
            self.path / "changes.json",
        )
        self.units = self.path / "units.json"
        self._lock_file = self.path / ".lock"
        self._lock: int | None = None

    def holds_run(self) -> bool:
        marked = self.deck.is_file() and self.deck.read_bytes().startswith(_MARK.strip().encode())
        return marked or bool(checkpoints_in(self.checkpoints))

    def recorded_deck(self) -> str | None:
        with self._refusing():
            return self.deck.read_text(errors="replace") if self.deck.is_file() else None

    def recorded_changes(self) -> list[dict[str, Any]]:
        """Those of every resume so far."""
        with self._refusing(), contextlib.suppress(FileNotFoundError, ValueError):
            return list(json.loads(self.changes.read_text()))
        return []

    def inspect(self, *, may_hold_run: bool) -> None:
        """Refuse a folder that this run may not use, changing nothing."""
        with self._refusing():
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{self.path} is a file. Choose another folder with --out.")
            if self._lock_file.exists():
                self._take_lock()
            if not self.holds_run():
                for path in (self.deck, self.history, self.summary):
                    if path.exists():
                        raise InputError(
                            f"{path} exists, and vmdg did not write it. Choose another --out."
                        )
            elif not may_hold_run:
                raise InputError(
                    f"{self.path} already holds a run. Add --resume to go on with it, --overwrite "
                    "to replace it, or choose another --out."
                )

    def claim(
        self,
        deck: str,
        *,
        may_hold_run: bool,
        resumed_step: int | None,
        changes: Sequence[dict[str, Any]] = (),
    ) -> None:
        """Make the folder ready: emptied of vmdg's files, or wound back to a resumed step, which
        is -1 for a new start beside damaged checkpoints."""
        with self._refusing():
            self.path.mkdir(parents=True, exist_ok=True)
            self._take_lock()
            self.inspect(may_hold_run=may_hold_run)
            for folder in (self.path, self.snapshots, self.checkpoints):
                _remove(*folder.glob(f".*{PARTIAL}"))
            if resumed_step is None:
                if self.holds_run():
                    _remove(*checkpoints_in(self.checkpoints).values(), self.path / OVERVIEW)
                    _remove(*snapshots_in(self.snapshots).values(), self.history)
                    _remove(self.snapshot_index, self.changes, self.units)
            else:
                self._wind_back(resumed_step)
            _remove(self.summary)
            if changes:
                _write_json(self.changes, [*self.recorded_changes(), *changes])
            with whole_file(self.deck) as file:
                file.write((_MARK + deck).encode())

    def _wind_back(self, step: int) -> None:
        """Output past a checkpoint is about to be made again. If later checkpoints exist, the run
        is being branched or they are damaged, and that output is kept aside instead."""
        checkpoints = [path for k, path in checkpoints_in(self.checkpoints).items() if k > step]
        snapshots = [path for k, path in snapshots_in(self.snapshots).items() if k > step]
        if not checkpoints:
            _remove(*snapshots)
            return
        names = (self.path / f"set-aside-{k}" for k in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        aside.mkdir()
        for path in (self.history, self.deck):
            if path.exists():
                shutil.copy(path, aside)
        for path in [*checkpoints, *snapshots]:
            path.rename(aside / path.name)
        if step < 0:
            _remove(self.history)
        warn(f"output later than the resumed checkpoint was moved to {aside}.")

    def keep(self, data: Mapping[str, bytes], units: Units | None) -> None:
        """Copies of the deck's data files, and the SI value of each unit."""
        for name, contents in data.items():
            with whole_file(self.path / DATA / name) as file:
                file.write(contents)
        if units:
            _write_json(
                self.units, {k: {"factor": v, "unit": SI[k]} for k, v in units.factors.items()}
            )

    def write_summary(self, summary: dict[str, Any]) -> None:
        _write_json(self.summary, summary)

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _take_lock(self) -> None:
        if self._lock is not None:
            return
        self._lock = os.open(self._lock_file, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{self.path} is in use by another run. Wait for it, or choose another --out."
            ) from None
        except OSError:
            warn(f"the file system of {self.path} has no locks: do not aim a second run at it.")

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RunError) as error:
            reason = getattr(error.__cause__ or error, "strerror", None) or error
            raise InputError(f"cannot use the folder {self.path}: {reason}.") from None


def _write_json(path: Path, value: object) -> None:
    with whole_file(path) as file:
        file.write(f"{json.dumps(value, indent=2, default=str)}\n".encode())


def _remove(*paths: Path) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
