"""What plotting, opening and resuming cost, beside reading the same data."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py

import vmdg
from vmdg import analysis
from vmdg.io.deck.record import changes
from vmdg.workflows.bench import peak_memory


def seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def read_all(folder):
    for path in [*folder.rglob("*.nc"), *folder.rglob("*.h5")]:
        with h5py.File(path) as file:
            for name in file:
                file[name][...]


def plot(folder):
    subprocess.run([sys.executable, "-m", "vmdg", "plot", folder], check=True, capture_output=True)


def chained(depth, first):
    links = "".join(f'c{n + 1} = "(c{n} + c{max(n - 1, 0)})/2"\n' for n in range(depth))
    return f"[constants]\nc0 = {first}\n{links}[time]\nend = 'c{depth}'"


def main():
    runs = {
        "the bundled deck": [],
        "40,000 cells": ["mesh.cells=40000", "time.end=1e-4"],
        "400,000 cells": ["mesh.cells=400000", "time.end=1e-6", "fields.E=[0, 0, 0]"],
        "1,000 snapshots": ["output.snapshot_every=0.03"],
        "10,000 snapshots": ["output.snapshot_every=0.003"],
    }
    for name, settings in runs.items():
        with tempfile.TemporaryDirectory() as scratch:
            vmdg.run_deck(vmdg.load_deck("landau", settings), folder := Path(scratch))
            opening = seconds(lambda own: analysis.open_run(own).snapshots, folder)
            peak = peak_memory(f"from vmdg.analysis import plot_run; plot_run({scratch!r})")
            print(
                f"{name:17} h5py reads it in {seconds(read_all, folder):.2f} s; .snapshots takes "
                f"{opening:.2f} s; vmdg plot {seconds(plot, folder):.1f} s and {peak / 1e9:.2f} GB"
            )
    for depth in (40, 400):
        took = seconds(changes, chained(depth, 1), chained(depth, 2))
        print(f"comparing decks with {depth} chained constants takes {took:.2f} s")


if __name__ == "__main__":
    main()
