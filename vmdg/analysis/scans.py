"""A scan's runs, side by side."""

import contextlib
import itertools
import re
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
from vmdg.io.scan_table import ScanRun, read_scan
from vmdg.physics.unit_names import OWN_UNITS
from vmdg.physics.units import SI, Units, read_quantity, split_quantity


def open_scan(folder: str | Path, *, si: bool = False) -> xr.Dataset:
    """The histories of a scan's runs, over the varied keys and time, with each one's `status` and
    `folder`. Values are NaN at times that a run lacks. `si` is as for `open_run`."""
    path, parts = as_path("folder", folder), []
    runs = read_scan(path)
    texts = {key: list(dict.fromkeys(r.settings[key] for r in runs)) for key in runs[0].settings}
    labels = {key: (key, *_labels(own, si)) for key, own in texts.items()}
    listed = {tuple(map(run.settings.get, texts)): run for run in runs}
    for values in itertools.product(*texts.values()):
        run = listed.get(values, ScanRun({}, "", "not run"))
        started = run.folder and RunFolder(path / run.folder).history.exists()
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
    shape = [len(own) for own in texts.values()]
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


def _labels(texts: list[str], si: bool) -> tuple[list[Any], dict[str, str]]:
    """Numbers if all of them are, and their unit: the first one's, or SI."""
    with contextlib.suppress(ValueError):
        return [float(text) for text in texts], {}
    quantities, units = [text.strip("\"'") for text in texts], Units("1 m^-3")
    with contextlib.suppress(InputError):
        kind = read_quantity("", quantities[0], None, units).kind
        spelled = [(split_quantity(own) or (0, ""))[1] for own in quantities]
        is_physical = not set(re.findall(r"\w+", " ".join(spelled))) & set(OWN_UNITS)
        if not is_physical and len(set(spelled)) > 1:
            return texts, {}
        unit = SI[kind] if si and is_physical and kind in SI else spelled[0]
        one = units.normalised(f"1 {unit}")
        values = [float(f"{units.normalised(own, kind) / one:.14g}") for own in quantities]
        return values, {"units": unit}
    return texts, {}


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
