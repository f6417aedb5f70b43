"""The runs of a convergence study: one deck at several resolutions."""

import csv
import io
import math
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import tomli_w

from vmdg.errors import InputError, RunError, VmdgWarning
from vmdg.framework.discretisation.mesh import AXES, with_cells
from vmdg.framework.memory import require_memory
from vmdg.io.checkpoints import load_checkpoint
from vmdg.io.deck.build import parse_deck
from vmdg.io.deck.deck import Deck
from vmdg.io.deck.record import changes
from vmdg.io.deck.text import override
from vmdg.io.differences import Differences, Table, differences
from vmdg.io.files import whole_file
from vmdg.io.folder import RunFolder
from vmdg.io.history import read_history
from vmdg.io.scan_table import folder_name
from vmdg.workflows.run import run_deck


class Resolution(NamedTuple):
    cells: tuple[int, ...]
    modes: tuple[tuple[int, ...], ...]
    """Of each species."""
    step_factor: float
    grids: frozenset[tuple[int, int]] = frozenset()
    """The species and the axis of each series that is to be a grid from the start."""
    simplices: frozenset[int] = frozenset()
    """The species that are to be a simplex, though the deck has a box."""


class Limit(Exception):
    """The study cannot go on. Its text says why."""


@attrs.define(eq=False)
class Trial:
    resolution: Resolution
    tries: str
    folder: RunFolder
    summary: dict[str, Any]
    history: Table
    difference: float | None = None
    """From the trial that it was last compared with."""

    @property
    def finished(self) -> bool:
        return bool(self.summary["status"] == "finished")

    @property
    def doubts(self) -> list[dict[str, Any]]:
        return list(self.summary["verdict"]["doubts"])

    @property
    def updates(self) -> float:
        return float(self.summary["coefficients"] * self.summary["steps"])


class Trials:
    """Each is run once. One that `folder` already holds is read, or resumed."""

    def __init__(
        self,
        deck: Deck,
        folder: Path,
        seconds: float,
        options: Mapping[str, Any],
        progress: Callable[[str], object],
    ) -> None:
        self._tables, notes = deck._as_it_stands()
        if notes:
            raise InputError(
                f"converge runs the deck's text, which lacks a change made in Python ({notes[0]})."
            )
        for key in ("time.step", "time.tolerance"):
            override(self._tables, f"{key}=0")
            override(self._tables, f"{key}=")
        override(self._tables, "accuracy.estimate=false")
        self._deck, self._folder, self._options, self._progress = deck, folder, options, progress
        self._deadline = time.monotonic() + seconds
        self.done: dict[Resolution, Trial] = {}
        self.ranks = deck.space(**options).decomposition
        self._ripples: dict[str, float] = {}

    def deck_at(self, resolution: Resolution) -> Deck:
        settings = [
            f"mesh.cells={list(resolution.cells)}",
            f"time.step_factor={resolution.step_factor}",
        ]
        for number, (kind, modes) in enumerate(
            zip(self._deck.species, resolution.modes, strict=True)
        ):
            settings.append(f"species.{kind.name}.modes={list(modes)}")
            if number in resolution.simplices:
                settings.append(f"species.{kind.name}.truncation=simplex")
            if axes := [axis for own, axis in resolution.grids if own == number]:
                kinds = ["grid" if a in axes else own for a, own in enumerate(kind.velocity_basis)]
                settings.append(f"species.{kind.name}.velocity_basis={kinds}")
        mesh = {key.lower(): own for key, own in self._tables.items()}["mesh"]
        for axis, given in {key.lower(): own for key, own in mesh.items()}.get("edges", {}).items():
            if isinstance(given, list):
                edges = with_cells(self._deck.mesh, resolution.cells).edges[
                    AXES.index(axis.lower())
                ]
                settings.append(f"mesh.edges.{axis}={edges.tolist()}")
        return parse_deck(tomli_w.dumps(self._tables), settings, folders=self._deck.data.folders)

    def in_words(self, resolution: Resolution) -> str:
        modes = (
            f"{kind.name} {list(own)}"
            + " as a simplex" * (number in resolution.simplices)
            + " on a grid" * any(k == number for k, _ in resolution.grids)
            for number, (kind, own) in enumerate(
                zip(self._deck.species, resolution.modes, strict=True)
            )
        )
        return ", ".join(
            [f"cells {list(resolution.cells)}", *modes, f"step x {resolution.step_factor:.2g}"]
        )

    def __call__(self, resolution: Resolution, tries: str) -> Trial:
        if resolution not in self.done:
            name = folder_name({"at": self.in_words(resolution).replace(" ", "")}).removeprefix(
                "at-"
            )
            folder = RunFolder(self._folder / "trials" / name)
            self._progress(f"trial {len(self.done) + 1}, {tries}: {self.in_words(resolution)}")
            with warnings.catch_warnings(action="ignore", category=VmdgWarning):
                summary = self._outcome(self.deck_at(resolution), folder)
            history: Table = {}
            if "error" in summary:
                self._progress(f"  failed: {summary['error'].partition('. ')[0]}")
            if folder.history.exists():
                columns, rows = read_history(folder.history)
                history = dict(zip(columns, rows.T, strict=True))
            self.done[resolution] = Trial(resolution, tries, folder, summary, history)
        return self.done[resolution]

    def _outcome(self, deck: Deck, folder: RunFolder) -> dict[str, Any]:
        before, summary = self.ranks.on_root(
            lambda: (folder.recorded_deck(), folder.recorded_summary())
        )
        if before and (changed := changes(before, deck.record())):
            raise InputError(
                f"{self._folder} holds a study of another deck: this one changes {changed[0]}. "
                "Choose another --out."
            )
        if summary.get("status") not in ("finished", "failed"):
            try:
                require_memory(deck.space(**self._options), deck.integrator)
            except InputError as error:
                raise Limit(f"the next trial would not fit in memory: {error}") from None
            seconds = self._deadline - time.monotonic()
            try:
                run_deck(
                    deck, folder.path, resume_or_start=True, max_wall_time=seconds, **self._options
                )
            except RunError:
                if not folder.recorded_summary():
                    raise
            summary = self.ranks.on_root(folder.recorded_summary)
        if summary["status"] == "paused":
            raise Limit("it was stopped, or its time ran out. The same command goes on from here")
        return summary

    def differences(self, trial: Trial, other: Trial) -> Differences | None:
        probes = [probe for probe in self._deck.output.probes if not probe.view]
        for probe in probes if not self._ripples else ():
            state = load_checkpoint(trial.folder.checkpoints)
            self._ripples |= dict.fromkeys(probe.columns, probe.ripple(state))
        return differences(trial.history, other.history, self._ripples)

    def compare(self, trial: Trial, other: Trial) -> float:
        """The largest relative difference. It is infinite if only one of them failed."""
        found = self.differences(trial, other) if trial.finished == other.finished else None
        trial.difference = max(found.largest.values()) if found else math.inf
        change = f"the answer changes by {trial.difference:.1%}"
        self._progress(f"  {trial.tries}: {change if found else 'not compared, as a run failed'}")
        return trial.difference

    def write_table(self, path: Path) -> None:
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        names = [f"modes_{kind.name}" for kind in self._deck.species]
        table.writerow(
            [
                "trial",
                "tries",
                "cells",
                *names,
                "step_factor",
                "status",
                "difference",
                "seconds",
                "folder",
            ]
        )
        for number, trial in enumerate(self.done.values(), 1):
            cells, modes, factor, *_ = trial.resolution
            counts = [" x ".join(map(str, own)) for own in (cells, *modes)]
            outcome = trial.summary["status"], trial.difference, trial.summary["stepping_seconds"]
            table.writerow(
                [
                    number,
                    trial.tries,
                    *counts,
                    factor,
                    *outcome,
                    trial.folder.path.relative_to(path.parent),
                ]
            )
        with whole_file(path) as file:
            file.write(text.getvalue().encode())
