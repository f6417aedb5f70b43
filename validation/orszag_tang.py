"""The Orszag-Tang vortex: current sheets, the magnetic spectrum and the energy partition. The full
size has the paper's mesh and order, as a simplex in single precision."""

import matplotlib.pyplot as plt
import numpy as np
from study import Study, cost

from vmdg.analysis import flux_function, omnidirectional_spectrum

SIZES = {
    "tiny": ["orszag-tang", "mesh.cells=[4, 4]", "time.end=10", "output.snapshot_every=5"],
    "quick": ["orszag-tang"],
    "full": [
        "orszag-tang-paper",
        *(f"species.{name}.truncation=simplex" for name in ("electrons", "ions")),
        *(
            "time.tolerance=",
            "time.method=dg84",
            "fields.cleaning=false",
            "accuracy.estimate=false",
        ),
    ],
}
# What the eddies hold at the start, over a box of 50 x 50: the field's 0.2^2 / 2 / 4, and the
# flow's (1 + 25) 0.02^2 / 2, with the electrons' current.
K = 2 * np.pi / 50
PERTURBATION = 50**2 * (0.005 + 0.0052 + 0.1**2 * 5 * K**2 / 4)

study = Study("orszag-tang", __doc__)
run = study.run("", *SIZES[study.size], precision="float32" if study.size == "full" else "float64")
end = float(run.history.time[-1])
figure, (sheets, (spectra, partition)) = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
results = {"size": cost(run), "energy drift": run.summary["energy_drift"]}
for axes, time in zip(sheets, (end / 2, end), strict=True):
    snapshot = run.snapshot(time)
    current = snapshot.current_z_electrons + snapshot.current_z_ions
    top = float(abs(current).max())
    image = axes.pcolormesh(snapshot.x, snapshot.y, current, cmap="RdBu_r", vmin=-top, vmax=top)
    lines = {"colors": "k", "linewidths": 0.3, "linestyles": "-"}
    axes.contour(snapshot.x, snapshot.y, flux_function(snapshot), 12, **lines)
    axes.set(title=f"$j_z$ and field lines at t = {time:g}", xlabel="x", ylabel="y", aspect=1)
    figure.colorbar(image, ax=axes)
    power = omnidirectional_spectrum(snapshot.Bx, snapshot.By, snapshot.Bz)
    power = power[: snapshot.sizes["x"] // 2]
    spectra.loglog(power.k, power, label=f"t = {time:g}")
    results[f"t = {time:g}"] = {
        "range of j_z": [float(current.min()), float(current.max())],
        "power of B at k = 1, 3 and 10": power.interp(k=[1, 3, 10]).fillna(0).values.tolist(),
    }
change = (run.history - run.history.isel(time=0)) / PERTURBATION
parts = {"fields": change.energy_magnetic + change.energy_electric}
parts |= {name: change[f"energy_kinetic_{name}"] for name in run.species}
for name, energy in parts.items():
    partition.plot(energy.time, energy, label=name)
    results[f"energy change of {name}"] = float(energy[-1])
results["largest Hermite tail"] = max(
    float(run.history[f"hermite_tail_{name}"].max()) for name in run.species
)
spectra.set(title="Magnetic spectrum", xlabel=r"$k\,c/\omega_{pe}$")
partition.set(title="Energy change / the eddies' energy", xlabel=r"$t\,\omega_{pe}$")
for axes in (spectra, partition):
    axes.legend()
study.report(figure, results)
