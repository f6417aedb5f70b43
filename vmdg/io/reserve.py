"""An earlier state of a run, from which a checkpoint is made if the run fails."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from vmdg.framework.integration import RestartData
from vmdg.framework.simulation import Simulation
from vmdg.io.checkpoint_format import checkpoints_in, write_checkpoint
from vmdg.io.history import History, energy_budget

_LATER, _FEWEST_STEPS = 1.1, 64
"""It is renewed once the time has grown by this factor, and this many steps have passed."""
_TOLERANCE = 0.01
"""A run has gone wrong once this share of its energy is unaccounted for, or this share of a
species' Hermite spectrum is in its last modes, beyond what was there at first."""
_NUMBERS_PER_TRANSFER = 2**21


class Reserve:
    """A callback that keeps the last state that was sound, in a file that has no name in `folder`,
    and so costs neither memory nor a wait for the disk."""

    every, patient = None, True

    def __init__(self, folder: Path, history: History) -> None:
        self._folder, self._history, self._due = folder, history, (0.0, 0)
        self._first: dict[str, float] = {}
        self._file: IO[bytes] | None = None
        self._standing: RestartData | None = None

    def __call__(self, simulation: Simulation) -> None:
        if simulation.time < self._due[0] or simulation.steps < self._due[1]:
            return
        self._due = _LATER * simulation.time, simulation.steps + _FEWEST_STEPS
        if self._is_sound():
            self._standing = None
            # A disk that is too full for it must not end the run.
            with contextlib.suppress(OSError):
                self._save(simulation)

    def _is_sound(self) -> bool:
        row = self._history._row_now()
        first = self._first = self._first or row
        lost = abs(energy_budget(row) - energy_budget(first))
        tails = [row[name] - first[name] for name in row if name.startswith("hermite_tail_")]
        balances = lost <= _TOLERANCE * max(
            first["energy_total"], abs(row["external_work"]), abs(row["outflow_energy"])
        )
        return bool(balances) and all(tail <= _TOLERANCE for tail in tails)

    def _save(self, simulation: Simulation) -> None:
        self._file = self._file or tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
        self._file.seek(0)
        state = simulation.state
        for span in _spans(state.space.size):
            state.space.backend.to_host(state.array[span]).tofile(self._file)
        self._standing = simulation.restart_data

    def leave(self, simulation: Simulation, parent: Path) -> Path:
        """A checkpoint in `parent` from before the run went wrong. The simulation is taken back to
        it. All ranks must call."""
        ranks, backend = simulation.space.decomposition, simulation.space.backend
        if not (ranks.any(self._standing is None) or self._is_sound()):
            assert self._file is not None and self._standing is not None
            self._file.seek(0)
            simulation.lay_out(self._standing.bases)
            for span in _spans(simulation.space.size):
                values = np.fromfile(self._file, backend.precision, span.stop - span.start)
                simulation.state.array[span] = backend.asarray(values)
            simulation.restore(self._standing)
        written = ranks.on_root(lambda: checkpoints_in(parent))
        return written.get(simulation.steps) or write_checkpoint(simulation, parent)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


def _spans(size: int) -> Iterator[slice]:
    for start in range(0, size, _NUMBERS_PER_TRANSFER):
        yield slice(start, min(start + _NUMBERS_PER_TRANSFER, size))
