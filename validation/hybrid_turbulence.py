"""Decaying turbulence in the hybrid model: its current sheets, and its magnetic spectrum."""

import matplotlib.pyplot as plt
from study import Study, cost

from vmdg.analysis import omnidirectional_spectrum

study = Study("hybrid-turbulence", __doc__)
tiny = ["mesh.cells=[8, 8]", "time.end=1", "output.snapshot_every=0.5"]
run = study.run("", "hybrid-turbulence", *(tiny if study.size == "tiny" else []))
figure, (sheets, spectra) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
for time in run.snapshots.time.values[1:]:
    last = run.snapshot(time)
    power = omnidirectional_spectrum(last.Bx, last.By, last.Bz)
    spectra.loglog(power.k, power, label=rf"$t\,\Omega_i$ = {time:g}")
large = power.sel(k=slice(0.3, 2))
spectra.loglog(large.k, 3 * large[0] * (large.k / large.k[0]) ** (-5 / 3), "k:", label="$k^{-5/3}$")
spectra.set(title="Magnetic spectrum", xlabel="$k\\,d_i$")
spectra.legend()
current = last.By.differentiate("x") - last.Bx.differentiate("y")
peak = float(abs(current).max())
image = sheets.pcolormesh(last.x, last.y, current.T, cmap="RdBu_r", vmin=-peak, vmax=peak)
sheets.set(title="$J_z$ at the end", xlabel="$x/d_i$", ylabel="$y/d_i$", aspect="equal")
figure.colorbar(image, ax=sheets)
study.report(
    figure,
    {
        "size": cost(run),
        "seconds": run.summary["stepping_seconds"],
        "verdict": run.summary["verdict"],
        "energy drift": run.summary["energy_drift"],
    },
)
