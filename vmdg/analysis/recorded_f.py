"""f as a run has recorded it, in snapshots and by probes, with velocities as coordinates."""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.species import FIELD_NAMES
from vmdg.framework.discretisation.state import State
from vmdg.physics.diagnostics.probes import Probe
from vmdg.physics.diagnostics.sampling import (
    cell_centres,
    sample,
    sample_points,
    sampled_view,
)
from vmdg.physics.diagnostics.velocity_space import View


def from_snapshot(snapshot: xr.Dataset, species: str, view: View) -> xr.Dataset:
    f, fields = snapshot[f"f_{view.name}_{species}"], snapshot[list(FIELD_NAMES)]
    if len(view.velocities) == 1:
        f = f.assign_coords(node=snapshot[f"{view.name}_{species}"]).rename(node=view.name)
        return fields.assign(f=f.transpose(..., view.name))
    nodes = {f"{name}_node": snapshot[f"{name}_nodes_{species}"] for name in view.velocities}
    f = f.assign_coords(nodes).rename({name: str(name).rpartition("_")[0] for name in f.dims})
    return _in_cells(fields, f.transpose(..., *view.velocities))


def from_state(state: State, species: str, view: View) -> xr.Dataset:
    points = sample_points(state.space)
    fields = xr.Dataset(
        {n: (list(points), own) for n, own in sample(state, ["fields"]).items()}, points
    )
    places = points if len(view.velocities) == 1 else cell_centres(state.space)
    places = places | dict(zip(view.velocities, view.nodes(state.bases[species]), strict=True))
    f = xr.DataArray(sampled_view(state, species, view), places, list(places))
    found = fields.assign(f=f) if len(view.velocities) == 1 else _in_cells(fields, f)
    return found.transpose(*AXES[::-1], ..., missing_dims="ignore")


def _in_cells(fields: xr.Dataset, f: xr.DataArray) -> xr.Dataset:
    """With the means of the fields' samples in each cell."""
    counts = {axis: size // f.sizes[axis] for axis, size in fields.Ex.sizes.items()}
    means: xr.Dataset = fields.coarsen(counts).mean()
    return means.assign_coords({axis: f[axis] for axis in counts}).assign(f=f)


def probes_of_f(columns: list[str]) -> dict[str, Probe]:
    """Those that wrote these columns of a history, by name."""
    found = filter(None, (re.fullmatch(r"probe_([^.]+)\.([^.]+)\.0", own) for own in columns))
    return {own[1]: Probe(own[1], own[2], at=[]) for own in found}


def from_probe(probe: Probe, history: Mapping[str, Host]) -> xr.Dataset:
    """The velocities follow the basis, so each row is carried to those that span them all."""
    view, table = probe.view, np.array([history[column] for column in probe.columns]).T
    assert view
    fields, ends, f = np.split(table, [6, 6 + 2 * len(view.shape)], axis=1)
    f, places = f.reshape(-1, *view.shape), {"time": history["time"]}
    for axis, (name, count) in enumerate(zip(view.velocities, view.shape, strict=True)):
        low, high = ends[:, 2 * axis], ends[:, 2 * axis + 1]
        common = places[name] = np.linspace(np.nanmin(low), np.nanmax(high), count)
        for row in np.flatnonzero((low > common[0]) | (high < common[-1])):
            nodes = np.linspace(low[row], high[row], count)
            f[row] = np.nan_to_num(CubicSpline(nodes, f[row], axis, extrapolate=False)(common))
    values = {name: ("time", fields[:, k]) for k, name in enumerate(FIELD_NAMES)}
    return xr.Dataset({**values, "f": (list(places), f)}, places)
