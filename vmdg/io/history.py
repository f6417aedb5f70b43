"""The history: a row of integrals for each output time."""

import array
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, suggestion, warn
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.state import State
from vmdg.framework.schedule import interval
from vmdg.framework.simulation import Simulation
from vmdg.framework.steering.resolution import UNDER_RESOLVED, advice, tail
from vmdg.io.files import whole_file, writing
from vmdg.physics.diagnostics.constraints import Constraints
from vmdg.physics.diagnostics.invariants import fluctuation_energies, invariants
from vmdg.physics.diagnostics.probes import Probe


def read_history(path: Path) -> tuple[list[str], Host]:
    """The column names and the rows. A last line that a kill cut short is left out."""
    try:
        header, *lines = path.read_text(encoding="utf-8-sig").split("\n")[:-1]
        columns = header.split(",")
        rows = [[float(value) for value in line.split(",")] for line in lines]
        return columns, np.array(rows).reshape(len(rows), len(columns))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as a history: {error}.") from None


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
        self.every, self.probes = interval(every), tuple(probes)
        self.path = None if path is None else Path(path)
        self.columns: list[str] = []
        self._values = array.array("d")
        self._simulation: Simulation | None = None
        self._probes: list[Callable[[State], dict[str, float]]] = []
        self._warned: set[str] = set()
        self._appending = False
        names = [column for probe in probes for column in probe.columns]
        if len(set(names)) < len(names):
            raise InputError("probes: two of them would write the same column. Rename one.")

    def __getitem__(self, column: str) -> Host:
        if column not in self.columns:
            raise KeyError(f"no column {column!r}. {suggestion(column, self.columns)}")
        return np.array(self._values[self.columns.index(column) :: len(self.columns)])

    def attach(self, simulation: Simulation) -> None:
        """Take up this simulation and read the rows that it has passed. Writes nothing."""
        if self._simulation is not None:
            raise InputError("this History belongs to another simulation. Make a new one.")
        space, self._simulation = simulation.space, simulation
        self._constraints = Constraints(space)
        self._probes = [probe.bind(space) for probe in self.probes]
        self.columns = list(self._row(simulation))
        self._values.extend(space.decomposition.on_root(lambda: self._earlier_rows(simulation)))

    def _earlier_rows(self, simulation: Simulation) -> Host:
        if self.path is None or not self.path.exists():
            return np.zeros(0)
        if not simulation.resumed:
            raise InputError(f"{self.path} exists. Remove it, or choose another path.")
        columns, rows = read_history(self.path)
        if set(columns) != set(self.columns):
            changed = ", ".join(sorted(set(columns) ^ set(self.columns)))
            raise InputError(
                f"{self.path} has other columns than this run would write ({changed}). Keep the "
                "same probes, or go on in a new folder with --resume-from."
            )
        rows = rows[:, [columns.index(column) for column in self.columns]]
        return np.asarray(rows[rows[:, 0] <= simulation.time].ravel())

    def __call__(self, simulation: Simulation) -> None:
        if self._simulation is not simulation:
            self.attach(simulation)
        width, start = len(self.columns), len(self._values)
        if not self._values or self._values[-width] != simulation.time:
            row = self._row(simulation)
            self._values.extend(row[column] for column in self.columns)
        if self.path is not None:
            simulation.space.decomposition.on_root(lambda: self._write(start))

    def _row(self, simulation: Simulation) -> dict[str, float]:
        state, progress = simulation.state, simulation.progress
        with np.errstate(all="ignore"):
            row = {"time": progress.time, "step": progress.steps, "dt": progress.step}
            row |= invariants(state)
            row |= self._constraints.errors(state, simulation.initial_particles)
            row |= {"external_work": progress.work, **fluctuation_energies(state)}
            for name, basis in state.bases.items():
                for kind, values in (("scale", basis.scale), ("shift", basis.shift)):
                    row |= {
                        f"basis_{kind}_{a}_{name}": v for a, v in zip(AXES, values, strict=True)
                    }
                worst = tail(state, name)
                row[f"hermite_tail_{name}"] = worst.share
                if worst.share > UNDER_RESOLVED and name not in self._warned:
                    self._warned.add(name)
                    warn(f"at t = {simulation.time:.6g}, {advice(state, worst)}")
            for measure in self._probes:
                row |= measure(state)
        return row

    def rewrite(self) -> None:
        """Replace the file with the rows held here. Only rank 0 should call."""
        assert self.path is not None
        with whole_file(self.path) as file:
            file.write(f"{','.join(self.columns)}\n".encode() + self._lines(0))
        self._appending = True

    def _write(self, start: int) -> None:
        assert self.path is not None
        if not self._appending:
            self.rewrite()
            return
        with writing(self.path):
            size = self.path.stat().st_size
            try:
                with self.path.open("ab") as file:
                    file.write(self._lines(start))
            except OSError:
                os.truncate(self.path, size)
                raise

    def _lines(self, start: int) -> bytes:
        width = len(self.columns)
        rows = (self._values[k : k + width] for k in range(start, len(self._values), width))
        lines = (",".join(map(repr, (row[0], int(row[1]), *row[2:]))) + "\n" for row in rows)
        return "".join(lines).encode()
