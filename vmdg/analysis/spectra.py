"""Spectra in space."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from vmdg.errors import InputError
from vmdg.framework.discretisation.mesh import AXES
from vmdg.inputs import instance


def omnidirectional_spectrum(*components: xr.DataArray) -> xr.DataArray:
    """The power of the fluctuations in shells of |k|, summed over the components.

    They are variables of one snapshot on a uniform mesh. Shells are as wide as the longest
    axis's first harmonic, and the sum of power * dk over them is the variance.
    """
    first = instance("components", (*components, None)[0], xr.DataArray, "a snapshot's variables")
    if not set(first.dims) <= set(AXES):
        raise InputError(f"expected a snapshot's variable, got dimensions {first.dims}.")
    axes, wavenumbers = [axis for axis in first.dims if first.sizes[axis] > 1], []
    for axis in axes:
        gaps = np.diff(first[axis].values)
        if not np.allclose(gaps, gaps[0], rtol=1e-6, atol=0):
            raise InputError(f"the mesh is graded along {axis}. Interpolate on a uniform grid.")
        wavenumbers.append(2 * np.pi * np.fft.fftfreq(first.sizes[axis], gaps[0]))
    width = min(abs(k[1]) for k in wavenumbers)
    radii = np.sqrt(functools.reduce(np.add.outer, [k**2 for k in wavenumbers]))
    fields = [component.squeeze().transpose(*axes).values for component in components]
    power = np.sum([np.abs(np.fft.fftn(f - f.mean()) / f.size) ** 2 for f in fields], axis=0)
    shells = np.bincount(np.maximum(np.rint(radii / width), 1).astype(int).ravel(), power.ravel())
    return xr.DataArray(
        shells[1:] / width, {"k": width * np.arange(1, len(shells))}, ["k"], name="power"
    )


def dispersion_spectrum(values: xr.DataArray) -> xr.DataArray:
    """The power in waves exp(i k x - i omega t) of one variable of `run.snapshots`, for omega >= 0.

    It is averaged over y and z, and tapered in time. Snapshots must be evenly spaced, apart from
    the last, and the mesh uniform along x.
    """
    instance("values", values, xr.DataArray, "a variable of run.snapshots")
    if not {"time", "x"} <= set(values.dims) or values.sizes["time"] < 4:
        raise InputError("values: expected x and at least 4 times. Set output.snapshot_every.")
    times = values.time.values
    if not np.isclose(times[-1] - times[-2], times[1] - times[0], rtol=1e-6, atol=0):
        values = values.isel(time=slice(-1))
    gaps = [np.diff(values[name].values) for name in ("time", "x")]
    if not all(np.allclose(own, own[0], rtol=1e-6, atol=0) for own in gaps):
        raise InputError("the snapshots must be evenly spaced in time and along x.")
    table = values.transpose("time", "x", ...).values.reshape(
        values.sizes["time"], values.sizes["x"], -1
    )
    tapered = (table - table.mean(axis=0)) * np.hanning(len(table))[:, None, None]
    power = (np.abs(np.fft.fft(np.fft.rfft(tapered, axis=0).conj(), axis=1)) ** 2).mean(axis=-1)
    omega = 2 * np.pi * np.fft.rfftfreq(len(table), gaps[0][0])
    k = 2 * np.pi * np.fft.fftfreq(table.shape[1], gaps[1][0])
    scaled = power / (table.shape[0] * table.shape[1]) ** 2
    si = {"units": "rad/s"} if values.time.attrs.get("units") == "s" else {}
    places = {"omega": ("omega", omega, si), "k": k}
    return xr.DataArray(scaled, places, ["omega", "k"], name="power").sortby("k")


def plot_spectrum(spectrum: xr.DataArray, modes: xr.Dataset | None = None, axes: Any = None) -> Any:
    """A `dispersion_spectrum`, with the branches of `vmdg.waves` over it. Returns the figure."""
    instance("spectrum", spectrum, xr.DataArray, "the result of dispersion_spectrum")
    si = "units" in spectrum.omega.attrs
    if si and modes is not None:
        raise InputError("modes: waves are in normalised units. Open the run without si=True.")
    axes = Figure((6, 4), layout="constrained").subplots() if axes is None else axes
    levels = np.log10(spectrum / spectrum.max() + 1e-8)
    image = axes.pcolormesh(spectrum.k, spectrum.omega, levels, cmap="viridis", rasterized=True)
    axes.figure.colorbar(image, ax=axes, label="log10 of the power over its peak")
    axes.set(xlabel=r"$k\,c/\omega_{pe}$", ylabel=r"$\omega/\omega_{pe}$")
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    if si:
        axes.set(xlabel="$k$ [1/m]", ylabel=r"$\omega$ [rad/s]")
    for _, branch in () if modes is None else modes.groupby("branch"):
        # A wave of negative frequency is that of the opposite wavenumber.
        sign = np.where(branch.frequency < 0, -1, 1)
        axes.plot(sign * branch.k[:, 0], sign * branch.frequency, "w.--", linewidth=1)
    return axes.figure
