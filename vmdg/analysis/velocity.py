"""Velocity space, from a live state or a checkpoint."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from vmdg.framework.discretisation import spectra
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.state import STATE, State
from vmdg.inputs import instance, numbers
from vmdg.physics.diagnostics.sampling import sample_points, sampled_distribution


def distribution(
    state: State,
    species: str,
    vx: ArrayLike | None = None,
    vy: ArrayLike | None = None,
    vz: ArrayLike | None = None,
) -> xr.DataArray:
    """f at this rank's sample points and these velocities, integrated over those left out."""
    space, count = instance("state", state, State, STATE).space, state.space.mesh.degree + 1
    grids = {
        n: numbers(n, v) for n, v in zip(VELOCITIES, (vx, vy, vz), strict=True) if v is not None
    }
    values = sampled_distribution(state, species, grids)
    points = {
        axis: along[span.start * count : span.stop * count]
        for (axis, along), span in zip(
            sample_points(space).items(), space.decomposition.box, strict=True
        )
    }
    return xr.DataArray(values, points | grids, [*points, *grids], name=f"f_{species}")


def hermite_spectrum(state: State, species: str) -> xr.DataArray:
    """The mean over the domain of the squared cell averages of C_nmp."""
    instance("state", state, State, STATE)
    spectrum = spectra.hermite_spectrum(state, species)
    modes = {name: np.arange(count) for name, count in zip("nmp", spectrum.shape, strict=True)}
    return xr.DataArray(spectrum, modes, list(modes), name=f"hermite_spectrum_{species}")
