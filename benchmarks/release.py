"""Time to an answer and start-up, beside an earlier release.

Run `python benchmarks/release.py` in a git checkout, on an idle machine. The release is unpacked
from git, and the two take turns.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

RELEASE, ROUNDS = "a597b10", 7
ROOT = Path(__file__).absolute().parents[1]
SOLVE = """
import json, sys, warnings, vmdg
warnings.simplefilter("ignore")
deck = vmdg.load_deck(sys.argv[1], sys.argv[2:])
simulation, history = deck.simulation(threads=1), vmdg.History(0.2)
simulation.run(deck.end, [history])
print(json.dumps([simulation.stepping_seconds, history["energy_magnetic"].max()]))
"""
LINEAR = """
import vmdg
deck, seconds = vmdg.load_deck("landau"), []
for _ in range(10):
    simulation = deck.simulation(threads=1)
    simulation.run(deck.end, [vmdg.History(0.1)])
    seconds.append(simulation.stepping_seconds)
print(min(seconds))
"""


def python(tree, *arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(tree), **variables}
    return subprocess.check_output([sys.executable, *arguments], env=environment, cwd=tree)


def filamentation(tree, *keys):
    """At the cheapest resolution of those tried that puts its highest maximum within 1%."""
    keys = ("modes=[24, 24, 1]", "hypercollision_rate=", *keys)
    settings = [f"species.{name}.{key}" for name in ("right", "left") for key in keys]
    deck = ROOT / "benchmarks/filamentation.toml"
    return json.loads(python(tree, "-c", SOLVE, deck, "mesh.cells=12", *settings))


def cold_and_warm(tree, *settings):
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "vmdg", "run", "landau", "--quiet", "--overwrite", f"--out={folder}/run"]
        for _ in range(2):
            started = time.perf_counter()
            python(tree, *command, *settings, VMDG_CACHE=f"{folder}/kernels")
            yield time.perf_counter() - started


with tempfile.TemporaryDirectory() as release:
    # An installed package has its bytecode.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = f"{release}/bytecode"
    archive = subprocess.check_output(["git", "archive", RELEASE, "vmdg"], cwd=ROOT)
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(release, filter="data")  # noqa: SIM115
    turns = [
        (
            filamentation(release),
            filamentation(ROOT, "truncation=simplex", "velocity_basis=hermite"),
        )
        for _ in range(ROUNDS)
    ]
    then, now = map(min, zip(*turns, strict=True))
    print(
        f"filamentation: {now[0]:.2f} s to {now[1]:.4f}, against {then[0]:.2f} s to {then[1]:.4f}"
    )
    turns = [[float(python(own, "-c", LINEAR)) for own in (release, ROOT)] for _ in range(ROUNDS)]
    then, now = map(min, zip(*turns, strict=True))
    print(f"stepping landau: {1e3 * now:.1f} ms, against {1e3 * then:.1f} ms")
    starts = {
        RELEASE: [release],
        "now": [ROOT],
        "now, with no companion": [ROOT, "--set=accuracy.estimate=false"],
    }
    turns = [[list(cold_and_warm(*own)) for own in starts.values()] for _ in range(ROUNDS)]
    for label, times in zip(starts, zip(*turns, strict=True), strict=True):
        cold, warm = map(min, zip(*times, strict=True))
        print(f"vmdg run landau, {label}: {cold:.2f} s cold, {warm:.2f} s warm")
