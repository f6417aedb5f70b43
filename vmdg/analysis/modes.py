"""Linear modes as xarray data, and their figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmdg.analysis.panels import length_label
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.species import FIELD_NAMES
from vmdg.inputs import instance
from vmdg.physics.diagnostics.sampling import sample_points

if TYPE_CHECKING:
    from vmdg.physics.waves.wave import Wave


def as_dataset(
    branches: Sequence[Sequence["Wave"]], stable: bool | None, searched: str
) -> xr.Dataset:
    found = [wave for branch in branches for wave in branch]
    space = found[0].problem.system.state.space
    variables: dict[str, Any] = {
        "k": (("mode", "axis"), [wave.k for wave in found]),
        "frequency": ("mode", [wave.frequency.real for wave in found]),
        "growth_rate": ("mode", [wave.frequency.imag for wave in found]),
        "error": ("mode", [wave.error for wave in found]),
        "branch": ("mode", [n for n, branch in enumerate(branches) for _ in branch]),
        "polarisation": (("mode", "component"), [wave.polarisation for wave in found]),
        "growth_from": (("mode", "species"), [list(wave.growth_from.values()) for wave in found]),
    }
    places: dict[str, Any] = {
        "axis": list(AXES),
        "component": list(FIELD_NAMES),
        "species": list(space.species),
    }
    if found[0].problem.system.is_sheet:
        variables["eigenfunction"] = (("mode", "x", "component"), [wave.fields for wave in found])
        places |= sample_points(space)
    return xr.Dataset(variables, places, {"stable": int(bool(stable)), "searched": searched})


def plot_waves(modes: xr.Dataset, axes: Sequence[Axes] | None = None) -> Any:
    """The frequency and the growth rate against |k|, on two `axes`. For a sheet at one
    wavenumber, the real and imaginary parts of its first eigenfunction. Returns the figure."""
    instance("modes", modes, xr.Dataset, "the result of vmdg.waves")
    left, right = Figure((9, 3.6), layout="constrained").subplots(1, 2) if axes is None else axes
    sizes = np.linalg.norm(modes.k, axis=1)
    if "eigenfunction" in modes and np.ptp(sizes) == 0:
        for name, values in zip(FIELD_NAMES, modes.eigenfunction[0].values.T, strict=True):
            left.plot(modes.x, values.real, label=name)
            right.plot(modes.x, values.imag)
        left.set(xlabel=length_label("x"), ylabel="real part")
        right.set(xlabel=length_label("x"), ylabel="imaginary part")
        left.legend(ncols=2)
        return left.figure
    for panel, name, symbol in ((left, "frequency", r"\omega"), (right, "growth_rate", r"\gamma")):
        for number in np.unique(modes.branch):
            own = (modes.branch == number).values
            panel.errorbar(sizes[own], modes[name][own], modes.error[own], marker=".")
        panel.set(xlabel=r"$k\,c/\omega_{pe}$", ylabel=rf"${symbol}/\omega_{{pe}}$")
    right.axhline(0, color="0.6", linewidth=0.8)
    return left.figure
