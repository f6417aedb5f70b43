"""A coarser run beside the real one. Their difference is the estimate of the error."""

import contextlib
import json
import math
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vmdg.errors import Doubt, InputError, RunError, VmdgWarning
from vmdg.framework.callbacks import Often
from vmdg.framework.coarsening import carried_bases, coarser
from vmdg.framework.discretisation.transfer import transferred
from vmdg.framework.judging.findings import TOLERANCE
from vmdg.framework.schedule import same_time
from vmdg.framework.simulation import Simulation
from vmdg.inputs import fraction, instance
from vmdg.io.checkpoint_format import write_checkpoint
from vmdg.io.checkpoints import resume
from vmdg.io.differences import Differences, differences
from vmdg.io.files import whole_file
from vmdg.io.history import History

_FOLDER, _RECORD, _HISTORY = "companion", "record.json", "history.csv"
_TURN_SECONDS = 0.25
"""It catches up this often. When it does so has no bearing on its steps."""
_MOST_STEPS = 5
"""With this many times the run's steps, it is taken to be blowing up."""
_RIPPLE_STEPS = 256


class Companion:
    """A callback that advances the same problem with about three quarters of the cells and modes,
    and compares that with the run's `history`, which must come before it among the callbacks.

    `errors` has the largest relative difference of each energy and probe. One above `tolerance`
    is among the simulation's doubts. If the coarser run fails, the real one goes on.
    """

    every, patient = None, True

    def __init__(self, history: History, tolerance: float = TOLERANCE) -> None:
        self._history = instance("history", history, History)
        self.tolerance = fraction("accuracy.tolerance", tolerance)
        self._run: Simulation | None = None
        self._coarse: Simulation | None = None
        self._own = History(history.every)
        self._failure: tuple[str, str, float] | None = None
        self._earlier: dict[str, Any] = {"errors": {}, "doubts": []}
        """What was measured before the history starts."""
        self._ripples: dict[str, float] = {}
        self._compared: tuple[object, Differences | None] = None, None
        self._due, self._ripples_due, self._seconds = 0.0, 0, 0.0

    def attach(self, simulation: Simulation, estimate: bool = True) -> None:
        """Start from its present state. With no `estimate`, only earlier findings are kept."""
        if self._run is not None:
            raise InputError("this Companion belongs to another simulation. Make a new one.")
        self._run = simulation
        simulation.judges.append(self.doubts)
        with self._apart():
            self._coarse = coarser(simulation) if estimate else None
            if self._coarse:
                self._own = History(self._history.every, None, self._probes(self._coarse))
                if simulation.time:
                    self._restart()

    def _probes(self, coarse: Simulation) -> list[Any]:
        """Those that the coarser mesh can show, other than of f."""
        shown = []
        for probe in self._history.probes:
            with contextlib.suppress(InputError):
                probe.check(coarse.space)
                shown += [] if probe.view else [probe]
        return shown

    def _restart(self) -> None:
        run, coarse = self._run, self._coarse
        assert run and coarse
        bases = carried_bases(run, coarse.asked)
        state = coarse.lay_out(bases)
        state.array[...] = transferred(run.state, state.space, bases).array
        coarse.restore(run.restart_data.anew(bases))
        self._own(coarse)

    @contextlib.contextmanager
    def _apart(self) -> Iterator[None]:
        """Its warnings and its failure are not the run's."""
        started = time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore", category=VmdgWarning):
                yield
        except Exception as error:
            since = self._coarse.time if self._coarse else self._run.time if self._run else 0.0
            reason = str(error).partition(". ")[0] or type(error).__name__
            message = (
                f"the error is not measured from here on, as the coarser run failed ({reason})."
            )
            self._failure, self._coarse = (message, "accuracy.estimate", since), None
        finally:
            self._seconds += time.perf_counter() - started

    def __call__(self, simulation: Simulation) -> None:
        if self._run is not simulation:
            self.attach(simulation)
        if (coarse := self._coarse) is None:
            return
        at_the_end, ranks = (
            same_time(simulation.time, simulation.until),
            simulation.space.decomposition,
        )
        if not (at_the_end or ranks.any(time.monotonic() >= self._due)):
            return

        def watch(coarse: Simulation) -> None:
            if coarse.steps > _MOST_STEPS * simulation.steps + 1000:
                raise RunError("its step has collapsed")
            if coarse.steps >= self._ripples_due:
                self._note_ripples(coarse)
            if not at_the_end and coarse.time >= simulation.time:
                coarse.pause()

        if coarse.time < simulation.time or not coarse.steps:
            with self._apart():
                coarse.run(simulation.until, [self._own, Often(watch)])
        self._due = time.monotonic() + _TURN_SECONDS

    def _note_ripples(self, coarse: Simulation) -> None:
        self._ripples_due = coarse.steps + max(_RIPPLE_STEPS, coarse.steps // 8)
        for probe in self._own.probes:
            ripple = probe.ripple(coarse.state)
            for column in probe.columns:
                self._ripples[column] = max(self._ripples.get(column, 0.0), ripple)

    def differences(self) -> Differences | None:
        """Against time, as far as both runs have come."""
        tables = self._history._table(), self._own._table()
        if (rows := [len(table.get("time", ())) for table in tables]) != self._compared[0]:
            self._compared = rows, differences(*tables, self._ripples)
        return self._compared[1]

    @property
    def errors(self) -> dict[str, float]:
        earlier, now = (
            self._earlier["errors"],
            found.largest if (found := self.differences()) else {},
        )
        return {c: max(earlier.get(c, 0.0), now.get(c, 0.0)) for c in {**now, **earlier}}

    def doubts(self) -> list[Doubt]:
        now = found.doubts(self.tolerance) if (found := self.differences()) else []
        return [
            *(Doubt(*own) for own in filter(None, [*self._earlier["doubts"], self._failure])),
            *now,
        ]

    @property
    def description(self) -> dict[str, Any] | None:
        if self._coarse is None:
            return None
        space = self._coarse.space
        modes = {name: list(kind.modes) for name, kind in space.species.items()}
        return {
            "cells": list(space.mesh.cells),
            "modes": modes,
            "steps": self._coarse.steps,
            "seconds": self._seconds,
        }

    def save(self, checkpoint: Path) -> None:
        """Into the folder of one of the run's checkpoints. All ranks must call."""
        assert self._run is not None
        doubts = [(str(doubt), doubt.key, doubt.since) for doubt in self.doubts()]
        so_far = {"errors": self.errors, "doubts": doubts}
        if not (self._coarse or doubts or so_far["errors"]):
            return
        record = {
            "so_far": so_far,
            "earlier": self._earlier,
            "ripples": [self._ripples, self._ripples_due],
        }

        def write() -> None:
            with whole_file(checkpoint / _FOLDER / _RECORD) as file:
                file.write(json.dumps(record).encode())
            if self._coarse and self._own.columns:
                self._own.path = checkpoint / _FOLDER / _HISTORY
                self._own.rewrite()
                self._own.path = None

        self._run.space.decomposition.on_root(write)
        if self._coarse:
            write_checkpoint(self._coarse, checkpoint / _FOLDER)

    def take_up(self, checkpoint: Path, same_resolution: bool) -> None:
        """Go on as the run has, from its checkpoint. Where that has no companion that fits, one
        starts from the run's state. What was measured before the run's history starts is kept."""
        assert self._run is not None
        folder, ranks = checkpoint / _FOLDER, self._run.space.decomposition

        def read() -> dict[str, Any]:
            with contextlib.suppress(OSError, ValueError):
                return dict(json.loads((folder / _RECORD).read_text()))
            return {}

        record = ranks.on_root(read)
        self._earlier = record.get("so_far", self._earlier)
        if self._coarse is None:
            return
        with self._apart():
            try:
                if not (same_resolution and record):
                    raise InputError("it has none")
                resume(self._coarse, folder)
                self._own.path = folder / _HISTORY
                self._own.attach(self._coarse)
            except InputError:
                self._own = History(self._history.every, None, self._own.probes)
                self._restart()
                return
            self._own.path, (self._ripples, self._ripples_due) = None, record["ripples"]
            first = [min(own["time"], default=math.inf) for own in (self._history, self._own)]
            if first[0] <= first[1]:
                self._earlier = record["earlier"]
