"""The history: a row of integrals for each output time."""

import array
import contextlib
import math
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, suggestion
from vmdg.framework.schedule import interval
from vmdg.framework.simulation import Simulation
from vmdg.inputs import as_path, each
from vmdg.io.files import whole_file, writing
from vmdg.io.history_rows import Reading, Rows
from vmdg.physics.diagnostics.probes import Probe

_BATCH = 64
"""Rows are worked out this many at a time. One alone takes several times as long, since the steps
before it have pushed the interpreter out of the CPU's cache."""


def read_history(path: Path) -> tuple[list[str], Host]:
    """The column names and the rows. A last line that a kill cut short is left out."""
    try:
        header, *lines = path.read_text(encoding="utf-8-sig").split("\n")[:-1]
        columns = header.split(",")
        rows = [[float(value) for value in line.split(",")] for line in lines]
        return columns, np.array(rows).reshape(len(rows), len(columns))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as a history: {error}.") from None


def energy_budget(history: Any) -> Host:
    """The total energy, less what was put in and plus what has left: constant but for errors."""
    budget = np.array(history["energy_total"]) - np.asarray(history["external_work"])
    for column in ("outflow_energy", "flux_dissipation"):
        with contextlib.suppress(KeyError):
            budget += np.nan_to_num(np.asarray(history[column]))
    return np.asarray(budget)


class History:
    """A callback that records the history's columns, at each multiple of `every` (None: after
    each step). `history["energy_total"]` is a column so far.

    With a `path`, rank 0 also writes the rows as CSV. A resumed simulation continues that file
    from its own time; a fresh one refuses to overwrite it.
    """

    def __init__(
        self,
        every: float | None = 1.0,
        path: str | Path | None = None,
        probes: Sequence[Probe] = (),
    ) -> None:
        self.every, self.probes = interval(every), tuple(each("probes", probes, Probe))
        self.path = None if path is None else as_path("path", path)
        self.columns: list[str] = []
        self._values = array.array("d")
        self._simulation: Simulation | None = None
        self._readings: list[Reading] = []
        """Those that are not yet among the values."""
        self._written: tuple[int, int] | None = None
        """How many values the file holds, in how many bytes."""
        names = [column for probe in probes for column in probe.columns]
        if len(set(names)) < len(names):
            raise InputError("probes: two of them would write the same column. Rename one.")

    def __repr__(self) -> str:
        self._work_out()
        rows = len(self._values) // max(len(self.columns), 1)
        return f"History({rows} rows of {', '.join(self.columns) or 'no columns yet'})"

    def __getitem__(self, column: str) -> Host:
        if column not in self.columns:
            raise KeyError(f"no column {column!r}. {suggestion(column, self.columns)}")
        self._work_out()
        return np.array(self._values[self.columns.index(column) :: len(self.columns)])

    def attach(self, simulation: Simulation) -> None:
        """Take up this simulation and read the rows that it has passed. Writes nothing."""
        if self._simulation is not None:
            raise InputError("this History belongs to another simulation. Make a new one.")
        space, self._rows = simulation.space, Rows(simulation, self.probes)
        self.columns = list(self._row_now())
        self.columns, rows = space.decomposition.on_root(lambda: self._earlier_rows(simulation))
        self._values, self._simulation = array.array("d", rows), simulation

    def _earlier_rows(self, simulation: Simulation) -> tuple[list[str], Host]:
        if self.path is None or not self.path.exists():
            return self.columns, np.zeros(0)
        if not simulation.resumed:
            raise InputError(f"{self.path} exists. Remove it, or choose another path.")
        columns, rows = read_history(self.path)
        if changed := sorted(c for c in set(columns) ^ set(self.columns) if c.startswith("probe_")):
            raise InputError(
                f"{self.path} has other columns than this run would write "
                f"({', '.join(changed[:6])}). Keep the same probes, or go on in a new folder with "
                "--resume-from."
            )
        # A column that only some settings write is NaN where it was not written.
        every = self.columns + [column for column in columns if column not in self.columns]
        rows = np.c_[rows, np.full(len(rows), np.nan)][rows[:, 0] <= simulation.time]
        return every, rows[:, [columns.index(c) if c in columns else -1 for c in every]].ravel()

    def __call__(self, simulation: Simulation) -> None:
        if self._simulation is not simulation:
            self.attach(simulation)
        self._readings.append(self._rows.reading())
        if len(self._readings) >= _BATCH:
            self._work_out()
        if self.path is not None:
            simulation.space.decomposition.on_root(self._offer)

    def _table(self) -> dict[str, Host]:
        self._work_out()
        rows = np.array(self._values).reshape(-1, len(self.columns) or 1)
        return dict(zip(self.columns, rows.T, strict=False))

    def _row_now(self) -> dict[str, float]:
        """It is not recorded. All ranks must call."""
        return self._rows.row(self._rows.reading())

    def _work_out(self) -> None:
        """A time that already has its row keeps it, so this may be interrupted anywhere."""
        while self._readings:
            reading = self._readings[0]
            if not self._values or self._values[-len(self.columns)] != reading.time:
                row = self._rows.row(reading)
                self._values.extend([row.get(column, math.nan) for column in self.columns])
            del self._readings[0]

    def _offer(self) -> None:
        self._write()

    def rewrite(self) -> None:
        """Replace the file with the rows held here. Only rank 0 should call."""
        assert self.path is not None
        self._work_out()
        text = f"{','.join(self.columns)}\n".encode() + self._lines(0)
        with whole_file(self.path) as file:
            file.write(text)
        self._written = len(self._values), len(text)

    def _write(self) -> None:
        """From the end of the last whole write, so that one that was cut short leaves no trace."""
        assert self.path is not None
        if self._written is None:
            self.rewrite()
            return
        self._work_out()
        size, text = self._written[1], self._lines(self._written[0])
        with writing(self.path):
            descriptor, end = os.open(self.path, os.O_WRONLY), size
            try:
                while end < size + len(text):
                    end += os.pwrite(descriptor, text[end - size :], end)
            except OSError:
                os.ftruncate(descriptor, size)
                raise
            finally:
                os.close(descriptor)
        self._written = len(self._values), end

    def _lines(self, start: int) -> bytes:
        width = len(self.columns)
        rows = (self._values[k : k + width] for k in range(start, len(self._values), width))
        lines = (",".join(map(repr, (row[0], int(row[1]), *row[2:]))) + "\n" for row in rows)
        return "".join(lines).encode()


class BatchedHistory(History):
    """Rows that come within `seconds` of a write wait for the next. Its owner must `catch_up`
    before a checkpoint, and at the end."""

    seconds, _due = 0.5, -math.inf

    def _offer(self) -> None:
        if time.monotonic() >= self._due:
            self.catch_up()

    def catch_up(self) -> None:
        """Only rank 0 should call."""
        if self._simulation is not None:
            self._write()
        self._due = time.monotonic() + self.seconds
