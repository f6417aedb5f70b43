"""A run that is stopped at random moments, and started again with the same command each time.

`python validation/stress.py [STOPS [SEED]]`. Half of the stops are in serial, and half on two
ranks, which needs mpi4py. Every other signal is SIGKILL. Each run must end bit-identical to an
unbroken one.
"""

import contextlib
import json
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import vmdg

SIGNALS = [
    getattr(signal, f"SIG{name}") for name in ("KILL", "TERM", "HUP", "XCPU", "USR1", "USR2", "INT")
]
DECK = [
    "two-stream",
    "--set=mesh.cells=8",
    "--set=constants.ripple=0.01",
    "--set=time.end=30",
    "--set=output.history_every=0.1",
    "--set=output.checkpoint_minutes=0.002",
]
"""Through saturation, so that the basis, the damping and the step all change."""


def command(ranks, folder):
    here = str(Path(sys.executable).parent)
    mpiexec = shutil.which("mpiexec", path=here) or shutil.which("mpiexec")
    launcher = [mpiexec, "-n", str(ranks)] if ranks > 1 else []
    run = [sys.executable, "-m", "vmdg", "run", *DECK, "--threads=1", "--quiet"]
    return [*launcher, *run, "--out", folder, "--resume-or-start"]


def stopped(ranks, folder, number, delay):
    """Start the run, and signal one of its ranks `delay` seconds after it has taken the folder,
    or so long after its start if that is negative. Returns whether it was still running."""
    record = folder / "deck.toml"

    def stamp():
        return record.stat().st_mtime_ns if record.exists() else None

    before = stamp()
    process = psutil.Popen(
        command(ranks, folder), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while delay > 0 and stamp() == before and process.poll() is None:
        time.sleep(0.002)
    time.sleep(abs(delay))
    family, hit = [], False
    with contextlib.suppress(psutil.NoSuchProcess):
        family = process.children(recursive=True) if ranks > 1 else [process]
        if workers := [member for member in family if member.cmdline()[:1] == [sys.executable]]:
            random.choice(workers).send_signal(number)
            hit = True
    if process.wait() and not hit:
        raise SystemExit(f"the run in {folder} failed by itself")
    psutil.wait_procs(family, timeout=5)
    return hit


def finished(folder):
    summary = folder / "summary.json"
    return summary.exists() and json.loads(summary.read_text())["status"] == "finished"


def same(folder, unbroken):
    histories = {(own / "history.csv").read_bytes() for own in (folder, unbroken)}
    snapshots = {
        tuple(sorted(p.name for p in own.glob("snapshots/*"))) for own in (folder, unbroken)
    }
    states = [vmdg.load_checkpoint(own).array for own in (folder, unbroken)]
    return len(histories) == len(snapshots) == 1 and np.array_equal(*states)


def main(stops=200, seed=0):
    random.seed(seed)
    agree = True
    for ranks in (1, 2):
        with tempfile.TemporaryDirectory() as scratch:
            unbroken, made, runs = Path(scratch, "unbroken"), 0, 0
            subprocess.run(command(ranks, unbroken), check=True, capture_output=True)
            while made < stops // 2:
                folder, runs = Path(scratch, str(runs)), runs + 1
                while made < stops // 2 and not finished(folder):
                    delay = random.uniform(0, 0.35) * (-2 if random.random() < 0.1 else 1)
                    made += stopped(ranks, folder, SIGNALS[made % 14 // 2 * (made % 2)], delay)
                subprocess.run(command(ranks, folder), check=True, capture_output=True)
                agree &= same(folder, unbroken)
            print(f"{ranks} rank(s): {made} stops in {runs} run(s), identical: {agree}", flush=True)
    return agree


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
