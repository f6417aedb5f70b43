"""Boxes and simplices of modes against a large box, on the Orszag-Tang vortex."""

import matplotlib.pyplot as plt
import numpy as np
from study import Study

SIZES = {
    "tiny": ["mesh.cells=[3, 3]", "time.end=2"],
    "quick": ["mesh.cells=[8, 8]", "time.end=480"],
    "full": ["mesh.cells=[20, 20]", "time.end=500"],
}
study = Study("simplex", __doc__)


def last_field(truncation, count):
    """With the paper's fixed basis and damping."""
    settings = [*SIZES[study.size], "time.tolerance=", "accuracy.estimate=false"]
    for name in ("electrons", "ions"):
        settings += [
            f"species.{name}.modes={[count] * 3}",
            f"species.{name}.truncation={truncation}",
        ]
    run = study.run(f"{truncation}-{count}", "orszag-tang-paper", *settings)
    last = run.snapshot(float(run.history.time[-1]))
    return np.array([last.Bx, last.By, last.Bz - 1]), run.summary["stepping_seconds"]


reference, results = last_field("box", 5 if study.size == "tiny" else 12)[0], {}
figure, axes = plt.subplots(layout="constrained")
for truncation, count in (("box", 6), ("simplex", 8), ("simplex", 10))[
    : 1 + 2 * (study.size != "tiny")
]:
    field, seconds = last_field(truncation, count)
    error = float(np.linalg.norm(field - reference) / np.linalg.norm(reference))
    results[f"{truncation} of {count}"] = {"error in B": error, "seconds": seconds}
    axes.semilogy(seconds, error, "o", label=f"{truncation} of {count}")
axes.set(xlabel="seconds of stepping", ylabel="error in B")
axes.legend()
study.report(figure, results)
