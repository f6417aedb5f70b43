"""What the command line prints. Under MPI, only the first rank does."""

import contextlib
import datetime
import math
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from vmdg.framework.decomposition.choose import launched_rank
from vmdg.framework.simulation import Simulation
from vmdg.io.deck.deck import Deck
from vmdg.io.deck.record import RECORD
from vmdg.io.differences import difference_in_words
from vmdg.workflows.summary import backgrounds

_LOG_SECONDS = 30


class _Voice:
    """Of one job's ranks, the first speaks. A task that runs `alone` speaks for itself."""

    alone = False

    @property
    def speaks(self) -> bool:
        return self.alone or launched_rank() == 0


voice = _Voice()


def say(text: str, *, error: bool = False) -> None:
    if voice.speaks:
        # A closed pipe or a full log must not end a run.
        with contextlib.suppress(OSError):
            print(text, file=sys.stderr if error else sys.stdout, flush=True)


def show(report: Mapping[str, str]) -> None:
    width = max(map(len, report))
    for name, text in report.items():
        say(f"{name:{width}}  {text}".replace("\n", "\n" + " " * (width + 2)))


class ProgressDisplay:
    """A callback: a bar with the time left on a terminal, and a line now and then in a log."""

    every, patient = None, True

    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self._start: tuple[float, float] | None = None
        self._shown = 0.0
        self._bar: Any = None

    def __call__(self, simulation: Simulation) -> None:
        now = time.monotonic()
        if self._start is None:
            self._start, self._shown = (now, simulation.time), now
            self._open(simulation)
        if (
            now - self._shown < (0.2 if self._bar else _LOG_SECONDS)
            or simulation.time == self._start[1]
        ):
            return
        self._shown, end = now, self._deck.end
        seconds = (
            (now - self._start[0]) * (end - simulation.time) / (simulation.time - self._start[1])
        )
        left = datetime.timedelta(seconds=round(min(seconds, 1e10)))
        text = f"t = {simulation.time:.6g} of {end:g}, step {simulation.steps}, {left} left"
        if self._bar:
            self._bar.update(self._task, completed=simulation.time, description=text, refresh=True)
        else:
            say(text)

    def _open(self, simulation: Simulation) -> None:
        space, ranks = simulation.space, simulation.space.decomposition
        backend = attrs.evolve(space.backend, threads=simulation.model.threads)
        start = f", resumed at t = {simulation.time:g}" if simulation.resumed else ""
        say(
            f"{self._deck.name}: {space.coefficients:,} coefficients, {simulation.model.kernels} "
            f"kernels, {backend}, {ranks.size} rank(s){start}"
        )
        for line in backgrounds(simulation):
            say(f"background: {line}")
        if not simulation.resumed:
            errors = self._deck.initial.projection_errors(space.mesh, simulation.state.bases)
            for name, error in errors.items():
                say(f"projection error of {name}: {error:.2g}")
        if sys.stdout.isatty() and ranks.rank == 0:
            from rich import progress

            columns = progress.BarColumn(), progress.TaskProgressColumn(), "{task.description}"
            self._bar = progress.Progress(*columns, auto_refresh=False, transient=True)
            self._task = self._bar.add_task("", total=self._deck.end)
            self._bar.start()

    def close(self) -> None:
        if self._bar:
            self._bar.stop()


def closing_summary(summary: Mapping[str, Any], out: Path) -> None:
    verdict = summary["verdict"]
    status = summary["status"] + ("" if verdict["sound"] else ", in doubt")
    report = {status: f"t = {summary['time']:g} after {summary['steps']} steps", "verdict": "sound"}
    if not verdict["sound"]:
        reasons = "".join(f"\n- {doubt['reason']}" for doubt in verdict["doubts"])
        report["verdict"] = f"doubt the results from t = {verdict['doubt_from']:.4g}:{reasons}"
        report["to do"] = f"vmdg converge {out / RECORD} --out {out}-converged finds the resolution"
    elif summary["errors"]:
        column = max(summary["errors"], key=summary["errors"].get)
        report["verdict"] += f": {difference_in_words(column, summary['errors'][column])}, at most"
    else:
        report["verdict"] += ", but its error was not measured"
    if summary["grids"]:
        report["velocity grids"] = "\n".join(summary["grids"])
    if summary["cleaning_started"]:
        report["cleaning"] = "started by itself, as errors in Gauss's law or div B had grown"
    if summary["advice"]:
        report["advice"] = "\n".join(summary["advice"])
    if carried := summary["regrid"]:
        report["regrid"] = (
            "field energy {field_energy_before:.8g} to {field_energy_after:.8g}, "
            "Gauss error {gauss_error_before:.2g} to {gauss_error_after:.2g}"
        ).format(**carried)
    if summary["changes"]:
        report["changed"] = ", ".join(
            f"{c['key']} at t = {c['time']:g}" for c in summary["changes"]
        )
    if summary["energy_drift"] is not None:
        report["energy drift"] = f"{summary['energy_drift']:.2g} of the total"
    if speed := summary["updates_per_second"]:
        report["speed"] = (
            f"{speed / 1e6:.3g} million updates/s for {summary['stepping_seconds']:.3g} s"
        )
    advice = (
        "add --resume to go on" if summary["status"] == "paused" else f"vmdg plot {out} draws them"
    )
    show(report | {"results": f"{out} ({advice})"})


def mode_table(modes: Sequence[Mapping[str, Any]], stable: bool | None, searched: str) -> None:
    if stable:
        say(f"The plasma is stable here: no mode grows. Searched: {searched}.")
    elif stable is None:
        say(f"No growing mode was found, but one may have been missed: {searched}.")
    rows = [["branch", "k", "frequency", "growth rate", "error", "mainly", "growth from"]]
    for mode in modes:
        sizes = {name: math.hypot(*parts) for name, parts in mode["polarisation"].items()}
        rows.append(
            [
                str(mode["branch"]),
                ",".join(f"{component:.4g}" for component in mode["k"]),
                *(f"{mode[name]:.6g}" for name in ("frequency", "growth_rate")),
                f"{mode['error']:.1e}",
                " ".join(name for name, size in sizes.items() if size > 0.3),
                ", ".join(f"{name} {rate:.3g}" for name, rate in mode["growth_from"].items()),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    say("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))
