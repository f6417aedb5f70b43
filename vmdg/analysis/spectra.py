"""Spectra in space."""

import functools

import numpy as np
import xarray as xr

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
