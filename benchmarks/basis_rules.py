"""Which ways of moving the basis help: the two saturating cases under four rules.

Run `python benchmarks/basis_rules.py`. docs/method.md has the conclusions.
"""

import warnings
from pathlib import Path

import numpy as np

import vmdg


def narrowing(basis, flow, spread):
    basis = vmdg.FollowPlasma()(basis, flow, spread)
    wanted = np.sqrt(2) * np.hypot(spread, np.subtract(flow, basis.shift))
    return vmdg.HermiteBasis(
        basis.modes,
        np.where(wanted < np.divide(basis.scale, 1.02), wanted, basis.scale),
        basis.shift,
    )


RULES = {
    "fixed": lambda basis, flow, spread: basis,
    "widen": vmdg.FollowPlasma(shift_threshold=1e9),
    "widen and shift": vmdg.FollowPlasma(),
    "widen, shift and narrow": narrowing,
}

warnings.simplefilter("ignore", vmdg.VmdgWarning)
for name, column, end in (
    ("two-stream", "energy_electric", 80),
    ("filamentation", "energy_magnetic", 120),
):
    deck = vmdg.load_deck(Path(__file__).with_name(f"{name}.toml"))
    for rule, policy in RULES.items():
        method, history = vmdg.RungeKutta("rk4"), vmdg.History(0.1)
        run = vmdg.Simulation(
            deck.space(), deck.operators, deck.initial, method, basis_policy=policy
        )
        try:
            run.run(end, [history])
        except vmdg.RunError:
            print(f"{name}, {rule}: blows up at t = {run.time:.1f}")
            continue
        energy = history[column]
        peak = np.flatnonzero((np.diff(energy) < 0) & (energy[:-1] > energy.max() / 2))[0]
        drift = np.ptp(history["energy_total"]) / history["energy_total"][0]
        print(
            f"{name}, {rule}: first peak {energy[peak]:.4g} at t = {history['time'][peak]:g}, "
            f"{run.remaps} remaps, "
            f"{run.steps} steps, "
            f"largest tail {history['hermite_tail_right'].max():.1e}, "
            f"energy within {drift:.1e}"
        )
