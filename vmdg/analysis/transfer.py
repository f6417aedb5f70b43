"""Where in velocity the field works on the particles, and the flux function of a plane."""

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.mesh import AXES
from vmdg.inputs import instance
from vmdg.physics.diagnostics.velocity_space import field_direction


def field_particle_correlation(data: xr.Dataset) -> xr.DataArray:
    """C = -q (v^2 / 2) E . d(f - <f>)/dv, the rate at which E gives energy to the particles at each
    velocity (Klein and Howes, "Measuring collisionless damping in heliospheric plasmas using
    field-particle correlations"). Its integral over velocity is the fluctuation's J . E.

    `data` is from `run.probe` or `run.distribution`, and <f> is its mean over time or over space.
    Average C over the same, or over some wave periods, to leave the lasting transfer. Only the
    components of E along the velocities of f count. Against vpar and vperp, that is E along B.
    """
    instance("data", data, xr.Dataset, "the result of run.probe or run.distribution")
    if "f" not in data:
        raise InputError("data: it holds no f. Pass the result of run.probe or run.distribution.")
    velocities = [str(name) for name in data.f.dims if str(name).startswith("v")]
    ripple = data.f - data.f.mean([name for name in data.f.dims if name not in velocities])
    fields = {f"v{axis}": data[f"E{axis}"] for axis in AXES}
    along = field_direction(np.stack([data[f"B{axis}"] for axis in AXES], axis=-1))
    electric = np.stack(list(fields.values()), axis=-1)
    fields["vpar"] = data.Ex.copy(data=(electric * along).sum(axis=-1))
    first, *rest = (
        _calculus(ripple, name, 1) * data[name] ** 2 * fields[name]
        for name in velocities
        if name in fields
    )
    correlation = -data.attrs["force_per_field"] / 2 * sum(rest, first)
    return xr.DataArray(correlation.values, correlation.coords, correlation.dims, "correlation")


def flux_function(snapshot: xr.Dataset) -> xr.DataArray:
    """The A_z of a 2D snapshot, with Bx = dA/dy and By = -dA/dx, and a mean of zero. Its contours
    are the field lines. Its difference between an O-point and an X-point is the reconnected flux.
    """
    instance("snapshot", snapshot, xr.Dataset, "the result of run.snapshot()")
    if "Bx" not in snapshot or set(snapshot.Bx.dims) - {"time"} != {"x", "y"}:
        raise InputError("the flux function is that of a snapshot in two dimensions.")
    up, across = _calculus(snapshot.Bx, "y", -1), -_calculus(snapshot.By, "x", -1)
    # Each lacks a function of the other coordinate. Taking means keeps div B from streaking it.
    both = up + (across - up).mean("y") + across + (up - across).mean("x")
    flux = ((both - both.mean(["x", "y"])) / 2).rename("flux_function")
    flux.attrs = {"units": "T m" if snapshot.x.attrs.get("units") == "m" else "B_0 c/omega_pe"}
    return xr.DataArray(flux)


def _calculus(values: xr.DataArray, name: str, order: int) -> xr.DataArray:
    """The derivative (1) or the integral (-1) of a spline through the values."""
    nodes: Host = values[name].values
    degree, axis = min(5 if order > 0 else 3, len(nodes) - 1), values.get_axis_num(name)
    spline = make_interp_spline(nodes, np.nan_to_num(values.values), degree, axis=axis)
    return values.copy(data=(spline.derivative() if order > 0 else spline.antiderivative())(nodes))
