"""Snapshots as a series in the openPMD standard, version 1.1, with an HDF5 file for each."""

import datetime
import math
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from vmdg.analysis.run import Run
from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.species import FIELD_NAMES
from vmdg.io.files import whole_hdf5_file
from vmdg.io.ownership import foreign
from vmdg.physics.diagnostics.quantities import kind_of
from vmdg.physics.units import DIMENSIONS
from vmdg.version import __version__

_PATTERN = "openpmd_%T.h5"
_MOST_REFINEMENT = 4
"""A graded axis gets the spacing of its smallest cells, up to this many times its points."""


def write_series(run: Run, folder: Path, factors: dict[str, float], overwrite: bool) -> list[Path]:
    """`factors` are the SI value of each of vmdg's units."""
    if not run.snapshot_times:
        raise InputError(f"{run.path} has no snapshots.")
    if folder.exists() and not folder.is_dir():
        raise foreign(folder)
    earlier = [p for p in folder.glob("openpmd_*.h5") if re.fullmatch(r"openpmd_\d+\.h5", p.name)]
    for path in earlier:
        if not _is_own(path):
            raise foreign(path)
    if earlier and not overwrite:
        raise InputError(f"{folder} holds an earlier export. Choose another --out, or --overwrite.")
    written, history = [], run.history
    for time in run.snapshot_times:
        snapshot = run.snapshot(time)
        step = int(np.ravel(snapshot.attrs["step"])[0])
        written.append(folder / _PATTERN.replace("%T", f"{step:09d}"))
        with whole_hdf5_file(written[-1]) as target, h5py.File(target, "w") as file:
            _describe(file)
            iteration, second = file.create_group(f"data/{step}"), factors["time"]
            length = float(np.interp(time, history.time, history["dt"]))
            iteration.attrs.update(time=time * second, dt=length * second, timeUnitSI=1.0)
            _write_meshes(iteration.create_group("meshes"), snapshot, run.species, factors)
    for path in set(earlier) - set(written):
        path.unlink()
    return written


def _is_own(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r", locking=False) as file:
        return bool(file.attrs.get("software") == b"vmdg")


def _describe(file: Any) -> None:
    texts = {
        "openPMD": "1.1.0",
        "basePath": "/data/%T/",
        "meshesPath": "meshes/",
        "iterationEncoding": "fileBased",
        "iterationFormat": _PATTERN.replace("%T", "%09T"),
        "software": "vmdg",
        "softwareVersion": __version__,
        "date": datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M:%S %z"),
    }
    file.attrs.update({key: np.bytes_(own) for key, own in texts.items()})
    file.attrs["openPMDextension"] = np.uint32(0)


def _write_meshes(
    meshes: Any, snapshot: xr.Dataset, species: list[str], factors: dict[str, float]
) -> None:
    axes, degree = [str(a) for a in snapshot.Ex.dims], int(np.ravel(snapshot.attrs["degree"])[0])
    even = [_evenly(snapshot[axis].values, degree) for axis in axes]
    common = {
        "geometry": np.bytes_("cartesian"),
        "dataOrder": np.bytes_("C"),
        "axisLabels": np.array(axes, "S"),
        "gridGlobalOffset": factors["length"] * np.array([low for low, *_ in even]),
        "gridSpacing": factors["length"] * np.array([spacing for _, spacing, _ in even]),
        "gridUnitSI": 1.0,
        "timeOffset": 0.0,
    }
    for name, variable in snapshot.items():
        if set(variable.dims) != set(axes):
            continue
        values, kind = variable.values.astype(float), kind_of(str(name))
        for axis, (*_, resample) in enumerate(even):
            values = np.moveaxis(resample(np.moveaxis(values, axis, -1)), -1, axis)
        record, component = _place(str(name), species)
        data = meshes.create_dataset(
            f"{record}/{component}".rstrip("/"), data=values * factors[kind]
        )
        data.attrs.update(unitSI=1.0, position=np.full(len(axes), 0.5))
        length, time, mass, current = DIMENSIONS.get(kind, (0, 0, 0, 0))
        dimension = np.array([length, mass, time, current, 0, 0, 0], float)
        meshes[record].attrs.update(common, unitDimension=dimension)


def _place(name: str, species: list[str]) -> tuple[str, str]:
    """The record and the component: ("ions_current", "x") for "current_x_ions"."""
    if name in FIELD_NAMES:
        return name[0], name[1]
    owner = max((own for own in species if name.endswith(f"_{own}")), key=len, default="")
    quantity = name.removesuffix(f"_{owner}")
    stem, _, last = quantity.rpartition("_")
    stem, last = (stem, last) if set(last) <= set(AXES) else (quantity, "")
    # A record's name may not have a hyphen.
    return f"{owner.replace('-', '__')}_{stem}".lstrip("_"), last


def _evenly(points: Host, degree: int) -> tuple[float, float, Any]:
    """The low end and the spacing of an even grid, and what takes [..., point] to its centres by
    evaluating each cell's polynomial."""
    cells, count = points.reshape(-1, degree + 1), degree + 1
    if degree:
        halves = count * (cells[:, 1] - cells[:, 0]) / 2
    else:
        halves = np.gradient(points) / 2 if len(points) > 1 else np.ones(1)
    centres = cells.mean(axis=1)
    low, length = centres[0] - halves[0], centres[-1] - centres[0] + halves[0] + halves[-1]
    if np.allclose(halves, halves[0], rtol=1e-6, atol=0):
        return low, length / len(points), lambda values: values
    total = count * min(math.ceil(length / (2 * halves.min())), _MOST_REFINEMENT * len(cells))
    places = low + length * (np.arange(total) + 0.5) / total
    cell = np.searchsorted((centres + halves)[:-1], places)
    nodes, local = (2 * np.arange(count) + 1) / count - 1, (places - centres[cell]) / halves[cell]
    weights = np.vander(local, count) @ np.linalg.inv(np.vander(nodes, count))
    read = cell[:, None] * count + np.arange(count)
    return low, length / total, lambda values: (values[..., read] * weights).sum(axis=-1)
