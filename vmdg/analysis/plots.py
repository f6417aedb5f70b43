"""The figures of `vmdg plot`."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmdg.analysis import f_panels, panels
from vmdg.analysis.figure_files import free_name, require_format, save, save_animation
from vmdg.analysis.run import Run
from vmdg.analysis.scans import overlay
from vmdg.analysis.transfer import flux_function
from vmdg.errors import InputError
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.state import State
from vmdg.inputs import as_path, each, flag, instance, real
from vmdg.io.folder import OVERVIEW
from vmdg.physics.diagnostics.velocity_space import View

_STYLE = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "axes.formatter.limits": (-2, 4),
}
_FLUX_FUNCTION = "flux_function"
_FEWEST_ROWS = 8
"""Snapshots that a 1D run needs for a map of x against time."""


def plot(
    folder: str | Path,
    *,
    quantity: str | None = None,
    phase_space: str | None = None,
    velocity: str = "vx",
    at: Sequence[float] | None = None,
    time: float | None = None,
    si: bool = False,
    axes: Any = None,
) -> Any:
    """The overview of a run, one `quantity` of its history or its snapshots (at a `time`), or the
    `phase_space` of species joined by "+". A scan's runs are overlaid. Returns the figure.

    With two velocities, such as "vx,vy" or "vpar,vperp", f is that of the cell nearest to `at`, or
    the mean over the cells. The plot is drawn on `axes` if they are given: six for the overview.
    """
    time = None if time is None else real("time", time)
    for key, name in (("quantity", quantity), ("phase_space", phase_space)):
        instance(key, name or "", str, "a name")
    is_scan = (as_path("folder", folder) / "scan.json").exists()
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        whole = not (is_scan or quantity or phase_space)
        if axes is None:
            axes = Figure((12, 6.6) if whole else (6, 4), layout="constrained").subplots(
                *(2, 3) * whole
            )
        given = each("axes", np.ravel(axes).tolist(), Axes, "Matplotlib axes")
        if len(given) != (6 if whole else 1):
            raise InputError(f"axes: this plot needs {6 if whole else 1}, got {len(given)}.")
        if is_scan:
            overlay(given[0], Path(folder), quantity, si)
        elif whole:
            _overview(given, _started(folder, si), time)
        elif phase_space and quantity:
            raise InputError("--phase-space and --quantity are two plots. Choose one.")
        elif phase_space:
            _phase_space(given[0], _started(folder, si), phase_space, velocity, at, time)
        else:
            _quantity(given[0], _started(folder, si), quantity or "", time)
    return given[0].figure


def plot_run(
    folder: str | Path,
    output: str | Path | None = None,
    *,
    quantity: str | None = None,
    phase_space: str | None = None,
    velocity: str = "vx",
    at: Sequence[float] | None = None,
    time: float | None = None,
    animate: bool = False,
    si: bool = False,
) -> Path:
    """What `vmdg plot` does: it saves the figure of `plot`, or animates the snapshots as a GIF or
    an MP4. Returns the file."""
    figure, name = Figure((6, 4), layout="constrained"), OVERVIEW
    if output is not None:
        require_format(as_path("output", output), flag("animate", animate))
    if flag("animate", animate):
        run = _started(folder, si)
        quantity = panels.known("--quantity", quantity or panels.liveliest_field(run), _fields(run))
    else:
        options: dict[str, Any] = {"velocity": velocity, "at": at, "time": time, "si": si}
        figure = plot(folder, quantity=quantity, phase_space=phase_space, **options)
    if phase_space or quantity:
        stem = f"phase-space-{phase_space.replace('+', '-')}" if phase_space else quantity
        name = f"{stem}.{'gif' if animate else 'png'}".replace(" ", "")
    path = free_name(Path(folder) / name) if output is None else as_path("output", output)
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        if not animate:
            save(figure, path)
        elif phase_space:
            _animate(
                figure,
                run,
                path,
                lambda own, t: _phase_space(own, run, phase_space, velocity, at, t),
            )
        else:
            frames = _variable(run._series, str(quantity))
            limits = float(frames.min()), float(frames.max())
            _animate(
                figure, run, path, lambda own, t: panels.field_map(own, frames.sel(time=t), limits)
            )
    return path


def _variable(read: Callable[[str], xr.Dataset], name: str) -> xr.DataArray:
    """`read` gives a dataset that holds a stored variable."""
    if name == _FLUX_FUNCTION:
        return flux_function(xr.Dataset({own: read(own)[own] for own in ("Bx", "By")}))
    return read(name)[name]


def _started(folder: str | Path, si: bool) -> Run:
    run = Run(folder, si)
    if not run.history.sizes["time"]:
        raise InputError(f"{folder} has no history rows yet.")
    return run


def _fields(run: Run) -> list[str]:
    last = run.snapshot()
    stored = [str(name) for name, own in last.items() if own.dims == last.Ex.dims]
    return stored + [_FLUX_FUNCTION] * (last.Ex.ndim == 2)


def _quantity(axes: Axes, run: Run, quantity: str, time: float | None) -> None:
    columns = list(map(str, run.history))
    name = panels.known(
        "--quantity", quantity, columns + (_fields(run) if run.snapshot_times else [])
    )
    if name not in columns:
        snapshot = run.snapshot(time)
        panels.field_map(axes, values := _variable(lambda _: snapshot, name))
        if name == _FLUX_FUNCTION and np.ptp(values.values):
            axes.contour(values.x, values.y, values, 16, colors="k", linewidths=0.5, linestyles="-")
        return
    axes.plot(run.history.time, run.history[name])
    panels.band(axes, run, name)
    axes.set(xlabel=panels.time_label(run.history), ylabel=panels.labelled(run.history[name]))


def _phase_space(
    axes: Axes, run: Run, names: str, velocity: str, at: Sequence[float] | None, time: float | None
) -> None:
    species = [
        panels.known("--phase-space", part.strip(), run.species) for part in names.split("+")
    ]
    view = View.of("--velocity", velocity)
    if len(view.velocities) > 1:
        f_panels.velocity_plane(
            axes, [run.distribution(own, view.name, time) for own in species], at
        )
    elif at is not None:
        raise InputError('--at is for f in two velocities. Add --velocity "vx,vy".')
    elif time is None:
        f_panels.phase_space(axes, run, run.state(), species, VELOCITIES.index(view.name))
    else:
        f_panels.stored_phase_space(
            axes, [run.distribution(own, view.name, time) for own in species]
        )


def _overview(axes: Sequence[Axes], run: Run, time: float | None) -> None:
    exchange, growth, errors, field, velocity, spectrum = axes
    panels.energy_exchange(exchange, run)
    panels.field_growth(growth, run)
    panels.conservation(errors, run)
    if run.snapshot_times:
        name = panels.liveliest_field(run)
        values = run.snapshot(time)[name]
        if values.ndim == 1 and time is None and len(run.snapshot_times) >= _FEWEST_ROWS:
            values = run._series(name)[name]
        panels.field_map(field, values)
    else:
        panels.note(field, "no snapshot")
    state = _last_state(run)
    if state and run.species:
        panels.spectrum(spectrum, state)
        lightest = min(state.space.species.values(), key=lambda kind: kind.mass)
        alike = [
            kind.name
            for kind in state.space.species.values()
            if (kind.mass, kind.charge) == (lightest.mass, lightest.charge)
        ]
        f_panels.phase_space(velocity, run, state, alike)
    else:
        for empty in (velocity, spectrum):
            panels.note(empty, "no checkpoint" if run.species else "no species")


def _last_state(run: Run) -> State | None:
    try:
        return run.state()
    except InputError:
        return None


def _animate(figure: Figure, run: Run, path: Path, draw: Callable[[Axes, float], None]) -> None:
    def frames() -> Iterator[Figure]:
        for time in run.snapshot_times:
            figure.clear()
            draw(figure.subplots(), time)
            yield figure

    save_animation(figure, frames(), path)
