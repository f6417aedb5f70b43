"""The panels that show f."""

from collections.abc import Sequence

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from vmdg.analysis.panels import at_pixels, length_label, when
from vmdg.analysis.run import Run
from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.state import State
from vmdg.inputs import numbers
from vmdg.physics.diagnostics.sampling import sample_points, sampled_modes

_FAINTEST = 1e-3
_SUBSCRIPTS = {"vpar": r"\parallel", "vperp": r"\perp"}


def phase_space(axes: Axes, run: Run, state: State, species: list[str], axis: int = 0) -> None:
    """The sum of these species' f(x, v_axis), on the middle line of y and z."""
    bases = [state.bases[name] for name in species]
    low = min(basis.shift[axis] - 3 * basis.width(axis) for basis in bases)
    high = max(basis.shift[axis] + 3 * basis.width(axis) for basis in bases)
    grid = {VELOCITIES[axis]: np.linspace(low, high, 161)}
    parts = [_along_x(state, name, axis, grid[VELOCITIES[axis]]) for name in species]
    f = xr.concat(parts, "kind").sum("kind")
    if run.si:
        length, speed, density = (run.units[k]["factor"] for k in ("length", "speed", "density"))
        places = {"x": ("x", length * f.x.values, {"units": "m"})}
        f = (density / speed * f).assign_coords(places | {n: speed * v for n, v in grid.items()})
    _draw(axes, f, "x", VELOCITIES[axis], " + ".join(species), run.si)


def _along_x(state: State, species: str, axis: int, speeds: Host) -> xr.DataArray:
    cells, velocity = state.space.cells, VELOCITIES[axis]
    middle = (slice(cells[0]), *(slice(count // 2, count // 2 + 1) for count in cells[1:]))
    modes = sampled_modes(state, species, [velocity], middle)
    points = state.space.mesh.degree + 1
    for count in cells[1:]:
        modes = modes[:, count * points // 2 % points]
    line = at_pixels(xr.DataArray(modes, {"x": sample_points(state.space)["x"]}, ["x", "mode"]))
    values = line.values @ state.bases[species].functions(axis, speeds).T
    return xr.DataArray(values, {"x": line.x, velocity: speeds}, ["x", velocity])


def stored_phase_space(axes: Axes, parts: Sequence[xr.Dataset]) -> None:
    """The same, from what `Run.distribution` gives for each species."""
    middle = {axis: size // 2 for axis, size in parts[0].sizes.items() if axis in AXES[1:]}
    f = _summed([at_pixels(own.f.isel(middle)) for own in parts])
    _draw(axes, f, "x", str(f.dims[-1]), _title(parts), parts[0].x.units == "m")


def velocity_plane(axes: Axes, parts: Sequence[xr.Dataset], at: Sequence[float] | None) -> None:
    """In the cell nearest to `at`, or averaged over the cells."""
    first, title = parts[0], _title(parts)
    names = [axis for axis in AXES if axis in first.dims]
    if at is None:
        f = _summed([own.f.mean(names, keep_attrs=True) for own in parts])
    else:
        if len(place := np.ravel(numbers("--at", at))) != len(names):
            raise InputError(f"--at: expected {', '.join(names)}, got {len(place)} value(s).")
        for axis, x in zip(names, place, strict=True):
            centres = first[axis].values
            if len(centres) > 1 and np.abs(centres - x).min() > np.diff(centres).max():
                raise InputError(f"--at: {axis} = {x:g} is outside the box.")
        nearest = dict(zip(names, place, strict=True))
        f = _summed([own.f.sel(nearest, method="nearest") for own in parts])
        title += "".join(f", {axis} = {float(f[axis]):.4g}" for axis in names)
    _draw(axes, f, str(f.dims[0]), str(f.dims[1]), title, first.x.units == "m")
    axes.set_aspect("equal")


def _title(parts: Sequence[xr.Dataset]) -> str:
    names = " + ".join(own.attrs["species"] for own in parts)
    return names + (when(parts[0]) if "time" in parts[0].coords else "")


def _summed(parts: Sequence[xr.DataArray]) -> xr.DataArray:
    """On velocities that span those of all the parts."""
    common = {
        name: np.linspace(
            min(own[name].values[0] for own in parts),
            max(own[name].values[-1] for own in parts),
            161,
        )
        for name in parts[0].dims
        if name not in AXES
    }
    first, *rest = (own.interp(common).fillna(0) for own in parts)
    return sum(rest, first).assign_attrs(parts[0].attrs)


def _draw(axes: Axes, f: xr.DataArray, across: str, up: str, title: str, si: bool) -> None:
    """Where the expansion has gone negative by over 1% of its peak, it is drawn in cyan."""

    def label(name: str) -> str:
        if name in AXES:
            return length_label(name, f)
        return f"$v_{_SUBSCRIPTS.get(name, name[1])}$" + (" [m/s]" if si else "$/c$")

    f, floor = f.transpose(up, across), -0.01 * float(f.max())
    colours = matplotlib.colormaps["magma"].with_extremes(under="cyan")
    shown, norm = f, Normalize(floor)
    if across not in AXES and floor < 0:
        # In a plane of velocities, the particles of interest are often a thin tail.
        faintest = _FAINTEST * float(f.max())
        shown, norm = f.clip(faintest).where(f >= floor, faintest / 2), LogNorm(faintest)
    image = axes.pcolormesh(f[across], f[up], shown, cmap=colours, norm=norm, rasterized=True)
    axes.set(title=f"f of {title}", xlabel=label(across), ylabel=label(up))
    unit, negative = f.attrs.get("units", "s/m^4" if si else "n_0/c"), bool(f.min() < floor)
    text = f"f [{unit}]" + " (cyan: negative)" * negative
    axes.figure.colorbar(image, ax=axes, label=text, extend="min" if negative else "neither")
