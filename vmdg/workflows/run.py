"""Running a deck into a run folder."""

import contextlib
import signal
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vmdg.errors import Doubt, InputError, RunError, warn
from vmdg.framework.callbacks import Callback
from vmdg.framework.schedule import Timetable, same_time
from vmdg.framework.simulation import Simulation
from vmdg.inputs import as_path, flag, instance, real
from vmdg.io import checkpoints
from vmdg.io.companion import Companion
from vmdg.io.deck.deck import Deck
from vmdg.io.deck.record import Change, changes, unwritten_in
from vmdg.io.files import Unflushed
from vmdg.io.folder import RunFolder
from vmdg.io.history import BatchedHistory
from vmdg.io.reserve import Reserve
from vmdg.io.snapshots import Snapshots
from vmdg.workflows.notebook import notebook_progress
from vmdg.workflows.pausing import Interrupted, on_signals, pause_before
from vmdg.workflows.summary import summarise, verdict


def run_deck(
    deck: Deck,
    out: str | Path,
    *,
    resume: bool | str | Path = False,
    resume_or_start: bool = False,
    regrid: bool = False,
    overwrite: bool = False,
    max_wall_time: float | None = None,
    callbacks: Sequence[Callback] = (),
    kernels: str = "auto",
    **options: Any,
) -> dict[str, Any]:
    """What `vmdg run` does. Returns the summary, which is also in the folder.

    `resume` is True for the newest good checkpoint of `out`, or the path of one. `resume_or_start`
    starts the run if `out` has none. `regrid` carries another run's checkpoint to this deck's mesh
    and modes. `max_wall_time` is in seconds. `options` are those of
    `PhaseSpace`. Nothing on disk changes until every check has passed. Ctrl-C pauses the run, and
    is then raised as usual.
    """
    instance("deck", deck, Deck, "a Deck, from load_deck or parse_deck")
    watchers = Timetable(callbacks, real("time.end", deck.end, positive=True)).callbacks
    if max_wall_time is not None:
        watchers.insert(0, pause_before(time.monotonic() + real("max_wall_time", max_wall_time)))
    if (
        sum([bool(resume), flag("resume_or_start", resume_or_start), flag("overwrite", overwrite)])
        > 1
    ):
        raise InputError(
            "--resume and --resume-or-start keep the run, and --overwrite replaces it. Choose one."
        )
    space, folder = deck.space(**options), RunFolder(as_path("out", out))
    source = folder.checkpoints if isinstance(resume, bool) else as_path("resume", resume)
    # Another run's checkpoint must not be joined to this folder's history.
    own = source.resolve().is_relative_to(folder.path.resolve()) or source == folder.checkpoints
    ranks, may_hold_run = space.decomposition, overwrite or resume_or_start or bool(resume and own)
    if flag("regrid", regrid) and own:
        raise InputError("--regrid needs --resume-from CHECKPOINT, and a new folder as --out.")
    with ranks.guard(), contextlib.ExitStack() as cleanup:
        cleanup.callback(folder.release)
        further = [folder.units] * bool(deck.units) + [folder.errors] * deck.accuracy.estimate
        ranks.on_root(lambda: folder.inspect(may_hold_run=may_hold_run, further=further))
        simulation = deck._simulation(space, kernels)
        run = _Run(deck, simulation, folder)
        if regrid:
            run.regrid(source)
        elif resume or resume_or_start:
            run.take_up(source, or_start=resume_or_start)
        received = cleanup.enter_context(on_signals(simulation.pause))
        run.claim(may_hold_run)
        summary, interrupted = run.carry_out([*watchers, *notebook_progress(deck.end)])
    if interrupted or signal.SIGINT in received:
        interrupt = Interrupted()
        interrupt.summary = summary
        raise interrupt
    return summary


class _Run:
    """One start of a run, from taking the folder to writing the summary."""

    def __init__(self, deck: Deck, simulation: Simulation, folder: RunFolder) -> None:
        self._deck, self._simulation, self._folder = deck, simulation, folder
        self._ranks, self._record = simulation.space.decomposition, deck.record()
        output = deck.output
        self._history = BatchedHistory(output.history_every, folder.history, output.probes)
        self._from_step: int | None = None
        self._changes: list[Change] = []
        self._regridded: dict[str, float] | None = None
        self._companion = Companion(self._history, deck.accuracy.tolerance)
        self._companion.attach(simulation, deck.accuracy.estimate)

    def regrid(self, source: Path) -> None:
        checkpoint, self._regridded = checkpoints.regrid_from(self._simulation, source)
        self._went_on(checkpoint, same_resolution=False)

    def take_up(self, source: Path, or_start: bool) -> None:
        simulation = self._simulation
        try:
            checkpoint = checkpoints.resume(simulation, source)
        except checkpoints.NoCheckpoint:
            if not or_start:
                raise
            self._require_same_run(
                [c for c in self._changes_from(self._folder) if not c.is_routine]
            )
            if self._ranks.on_root(self._folder.recorded_summary).get("status") == "finished":
                raise InputError(
                    f"{self._folder.path} holds a finished run, and no good checkpoint to go on "
                    "from. Choose another --out, or replace it with --overwrite."
                ) from None
            self._from_step = -1
            return
        self._went_on(checkpoint, same_resolution=True)
        self._changes = self._changes_from(RunFolder(checkpoint.absolute().parent.parent))
        if or_start:
            self._require_same_run([change for change in self._changes if change.initial])
        for change in self._changes:
            if change.initial:
                warn(
                    f"changed {change}, which has no effect: the state comes from the checkpoint. "
                    "Only what an open boundary or an absorber holds will follow it."
                )
            elif not change.is_routine:
                warn(f"changed {change}, from t = {simulation.time:g} on.")

    def _went_on(self, checkpoint: Path, same_resolution: bool) -> None:
        simulation, end = self._simulation, self._deck.end
        if end < simulation.time and not same_time(end, simulation.time):
            raise InputError(
                f"time.end: the checkpoint is already at t = {simulation.time:g}, past "
                f"{end:g}. Raise it, or name an earlier checkpoint with --resume-from."
            )
        self._from_step = simulation.steps
        self._history.attach(simulation)
        self._companion.take_up(checkpoint, same_resolution)

    def _changes_from(self, folder: RunFolder) -> list[Change]:
        before = self._ranks.on_root(folder.recorded_deck)
        try:
            return [] if before is None else changes(before, self._record)
        except InputError:
            return [Change("deck.toml", "unreadable", "this deck", initial=False)]

    def _require_same_run(self, differences: list[Change]) -> None:
        if differences:
            raise InputError(
                f"{self._folder.path} holds a run of another deck: this one changes "
                f"{'; '.join(map(str, differences[:5]))}. Choose another --out, or --overwrite it. "
                "With --resume, a change to the initial state would have no effect."
            )

    def claim(self, may_hold_run: bool) -> None:
        time = self._simulation.time
        changed = [
            {
                "time": time,
                "key": c.key,
                "from": c.before,
                "to": c.after,
                "has_effect": not c.initial,
            }
            for c in self._changes
        ]
        self._ranks.on_root(
            lambda: self._folder.claim(
                self._record,
                may_hold_run=may_hold_run,
                resumed_step=self._from_step,
                changes=changed,
            )
        )

        data = self._deck.data.loaded.values()
        self._ranks.on_root(lambda: self._folder.keep(data, self._deck.units))

    def carry_out(self, watchers: Sequence[Callback]) -> tuple[dict[str, Any], bool]:
        """The summary, and whether an interrupt was raised on the way."""
        simulation, folder, output = self._simulation, self._folder, self._deck.output
        if not all(getattr(watcher, "patient", False) for watcher in watchers):
            # A user's callback may read the file.
            self._history.seconds = 0
        unflushed = Unflushed(folder.history, self._history.catch_up)
        keeper = checkpoints.Checkpoints(
            folder.checkpoints, output.checkpoint_every, output.checkpoints_kept, unflushed
        )
        snapshots = Snapshots(
            folder.snapshots,
            output.snapshot_every,
            self._record,
            index=folder.snapshot_index,
            quantities=output.quantities,
            phase_space=output.phase_space,
            units=self._deck.units,
        )
        snapshots._unflushed = unflushed
        reserve = Reserve(folder.path, self._history)
        keeper._further = self._companion.save
        writers: list[Callback] = [self._history, snapshots, self._companion, keeper, reserve]
        if output.checkpoint_minutes:
            writers.append(keeper.by_the_clock(output.checkpoint_minutes))
        before, finished, interrupted = simulation.progress.evaluations, False, False
        try:
            if simulation.resumed:
                self._ranks.on_root(self._history.rewrite)
            try:
                finished = simulation.run(self._deck.end, [*writers, *watchers])
            except KeyboardInterrupt:
                # Ranks that were interrupted at different points cannot write together.
                if self._ranks.size > 1:
                    raise
                interrupted = True
            keeper.write(simulation)
            self._ranks.on_root(self._history.catch_up)
        except Exception as error:
            doubts = [
                *simulation.restart_data.findings.listed,
                Doubt(str(error), "", simulation.time),
            ]
            summary, message = self._summary("failed", before, doubts), str(error)
            if isinstance(error, InputError):
                message = f"the run stopped at t = {simulation.time:.6g}: {error}"
            if self._ranks.rank == 0:
                with contextlib.suppress(RunError):
                    self._history.catch_up()
                    folder.write_summary(summary | {"error": message})
            # This ends the job if only some ranks have failed.
            with contextlib.suppress(type(error)), self._ranks.guard():
                raise
            with contextlib.suppress(RunError):
                left = reserve.leave(simulation, folder.checkpoints)
                message += f" The checkpoint {left} is from t = {simulation.time:.6g}."
            if isinstance(error, InputError | RunError):
                raise RunError(message) from None
            raise
        finally:
            reserve.close()
        summary = self._summary("finished" if finished else "paused", before, simulation.doubts())
        summary["changes"] = self._ranks.on_root(folder.recorded_changes)
        if differences := self._companion.differences():
            self._ranks.on_root(lambda: differences.write(folder.errors))
        summary |= {"errors": self._companion.errors, "companion": self._companion.description}
        summary["verdict"]["errors"] = summary["errors"]
        self._ranks.on_root(lambda: folder.write_summary(summary))
        return summary, interrupted

    def _summary(self, status: str, before: int, doubts: list[Doubt]) -> dict[str, Any]:
        return summarise(self._simulation, self._history, status, before) | {
            "verdict": verdict([*self._deck.doubts, *doubts]),
            "errors": {},
            "regrid": self._regridded,
            "changed_in_python": unwritten_in(self._record),
        }
