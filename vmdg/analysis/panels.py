"""The panels from which plots are made. Each draws on the axes that it is given."""

import contextlib
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from vmdg.analysis.fits import fit_growth
from vmdg.analysis.run import Run
from vmdg.analysis.velocity import hermite_spectrum
from vmdg.errors import InputError, suggestion
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.species import FIELD_NAMES
from vmdg.framework.discretisation.state import State
from vmdg.io.history import energy_budget

_PIXELS = 1000
TIME = r"$t\,\omega_{pe}$"


def time_label(data: xr.Dataset | xr.DataArray) -> str:
    return "$t$ [s]" if data.time.attrs.get("units") == "s" else TIME


def labelled(values: xr.DataArray) -> str:
    unit = values.attrs.get("units")
    return f"{values.name} [{unit}]" if unit else str(values.name)


def when(data: xr.Dataset | xr.DataArray) -> str:
    return f" at t = {float(data.time):.5g} {data.time.attrs.get('units', '')}".rstrip()


def length_label(axis: object, data: xr.DataArray | None = None) -> str:
    if data is not None and data[axis].attrs.get("units") == "m":
        return f"${axis}$ [m]"
    return rf"${axis}\,\omega_{{pe}}/c$"


def band(axes: Axes, run: Run, column: str, offset: float = 0.0, unit: float = 1.0) -> None:
    """The error of a column, about the line that was last drawn: (column - offset) / unit."""
    if column in run.errors:
        time, values = run.history.time.values, run.history[column].values
        errors = np.interp(time, run.errors.time, run.errors[column], left=0)
        # A ratio, so that an energy's band stays above zero.
        edges = [(values * (1 + errors) ** sign - offset) / unit for sign in (-1, 1)]
        axes.fill_between(time, *edges, color=axes.lines[-1].get_color(), alpha=0.25, linewidth=0)


def energy_exchange(axes: Axes, run: Run) -> None:
    history = run.history
    parts = {"electric": "energy_electric", "magnetic": "energy_magnetic"}
    parts |= {f"{name} (kinetic)": f"energy_kinetic_{name}" for name in run.species}
    if "energy_fluid_electrons" in history:
        parts["fluid electrons"] = "energy_fluid_electrons"
    total = float(history.energy_total[0]) or float(history.energy_total.max()) or 1.0
    for label, column in parts.items():
        axes.plot(history.time, (history[column] - history[column][0]) / total, label=label)
        band(axes, run, column, float(history[column][0]), total)
    if history.external_work.any():
        axes.plot(history.time, history.external_work / total, "k:", label="external work")
    axes.set(
        title="Energy exchange", xlabel=time_label(run.history), ylabel="change / total energy"
    )
    axes.legend()


def field_growth(axes: Axes, run: Run) -> None:
    time = run.history.time.values
    energies = {
        kind: run.history[f"fluctuation_{kind}"].values for kind in ("electric", "magnetic")
    }
    largest = max(energies.values(), key=np.max)
    label = "energy [J]" if run.si else r"energy [$n_0 m_e c^2 (c/\omega_{pe})^3$]"
    axes.set(title="Fluctuating field energy", xlabel=time_label(run.history), ylabel=label)
    if not largest.max() > 0:
        note(axes, "the fields are uniform")
        return
    for kind, energy in energies.items():
        if energy.max() > 1e-20 * largest.max():
            axes.semilogy(time, np.where(energy > 0, energy, np.nan), label=kind)
            band(axes, run, f"fluctuation_{kind}")
    with contextlib.suppress(InputError):
        fit = fit_growth(time, np.sqrt(largest))
        ends = np.array([fit.start, fit.stop])
        if abs(fit.rate) * (fit.stop - fit.start) > 0.5:
            line = np.exp(2 * (fit.rate * ends + fit.offset))
            axes.semilogy(ends, 3 * line, "k--", label=rf"$\gamma = {fit.rate:.4g}$")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-16 * largest.max()))
    axes.legend()


def conservation(axes: Axes, run: Run) -> None:
    history = run.history
    budget = history.energy_total.copy(data=energy_budget(history))
    errors = {"energy (relative)": abs(budget - budget[0]) / history.energy_total.max()}
    if run.species:
        counts = history[[f"particles_{name}" for name in run.species]].to_dataarray()
        for count, name in zip(counts.values, run.species, strict=True):
            count += np.nan_to_num(history.get(f"outflow_particles_{name}", 0.0))
            count -= np.nan_to_num(history.get(f"source_particles_{name}", 0.0))
        most = history[[f"particles_{name}" for name in run.species]].to_dataarray().max("time")
        errors["particles (relative)"] = (abs(counts - counts[:, 0]) / most).max("variable")
    errors |= {"Gauss's law (rms)": history.gauss_error, "div B (rms)": history.div_b_error}
    axes.set(title="Conservation errors", xlabel=time_label(run.history), yscale="log")
    for label, error in errors.items():
        axes.plot(history.time, error.fillna(0).clip(1e-17), label=label)
    axes.legend()


def liveliest_field(run: Run) -> str:
    """The component of E or B whose pattern has changed most, or else varies most."""
    first, last = run.snapshot(0), run.snapshot()
    return max(
        FIELD_NAMES,
        key=lambda n: (
            1e-3 * float(last[n].std())
            + max(float((last[n] - first[n]).std()) - float(first[n].std()), 0)
        ),
    )


def field_map(axes: Axes, values: xr.DataArray, limits: tuple[float, float] | None = None) -> None:
    """A line in 1D, a map in 2D or of x against time, and the middle plane of z in 3D."""
    title = str(values.name) + ("" if "time" in values.dims else when(values))
    if "z" in values.dims:
        values = values.isel(z=values.sizes["z"] // 2)
        title += f", z = {float(values.z):.3g}"
    label = labelled(values)
    axes.set(title=title, xlabel=length_label("x", values))
    if values.ndim == 1:
        axes.plot(values.x, values)
        axes.set(ylabel=label, ylim=limits if limits and limits[0] < limits[1] else None)
        return
    values = at_pixels(values)
    low, high = limits or (float(values.min()), float(values.max()))
    signed = low < 0 < high
    low, high = (-max(-low, high), max(-low, high)) if signed else (low, high)
    up = values.dims[0]
    colours = "RdBu_r" if signed else "viridis"
    image = axes.pcolormesh(
        values.x, values[up], values, cmap=colours, vmin=low, vmax=high, rasterized=True
    )
    axes.set(ylabel=time_label(values) if up == "time" else length_label(up, values))
    if up != "time" and 1 / 8 < np.ptp(values.x.values) / np.ptp(values[up].values) < 8:
        axes.set_aspect("equal")
    axes.figure.colorbar(image, ax=axes, label=label)


def at_pixels(values: xr.DataArray) -> xr.DataArray:
    """Averaged over blocks, where a map has more points than a figure can show."""
    blocks = {name: math.ceil(size / _PIXELS) for name, size in values.sizes.items()}
    blocks = {name: size for name, size in blocks.items() if size > 1 and name != "mode"}
    coarse: Any = values.coarsen(blocks, boundary="pad")
    return coarse.mean(keep_attrs=True) if blocks else values


def spectrum(axes: Axes, state: State) -> None:
    axes.set(title="Hermite spectrum", xlabel="mode", ylabel=r"mean $C_n^2$ / total", yscale="log")
    for k, name in enumerate(state.bases):
        power = hermite_spectrum(state, name)
        for mode, velocity, style in zip("nmp", VELOCITIES, ("o-", "s--", "^:"), strict=True):
            along = power.sum([other for other in "nmp" if other != mode]) / power.sum()
            if along.size > 1:
                shown = along.where(along > 1e-30).dropna(mode)
                axes.plot(
                    shown[mode], shown, f"C{k % 10}{style}", ms=3, lw=1, label=f"{name}, {velocity}"
                )
    if axes.lines:
        axes.legend(ncols=1 + (len(axes.lines) > 4))


def note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def known(option: str, word: str, allowed: list[str]) -> str:
    for name in allowed:
        if name.lower() == word.lower():
            return name
    raise InputError(f"{option}: this run has no {word!r}. {suggestion(word, allowed)}")
