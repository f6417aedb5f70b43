"""Time to an answer, beside the first release, and the speed of small runs.

Run `python benchmarks/answers.py` in a git checkout, on an idle machine. The release is unpacked
from git, and the two take turns on one core.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

from targets import race, ratio

import vmdg
from vmdg.workflows.bench import step_timer

RELEASE = "6568dbd"
ROOT = Path(__file__).absolute().parents[1]
SOLVE = """
import json, sys, warnings, vmdg
warnings.simplefilter("ignore")
deck = vmdg.load_deck(sys.argv[1], sys.argv[3:])
simulation, history = deck.simulation(threads=1), vmdg.History(0.2)
simulation.run(deck.end, [history])
print(json.dumps([simulation.stepping_seconds, simulation.steps, history[sys.argv[2]].max()]))
"""


def solve(tree, *arguments):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    command = [sys.executable, "-c", SOLVE, *arguments]
    return json.loads(subprocess.check_output(command, env=environment, cwd=tree))


with tempfile.TemporaryDirectory() as release:
    archive = subprocess.check_output(["git", "archive", RELEASE, "vmdg"], cwd=ROOT)
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(release, filter="data")  # noqa: SIM115
    for name, rounds, *arguments in (
        ("benchmarks/two-stream", 9, "energy_electric"),
        ("benchmarks/filamentation", 9, "energy_magnetic"),
    ):
        deck = ROOT / f"{name}.toml"
        turns = [[solve(tree, deck, *arguments) for tree in (release, ROOT)] for _ in range(rounds)]
        then, now = map(min, zip(*turns, strict=True))
        print(
            f"{name}: {then[0] / now[0]:.1f} times quicker: {now[0]:.2f} s and {now[1]} steps, "
            f"against {then[0]:.2f} s and {then[1]}; peak {now[2]:.4g} against {then[2]:.4g}"
        )
    shares = []
    for _ in range(10):
        started = time.perf_counter()
        command = [sys.executable, "-m", "vmdg", "run", "whistler", "--quiet", "--overwrite"]
        command += ["--set", "accuracy.estimate=false"]
        subprocess.run([*command, "--out", f"{release}/whistler"], check=True)
        wall = time.perf_counter() - started
        summary = json.loads(Path(release, "whistler/summary.json").read_text())
        shares.append((summary["stepping_seconds"] / wall, wall))
    # The first run may have compiled its kernels.
    for label, rank in (("least", 0), ("median", 4), ("most", 8)):
        share, wall = sorted(shares[1:])[rank]
        print(f"vmdg run whistler, {label} of nine: stepping is {share:.0%} of {wall:.1f} s")

warnings.simplefilter("ignore", vmdg.VmdgWarning)
KINDS = {
    "plain": [],
    "adaptive": ["time.tolerance=1e-6"],
    "conserve_energy": ["time.conserve_energy=true"],
    "a travelling driver": ["external.E=['1e-5*cos(5*x - 1.4*t)', 0, 0]"],
    "an antenna": ["external.current=['1e-5*cos(5*x)*sin(t)', 0, 0]"],
    "open boundaries": ["boundaries.x=open"],
    "Dougherty collisions": ["species.electrons.collision_rate=0.01"],
}
for kind, settings in KINDS.items():
    settings += ["species.electrons.modes=[56, 1, 1]", "mesh.degree=2"]
    runs = {
        n: vmdg.load_deck("landau", [*settings, f"mesh.cells={n}"]).simulation(threads=1)
        for n in (16, 1600)
    }
    rates = race({n: step_timer(run, 0.5) for n, run in runs.items()}, 6)
    size, rate = runs[16].space.size, rates[16].max() / 1e6
    ratio(f"{kind}, {size} coefficients ({rate:.0f} million/s) over 100-fold", *rates.values())
