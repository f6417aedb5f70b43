"""The whistler instability: its rate, saturation, energy exchange and energy error."""

import matplotlib.pyplot as plt
import numpy as np
from study import Study

from vmdg.analysis import fit_growth

THEORY = 0.03419
SIZES = {
    "tiny": (
        [
            "mesh.cells=4",
            "time.end=200",
            "species.electrons.modes=[10, 4, 4]",
            "species.ions.modes=[3, 3, 3]",
        ],
        [0.25],
    ),
    "quick": (["mesh.cells=10"], [0.1, 0.05, 0.025]),
    "full": ([], [0.02, 0.01, 0.005]),
}

study = Study("whistler", __doc__)
overrides, steps = SIZES[study.size]
cases = [(degree, flux, steps[0]) for degree in (2, 1) for flux in ("central", "upwind")]
cases += [(2, "central", step) for step in steps[1:]]
figure, (growth, exchange, drift) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
results = {}
for degree, flux, step in cases[: 1 if study.size == "tiny" else None]:
    label = f"degree-{degree}-{flux}-step-{step}"
    settings = [f"mesh.degree={degree}", f"fields.flux={flux}", f"time.step={step}"]
    run = study.run(label, "whistler-paper", *overrides, *settings)
    history, time = run.history, run.history.time
    # The magnetic energy is (w_ce/w_pe)^2 B^2 / 2 over a box of 2 pi.
    amplitude = np.sqrt(history.fluctuation_magnetic * 16 / np.pi)
    change = (history - history.isel(time=0)) / history.energy_total[0]
    rate = fit_growth(time, amplitude, (80, 150)).rate
    results[label] = {
        "rate": rate,
        "rate over theory": rate / THEORY,
        "final rms dB/B": float(amplitude[-1]),
        "electron energy change": float(change.energy_kinetic_electrons[-1]),
        "field energy change": float((change.energy_magnetic + change.energy_electric)[-1]),
        "energy error": float(abs(change.energy_total).max()),
        "seconds": run.summary["stepping_seconds"],
    }
    if step == steps[0]:
        growth.semilogy(time[1:], amplitude[1:], label=f"degree {degree}, {flux}")
    if (degree, flux) == (2, "central"):
        drift.semilogy(time[1:], abs(change.energy_total[1:]), label=f"step {step}")
    if (degree, flux, step) == cases[0]:
        growth.semilogy(
            time[60:180],
            3 * amplitude[120] * np.exp(THEORY * (time[60:180] - 120)),
            "k--",
            label="theory",
        )
        exchange.plot(time, change.energy_magnetic + change.energy_electric, label="fields")
        for name in run.species:
            exchange.plot(time, change[f"energy_kinetic_{name}"], label=name)
for axes, title in (
    (growth, r"rms $\delta B / B_0$"),
    (exchange, "Energy change / total"),
    (drift, "Energy error / total"),
):
    axes.set(title=title, xlabel=r"$t\,\omega_{pe}$")
    axes.legend()
study.report(figure, results)
