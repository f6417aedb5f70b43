"""The figures of `vmdg plot`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from vmdg.analysis import panels
from vmdg.analysis.run import Run
from vmdg.errors import InputError, choice, suggestion
from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.state import State
from vmdg.inputs import as_path, flag, instance, real
from vmdg.io.folder import OVERVIEW

_STYLE = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "axes.formatter.limits": (-3, 4),
}
_FEWEST_ROWS = 8
"""Snapshots that a 1D run needs for a map of x against time."""


def plot_run(
    folder: str | Path,
    output: str | Path | None = None,
    *,
    quantity: str | None = None,
    phase_space: str | None = None,
    velocity: str = "vx",
    time: float | None = None,
    animate: bool = False,
) -> Path:
    """Draw the overview, one `quantity` of the history or the snapshots (at a `time`, or
    animated), or the `phase_space` of species joined by "+". Returns the file written."""
    run, time = Run(folder), None if time is None else real("time", time)
    for key, name in (("quantity", quantity), ("phase_space", phase_space)):
        instance(key, name or "", str, "a name")
    flag("animate", animate)
    if not run.history.sizes["time"]:
        raise InputError(f"{folder} has no history rows yet.")
    if phase_space and (quantity or animate or time is not None):
        raise InputError("--phase-space draws the last checkpoint, and takes no other plot option.")
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure, name = Figure((6, 4), layout="constrained"), OVERVIEW
        if phase_space:
            state, species = run.state(), [part.strip() for part in phase_space.split("+")]
            for part in species:
                _known("--phase-space", part, run.species)
            axis = VELOCITIES.index(choice("--velocity", velocity, VELOCITIES))
            panels.phase_space(figure.subplots(), state, species, axis)
            name = f"phase-space-{'-'.join(species)}.png"
        elif quantity or animate:
            columns = [] if animate else list(map(str, run.history))
            fields = list(map(str, run.snapshot())) if run.snapshot_times or animate else []
            quantity = _known(
                "--quantity", quantity or panels.liveliest_field(run), columns + fields
            )
            name = f"{quantity}.{'gif' if animate else 'png'}"
            if quantity in columns:
                axes = figure.subplots()
                axes.plot(run.history.time, run.history[quantity])
                axes.set(xlabel=panels.TIME, ylabel=quantity)
            elif not animate:
                panels.field_map(figure.subplots(), run.snapshot(time)[quantity])
        else:
            _overview(figure, run, time)
        path = run.path / name if output is None else as_path("output", output)
        if quantity and animate:
            with _writing(path):
                _animate(figure, run, quantity, path)
        else:
            save(figure, path)
    return path


def save(figure: Figure, path: Path) -> None:
    with _writing(path):
        figure.savefig(path, dpi=150)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path}: {error}") from None


def _known(option: str, word: str, allowed: list[str]) -> str:
    for name in allowed:
        if name.lower() == word.lower():
            return name
    raise InputError(f"{option}: this run has no {word!r}. {suggestion(word, allowed)}")


def _overview(figure: Figure, run: Run, time: float | None) -> None:
    figure.set_size_inches(12, 6.6)
    exchange, growth, errors, field, velocity, spectrum = figure.subplots(2, 3).flat
    panels.energy_exchange(exchange, run)
    panels.field_growth(growth, run)
    panels.conservation(errors, run)
    if run.snapshot_times:
        name = panels.liveliest_field(run)
        values = run.snapshot(time)[name]
        if values.ndim == 1 and time is None and len(run.snapshot_times) >= _FEWEST_ROWS:
            values = run.snapshots[name]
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
        panels.phase_space(velocity, state, alike)
    else:
        for axes in (velocity, spectrum):
            panels.note(axes, "no checkpoint" if run.species else "no species")


def _last_state(run: Run) -> State | None:
    try:
        return run.state()
    except InputError:
        return None


def _animate(figure: Figure, run: Run, quantity: str, path: Path) -> None:
    frames = [run.snapshot(time)[quantity] for time in run.snapshot_times]
    limits = min(float(f.min()) for f in frames), max(float(f.max()) for f in frames)
    writer = PillowWriter(fps=8)
    with writer.saving(figure, path, dpi=100):
        for frame in frames:
            figure.clear()
            panels.field_map(figure.subplots(), frame, limits)
            writer.grab_frame()
