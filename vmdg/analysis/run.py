"""A run folder as xarray objects."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from vmdg.analysis import recorded_f
from vmdg.errors import InputError, choice, warn
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.state import State
from vmdg.inputs import flag, real
from vmdg.io.checkpoint_format import checkpoints_in, read_manifest
from vmdg.io.checkpoints import load_checkpoint
from vmdg.io.deck.build import load_deck
from vmdg.io.deck.record import RECORD
from vmdg.io.folder import RunFolder
from vmdg.io.history import read_history
from vmdg.io.ownership import is_own
from vmdg.io.snapshots import TIMED, UNITS, snapshot_times
from vmdg.physics.diagnostics.quantities import kind_of
from vmdg.physics.diagnostics.velocity_space import View


class Run:
    """What a folder held when it was opened. The run may still be going."""

    def __init__(self, folder: str | Path, si: bool = False) -> None:
        self._folder = files = RunFolder(folder)
        self.path = files.path
        if not files.history.is_file():
            raise InputError(f"{folder} is not a run folder: it has no history.csv.")
        columns, rows = read_history(files.history)
        series = {
            name: ("time", rows[:, k]) for k, name in enumerate(columns) if k and "." not in name
        }
        self._columns = dict(zip(columns, rows.T, strict=True))
        self.history = xr.Dataset(series, {"time": rows[:, 0]})
        self.units: dict[str, dict[str, Any]] = {}
        """For a deck with [units]: the SI `factor` and `unit` of each kind of quantity."""
        if is_own(files.units):
            self.units = json.loads(files.units.read_text())
        self.si = flag("si", si)
        if si and not self.units:
            raise InputError(f"{folder} was run without [units], so it has no SI values.")
        if si:
            self.history = _history_in_si(self.history, self.units)
        self.errors = xr.Dataset()
        """The relative difference of history columns from a coarser run, against time."""
        if is_own(files.errors):
            names, table = read_history(files.errors)
            series = {name: ("time", table[:, k]) for k, name in enumerate(names) if k}
            self.errors = xr.Dataset(series, {"time": table[:, 0] * self._second})
        self.summary: dict[str, Any] = {}
        if files.summary.exists():
            self.summary = json.loads(files.summary.read_text())
        self.species = [c.removeprefix("particles_") for c in columns if c.startswith("particles_")]

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r}, {self.history.sizes['time']} rows, {self.species})"

    @cached_property
    def _snapshot_files(self) -> dict[float, Path]:
        steps = self.history.step.values.astype(int).tolist()
        known = dict(zip(steps, (self.history.time.values / self._second).tolist(), strict=True))
        files = snapshot_times(self._folder.snapshots, self._folder.snapshot_index, known)
        return {time * self._second: path for time, path in files.items()}

    @property
    def _second(self) -> float:
        return float(self.units["time"]["factor"]) if self.si else 1.0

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
        with _reading(path := self._snapshot_files[nearest]):
            data = xr.load_dataset(path, engine="h5netcdf").drop_dims("time", errors="ignore")
        if self.si:
            for name in [name for name in data.variables if "si_factor" in data[name].attrs]:
                own = data[name]
                data[name] = (own.dims, own.values * own.si_factor, {"units": own.si_units})
                data[name].encoding["si_factor"] = own.si_factor
        return data.assign_coords(time=((), nearest, self.history.time.attrs))

    @cached_property
    def snapshots(self) -> xr.Dataset:
        """All snapshots in memory, along the dimension time."""
        return self._series(None)

    def _series(self, only: str | None) -> xr.Dataset:
        """Of one variable, or of all. Their layout is read once, and then only their values."""
        from h5py import h5d, h5f, h5s

        last, times = self.snapshot(), self.snapshot_times
        layouts = {str(name): own for name, own in last.items() if only in (None, name)}
        values: dict[str, Any] = {}
        for row, (time, path) in enumerate(self._snapshot_files.items()):
            with _reading(path), contextlib.closing(h5f.open(bytes(path), h5f.ACC_RDONLY)) as file:
                names = {name.decode() for name in file} if only is None else {only}
                if names - {*layouts, *last.dims, "time", TIMED}:
                    layouts |= {str(name): own for name, own in self.snapshot(time).items()}
                for name, own in layouts.items():
                    if name not in values:
                        values[name] = np.full((len(times), *own.shape), np.nan, own.dtype)
                    if name in names and name.encode() in file:
                        h5d.open(file, name.encode()).read(h5s.ALL, h5s.ALL, values[name][row])
        variables = {
            name: (("time", *own.dims), values[name], own.attrs) for name, own in layouts.items()
        }
        for name, own in layouts.items() if self.si else ():
            values[name] *= own.encoding.get("si_factor", 1)
        steady = {key: own for key, own in last.attrs.items() if key not in ("time", "step")}
        places = {**last.coords, "time": ("time", times, self.history.time.attrs)}
        return xr.Dataset(variables, places, steady)

    def state(self) -> State:
        """The newest good checkpoint."""
        return load_checkpoint(self._folder.checkpoints)

    def distribution(
        self, species: str, velocities: str = "vx", time: float | None = None
    ) -> xr.Dataset:
        """`f` against space and `velocities`, such as "vx", "vx_vy" or "vpar_vperp", with E and B.
        It is that of the snapshot nearest to `time`, or without one of the newest checkpoint."""
        view, species = View.of("velocities", velocities), choice("species", species, self.species)
        if time is None:
            return self._of_f(recorded_f.from_state(self.state(), species, view), species, view)
        snapshot = self.snapshot(time)
        if f"f_{view.name}_{species}" not in snapshot:
            raise InputError(
                f'these snapshots hold no such f. Run with output.phase_space = "{view.name}", or '
                "give no time, for the last checkpoint."
            )
        return self._of_f(recorded_f.from_snapshot(snapshot, species, view), species, view, self.si)

    def probe(self, name: str) -> xr.Dataset:
        """What a probe of f has recorded: `f` against time and its velocities, with E and B."""
        probes = recorded_f.probes_of_f(list(self._columns))
        if not probes:
            raise InputError(f"{self.path} has no probe of f. Other probes are in its history.")
        probe = probes[choice("probe", name, probes)]
        assert probe.view
        species = choice("species", probe.quantity[len(probe.view.name) + 3 :], self.species)
        return self._of_f(recorded_f.from_probe(probe, self._columns), species, probe.view)

    def _of_f(self, data: xr.Dataset, species: str, view: View, in_si: bool = False) -> xr.Dataset:
        """In this run's units, with the force on a particle per unit of E."""
        wpe_over_wce, charges = self._plasma
        unit = self.units["charge"]["factor"] if self.si else 1 / wpe_over_wce
        kinds = {"f": view.kind, "time": "time", **dict.fromkeys(AXES, "length")}
        kinds |= dict.fromkeys(view.velocities, "speed")
        for name in map(str, list(data.variables)) if not in_si else ():
            kind = kinds.get(name) or kind_of(name)
            factor, label = self.units[kind].values() if self.si else (1, UNITS[kind])
            labels = {"units": label} if self.si or kind != "time" else {}
            data[name] = (data[name].dims, factor * data[name].values, labels)
        data.attrs = {"species": species, "force_per_field": charges[species] * unit}
        return data

    @cached_property
    def _plasma(self) -> tuple[float, dict[str, float]]:
        """wpe_over_wce, and each species' charge."""
        if found := checkpoints_in(self._folder.checkpoints):
            manifest = read_manifest(found[max(found)])
            charges = {name: own["charge"] for name, own in manifest["species"].items()}
            return manifest["fields"]["wpe_over_wce"], charges
        deck = load_deck(self.path / RECORD)
        return deck.wpe_over_wce, {kind.name: kind.charge for kind in deck.species}


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the snapshot {path}: {error}.") from None


def _history_in_si(history: xr.Dataset, units: Mapping[str, Mapping[str, Any]]) -> xr.Dataset:
    """An axis that the mesh lacks counts as one c/w_pe long. Errors and probes stay normalised."""
    factor = {kind: own["factor"] for kind, own in units.items()}
    particles = factor["density"] * factor["length"] ** 3
    energy = (particles * factor["temperature"], "J")
    kinds = {
        r"(energy|fluctuation)_.*|external_work|outflow_energy|flux_dissipation": energy,
        r"(outflow_|source_)?particles_.*": (particles, "1"),
        r"momentum_.": (particles * factor["mass"] * factor["speed"], "kg m/s"),
        r"basis_.*": (factor["speed"], "m/s"),
        r"hypercollision_rate_.*": (factor["rate"], "1/s"),
        r"dt|time": (factor["time"], "s"),
    }
    for name, (pattern, (scale, unit)) in itertools.product(list(history.variables), kinds.items()):
        if re.fullmatch(pattern, str(name)):
            history[name] = ("time", history[name].values * scale, {"units": unit})
    return history


def open_run(folder: str | Path, *, si: bool = False) -> Run:
    """Open a run folder: `.history` and `.snapshots` are xarray datasets, as are
    `.snapshot(time)`, `.distribution(species, velocities, time)` and `.probe(name)`. With `si`, the
    values of a deck that has [units] are in SI."""
    return Run(folder, si)
