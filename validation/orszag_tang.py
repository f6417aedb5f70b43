"""The Orszag-Tang vortex: current sheets, the magnetic spectrum and the energy partition."""

import matplotlib.pyplot as plt
import numpy as np
from study import Study, cost

from vmdg.analysis import omnidirectional_spectrum

SIZES = {
    "tiny": ["orszag-tang", "mesh.cells=[4, 4]", "time.end=10", "output.snapshot_every=5"],
    "quick": ["orszag-tang"],
    "full": ["orszag-tang-paper", "mesh.cells=[40, 40]"],
}
# What the eddies hold at the start, over a box of 50 x 50: the field's 0.2^2 / 2 / 4, and the
# flow's (1 + 25) 0.02^2 / 2, with the electrons' current.
K = 2 * np.pi / 50
PERTURBATION = 50**2 * (0.005 + 0.0052 + 0.1**2 * 5 * K**2 / 4)

study = Study("orszag-tang", __doc__)
runs = {p: study.run(f"degree-{p}", *SIZES[study.size], f"mesh.degree={p}") for p in (2, 1)}
end = float(runs[2].history.time[-1])
figure, ((early, late), (spectra, partition)) = plt.subplots(
    2, 2, figsize=(10, 8), layout="constrained"
)
results = {}
for axes, time in ((early, end / 2), (late, end)):
    snapshot = runs[2].snapshot(time)
    current = snapshot.current_z_electrons + snapshot.current_z_ions
    top = float(abs(current).max())
    image = axes.pcolormesh(snapshot.x, snapshot.y, current, cmap="RdBu_r", vmin=-top, vmax=top)
    axes.set(title=f"$j_z$ at t = {time:g}, degree 2", xlabel="x", ylabel="y", aspect=1)
    figure.colorbar(image, ax=axes)
for (degree, run), style in zip(runs.items(), ("-", "--"), strict=True):
    result = results[f"degree {degree}"] = {
        "size": cost(run),
        "energy drift": run.summary["energy_drift"],
    }
    for time, colour in ((end / 2, "C0"), (end, "C3")):
        snapshot = run.snapshot(time)
        power = omnidirectional_spectrum(snapshot.Bx, snapshot.By, snapshot.Bz)
        power = power[: snapshot.sizes["x"] // 2]
        spectra.loglog(power.k, power, style, color=colour, label=f"degree {degree}, t = {time:g}")
        result[f"variance of B at 1 < k < 2, t = {time:g}"] = (
            float(power.sel(k=slice(1, 2)).sum()) * K
        )
    change = (run.history - run.history.isel(time=0)) / PERTURBATION
    parts = {"fields": change.energy_magnetic + change.energy_electric}
    parts |= {name: change[f"energy_kinetic_{name}"] for name in run.species}
    for k, (name, energy) in enumerate(parts.items()):
        partition.plot(energy.time, energy, f"C{k}{style}", label=f"{name}, degree {degree}")
        result[f"energy change of {name}"] = float(energy[-1])
    result["largest Hermite tail"] = max(
        float(run.history[f"hermite_tail_{s}"].max()) for s in run.species
    )
spectra.set(title="Magnetic spectrum", xlabel=r"$k\,c/\omega_{pe}$")
spectra.tick_params(which="minor", labelbottom=False)
spectra.set_xticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
partition.set(title="Energy change / the eddies' energy", xlabel=r"$t\,\omega_{pe}$")
for axes in (spectra, partition):
    axes.legend()
study.report(figure, results)
