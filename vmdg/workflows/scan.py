"""A run for each combination of some keys' values."""

import contextlib
import itertools
import json
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from vmdg.backends.host import available_cores
from vmdg.errors import InputError
from vmdg.inputs import as_path, brief, by_name, count, instance, listed
from vmdg.io.deck.build import parse_deck
from vmdg.io.deck.deck import Deck
from vmdg.io.deck.record import changes
from vmdg.io.folder import RunFolder, keep_copies
from vmdg.io.scan_table import ScanRun, earlier_scan, folder_name, write_scan
from vmdg.workflows.check import require_sound
from vmdg.workflows.pausing import on_signals


def scan(
    deck: Deck,
    vary: Mapping[str, Sequence[Any]],
    out: str | Path,
    *,
    jobs: int | None = None,
    progress: Callable[[str], object] | None = None,
) -> list[dict[str, Any]]:
    """Run `deck` with every combination of the values in `vary`, such as {"constants.k": [1, 2]},
    in sub-folders of `out`. Returns their rows of `out`/scan.csv.

    Every deck is checked first. Each run is a process of its own, `jobs` at a time, so one that
    fails stops no other. Calling again finishes what is missing, and adds any new values to the
    table. `progress` is given a line of text as each run ends. A signal pauses the runs.
    """
    folder, (tables, notes) = (
        as_path("out", out),
        instance("deck", deck, Deck, "a Deck")._as_it_stands(),
    )
    if notes:
        raise InputError(
            f"a scan runs the deck's text, which lacks a change made in Python ({notes[0]})."
        )
    values = {
        key: listed(f"vary[{key!r}]", own)
        for key, own in by_name("vary", vary, '{"time.end": [1, 2]}').items()
    }
    if not values or not all(values.values()):
        raise InputError("vary: give at least one key, each with at least one value.")
    texts = {key: list(dict.fromkeys(map(_as_text, own))) for key, own in values.items()}
    count("the number of runs", math.prod(map(len, texts.values())), 1, 10**5)
    settings = [dict(zip(texts, own, strict=True)) for own in itertools.product(*texts.values())]
    runs = [ScanRun(own, folder_name(own)) for own in settings]
    jobs = min(available_cores() if jobs is None else count("jobs", jobs, 1, 10**4), len(runs))
    earlier = earlier_scan(folder)
    if earlier and set(earlier[0].settings) != set(texts):
        raise InputError(
            f"{folder} holds a scan over {', '.join(earlier[0].settings)}. Choose another --out."
        )
    table = list(({own.folder: own for own in [*earlier, *runs]}).values())
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as cleanup:
        text, asked = tomli_w.dumps(tables), {run.folder for run in runs}
        for run in table:
            try:
                own = parse_deck(text, run.overrides, folders=deck.data.folders)
                if run.folder in asked:
                    require_sound(own)
            except InputError as error:
                raise InputError(f"with {' '.join(run.overrides)}: {error}") from None
            _see_how_far(own, run, RunFolder(folder / run.folder))
            keep_copies(Path(scratch), own.data.loaded.values())
            Path(scratch, f"{run.folder}.toml").write_text(own.record(), "utf-8")
        write_scan(folder, table)
        threads = max(available_cores() // jobs, 1)
        launcher = _Launcher(Path(scratch), folder, table, threads, progress)
        from concurrent.futures import ThreadPoolExecutor

        received = cleanup.enter_context(on_signals(launcher.stop))
        pool = cleanup.enter_context(ThreadPoolExecutor(jobs))
        cleanup.callback(launcher.stop)
        list(pool.map(launcher, [run for run in runs if run.status != "finished"]))
    if signal.SIGINT in received:
        raise KeyboardInterrupt
    return [run.row for run in runs]


def split_values(assignment: str) -> tuple[str, list[str]]:
    """KEY=A,B,C, in which commas within brackets or quotes separate nothing."""
    key, equals, text = assignment.partition("=")
    values, depth = [""], 0
    for token in re.findall(r"""\"[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        values = [*values, ""] if token == "," and not depth else [*values[:-1], values[-1] + token]
    if not equals or not all(map(str.strip, values)):
        raise InputError(f"--vary {brief(assignment)}: expected KEY=A,B,C, as in mesh.degree=1,2.")
    return key.strip(), [value.strip() for value in values]


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(np.asarray(value).tolist())


def _see_how_far(deck: Deck, run: ScanRun, folder: RunFolder) -> None:
    """Refuse a folder that holds another deck's run, and see whether this one is done already."""
    if before := folder.recorded_deck():
        changed = changes(before, deck.record())
        if others := [change for change in changed if not change.is_routine]:
            raise InputError(
                f"{folder.path} holds a run of another deck: this one changes {others[0]}. "
                "Choose another --out."
            )
        run.take_outcome({"status": "pending"} if changed else folder.recorded_summary())


def pause_with_the_scan() -> None:
    """In a run's process: its input ends when the scan does, even if that is killed."""

    def wait() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=wait, daemon=True).start()


_RUN = f"from {__name__} import pause_with_the_scan as p; p(); import vmdg.cli; vmdg.cli.main()"


class _Launcher:
    """`decks` is the folder that holds each run's."""

    def __init__(
        self,
        decks: Path,
        folder: Path,
        runs: list[ScanRun],
        threads: int,
        progress: Callable[[str], object] | None,
    ) -> None:
        self._options = ["--resume-or-start", "--quiet", "--decomposition=serial"]
        self._options.append(f"--threads={threads}")
        self._decks, self._folder, self._runs, self._progress = decks, folder, runs, progress
        self._lock, self._stopped = threading.RLock(), False
        self._processes: list[subprocess.Popen[str]] = []

    def __call__(self, run: ScanRun) -> None:
        out, deck = self._folder / run.folder, self._decks / f"{run.folder}.toml"
        command = [sys.executable, "-c", _RUN, "run", str(deck), f"--out={out}", *self._options]
        with self._lock:
            if self._stopped:
                return
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True
            )
            self._processes.append(process)
        with process:
            assert process.stderr is not None
            said = process.stderr.read().strip()
            process.wait()
        with self._lock:
            if not (self._stopped and process.returncode < 0):
                run.take_outcome({} if process.returncode else RunFolder(out).recorded_summary())
            write_scan(self._folder, self._runs)
            if self._progress:
                done = sum(own.status == "finished" for own in self._runs)
                status = run.status + ", in doubt" * (run.verdict == "in doubt")
                self._progress(f"[{done}/{len(self._runs)}] {run.folder}: {status}\n{said}".strip())

    def stop(self) -> None:
        """Start no more runs, and pause those that are going."""
        with self._lock:
            self._stopped = True
            for process in self._processes:
                process.terminate()
