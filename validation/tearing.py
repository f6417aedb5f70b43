"""The tearing instability. The quick size is a thin sheet that reconnects. The full size is one
sheet at the paper's parameters, and the start of the paper's own double sheet."""

import matplotlib.pyplot as plt
import numpy as np
from study import Study, cost

from vmdg.analysis import fit_growth, flux_function


def draw_current(axes, snapshot, species: list[str]) -> None:
    """j_z, with the field lines: the contours of A_z, where B_x = dA/dy and B_y = -dA/dx."""
    current = sum(snapshot[f"current_z_{name}"] for name in species)
    potential = flux_function(snapshot)
    image = axes.pcolormesh(snapshot.y, snapshot.x, current.T, cmap="magma")
    levels = float(potential.max()) - np.ptp(potential.values) * np.linspace(0.9, 0.08, 12) ** 2
    separatrix = float(potential.max("x").min())
    levels = np.unique([*levels, separatrix])
    axes.contour(
        snapshot.y, snapshot.x, potential.T, levels, colors="w", linewidths=0.6, linestyles="-"
    )
    axes.set(title=f"$j_z$ and field lines at t = {float(snapshot.time):g}", xlabel="y", ylabel="x")
    axes.figure.colorbar(image, ax=axes)


study = Study("tearing", __doc__)
if study.size == "full":
    run = study.run("", "tearing-sheet")
else:
    run = study.run(
        "", "tearing", *(["mesh.cells=[8, 3]", "time.end=20"] if study.size == "tiny" else [])
    )
time = run.history.time.values
amplitude = np.hypot(run.history.probe_tearing_re, run.history.probe_tearing_im).values
window = {"tiny": (0, 20), "quick": (100, 300), "full": (10_000, 36_000)}[study.size]
fit = fit_growth(time, amplitude, window)
inside = (time >= window[0]) & (time <= window[1])
line = np.exp(fit.rate * time[inside] + fit.offset)
results = {
    "size": cost(run),
    "rate": fit.rate,
    "e-foldings fitted": fit.rate * (fit.stop - fit.start),
    "largest departure from the fit": float(abs(amplitude[inside] / line - 1).max()),
    "growth in all": float(amplitude[-1] / amplitude[0]),
    "energy drift": run.summary["energy_drift"],
}

if study.size == "full":
    start = study.run("paper", "tearing-paper", "time.end=10", "output.history_every=5")
    first, last = start.snapshot(0), start.snapshot()
    results["the paper's double sheet, to t = 10"] = {
        "size": cost(start),
        "largest change of By": float(abs(last.By - first.By).max()),
        "largest change of a density": max(
            float(abs(last[f"density_{s}"] - first[f"density_{s}"]).max()) for s in start.species
        ),
        "energy drift": start.summary["energy_drift"],
    }

figure, (growth, sheet) = plt.subplots(
    1, 2, figsize=(11, 3.8), layout="constrained", width_ratios=[2, 3]
)
growth.semilogy(time, amplitude)
growth.semilogy(time[inside], 1.3 * line, "k--", label=rf"$\gamma$ = {fit.rate:.3g}")
growth.set(title="$B_x$, one wavelength along y", xlabel=r"$t\,\omega_{pe}$")
growth.locator_params(axis="x", nbins=5)
growth.legend()
draw_current(sheet, run.snapshot(), run.species)
study.report(figure, results)
