"""Random linear cases with no method keys, against their dispersion relations.

`python validation/linear_sweep.py [COUNT [SEED]]`. A case is right if its rate is within 1%. One
that is 10% off should have been doubted, and a doubt is a false alarm if it is within 2%.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from dispersion import fastest_root, longitudinal, transverse

import vmdg

SEED = 1e-9
"""The relative size of the perturbation: small enough to stay linear."""
FOLDINGS = 11
MOST_STEPS = 1e5
"""A case that would take more, about a minute, is drawn again."""


class Case(NamedTuple):
    kind: str
    k: float
    root: complex
    end: float
    quantity: str
    text: str


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def species(name, modes, speed, charge=-1, mass=1, density=1, drift=(0, 0, 0)):
    speed = np.asarray(speed).tolist()
    return (
        f"[species.{name}]\ncharge = {charge}\nmass = {mass}\nmodes = {modes}\n"
        f'thermal_speed = {speed}\ndensity = "{density}"\ndrift = {list(drift)}\n'
    )


def pick(random, *values):
    return values[random.integers(len(values))]


def landau(random):
    speed = between(random, 1e-3, 0.2)
    k = random.uniform(0.3, 0.7) / speed
    root = fastest_root(longitudinal(k, [(1, 0, speed)]), [1.2 - 0.02j, 1.4 - 0.15j, 1.7 - 0.4j])
    modes, density = [pick(random, 16, 24, 32, 64), 1, 1], f"1 + 1e-6*cos({k}*x)"
    text = '[fields]\nE = "gauss"\n' + species("e", modes, speed, density=density)
    return Case("landau", k, root, 12 + min(4 / abs(root.imag), 100), "Ex", text)


def beams(random):
    speed, share = between(random, 1e-3, 0.05), pick(random, 0.5, 0.5, 0.2, 0.1)
    gap = speed * random.uniform(5, 12)
    plasma = [
        (1 - share, -share * gap, speed),
        (share, (1 - share) * gap, speed * random.uniform(0.6, 1)),
    ]
    k = random.uniform(0.7, 1.3) / gap
    root = fastest_root(longitudinal(k, plasma), np.add.outer(np.linspace(-1, 1, 9), [0.1j, 0.3j]))
    text = '[fields]\nE = "gauss"\n'
    for i, (density, drift, own) in enumerate(plasma):
        rippled = f"{density}*(1 + {SEED}*cos({k}*x))"
        text += species(
            f"e{i}", [pick(random, 16, 24, 32), 1, 1], own, density=rippled, drift=(drift, 0, 0)
        )
    return growing("beams", k, root, 0.05, "Ex", text)


def weibel(random):
    across = between(random, 0.02, 0.2)
    along = across / np.sqrt(random.uniform(2, 10))
    k = random.uniform(0.3, 0.7) * np.sqrt((across / along) ** 2 - 1)
    root = fastest_root(transverse(k, [(1, 0, along, across)]), [0.3j * across])
    text = f'[fields]\nB = [0, 0, "{SEED * across}*sin({k}*x)"]\n'
    text += species("e", [pick(random, 16, 24, 32), 4, 1], [along, across, along])
    return growing("weibel", k, root, 0, "Bz", text)


def whistler(random):
    ratio, anisotropy = between(random, 1, 30), random.uniform(2, 5)
    along = np.sqrt(between(random, 0.1, 2) / 2) / ratio
    across, k = along * np.sqrt(anisotropy), random.uniform(0.5, 1.1)
    guesses = np.add.outer([0.2, 0.4, 0.6], [0.03j, 0.2j]) / ratio
    root = fastest_root(transverse(k, [(1, 1 / ratio, along, across)]), guesses)
    text = f"[fields]\nwpe_over_wce = {ratio}\nB = [1, 0, 0]\n"
    drift = (0, f"{SEED * across}*cos({k}*x)", 0)
    text += species("e", [pick(random, 12, 16, 24), 4, 4], [along, across, across], drift=drift)
    return growing("whistler", k, root, 0.02 / ratio, "Bz", text) if across < 0.2 else None


def ion_cyclotron(random):
    ratio, mass = between(random, 1, 30), pick(random, 16, 25)
    along = np.sqrt(between(random, 0.5, 3) / 2 / mass) / ratio
    across, k = along * np.sqrt(random.uniform(2.5, 5)), random.uniform(0.4, 0.7) / np.sqrt(mass)
    hot, gyration = along * np.sqrt(mass), 1 / (ratio * mass)
    plasma = [(1 / mass, gyration, along, across), (1, -1 / ratio, hot, hot)]
    root = fastest_root(transverse(k, plasma), np.add.outer([0.4, 0.7], [0.1j, 0.3j]) * gyration)
    text = f'[fields]\nwpe_over_wce = {ratio}\nB = [1, 0, "{SEED}*cos({k}*x)"]\n'
    text += species("i", [pick(random, 12, 16, 24), 4, 4], [along, across, across], 1, mass)
    text += species("e", [pick(random, 12, 16), 3, 3], hot)
    return growing("ion cyclotron", k, root, 0.05 * gyration, "Bz", text) if hot < 0.2 else None


def growing(kind, k, root, least, quantity, text):
    if root is None or root.imag <= least or FOLDINGS / root.imag > 0.25 * MOST_STEPS:
        return None
    return Case(kind, k, root, FOLDINGS / root.imag, quantity, text)


def cases(count, seed):
    random, kinds = np.random.default_rng(seed), [landau, beams, weibel, whistler, ion_cyclotron]
    for index in range(count):
        while (case := kinds[index % len(kinds)](random)) is None:
            pass
        mesh = f'[mesh]\ncells = [{pick(random, 6, 8, 12)}]\nlength = ["2*pi/{case.k}"]\n'
        yield case._replace(text=f"{mesh}{case.text}[time]\nend = {case.end}\n")


def fitted_rate(times, signal):
    """Of the two exponentials, a wave and its mirror image, that best predict the signal."""
    earlier = np.column_stack([signal[1:-1], signal[:-2]])
    weights = 1 / np.abs(earlier).sum(axis=1)
    recurrence = np.linalg.lstsq(earlier * weights[:, None], signal[2:] * weights, rcond=1e-4)[0]
    factors = np.roots([1, *-recurrence])
    powers = factors ** np.arange(len(signal))[:, None]
    last = np.linalg.lstsq(powers, signal, rcond=None)[0] * powers[-1]
    return float(np.log(np.abs(factors[np.argmax(np.abs(last))])) / (times[1] - times[0]))


def measure(case):
    """The error of the rate over the last part of the run, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        every = 1.0 if case.root.imag < 0 else case.end / 40
        history = vmdg.History(every, probes=[vmdg.Probe("wave", case.quantity, mode=[1])])
        vmdg.parse_deck(case.text).simulation(threads=1).run(
            case.end, [history, vmdg.Companion(history)]
        )
    late = history["time"] > (10 if case.root.imag < 0 else 0.65 * case.end)
    wave = (history["probe_wave_re"] + 1j * history["probe_wave_im"])[late][:-1]
    rate = fitted_rate(history["time"][late], wave)
    return rate / case.root.imag - 1, [str(item.message) for item in caught]


def main(count=60, seed=2):
    results = []
    for case in cases(count, seed):
        error, told = measure(case)
        results.append((abs(error), bool(told)))
        print(f"{case.kind:14} rate {case.root.imag:+.3e}  error {error:+.2%}", *told, flush=True)
    errors, warned = np.array(results).T
    missed = ((errors > 0.1) & (warned == 0)).sum()
    print(
        f"{(errors < 0.01).sum()} of {count} within 1%; {(errors > 0.1).sum()} are 10% off, and "
        f"{missed} of those were not doubted; {warned[errors < 0.02].sum():.0f} of the "
        f"{(errors < 0.02).sum()} within 2% were"
    )
    return np.mean(errors < 0.01) >= 0.95 and not missed


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
