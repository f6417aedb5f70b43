"""A scan's runs, side by side."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from vmdg.analysis.panels import known, labelled, time_label
from vmdg.analysis.run import Run
from vmdg.errors import InputError
from vmdg.inputs import as_path
from vmdg.io.folder import RunFolder
from vmdg.io.scan_table import read_scan


def open_scan(folder: str | Path, *, si: bool = False) -> xr.Dataset:
    """The histories of a scan's runs, over the varied keys and time, with each one's `status` and
    `folder`. Values are NaN at times that a run lacks. `si` is as for `open_run`."""
    path, parts = as_path("folder", folder), []
    runs = read_scan(path)
    labels = {key: _labels([run.settings[key] for run in runs]) for key in runs[0].settings}
    for run in runs:
        started = RunFolder(path / run.folder).history.exists()
        history = (
            Run(path / run.folder, si).history
            if started
            else xr.Dataset(coords={"time": np.zeros(0)})
        )
        parts.append(history.assign(status=run.status, folder=run.folder))
    columns = dict.fromkeys(name for part in parts for name in part)
    parts = [
        part.assign({name: part.time * np.nan for name in columns if name not in part})
        for part in parts
    ]
    together = xr.concat(parts, "run", data_vars="all", join="outer")
    shape = [len(own) for own in labels.values()]
    variables = {
        name: (
            [*labels, *values.dims[1:]],
            values.values.reshape(*shape, *values.shape[1:]),
            values.attrs,
        )
        for name, values in together.items()
    }
    time = ("time", together.time.values, {"units": "s"} if si else {})
    return xr.Dataset(variables, {**labels, "time": time})


def _labels(texts: list[str]) -> list[Any]:
    """Numbers if all of them are, in the order given."""
    texts = list(dict.fromkeys(texts))
    try:
        return [float(text) for text in texts]
    except ValueError:
        return texts


def overlay(axes: Axes, folder: Path, quantity: str | None, si: bool) -> None:
    """One column of every run's history: by default, the field energy that fluctuates most."""
    started = [own for own in read_scan(folder) if RunFolder(folder / own.folder).history.exists()]
    if not started:
        raise InputError(f"no run of the scan {folder} has started.")
    histories = [Run(folder / own.folder, si).history for own in started]
    energies = ("fluctuation_electric", "fluctuation_magnetic")
    name = quantity or max(energies, key=lambda n: max(float(h[n].max()) for h in histories))
    name = known("--quantity", name, list(map(str, histories[0])))
    for own, history in zip(started, histories, strict=True):
        label = ", ".join(f"{key.split('.')[-1]} = {value}" for key, value in own.settings.items())
        axes.plot(history.time, history[name], label=label.replace("$", r"\$"))
    label = labelled(histories[0][name])
    axes.set(
        xlabel=time_label(histories[0]),
        ylabel=label,
        yscale="log" if name in energies else "linear",
    )
    axes.legend(ncols=1 + len(started) // 12)
