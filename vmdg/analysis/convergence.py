"""The figure of a convergence study."""

import csv
from pathlib import Path

from matplotlib.figure import Figure

from vmdg.analysis.figure_files import free_name, save
from vmdg.analysis.panels import time_label
from vmdg.analysis.run import Run


def draw_trials(folder: Path) -> Path:
    """Each round's answer against time, and how much each trial changed it."""
    with (folder / "trials.csv").open() as file:
        rows = list(csv.DictReader(file))
    rounds = [row for row in rows if not row["tries"].startswith(("only", "all coarser"))]
    runs = [Run(folder / row["folder"]) for row in rounds]
    errors = Run(folder / "best").summary.get("errors") or {"energy_electric": 0}
    column = max(errors, key=errors.__getitem__)
    figure = Figure((11, 4), layout="constrained")
    answers, changes = figure.subplots(1, 2)
    for row, run in zip(rounds, runs, strict=True):
        answers.plot(run.history.time, run.history[column], label=f"trial {row['trial']}", lw=1)
    answers.set(xlabel=time_label(runs[0].history), ylabel=column)
    answers.legend()
    shown = [row for row in rows if row["difference"] and float(row["difference"]) < 1e29]
    labels = [f"{row['trial']}: {row['tries'][:50]}" for row in shown]
    colours = ["C0" if row in rounds else "0.7" for row in shown]
    changes.barh(
        labels, [max(float(row["difference"]), 1e-6) for row in shown], color=colours, log=True
    )
    changes.set(xlabel="largest relative change")
    changes.tick_params("y", labelsize=7)
    changes.invert_yaxis()
    save(figure, path := free_name(folder / "trials.png"))
    return path
