"""Snapshots: fields and moments at sample points, as netCDF-4."""

import collections
import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.decomposition.boxes import Box
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.schedule import RARELY, interval
from vmdg.framework.simulation import Simulation
from vmdg.inputs import as_path, instance
from vmdg.io.files import whole_hdf5_file, writing
from vmdg.physics.diagnostics.moments import quantity_names, sample, sample_points
from vmdg.version import __version__

FORMAT = 1
LENGTH_UNIT = "c/omega_pe"
_UNITS = {"E": "c B_0", "B": "B_0", "d": "n_0", "c": "e n_0 c", "p": "n_0 m_e c^2"}
"""By the first letter of a quantity's name."""


def snapshots_in(folder: Path) -> dict[int, Path]:
    """By step, oldest first."""
    names = (re.fullmatch(r"snapshot-(\d+)\.nc", path.name) for path in folder.glob("snapshot-*"))
    return dict(sorted((int(name[1]), folder / name[0]) for name in names if name))


def snapshot_times(folder: Path, index: Path, known: Mapping[int, float]) -> dict[float, Path]:
    """The snapshots by time. Only those whose step is in neither `index` nor `known` are opened."""
    import h5py

    # Each line starts anew and ends in a comma, so one that was cut short is told from the rest.
    lines = re.findall(r"(?m)^(\d+),([-+.\de]+),$", index.read_text()) if index.exists() else []
    times, files = {**known, **{int(step): float(time) for step, time in lines}}, {}
    for step, path in snapshots_in(folder).items():
        try:
            if step not in times:
                with h5py.File(path, "r", locking=False) as file:
                    times[step] = float(np.ravel(file.attrs["time"])[0])
        except OSError as error:
            raise InputError(f"cannot read the snapshot {path}: {error}.") from None
        files[times[step]] = path
    return files


class Snapshots:
    """A callback that writes a file into `folder` at time 0, at multiples of `every`, and at the
    end of a run. The text `deck` is stored in each. Their times are added to the file `index`."""

    def __init__(
        self,
        folder: str | Path,
        every: float | None = None,
        deck: str = "",
        *,
        index: Path | None = None,
    ) -> None:
        self.folder, self.every, self.deck = (
            as_path("folder", folder),
            interval(every) or RARELY,
            instance("deck", deck, str, "the deck's text"),
        )
        self.index = index
        self._blank: tuple[PhaseSpace, bytes] | None = None

    def __call__(self, simulation: Simulation) -> None:
        ranks, state = simulation.space.decomposition, simulation.state

        def pieces() -> Iterator[tuple[Box, dict[str, Host]]]:
            for block in simulation.space.blocks:
                yield from ranks.in_turn((ranks.box, sample(state, [block])))

        def work() -> None:
            stream = pieces()
            try:
                if ranks.rank == 0:
                    self._write(simulation, stream)
            finally:
                # This is where the other ranks send, and where rank 0 frees them after a failure.
                collections.deque(stream, maxlen=0)

        ranks.together(work)

    def _write(self, simulation: Simulation, pieces: Iterator[tuple[Box, dict[str, Host]]]) -> None:
        import h5py

        space, path = simulation.space, self.folder / f"snapshot-{simulation.steps:09d}.nc"
        count = space.mesh.degree + 1
        if self._blank is None or self._blank[0] is not space:
            self._blank = space, _blank_snapshot(space)
        if self.index:
            with writing(self.index), self.index.open("a") as index:
                index.write(f"\n{simulation.steps},{simulation.time!r},")
        with whole_hdf5_file(path, self._blank[1]) as target, h5py.File(target, "r+") as file:
            # As a dimension of length 1, time would be taken for z by VTK's reader.
            file.attrs.update(time=[simulation.time], step=[simulation.steps], deck=self.deck)
            for box, samples in pieces:
                place = tuple(slice(span.start * count, span.stop * count) for span in box)
                for name, values in samples.items():
                    file[name][place[::-1]] = values.T


def _blank_snapshot(space: PhaseSpace) -> bytes:
    """A file whose variables have no values yet, and so take no room. Declaring them costs many
    times more than filling them in a small run, so it is done once."""
    import h5netcdf

    points, blank = sample_points(space), io.BytesIO()
    with h5netcdf.File(blank, "w") as file:
        file.attrs.update(format=FORMAT, version=__version__, degree=space.mesh.degree)
        file.dimensions = {axis: len(values) for axis, values in points.items()}
        for axis, values in points.items():
            file.create_variable(axis, (axis,), data=values).attrs["units"] = LENGTH_UNIT
        for name in quantity_names(space):
            variable = file.create_variable(name, tuple(points)[::-1], space.backend.precision)
            variable.attrs["units"] = _UNITS[name[0]]
    return blank.getvalue()
