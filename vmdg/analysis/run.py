"""A run folder as xarray objects."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from vmdg.errors import InputError, warn
from vmdg.framework.discretisation.state import State
from vmdg.inputs import real
from vmdg.io.checkpoints import load_checkpoint
from vmdg.io.folder import RunFolder
from vmdg.io.history import read_history
from vmdg.io.snapshots import snapshot_times


class Run:
    """What a folder held when it was opened. The run may still be going."""

    def __init__(self, folder: str | Path) -> None:
        self._folder = files = RunFolder(folder)
        self.path = files.path
        if not files.history.is_file():
            raise InputError(f"{folder} is not a run folder: it has no history.csv.")
        columns, rows = read_history(files.history)
        series = {name: ("time", rows[:, k]) for k, name in enumerate(columns) if k}
        self.history = xr.Dataset(series, {"time": rows[:, 0]})
        self.summary: dict[str, Any] = {}
        if files.summary.exists():
            self.summary = json.loads(files.summary.read_text())
        self.species = [c.removeprefix("particles_") for c in columns if c.startswith("particles_")]

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r}, {self.history.sizes['time']} rows, {self.species})"

    @cached_property
    def _snapshot_files(self) -> dict[float, Path]:
        steps = self.history.step.values.astype(int).tolist()
        known = dict(zip(steps, self.history.time.values.tolist(), strict=True))
        return snapshot_times(self._folder.snapshots, self._folder.snapshot_index, known)

    @property
    def snapshot_times(self) -> list[float]:
        return list(self._snapshot_files)

    def snapshot(self, time: float | None = None) -> xr.Dataset:
        """The snapshot nearest to `time`, by default the last."""
        times = self.snapshot_times
        if not times:
            raise InputError(f"{self.path} has no snapshots.")
        time = times[-1] if time is None else real("time", time)
        if time > times[-1] + 1e-3 * abs(times[-1]):
            warn(f"time: {time:g} is past the last snapshot, which is used (t = {times[-1]:g}).")
        nearest = min(times, key=lambda t: abs(t - time))
        try:
            data = xr.load_dataset(path := self._snapshot_files[nearest], engine="h5netcdf")
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read the snapshot {path}: {error}.") from None
        return data.assign_coords(time=nearest)

    @cached_property
    def snapshots(self) -> xr.Dataset:
        """All snapshots in memory, along the dimension time."""
        every = [self.snapshot(time) for time in self.snapshot_times or [0.0]]
        return xr.concat(every, "time", data_vars="all", combine_attrs="drop_conflicts")

    def state(self) -> State:
        """The newest good checkpoint."""
        return load_checkpoint(self._folder.checkpoints)


def open_run(folder: str | Path) -> Run:
    """Open a run folder: `.history` and `.snapshots` are xarray datasets."""
    return Run(folder)
