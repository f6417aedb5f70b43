"""The update rate of a small run, over that of a large one. Run it on an idle machine."""

import warnings

from targets import race, ratio

import vmdg
from vmdg.workflows.bench import step_timer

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
