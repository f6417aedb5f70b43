"""A run for each combination of some keys' values."""

import contextlib
import itertools
import json
import math
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vmdg.backends.host import available_cores
from vmdg.errors import InputError
from vmdg.inputs import as_path, brief, by_name, count, instance, listed
from vmdg.io.deck.build import load_deck
from vmdg.io.deck.data_files import DATA
from vmdg.io.deck.deck import Deck
from vmdg.io.deck.record import changes, unwritten_in
from vmdg.io.folder import RunFolder
from vmdg.io.scan_table import ScanRun, folder_name, write_scan
from vmdg.workflows.check import require_sound


def scan(
    deck: Deck,
    vary: Mapping[str, Sequence[Any]],
    out: str | Path,
    *,
    jobs: int | None = None,
    progress: Callable[[str], object] | None = None,
) -> list[dict[str, Any]]:
    """Run `deck` with every combination of the values in `vary`, such as {"constants.k": [1, 2]},
    in sub-folders of `out`. Returns the rows of `out`/scan.csv.

    Every deck is checked first. Each run is a process of its own, `jobs` at a time, so one that
    fails stops no other. Calling again finishes what is missing. `progress` is given a line of text
    as each run ends.
    """
    folder, record = as_path("out", out), instance("deck", deck, Deck, "a Deck").record()
    if notes := unwritten_in(record):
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
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as cleanup:
        base = Path(scratch, "scan.toml")
        base.write_text(record)
        for name, contents in deck.data.items():
            (base.parent / DATA).mkdir(exist_ok=True)
            (base.parent / DATA / name).write_bytes(contents)
        for run in runs:
            _check(base, run, RunFolder(folder / run.folder))
        write_scan(folder, runs)
        launcher = _Launcher(base, folder, runs, max(available_cores() // jobs, 1), progress)
        from concurrent.futures import ThreadPoolExecutor

        pool = cleanup.enter_context(ThreadPoolExecutor(jobs))
        cleanup.callback(launcher.stop)
        list(pool.map(launcher, [run for run in runs if run.status != "finished"]))
    return [{**run.settings, "folder": run.folder, "status": run.status} for run in runs]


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


def _check(base: Path, run: ScanRun, folder: RunFolder) -> None:
    """Refuse a deck that could not start, and see whether its run is done already."""
    try:
        deck = load_deck(base, run.overrides)
        require_sound(deck)
    except InputError as error:
        raise InputError(f"with {' '.join(run.overrides)}: {error}") from None
    if before := folder.recorded_deck():
        changed = changes(before, deck.record())
        if others := [change for change in changed if not change.is_routine]:
            raise InputError(
                f"{folder.path} holds a run of another deck: this one changes {others[0]}. "
                "Choose another --out."
            )
        run.status = "pending" if changed else _status(folder)


def _status(folder: RunFolder) -> str:
    return str(_summary(folder).get("status", "failed"))


def _summary(folder: RunFolder) -> dict[str, Any]:
    try:
        return dict(json.loads(folder.summary.read_text()))
    except (OSError, ValueError):
        return {}


class _Launcher:
    def __init__(
        self,
        base: Path,
        folder: Path,
        runs: list[ScanRun],
        threads: int,
        progress: Callable[[str], object] | None,
    ) -> None:
        self._command = [
            sys.executable,
            "-m",
            "vmdg",
            "run",
            str(base),
            "--resume-or-start",
            "--quiet",
            "--decomposition=serial",
            f"--threads={threads}",
        ]
        self._folder, self._runs, self._progress = folder, runs, progress
        self._lock, self._stopped = threading.Lock(), False
        self._processes: list[subprocess.Popen[str]] = []

    def __call__(self, run: ScanRun) -> None:
        out = self._folder / run.folder
        command = [*self._command, f"--out={out}", *(f"--set={own}" for own in run.overrides)]
        with self._lock:
            if self._stopped:
                return
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
            )
            self._processes.append(process)
        said = process.communicate()[1].strip()
        with self._lock:
            run.status = "failed" if process.returncode else _status(RunFolder(out))
            write_scan(self._folder, self._runs)
            if self._progress:
                done = sum(own.status == "finished" for own in self._runs)
                doubted = _summary(RunFolder(out)).get("verdict", {}).get("doubts")
                status = run.status + (", in doubt" if doubted else "")
                self._progress(f"[{done}/{len(self._runs)}] {run.folder}: {status}\n{said}".strip())

    def stop(self) -> None:
        """Start no more runs, and pause those that are going."""
        with self._lock:
            self._stopped = True
            for process in self._processes:
                process.terminate()
