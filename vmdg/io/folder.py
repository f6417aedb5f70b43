"""The run folder: who may write to it, and what may be removed from it."""

import contextlib
import fcntl
import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from vmdg.errors import InputError, RunError, warn
from vmdg.inputs import as_path
from vmdg.io.checkpoint_format import checkpoints_in
from vmdg.io.deck.data_files import DataFile
from vmdg.io.deck.record import HEADING, RECORD, comparable, record_in
from vmdg.io.files import whole_file
from vmdg.io.ownership import is_own, is_own_partial, require_own
from vmdg.io.snapshots import listed_times, snapshots_in, write_times
from vmdg.physics.units import SI, Units

OVERVIEW = "overview.png"


class RunFolder:
    """Used by one rank. The lock is the system's, so it ends with the process that holds it."""

    def __init__(self, path: str | Path) -> None:
        self.path = as_path("folder", path)
        self.deck, self.history = self.path / RECORD, self.path / "history.csv"
        self.summary = self.path / "summary.json"
        self.snapshots, self.checkpoints = self.path / "snapshots", self.path / "checkpoints"
        self.snapshot_index, self.changes = (
            self.path / "snapshot-times.csv",
            self.path / "changes.json",
        )
        self.units, self.errors = self.path / "units.json", self.path / "errors.csv"
        self._lock_file = self.path / ".lock"
        self._lock: int | None = None

    def holds_run(self) -> bool:
        return record_in(self.path) is not None or bool(checkpoints_in(self.checkpoints))

    def recorded_deck(self) -> str | None:
        """In the form of `Deck.record`."""
        with self._refusing():
            record = record_in(self.path)
            return record and comparable(self.path, record)

    def recorded_summary(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self.summary.read_text()))
        except (OSError, ValueError, TypeError):
            return {}

    def recorded_changes(self) -> list[dict[str, Any]]:
        """Those of every resume so far."""
        with self._refusing(), contextlib.suppress(ValueError):
            return list(json.loads(self.changes.read_text())) if is_own(self.changes) else []
        return []

    def inspect(self, *, may_hold_run: bool, further: Iterable[Path] = ()) -> None:
        """Refuse a folder that this run may not use, changing nothing. It writes the usual files,
        and the `further` ones."""
        with self._refusing():
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{self.path} is a file. Choose another folder with --out.")
            if self._lock_file.exists():
                self._take_lock()
            usual = self.deck, self.history, self.summary, self.snapshot_index
            for path in (*usual, *further, *checkpoints_in(self.checkpoints).values()):
                require_own(path)
            if not self.holds_run():
                for path in (*usual, *snapshots_in(self.snapshots).values()):
                    if path.exists():
                        raise InputError(
                            f"{path} exists, and is part of no run there. Choose another --out."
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
        is -1 for a new start beside the output of a run that has no good checkpoint."""
        with self._refusing():
            self.path.mkdir(parents=True, exist_ok=True)
            self._take_lock()
            self.inspect(may_hold_run=may_hold_run, further=[self.changes] if changes else [])
            for folder in (self.path, self.snapshots, self.checkpoints):
                _remove(*filter(is_own_partial, folder.glob(".*")))
            if resumed_step is not None:
                self._wind_back(resumed_step)
            elif self.holds_run():
                _remove(*checkpoints_in(self.checkpoints).values())
                _remove(*snapshots_in(self.snapshots).values(), self.history, self.snapshot_index)
                _remove(*filter(is_own, [self.path / OVERVIEW, self.changes, self.units]))
            _remove(self.summary, *filter(is_own, [self.errors]))
            if changes:
                _write_json(self.changes, [*self.recorded_changes(), *changes])
            with whole_file(self.deck) as file:
                file.write((HEADING + deck).encode())

    def _wind_back(self, step: int) -> None:
        """Output past a checkpoint is about to be made again. It is dropped only where a run was
        cut off after its newest checkpoint, and is otherwise kept aside."""
        checkpoints = [path for k, path in checkpoints_in(self.checkpoints).items() if k > step]
        snapshots = [path for k, path in snapshots_in(self.snapshots).items() if k > step]
        ended_later = self.recorded_summary().get("steps", -1) > step
        if checkpoints or ended_later or (step < 0 and self.history.exists()):
            self._set_aside([*checkpoints, *snapshots])
        _remove(*snapshots, *[self.history] * (step < 0))
        if self.snapshot_index.exists():
            times = listed_times(self.snapshot_index)
            write_times(self.snapshot_index, {k: time for k, time in times.items() if k <= step})

    def _set_aside(self, later: Sequence[Path]) -> None:
        names = (self.path / f"set-aside-{k}" for k in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        aside.mkdir()
        for path in (self.history, self.deck, self.summary):
            if path.exists():
                shutil.copy(path, aside)
        for path in later:
            path.rename(aside / path.name)
        warn(f"output later than the point that the run goes on from was moved to {aside}.")

    def keep(self, data: Iterable[DataFile], units: Units | None) -> None:
        """Copies of the deck's data files, and the SI value of each unit."""
        keep_copies(self.path, data)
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


def keep_copies(folder: Path, data: Iterable[DataFile]) -> None:
    """A copy's name tells its contents, so one that is there already serves."""
    for name, contents in data:
        if not (folder / name).exists():
            with whole_file(folder / name) as file:
                file.write(contents)


def _write_json(path: Path, value: object) -> None:
    with whole_file(path) as file:
        file.write(f"{json.dumps(value, indent=2, default=str)}\n".encode())


def _remove(*paths: Path) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
