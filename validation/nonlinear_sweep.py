"""Random waves and beams of finite amplitude with no method keys, against a grid solver.

`python validation/nonlinear_sweep.py [COUNT [SEED]]`. The mean electric energy is compared over
each fifth of a run. One that is 10% off should have been doubted by then, unless the wave has faded
to a thousandth. A doubt is a false alarm if all are within 2%.
"""

import sys
import warnings
from typing import NamedTuple

import grid_solver
import numpy as np
from linear_sweep import between, species

import vmdg

KINDS = ("Langmuir", "Landau", "ion acoustic", "weak beam", "two beams")


class Beam(NamedTuple):
    ripple: float
    density: float = 1
    drift: float = 0
    speed: float = 0.1
    charge: int = -1
    mass: int = 1


def draw(kind, random):
    """(wavenumber, end, beams)"""
    if kind == "Langmuir":
        return random.uniform(0.5, 2.8), 150, [Beam(between(random, 1e-3, 0.05))]
    if kind == "Landau":
        return random.uniform(2.8, 6), 80, [Beam(between(random, 1e-3, 0.2))]
    if kind == "ion acoustic":
        k, ripple = random.uniform(2, 8), between(random, 1e-3, 0.1)
        ions = Beam(ripple, speed=between(random, 0.003, 0.008), charge=1, mass=25)
        return k, 300, [Beam(ripple / (1 + (k / 10) ** 2)), ions]
    if kind == "weak beam":
        share, drift = random.uniform(0.01, 0.1), random.uniform(0.4, 0.7)
        bulk = Beam(1e-3, 1 - share, -drift * share / (1 - share))
        return 1.1 / drift, 120, [bulk, Beam(0, share, drift, random.uniform(0.03, 0.1))]
    speed = random.uniform(0.02, 0.04)
    return random.uniform(4, 5.5), 100, [Beam(1e-3, 0.5, u, speed) for u in (0.1, -0.1)]


def on_the_grid(k, end, beams, coarseness=1):
    def plasma(beam):
        def initial(x, v):
            shape = np.exp(-(((v - beam.drift) / beam.speed) ** 2) / 2) / np.sqrt(2 * np.pi)
            return beam.density * (1 + beam.ripple * np.cos(k * x)) * shape / beam.speed

        fastest = 2 * abs(beam.drift) + 14 * beam.speed + 0.06 * (beam.mass > 1)
        return grid_solver.Plasma(initial, fastest, beam.charge, beam.mass)

    # Only a vortex of two equal beams has much in its higher harmonics.
    points = ((64 if beams[0].density == 0.5 else 32) // coarseness, 768 // coarseness)
    return grid_solver.electric_energy([*map(plasma, beams)], 2 * np.pi / k, end, 0.1, points)


def deck_of(k, end, beams, modes):
    text = f'[mesh]\ncells = [16]\nlength = ["2*pi/{k}"]\n[fields]\nE = "gauss"\n'
    for n, beam in enumerate(beams):
        density, drift = f"{beam.density}*(1 + {beam.ripple}*cos({k}*x))", (beam.drift, 0, 0)
        text += species(f"s{n}", [modes, 1, 1], beam.speed, beam.charge, beam.mass, density, drift)
    return vmdg.parse_deck(f"{text}[time]\nend = {end}\n[output]\nhistory_every = 0.25")


def measure(k, end, beams, modes):
    """Each fifth's error, or zero if the wave has faded; and the time of the first doubt."""
    history, (times, right) = vmdg.History(0.25), on_the_grid(k, end, beams)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vmdg.VmdgWarning)
        simulation = deck_of(k, end, beams, modes).simulation(threads=1)
        try:
            simulation.run(end, [history, vmdg.Companion(history)])
        except vmdg.RunError:
            return np.full(5, np.nan), 0.0
        since = min((doubt.since for doubt in simulation.doubts()), default=np.inf)
    found = np.interp(times, history["time"], history["energy_electric"])
    found, means = (energy.reshape(5, -1).mean(axis=1) for energy in (found, right))
    return (found / means - 1) * (means > 1e-3 * right.max()), since


def outcome(errors, since, end):
    """Whether it blew up; went 10% off; did so before the first doubt; stayed within 2%; and was
    doubted all the same."""
    wrong, right = np.abs(errors) > 0.1, (np.abs(errors) < 0.02).all()
    missed = (wrong & (np.arange(1, 6) * end / 5 < since)).any()
    return np.isnan(errors).any(), wrong.any(), missed, right, right and since <= end


def conclusion(tally):
    stopped, wrong, missed, right, needless = np.sum(tally, axis=0)
    print(
        f"Of {len(tally)}, {stopped} blew up and {wrong} went 10% off; {missed} of those were not "
        f"doubted in time. {needless} of the {right} within 2% were doubted"
    )
    return not stopped and missed <= 0.05 * wrong


def main(count=60, seed=1):
    random, tally = np.random.default_rng(seed), []
    for n in range(count):
        kind, modes = KINDS[n % len(KINDS)], int(random.choice([8, 12, 16, 24, 32, 48, 64, 96]))
        k, end, beams = draw(kind, random)
        errors, since = measure(k, end, beams, modes)
        tally.append(outcome(errors, since, end))
        shown = " ".join(f"{error:+6.0%}" for error in errors)
        print(f"{kind:13}{modes:3} modes {shown}  doubted from {since:.0f} of {end}", flush=True)
    return conclusion(tally)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
