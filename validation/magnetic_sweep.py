"""Random magnetic cases with no method keys: saturating Weibel and whistler instabilities, and
Bernstein waves.

`python validation/magnetic_sweep.py [COUNT [SEED]]`. The waves' mean energy is compared over each
fifth of a run, with a grid solver, a run with 40 x 12 x 12 modes, and linear theory in turn. One
that is 10% off should have been doubted by then. A doubt is a false
alarm if all are within 2%.
"""

import sys
import warnings

import grid_solver
import numpy as np
from dispersion import bernstein_wave
from linear_sweep import between, pick, species
from nonlinear_sweep import conclusion, outcome

import vmdg

ROWS = 1000


def fifths(text, k, end, column, cells=8, judged=True):
    """A column's means, and the time of the first doubt."""
    text += f'[mesh]\ncells = [{cells}]\nlength = ["2*pi/{k}"]\n[time]\nend = {end}'
    history = vmdg.History(end / ROWS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vmdg.VmdgWarning)
        simulation = vmdg.parse_deck(text).simulation(threads=1)
        simulation.run(end, [history, *[vmdg.Companion(history)] * judged])
        since = min((doubt.since for doubt in simulation.doubts()), default=np.inf)
    return means(history["time"], history[column], end), since


def means(times, values, end):
    return np.interp(end * (np.arange(ROWS) + 0.5) / ROWS, times, values).reshape(5, -1).mean(1)


def weibel(random):
    """(modes, vmdg's means, its first doubt as a share of the run, the right means)"""
    speed, ratio = between(random, 0.03, 0.1), between(random, 1.6, 4)
    k, count = between(random, 0.3, 0.7) * np.sqrt(ratio**2 - 1), pick(random, 8, 12, 16, 24, 32)
    modes = [count, pick(random, count, max(count // 2, 6)), 1]
    end = between(random, 18, 35) / (speed * ratio * (1 - ratio**-2) ** 1.5)
    text = f'[fields]\nB = [0, 0, "1e-3*sin({k}*x)"]\n'
    text += species("e", modes, [speed, speed * ratio, speed])
    found, since = fifths(text, k, end, "energy_magnetic", cells=12)
    right = grid_solver.weibel_energy((speed, speed * ratio), k, 1e-3, end, end / 2000)
    return modes, found, since / end, means(*right, end)


def whistler(random):
    speed, ratio = between(random, 0.05, 0.12), between(random, 1.6, 2.5)
    k, end = between(random, 0.7, 1.3), between(random, 200, 450)
    text = f"[fields]\nB = [1, 0, 0]\nwpe_over_wce = {between(random, 3, 6)}\n"
    modes = [pick(random, 8, 10, 12, 16, 24), *[pick(random, 4, 6, 8, 10)] * 2]
    speeds, seed = [speed, speed * ratio, speed * ratio], (0, f"1e-3*cos({k}*x)", 0)
    (found, since), (right, _) = (
        fifths(
            text + species("e", own, speeds, drift=seed),
            k,
            end,
            "fluctuation_magnetic",
            judged=own is modes,
        )
        for own in (modes, [40, 12, 12])
    )
    return modes, found, since / end, right


def bernstein(random):
    ratio, count = between(random, 1, 4), pick(random, 4, 6, 8, 12, 16)
    k_rho, end = between(random, 0.2, 2.5), between(random, 10, 40) * ratio
    return [count, count, 1], *bernstein_case(k_rho, ratio, end, count)


def bernstein_case(k_rho, wpe_over_wce, end, modes):
    speed, ripple = 0.002, 1e-5
    k = k_rho / (speed * wpe_over_wce)
    text = f'[fields]\nE = "gauss"\nB = [0, 0, 1]\nwpe_over_wce = {wpe_over_wce}\n'
    text += species("e", [modes, modes, 1], speed, density=f"1 + {ripple}*cos({k}*x)")
    found, since = fifths(text, k, end, "energy_electric")
    times, density = bernstein_wave(k_rho, wpe_over_wce, end)
    return found, since / end, means(times, np.pi / (2 * k) * (ripple * density / k) ** 2, end)


def main(count=60, seed=1):
    random, tally = np.random.default_rng(seed), []
    for n in range(count):
        kind = [weibel, whistler, bernstein][n % 3]
        modes, found, since, right = kind(random)
        errors = found / right - 1
        tally.append(outcome(errors, since, 1))
        shown = " ".join(f"{error:+6.0%}" for error in errors)
        print(f"{kind.__name__:10}{modes!s:13}{shown}  doubted from {since:.0%}", flush=True)
    return conclusion(tally)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
