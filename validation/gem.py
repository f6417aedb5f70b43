"""The GEM reconnection challenge (Birn et al., 2001), in its own units: the ions' inertial length
and gyrofrequency. The quick size is the bundled deck, and the full size adds a finer form."""

import matplotlib.pyplot as plt
import numpy as np
from study import Study, cost

LENGTH, TIME = 5, 50

study = Study("gem", __doc__)
forms = {"14x20": []}
if study.size == "tiny":
    forms = {"4x4": ["mesh.cells=[4, 4]", "time.end=20", "output.snapshot_every=10"]}
elif study.size == "full":
    finer = ["mesh.cells=[20, 28]", "species.electrons.modes=[8, 8, 8]"]
    forms["20x28"] = finer
figure, panels = plt.subplot_mosaic(
    [["growth", label] for label in forms], figsize=(10, 5), layout="constrained"
)
growth = panels["growth"]
results = {}
for label, settings in forms.items():
    run = study.run(label, "gem", *settings)
    # Between the X-point and the O-point, which are the extremes of A_z along the sheet.
    potential = run.snapshots.Bx.interp(x=0).cumulative_integrate("y")
    flux, time = (potential.max("y") - potential.min("y")).values / LENGTH, potential.time.values
    rates = np.diff(flux) / np.diff(time / TIME)
    peak = run.snapshot(time[rates.argmax() + 1])
    growth.plot(time / TIME, flux, label=f"{label} cells")
    image = panels[label].pcolormesh(peak.y / LENGTH, peak.x / LENGTH, peak.Bz.T, cmap="RdBu_r")
    title = f"$B_z/B_0$ at the peak rate, on {label} cells"
    panels[label].set(title=title, xlabel="$y/d_i$", ylabel="$x/d_i$", aspect="equal")
    figure.colorbar(image, ax=panels[label])
    results[label] = {
        "size": cost(run),
        "first flux": flux[0],
        "largest flux": flux.max(),
        "peak rate": rates.max(),
        "at time": float(peak.time) / TIME,
        "quadrupole then": float(abs(peak.Bz).max()),
        "doubted from": (run.summary["verdict"]["doubt_from"] or np.inf) / TIME,
        "energy drift": run.summary["energy_drift"],
    }
growth.set(xlabel=r"$t\,\Omega_i$", ylabel="reconnected flux / $B_0 d_i$")
growth.legend()
study.report(figure, results)
