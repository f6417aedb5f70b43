"""`vmdg waves` on random oblique cases at the true mass ratio, against the hot-plasma relation.

`python validation/oblique_sweep.py [COUNT [SEED]]`. Protons and electrons are bi-Maxwellians, with
k rho_p = k_perp sqrt(T_perp/m) / Omega up to 3, and the decks have 8 modes on each axis. The exact
growing roots are sought by Newton's method from some 1,500 guesses. One that grows at over 1e-3 of
its frequency is missed if vmdg lists no growing mode within 10% of the fastest one's rate.
"""

import sys
import time
import warnings

import numpy as np
from dispersion import hot_plasma
from linear_sweep import between, species

import vmdg

MASS = 1836


def draw(random):
    """(the deck, k, the exact relation, the protons' gyrofrequency)"""
    alfven = between(random, 1e-4, 1e-3)
    along = alfven * np.sqrt(between(random, 0.3, 6) / 2)
    across, gyration = along * np.sqrt(between(random, 0.25, 5)), alfven / np.sqrt(MASS)
    hot = along * np.sqrt(MASS * between(random, 0.5, 2))
    hot_across = hot * np.sqrt(random.uniform(0.9, 1.1))
    k_across = between(random, 0.1, 3) * gyration / across
    k_along = between(random, 0.1, 0.8) / np.sqrt(MASS)
    text = "mesh = {cells = 1, length = 1}\ntime.end = 1\n[fields]\nB = [1, 0, 0]\n"
    text += f"wpe_over_wce = {1 / (MASS * gyration)}\n"
    text += species("p", [8, 8, 8], [along, across, across], 1, MASS)
    text += species("e", [8, 8, 8], [hot, hot_across, hot_across])
    plasma = [(1 / MASS, gyration, along, across), (1, -MASS * gyration, hot, hot_across)]
    return text, [k_along, k_across, 0], hot_plasma(k_along, k_across, plasma), gyration


def roots_from(relation, guesses):
    """Where Newton's method ends from each guess, or NaN."""
    roots = np.array(guesses, complex).ravel()
    with np.errstate(all="ignore"):
        for _ in range(40):
            values, change = relation(roots), 1e-6 * roots
            step = values * change / (relation(roots + change) - values)
            roots = roots - step
    return np.where(np.abs(step) < 1e-6 * np.abs(roots), roots, np.nan)


def measure(text, k, relation, gyration):
    """Whether a mode grows, and whether it was missed; the claim; each root's true error over its
    stated one; the fastest growth rates."""
    with warnings.catch_warnings(action="ignore"):
        modes = vmdg.waves(vmdg.parse_deck(text), k)
    found = (modes.frequency + 1j * modes.growth_rate).values
    frequencies = np.r_[0, np.geomspace(0.005, 0.3, 12), np.arange(0.35, 6, 0.05)]
    guesses = np.add.outer(np.r_[frequencies, -frequencies], [0.003j, 0.01j, 0.03j, 0.1j, 0.3j, 1j])
    exact = roots_from(relation, gyration * guesses)
    growing = exact[(exact.imag > 1e-3 * np.abs(exact)) & (np.abs(exact) > 1e-4 * gyration)]
    rate, listed = growing.imag.max(initial=0), found.imag[found.imag > modes.error.values]
    missed = rate > 0 and not (np.abs(listed / rate - 1) < 0.1).any()
    ratios = np.nan_to_num(
        np.abs(roots_from(relation, found) - found) / modes.error.values, nan=np.inf
    )
    return rate / gyration, bool(missed), bool(modes.stable), ratios


def main(count=60, seed=1):
    random, tally, ratios = np.random.default_rng(seed), [], []
    for _ in range(count):
        text, k, relation, gyration = draw(random)
        started = time.perf_counter()
        rate, missed, stable, own = measure(text, k, relation, gyration)
        tally.append((rate > 0, missed, stable, own[0] <= 1))
        ratios += own.tolist()
        claim, seconds = "MISSED" * missed + "stable" * stable, time.perf_counter() - started
        print(
            f"growth {rate:8.2e} {claim:7}{seconds:5.1f} s, errors over stated",
            own.round(1),
            flush=True,
        )
    unstable, missed, stable, within = np.sum(tally, axis=0)
    every = np.mean(np.array(ratios) <= 1)
    print(
        f"Of {count}, {unstable} grow and {missed} were missed; {stable} were shown stable. "
        f"{within} leading roots, and {every:.1%} of all {len(ratios)}, are within their error"
    )
    return not missed and within >= 0.95 * count


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
