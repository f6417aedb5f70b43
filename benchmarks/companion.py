"""What the error estimate costs: `python benchmarks/companion.py [DECK ...]`, on an idle machine.

Each deck runs with its companion and without, in turns. The time is that of `run_deck`, once the
kernels are compiled. The memory is the peak of a whole process.
"""

import sys
import tempfile
import time
import warnings

import vmdg
from vmdg.workflows.bench import peak_memory

CASES = {
    "landau": [],
    "two-stream": [],
    "weibel": [],
    "whistler": [],
    "solar-wind-whistler": [],
    "proton-cyclotron": ["time.end=2e6"],
    "hybrid-shock": ["time.end=0.5"],
    "orszag-tang": ["time.end=50"],
    "orszag-tang-paper": ["mesh.cells=[48, 48]", "time.end=0.5"],
}
"""The longer runs are cut short."""
ROUNDS = 3


def seconds(name, settings):
    with tempfile.TemporaryDirectory() as folder:
        deck, started = vmdg.load_deck(name, settings), time.perf_counter()
        vmdg.run_deck(deck, folder, threads=1)
        return time.perf_counter() - started


def memory(name, settings):
    with tempfile.TemporaryDirectory() as folder:
        deck = f"vmdg.load_deck({name!r}, {settings})"
        return peak_memory(f"import vmdg; vmdg.run_deck({deck}, {folder!r}, threads=1)")


warnings.simplefilter("ignore", vmdg.VmdgWarning)
for name in sys.argv[1:] or CASES:
    both = [[*CASES.get(name, ()), f"accuracy.estimate={own}"] for own in ("false", "true")]
    turns = [[seconds(name, own) for own in both] for _ in range(ROUNDS)]
    alone, beside = map(min, zip(*turns, strict=True))
    less, more = (memory(name, own) for own in both)
    print(
        f"{name}: adds {beside / alone - 1:.0%} to {alone:.2g} s, and {more / less - 1:.0%} to "
        f"{less / 1e6:.0f} MB",
        flush=True,
    )
