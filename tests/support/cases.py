"""Set-ups that many tests share."""

import subprocess
import sys
import warnings
from pathlib import Path

import attrs
import numpy as np

import vmdg

ROOT = Path(__file__).parents[2]
VMDG = [sys.executable, "-m", "vmdg"]
ENGINES = ["fused", "array"]

SHAPES = {
    1: ([4], 2, [(5, 3, 4), (3, 4, 3)]),
    2: ([3, 2], 2, [(4, 3, 3), (3, 3, 5)]),
    3: ([2, 1, 3], 1, [(3, 4, 3), (4, 3, 3)]),
}
"""(cells, degree, each species' modes). Tests reuse these, so that few kernels are compiled."""


def full_stack(flux="central", rate=0.7):
    return [
        vmdg.HermiteTransport(),
        vmdg.LorentzForce(),
        vmdg.MaxwellFlux(flux),
        vmdg.PlasmaCurrent(),
        vmdg.Hypercollisions(rate),
    ]


def random_state(cells, degree, modes, seed=0, graded=False, boundaries=None, **options):
    """Random coefficients, in bases with unequal scales and shifts."""
    random = np.random.default_rng(seed)
    lengths = random.uniform(1, 3, len(cells))
    edges = {
        axis: lambda s, n=n: n * (s + s**2) / 2 for axis, n in zip("xyz", lengths, strict=False)
    }
    mesh = vmdg.Mesh(cells, lengths, degree, edges=edges if graded else None, boundaries=boundaries)
    kinds = [
        vmdg.Species(f"s{k}", (-1, 2)[k % 2], 1 + 2.5 * k, counts, adapt_basis=False)
        for k, counts in enumerate(modes)
    ]
    space = vmdg.PhaseSpace(mesh, kinds, wpe_over_wce=1.7, **options)
    free = [not mesh.mirrors(axis) for axis in range(3)]
    bases = {
        kind.name: vmdg.HermiteBasis(
            kind.modes, random.uniform(0.3, 0.9, 3), random.uniform(-0.3, 0.3, 3) * free
        )
        for kind in kinds
    }
    return vmdg.State(space, bases, space.backend.asarray(random.normal(size=space.size)))


def on_grids(state):
    """The same coefficients, with a grid along each axis that has enough of them."""
    bases = {
        name: vmdg.VelocityBasis(
            own.modes,
            own.scale,
            own.shift,
            kinds=["grid" if n >= 12 else "hermite" for n in own.modes],
        )
        for name, own in state.bases.items()
    }
    return vmdg.State(state.space, bases, state.array)


def as_simplex(state):
    """The same coefficients, without the corner of each box."""
    kinds = [attrs.evolve(kind, truncation="simplex") for kind in state.space.species.values()]
    space = state.space.with_species(kinds).for_bases(state.bases)
    simplex = vmdg.State.zeros(space, state.bases)
    for name in space.blocks:
        simplex[name] = state[name]
    return simplex


def rate_of(state, operators, kernels="array", time=0.0):
    rate = vmdg.Model(state, operators, kernels)(time, state.array)
    return vmdg.State(state.space, state.bases, rate)


def relative_difference(found, expected):
    found, expected = np.asarray(found), np.asarray(expected)
    return np.abs(found - expected).max() / (np.abs(expected).max() or 1)


def invariant_rates(state, operators, kernels="array"):
    """d/dt of each invariant. They are at most quadratic, so a central difference is exact."""
    rate = rate_of(state, operators, kernels).array
    step = 1 / np.abs(rate).max()
    ahead, behind = (
        vmdg.invariants(vmdg.State(state.space, state.bases, state.array + sign * step * rate))
        for sign in (1, -1)
    )
    return {name: (ahead[name] - behind[name]) / (2 * step) for name in ahead}


def smooth_deck(dimensions, *overrides):
    """A magnetised two-species plasma in which everything varies."""
    return vmdg.parse_deck(smooth_text(dimensions), overrides)


def smooth_text(dimensions):
    cells = [[7], [5, 4], [4, 3, 3]][dimensions - 1]
    phase = "+".join("xyz"[:dimensions])
    species = "".join(
        f"""
[species.{name}]
charge = {charge}
mass = {mass}
modes = [4, 3, 3]
density = "1 + 0.1*cos({phase})"
drift = ["{0.05 * charge}*sin(x)", "0.05*cos({phase})", "0.03*sin({phase})"]
thermal_speed = [0.2, 0.25, 0.3]
hypercollision_rate = 1
"""
        for name, charge, mass in (("electrons", -1, 1), ("ions", 1, 4))
    )
    return f"""
[mesh]
cells = {cells}
length = {["2*pi"] * dimensions}
degree = {[2, 2, 1][dimensions - 1]}

[fields]
wpe_over_wce = 2
E = [0, "0.2*sin(x)", 0]
B = [0.5, "0.3*cos(x)", "1 + 0.2*sin(x)"]
{species}
[time]
end = 1

[output]
history_every = 0.25
"""


def run(deck, until=None, every=None, companion=False, **options):
    """(simulation, history) after running a deck in memory."""
    simulation = deck.simulation(**options)
    history = vmdg.History(every or deck.output.history_every, probes=deck.output.probes)
    simulation.run(until or deck.end, [history, *[vmdg.Companion(history)] * companion])
    return simulation, history


def wave(history):
    return history["probe_wave_re"] + 1j * history["probe_wave_im"]


def python(script, **options):
    """The output of a script run in a new interpreter, which must succeed."""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def plain_deck(name, *overrides):
    """One of `tests/cases`: decks as a new user writes them, with no method keys."""
    return vmdg.load_deck(ROOT / "tests" / "cases" / f"{name}.toml", overrides)


def told(make_deck, **options):
    """(simulation, history, the warnings as one text) of a run, from reading its deck on."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        simulation, history = run(make_deck(), **options)
    return simulation, history, "\n".join(str(item.message) for item in caught)
