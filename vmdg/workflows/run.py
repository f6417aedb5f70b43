"""Running a deck into a run folder."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from vmdg.errors import Doubt, InputError, RunError
from vmdg.framework.schedule import same_time
from vmdg.framework.simulation import Callback, Every, Simulation
from vmdg.io import checkpoints
from vmdg.io.deck.build import Deck
from vmdg.io.folder import RunFolder
from vmdg.io.history import History
from vmdg.io.snapshots import Snapshots
from vmdg.version import __version__

_PAUSING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


def run_deck(
    deck: Deck,
    out: str | Path,
    *,
    resume: bool | str | Path = False,
    overwrite: bool = False,
    max_wall_time: float | None = None,
    callbacks: Sequence[Callback] = (),
    kernels: str = "auto",
    **options: Any,
) -> dict[str, Any]:
    """What `vmdg run` does. Returns the summary, which is also in the folder.

    `resume` is True for the newest good checkpoint of `out`, or the path of one. `max_wall_time`
    is in seconds. `options` are those of `PhaseSpace`. Nothing on disk changes until every check
    has passed.
    """
    started = time.monotonic()
    if resume and overwrite:
        raise InputError("--resume keeps the run, and --overwrite replaces it. Choose one.")
    space, folder, output = deck.space(**options), RunFolder(out), deck.output
    source = folder.checkpoints if isinstance(resume, bool) else Path(resume)
    # Another run's checkpoint must not be joined to this folder's history.
    own = isinstance(resume, bool) or source.resolve().is_relative_to(folder.path.resolve())
    ranks, may_hold_run = space.decomposition, overwrite or bool(resume and own)
    with ranks.guard(), contextlib.ExitStack() as cleanup:
        cleanup.callback(folder.release)
        ranks.on_root(lambda: folder.inspect(may_hold_run=may_hold_run))
        simulation = Simulation(
            space, deck.operators, deck.initial, deck.integrator, kernels=kernels
        )
        history = History(output.history_every, folder.history, output.probes)
        if resume:
            checkpoints.resume(simulation, source)
            if deck.end < simulation.time and not same_time(deck.end, simulation.time):
                raise InputError(
                    f"time.end: the checkpoint is already at t = {simulation.time:g}, past "
                    f"{deck.end:g}. Raise it, or name an earlier checkpoint with --resume-from."
                )
            history.attach(simulation)
        cleanup.enter_context(_pausing_on_signals(simulation))
        step = simulation.steps if resume else None
        ranks.on_root(lambda: folder.claim(deck.text, may_hold_run=may_hold_run, resumed_step=step))
        keeper = checkpoints.Checkpoints(
            folder.checkpoints, output.checkpoint_every, output.checkpoints_kept, (folder.history,)
        )
        snapshots = Snapshots(folder.snapshots, output.snapshot_every, deck.text)
        clock = [] if max_wall_time is None else [_deadline(started + max_wall_time)]
        before = simulation.progress.evaluations
        try:
            if resume:
                ranks.on_root(history.rewrite)
            finished = simulation.run(deck.end, [history, snapshots, keeper, *clock, *callbacks])
            keeper.write(simulation)
        except Exception as error:
            failed = _summary(simulation, history, "failed", before) | {"error": str(error)}
            stop = Doubt(str(error), "", simulation.time)
            failed["verdict"] = _verdict([*deck.doubts, *simulation.choices.ledger.doubts, stop])
            if ranks.rank == 0:
                with contextlib.suppress(RunError):
                    folder.write_summary(failed)
            if isinstance(error, InputError):
                raise RunError(f"the run stopped at t = {simulation.time:.6g}: {error}") from None
            raise
        summary = _summary(simulation, history, "finished" if finished else "paused", before)
        summary["verdict"] = _verdict([*deck.doubts, *simulation.doubts()])
        ranks.on_root(lambda: folder.write_summary(summary))
    return summary


def _summary(simulation: Simulation, history: History, status: str, before: int) -> dict[str, Any]:
    space, seconds = simulation.space, simulation.stepping_seconds
    evaluations = simulation.progress.evaluations - before
    drift = None
    if history.columns and len(energy := history["energy_total"]) and energy.max() > 0:
        budget = energy - history["external_work"]
        drift = float((budget[-1] - budget[0]) / (energy[0] or energy.max()))
    return {
        "status": status,
        "time": simulation.time,
        "steps": simulation.steps,
        "rhs_evaluations": evaluations,
        "coefficients": space.coefficients,
        "stepping_seconds": seconds,
        "backend": space.backend.name,
        "kernels": simulation.model.kernels,
        "decomposition": space.decomposition.name,
        "ranks": space.decomposition.size,
        "version": __version__,
        "device": str(space.backend.device),
        "precision": space.backend.precision,
        "threads": space.backend.threads,
        "method": simulation.integrator.tableau.name,
        "step_limited_by": simulation.choices.cause,
        "hypercollisions": {
            name: {"rates": list(own.rates), "orders": list(own.orders)}
            for name, own in simulation.choices.damping.items()
        },
        "remaps": simulation.remaps,
        "energy_drift": drift if drift is None or abs(drift) < float("inf") else None,
        "updates_per_second": space.coefficients * evaluations / seconds if seconds else None,
    }


def _verdict(doubts: list[Doubt]) -> dict[str, Any]:
    doubts = sorted({str(doubt): doubt for doubt in doubts}.values(), key=lambda d: d.since)
    return {
        "sound": not doubts,
        "doubt_from": doubts[0].since if doubts else None,
        "doubts": [{"from": d.since, "key": d.key, "reason": str(d)} for d in doubts],
    }


def _deadline(deadline: float) -> Callback:
    """Pauses when two more steps like the last would pass the deadline."""
    previous = time.monotonic()

    def watch(simulation: Simulation) -> None:
        nonlocal previous
        now = time.monotonic()
        if now + 2 * (now - previous) > deadline:
            simulation.pause()
        previous = now

    return Every(None, watch)


@contextlib.contextmanager
def _pausing_on_signals(simulation: Simulation) -> Iterator[None]:
    numbers = _PAUSING_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, lambda *_: simulation.pause()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
