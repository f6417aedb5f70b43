"""The field models and grids in velocity, as ratios in one run.

`python benchmarks/models.py [models] [grids]`
"""

import sys
import warnings

from targets import race, ratio

import vmdg
from vmdg.workflows.bench import matmul_timer, peak_memory, step_timer

PLASMA = """
mesh = {cells = [24, 24], length = [50, 50]}
fields = {B = [0.2, 0, 1]}
time = {end = 1, step = 1e-4}
[species.ions]
charge = 1
mass = 1
modes = [10, 10, 10]
temperature = 0.01
drift = [0, "0.01*sin(2*pi*x/50)", 0]
hypercollision_rate = 1
adapt_basis = false
"""
MODELS = {
    "Maxwell": [],
    "electrostatic": ["fields.model=electrostatic"],
    "hybrid": ["fields.model=hybrid", "fluid_electrons.temperature=0.01"],
}
GRIDS = {"1V": ([256, 1, 1], 1024), "2V": ([48, 48, 1], 128), "3V": ([24, 24, 24], 24)}


def rates(cases, rounds=4, steps=4):
    """The best updates per second of each. They take turns."""
    runs = {name: vmdg.parse_deck(PLASMA, own).simulation() for name, own in cases.items()}
    best = dict.fromkeys(runs, 0.0)
    for _ in range(rounds):
        for name, run in runs.items():
            seconds, evaluations = run.stepping_seconds, run.progress.evaluations
            run.run(run.time + steps * 1e-4)
            updates = run.space.coefficients * (run.progress.evaluations - evaluations)
            best[name] = max(best[name], updates / (run.stepping_seconds - seconds))
    return best, runs


def grid_flops(axes):
    """Of an update in 1D at degree 2, counted as for a series: two for each multiply-add."""
    products = {1: 1, 2: 3, 3: 6}[axes]
    diagonals = {1: 1, 2: 4, 3: 9}[axes] + axes + 1
    return 2 * (axes * (8 + 11) + diagonals + 3 * products + 1 + 2 + 2 / 3 + 2 + axes) + 5


def states_in_memory(modes, cells):
    """What the peak of the process gains with the mesh, over what the state gains."""
    sizes, peaks = [], []
    for count in (4 * cells, 40 * cells):
        deck = f"vmdg.parse_deck({PLASMA!r}, {[*on_a_grid(modes, count), 'time.method=bs3']})"
        peaks.append(peak_memory(f"import vmdg; {deck}.simulation().run(2e-4)"))
        sizes.append(8 * vmdg.parse_deck(PLASMA, on_a_grid(modes, count)).space().size)
    return (peaks[1] - peaks[0]) / (sizes[1] - sizes[0])


def on_a_grid(modes, cells):
    return [
        f"mesh={{cells={cells}, length={cells}}}",
        f"species.ions.modes={modes}",
        "species.ions.velocity_basis=grid",
        "species.ions.drift=[0, 0, 0]",
    ]


def models():
    small = rates(MODELS)[0]
    large = rates({n: [*own, "mesh.cells=[76, 76]"] for n, own in MODELS.items()}, 3, 2)[0]
    for name in MODELS:
        print(
            f"{name}: {small[name] / small['Maxwell']:.0%} of Maxwell's update rate; ten times the "
            f"cells take {10 * small[name] / large[name]:.1f} times as long"
        )


def grids():
    runs = {n: vmdg.parse_deck(PLASMA, on_a_grid(*own)).simulation() for n, own in GRIDS.items()}
    timers = {name: step_timer(run) for name, run in runs.items()}
    found = race({"matmul": matmul_timer(runs["1V"].model.threads), **timers}, 8)
    for axes, name in enumerate(GRIDS, 1):
        print(
            f"{name} grid: {found[name].max() / 1e6:.0f} million updates/s, in "
            f"{states_in_memory(*GRIDS[name]):.1f} states"
        )
        ratio("its share of the limit", grid_flops(axes) * found[name], found["matmul"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", vmdg.VmdgWarning)
    for name in sys.argv[1:] or ["models", "grids"]:
        globals()[name]()
