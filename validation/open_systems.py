"""The bundled `sheath` against the theory of `presheath.py`, and the budget of `ion-shock`."""

import matplotlib.pyplot as plt
from presheath import potential_drop
from study import Study, cost

study = Study("open-systems", __doc__)
short = ["time.end=10", "output.history_every=5"] if study.size == "tiny" else []
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")

sheath, mass, source_temperature = study.run("sheath", "sheath", *short), 400, 0.006**2
last, rates = sheath.snapshot(), sheath.history.diff("time").isel(time=-1)
centre = last.interp(x=0)
temperature = float(centre.pressure_xx_electrons / centre.density_electrons)
theory = potential_drop(source_temperature / temperature, mass)
left.plot(last.x / 0.01, last.potential / temperature, label=r"$e\phi/T_e$")
for name in sheath.species:
    left.plot(last.x / 0.01, last[f"density_{name}"], label=f"density of {name}")
left.axhline(theory, color="k", linestyle=":", label="theory")
left.set(title="sheath", xlabel="x, in first Debye lengths")
left.legend(loc="center")

shock = study.run("shock", "ion-shock", *short)
density = shock.snapshots.density_ions
image = right.pcolormesh(density.x / 0.01, density.time, density)
right.set(title="ion-shock: density of ions", xlabel="x, in Debye lengths", ylabel="t")
figure.colorbar(image, ax=right)

study.report(
    figure,
    {
        "sheath": {
            "size": cost(sheath),
            "electron over ion flux": float(
                rates.outflow_particles_electrons / rates.outflow_particles_ions
            ),
            "ion flux over source": float(
                rates.outflow_particles_ions / rates.source_particles_ions
            ),
            "drop": float(centre.potential) / temperature,
            "theory": theory,
            "sound": sheath.summary["verdict"]["sound"],
            "energy drift": sheath.summary["energy_drift"],
        },
        "ion-shock": {
            "size": cost(shock),
            "density": float(density[-1].sel(x=slice(-0.3, 0.3)).mean()),
            "sound": shock.summary["verdict"]["sound"],
            "energy drift": shock.summary["energy_drift"],
        },
    },
)
