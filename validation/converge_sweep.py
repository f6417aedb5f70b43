"""`vmdg converge` at 2% on random cases, each from a coarse start, against independent values.

`python validation/converge_sweep.py [COUNT [SEED]]`. Half are linear, and their rate is compared.
The others are nonlinear, and their mean electric energy is compared over those fifths of the run on
which a grid solver agrees with itself to 2% at two resolutions.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import linear_sweep
import nonlinear_sweep
import numpy as np

import vmdg
from vmdg.analysis import open_run

SECONDS = 60


def converged(deck):
    with tempfile.TemporaryDirectory() as folder:
        result = vmdg.converge(deck, folder, max_wall_time=SECONDS, threads=1)
        return result, open_run(Path(folder) / "best").history.load()


def linear(case):
    every = 1.0 if case.root.imag < 0 else case.end / 40
    settings = [
        "mesh.cells=4",
        f"output.history_every={every}",
        f"probes.wave={{quantity='{case.quantity}', mode=[1]}}",
    ]
    result, history = converged(vmdg.parse_deck(case.text, settings))
    late = history.where(history.time > (10 if case.root.imag < 0 else 0.65 * case.end), drop=True)
    wave = (late.probe_wave_re + 1j * late.probe_wave_im).values[:-1]
    return result, [linear_sweep.fitted_rate(late.time.values, wave) / case.root.imag - 1]


def nonlinear(kind, random):
    k, end, beams = nonlinear_sweep.draw(kind, random)
    end *= 0.6
    (times, right), (_, coarser) = (
        nonlinear_sweep.on_the_grid(k, end, beams, own) for own in (1, 2)
    )
    result, history = converged(nonlinear_sweep.deck_of(k, end, beams, 16))
    found = np.interp(times, history.time, history.energy_electric)
    found, means, other = (own.reshape(5, -1).mean(axis=1) for own in (found, right, coarser))
    return result, (found / means - 1)[
        (abs(other / means - 1) < 0.02) & (means > 1e-3 * right.max())
    ]


def main(count=20, seed=1):
    warnings.simplefilter("ignore", vmdg.VmdgWarning)
    random, passed = np.random.default_rng(seed), 0
    for n, case in enumerate(linear_sweep.cases(count // 2, seed)):
        kind = nonlinear_sweep.KINDS[n % len(nonlinear_sweep.KINDS)]
        for name, (result, errors) in (
            (case.kind, linear(case)),
            (f"strong {kind}", nonlinear(kind, random)),
        ):
            passed += (worst := np.abs(errors).max()) < 0.05
            ending = "converged" if result["converged"] else "met its limit"
            print(
                f"{name:20} error {worst:5.1%}, {ending}, at {result['cost']:.1f} times its cost",
                flush=True,
            )
    print(f"{passed} of {count} within 5%")
    return passed == count


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
