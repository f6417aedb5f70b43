"""Snapshots: fields and moments at sample points, as netCDF-4."""

import collections
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, choice
from vmdg.framework.decomposition.boxes import Box, extent
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.schedule import RARELY, interval
from vmdg.framework.simulation import Simulation
from vmdg.inputs import as_path, entries, instance
from vmdg.io.files import Unflushed, whole_file, whole_hdf5_file, writing
from vmdg.physics.diagnostics.quantities import EXTRAS, kind_of, quantity_names
from vmdg.physics.diagnostics.sampling import cell_centres, sample, sample_points, sampled_view
from vmdg.physics.diagnostics.velocity_space import View
from vmdg.physics.units import DISTRIBUTIONS, NUMBER, SI, Units
from vmdg.version import __version__

if TYPE_CHECKING:
    from vmdg.io.snapshot_file import BlankFile

FORMAT = 1
TIMED = "timed"
LENGTH_UNIT = "c/omega_pe"
UNITS = {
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
    "time": "1/omega_pe",
    NUMBER: "1",
    **dict(zip(DISTRIBUTIONS, ("n_0/c", "n_0/c^2", "n_0/c^3"), strict=True)),
}

Pieces: TypeAlias = Iterator[tuple[Box, dict[str, Host]]]
"""Samples by name, a rank's cells and a block at a time."""


def snapshots_in(folder: Path) -> dict[int, Path]:
    """By step, oldest first."""
    names = (re.fullmatch(r"snapshot-(\d+)\.nc", path.name) for path in folder.glob("snapshot-*"))
    return dict(sorted((int(name[1]), folder / name[0]) for name in names if name))


def listed_times(index: Path) -> dict[int, float]:
    """Each line starts anew and ends in a comma, which tells one that was cut short."""
    lines = re.findall(r"(?m)^(\d+),([-+.\de]+),$", index.read_text()) if index.exists() else []
    return {int(step): float(time) for step, time in lines}


def _line(step: int, time: float) -> bytes:
    return f"\n{step},{time!r},".encode()


def write_times(index: Path, times: Mapping[int, float]) -> None:
    with whole_file(index) as file:
        file.write(b"".join(itertools.starmap(_line, times.items())))


def snapshot_times(folder: Path, index: Path, known: Mapping[int, float]) -> dict[float, Path]:
    """The snapshots by time. Only those whose step is in neither `index` nor `known` are opened."""
    import h5py

    times, files = {**known, **listed_times(index)}, {}
    for step, path in snapshots_in(folder).items():
        try:
            if step not in times:
                with h5py.File(path, "r", locking=False) as file:
                    times[step] = float(np.ravel(file.attrs["time"])[0])
        except OSError as error:
            raise InputError(f"cannot read the snapshot {path}: {error}.") from None
        files[times[step]] = path
    return files


def _nodes(view: View, species: str) -> list[tuple[str, str]]:
    """The variable that holds each velocity of f, and its dimension."""
    if len(view.velocities) == 1:
        return [(f"{view.name}_{species}", "node")]
    return [(f"{name}_nodes_{species}", f"{name}_node") for name in view.velocities]


class Snapshots:
    """A callback that writes a file into `folder` at time 0, at multiples of `every`, and at the
    end of a run. The text `deck` is stored in each. Their times are added to the file `index`.

    `quantities` are as for `sample`. f is stored too for each entry of `phase_space`: a velocity
    such as "vx", a plane such as "vx_vy", or "vpar_vperp", along and across the local B.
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
        self._views = [View.of("phase_space", own) for own in entries(phase_space)]
        self._blank: tuple[PhaseSpace, str, BlankFile] | None = None
        self._unflushed: Unflushed | None = None

    def __call__(self, simulation: Simulation) -> None:
        ranks, state = simulation.space.decomposition, simulation.state

        def pieces() -> Pieces:
            for block in simulation.space.blocks:
                samples = sample(state, [block], quantities=self.quantities)
                for view in self._views if block != FIELDS else ():
                    samples[f"f_{view.name}_{block}"] = sampled_view(state, block, view)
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
        space, path = simulation.space, self.folder / f"snapshot-{simulation.steps:09d}.nc"
        if self._blank is None or self._blank[:2] != (space, self.deck):
            self._blank = space, self.deck, self._blank_file(space)
        blank = self._blank[2]
        image = blank.stamped(simulation.time, simulation.steps)
        is_new = not path.exists()
        if blank.is_small:
            self._fill(blank.variables_in(image), simulation, pieces)
            with whole_file(path, self._unflushed) as file:
                file.write(image)
        else:
            import h5py

            with whole_hdf5_file(path, image) as target, h5py.File(target, "r+") as variables:
                self._fill(variables, simulation, pieces)
        if self.index and is_new:
            with writing(self.index), self.index.open("ab", buffering=0) as index:
                index.write(_line(simulation.steps, simulation.time))

    def _fill(self, variables: Any, simulation: Simulation, pieces: Pieces) -> None:
        for box, samples in pieces:
            for name, values in samples.items():
                count = len(values) // extent(box)[0]
                place = [slice(span.start * count, span.stop * count) for span in box]
                variables[name][(..., *place[::-1])] = values.T
        variables["time"][...], variables[TIMED][...] = simulation.time, 1
        for view, (species, basis) in itertools.product(
            self._views, simulation.model.bases.items()
        ):
            for (name, _), nodes in zip(_nodes(view, species), view.nodes(basis), strict=True):
                variables[name][...] = nodes

    def _blank_file(self, space: PhaseSpace) -> "BlankFile":
        from vmdg.io.snapshot_file import BlankFile, Variable

        def labels(kind: str) -> dict[str, Any]:
            if not self.units or kind == NUMBER:
                return {"units": UNITS[kind]}
            return {
                "units": UNITS[kind],
                "si_factor": self.units.factors[kind],
                "si_units": SI[kind],
            }

        points, precision = sample_points(space), space.backend.precision
        grid, cells = tuple(points)[::-1], {f"{a}_cell": x for a, x in cell_centres(space).items()}
        points |= cells if any(len(view.velocities) > 1 for view in self._views) else {}
        sizes = {"time": 1, **{axis: len(values) for axis, values in points.items()}}
        variables = {a: Variable((a,), "float64", labels("length"), x) for a, x in points.items()}
        for name in quantity_names(space, self.quantities):
            variables[name] = Variable(grid, precision, labels(kind_of(name)))
        # The fields lack this dimension. For VTK to find it, `axis` must be bytes, and a variable
        # on their grid must have it.
        of_time = labels("time") | {"axis": np.bytes_("T")}
        variables["time"] = Variable(("time",), "float64", of_time, np.zeros(1))
        variables[TIMED] = Variable(("time", *grid), "int8", {})
        for view, species in itertools.product(self._views, space.species):
            nodes = dict(_nodes(view, species))
            sizes |= zip(nodes.values(), view.shape, strict=True)
            variables |= {n: Variable((d,), "float64", labels("speed")) for n, d in nodes.items()}
            dimensions = (*cells, *nodes.values())[::-1] if len(nodes) > 1 else ("node", *grid)
            variables[f"f_{view.name}_{species}"] = Variable(
                dimensions, precision, labels(view.kind)
            )
        about = {"format": FORMAT, "version": __version__, "degree": space.mesh.degree}
        about["coordinates"] = TIMED
        return BlankFile(sizes, variables, {**about, "deck": self.deck})
