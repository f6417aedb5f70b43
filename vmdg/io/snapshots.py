"""Snapshots: fields and moments at sample points, as netCDF-4."""

import collections
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, choice
from vmdg.framework.decomposition.boxes import Box
from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.schedule import RARELY, interval
from vmdg.framework.simulation import Simulation
from vmdg.inputs import as_path, entries, instance
from vmdg.io.files import whole_hdf5_file, writing
from vmdg.physics.diagnostics.quantities import EXTRAS, kind_of, quantity_names
from vmdg.physics.diagnostics.sampling import (
    sample,
    sample_points,
    sampled_distribution,
    velocity_grid,
)
from vmdg.physics.units import SI, Units
from vmdg.version import __version__

FORMAT = 1
LENGTH_UNIT = "c/omega_pe"
_UNITS = {
    "electric field": "c B_0",
    "magnetic field": "B_0",
    "density": "n_0",
    "current density": "e n_0 c",
    "pressure": "n_0 m_e c^2",
    "speed": "c",
    "temperature": "m_e c^2",
    "heat flux": "n_0 m_e c^3",
    "power density": "n_0 m_e c^2 omega_pe",
    "potential": "c^2 B_0/omega_pe",
    "length": LENGTH_UNIT,
}
_VELOCITY_NODES = 128
_SMALL_BYTES = 2**22

Pieces: TypeAlias = Iterator[tuple[Box, dict[str, Host]]]
"""Samples by name, a rank's cells and a block at a time."""
Place: TypeAlias = tuple[tuple[int, ...], Any, int]
"""A variable's shape, its type, and where in the file it starts."""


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
    end of a run. The text `deck` is stored in each. Their times are added to the file `index`.

    `quantities` are as for `sample`. Along each velocity in `phase_space`, f is stored too.
    """

    def __init__(
        self,
        folder: str | Path,
        every: float | None = None,
        deck: str = "",
        *,
        index: Path | None = None,
        quantities: Sequence[str] = (),
        phase_space: Sequence[str] = (),
        units: Units | None = None,
    ) -> None:
        self.folder, self.every, self.deck = (
            as_path("folder", folder),
            interval(every) or RARELY,
            instance("deck", deck, str, "the deck's text"),
        )
        self.index, self.units = index, units
        self.quantities = [choice("quantities", name, EXTRAS) for name in entries(quantities)]
        self.phase_space = [
            choice("phase_space", name, VELOCITIES) for name in entries(phase_space)
        ]
        self._blank: tuple[tuple[PhaseSpace, str], bytes, dict[str, Place]] | None = None

    def __call__(self, simulation: Simulation) -> None:
        ranks, state = simulation.space.decomposition, simulation.state

        def pieces() -> Pieces:
            for block in simulation.space.blocks:
                samples = sample(state, [block], quantities=self.quantities)
                for name in self.phase_space if block != FIELDS else ():
                    grid = {name: velocity_grid(state.bases[block], name, _VELOCITY_NODES)}
                    samples[f"f_{name}_{block}"] = sampled_distribution(state, block, grid)
                yield from ranks.in_turn((ranks.box, samples))

        def work() -> None:
            stream = pieces()
            try:
                if ranks.rank == 0:
                    self._write(simulation, stream)
            finally:
                # This is where the other ranks send, and where rank 0 frees them after a failure.
                collections.deque(stream, maxlen=0)

        ranks.together(work)

    def _write(self, simulation: Simulation, pieces: Pieces) -> None:
        import h5py

        space, path = simulation.space, self.folder / f"snapshot-{simulation.steps:09d}.nc"
        if self._blank is None or self._blank[0] != (space, self.deck):
            self._blank = (space, self.deck), *_in_memory(self._blank_snapshot(space))
        _, blank, places = self._blank
        image = bytearray(_stamped(blank, simulation.time, simulation.steps))
        if self.index:
            with writing(self.index), self.index.open("a") as index:
                index.write(f"\n{simulation.steps},{simulation.time!r},")
        if places:
            variables = {name: np.ndarray(*own[:2], image, own[2]) for name, own in places.items()}
            self._fill(variables, simulation, pieces)
        with whole_hdf5_file(path, image) as target:
            if not places:
                with h5py.File(target, "r+") as file:
                    self._fill(file, simulation, pieces)

    def _fill(self, variables: Any, simulation: Simulation, pieces: Pieces) -> None:
        count = simulation.space.mesh.degree + 1
        for box, samples in pieces:
            place = tuple(slice(span.start * count, span.stop * count) for span in box)
            for name, values in samples.items():
                variables[name][(..., *place[::-1])] = values.T
        for name, basis in simulation.model.bases.items():
            for axis in self.phase_space:
                variables[f"{axis}_{name}"][...] = velocity_grid(basis, axis, _VELOCITY_NODES)

    def _blank_snapshot(self, space: PhaseSpace) -> bytes:
        """A file whose variables have no values yet, and so take no room. Declaring them costs
        many times more than filling them in a small run, so it is done once."""
        import h5netcdf
        import h5py

        def label(variable: Any, kind: str) -> None:
            variable.attrs["units"] = _UNITS[kind]
            if self.units:
                variable.attrs.update(si_factor=self.units.factors[kind], si_units=SI[kind])

        points, blank, precision = sample_points(space), io.BytesIO(), space.backend.precision
        with h5netcdf.File(blank, "w") as file:
            file.attrs.update(format=FORMAT, version=__version__, degree=space.mesh.degree)
            nodes = {"node": _VELOCITY_NODES} if self.phase_space else {}
            file.dimensions = {axis: len(values) for axis, values in points.items()} | nodes
            for axis, values in points.items():
                label(file.create_variable(axis, (axis,), data=values), "length")
            for name in quantity_names(space, self.quantities):
                label(file.create_variable(name, tuple(points)[::-1], precision), kind_of(name))
            for velocity, name in itertools.product(self.phase_space, space.species):
                label(file.create_variable(f"{velocity}_{name}", ("node",), float), "speed")
                f = file.create_variable(
                    f"f_{velocity}_{name}", ("node", *tuple(points)[::-1]), precision
                )
                f.attrs["units"] = "n_0/c"
                if self.units:
                    factor = self.units.factors["density"] / self.units.factors["speed"]
                    f.attrs.update(si_factor=factor, si_units="s/m^4")
        with h5py.File(blank, "r+") as file:
            # As a dimension of length 1, time would be taken for z by VTK's reader.
            file.attrs.update(time=[0.0], step=[0], deck=self.deck)
        return blank.getvalue()


def _stamped(image: bytes, time: float, step: int) -> bytes:
    """By the library's low-level calls, which take a fifth of the time of the usual ones."""
    from h5py import h5a, h5f

    file = h5f.open_file_image(image, h5f.FILE_IMAGE_OPEN_RW)
    try:
        for name, value in ((b"time", time), (b"step", step)):
            h5a.open(file, name).write(np.array([value]))
        h5f.flush(file)
        return bytes(file.get_file_image())
    finally:
        file.close()


def _in_memory(blank: bytes) -> tuple[bytes, dict[str, Place]]:
    """A small file with room for its values, and their places: these are filled in a fraction
    of the time that the HDF5 library takes. A large file stays blank, and has no places."""
    import h5py

    with h5py.File(buffer := io.BytesIO(blank), "r+") as file:
        if sum(own.nbytes for own in file.values()) > _SMALL_BYTES:
            return blank, {}
        for own in file.values():
            own[...] = own[...]
        places = {name: (own.shape, own.dtype, own.id.get_offset()) for name, own in file.items()}
    return buffer.getvalue(), places
