"""vmdg beside SPECTRAX 0.2.1, a Hermite-Fourier solver in JAX.

Run `python benchmarks/peer.py [ENVIRONMENT]`. It installs SPECTRAX into that folder (default
.venv-spectrax), and compares the update rate, the peak memory, and the time to reach two linear
rates within 0.1%, each code at the cheapest of the resolutions tried.
"""

import itertools
import json
import subprocess
import sys
import time
import venv
import warnings
from pathlib import Path

import numpy as np

import vmdg
from vmdg.analysis import fit_growth
from vmdg.workflows.bench import benchmark_deck, peak_memory, step_timer

CASES = {
    "landau": {
        "rate": -0.15336,
        "end": 20,
        "window": (5, 20),
        "every": 0.1,
        "nu": 5,
        "modes": [[n, 1, 1] for n in (24, 32, 48, 64)],
    },
    "weibel": {
        "rate": 0.15087,
        "end": 60,
        "window": (40, 60),
        "every": 1,
        "nu": 1,
        "modes": [[n, 3, 1] for n in (16, 24, 32, 48)],
    },
}
MESHES = [(1, 5), (1, 6), (2, 3), (2, 4), (3, 3), (4, 2), (8, 2)]
"""(cells, degree)"""

environment = Path(sys.argv[1] if len(sys.argv) > 1 else ".venv-spectrax")
if not environment.exists():
    venv.create(environment, with_pip=True)
subprocess.run(
    [environment / "bin/pip", "install", "-q", "spectrax==0.2.1", "diffrax", "orthax"], check=True
)


def spectrax(**request):
    command = [
        environment / "bin/python",
        Path(__file__).with_name("peer_spectrax.py"),
        json.dumps(request),
    ]
    return json.loads(
        subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()[-1]
    )


def own(name, case, modes, cells, degree):
    settings = [
        f"mesh.cells={cells}",
        f"mesh.degree={degree}",
        f"species.electrons.modes={modes}",
    ]
    seed = ["fields.B=[0, 0, '1e-8*sin(x)']"] if name == "weibel" else []
    deck, seconds = vmdg.load_deck(name, settings + seed), []
    for _ in range(2):
        simulation, samples = deck.simulation(), []
        probe = deck.output.probes[0].bind(simulation.space)
        record = vmdg.Every(
            case["every"], lambda s, p=probe, out=samples: out.append(p(s.state)["probe_wave_im"])
        )
        started = time.perf_counter()
        simulation.run(case["end"], [record])
        seconds.append(time.perf_counter() - started)
    return {
        "amplitude": samples,
        "seconds": min(seconds),
        "resolution": f"{modes}, {cells} cells of degree {degree}",
    }


def report_cheapest(label, case, trials):
    times = np.linspace(0, case["end"], round(case["end"] / case["every"]) + 1)
    passing = []
    for trial in trials:
        error = abs(
            fit_growth(times, trial.pop("amplitude"), case["window"]).rate / case["rate"] - 1
        )
        if error < 1e-3:
            passing.append(trial | {"error": error})
    print(
        label,
        min(passing, key=lambda trial: trial["seconds"], default="none within 0.1%"),
        flush=True,
    )


warnings.simplefilter("ignore", vmdg.VmdgWarning)
simulation = benchmark_deck((24, 24)).simulation()
timer, theirs = step_timer(simulation), spectrax(case="speed", grid=33)
speed = max(timer() for _ in range(5))
peak = peak_memory(
    "from vmdg.workflows.bench import benchmark_deck as b; b((24, 24)).simulation().run(0.02)"
)
states = peak / (8 * simulation.space.size)
print(f"vmdg: {speed / 1e6:.1f} million updates/s, peak {states:.1f} states")
print(
    f"SPECTRAX: {theirs['speed'] / 1e6:.2f} million updates/s, peak {theirs['states']:.1f} states"
)
print(f"ratio: {speed / theirs['speed']:.0f}", flush=True)
for name, case in CASES.items():
    trials = itertools.product(case["modes"], MESHES)
    report_cheapest(
        f"{name}, vmdg:", case, (own(name, case, modes, *mesh) for modes, mesh in trials)
    )
    runs = [spectrax(case=name, **case | {"modes": modes}) for modes in case["modes"]]
    report_cheapest(f"{name}, SPECTRAX:", case, itertools.chain(*runs))
