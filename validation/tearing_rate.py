"""The paper's tearing rate from `vmdg.waves`, converged in cells and in modes. The two are refined
one at a time, from 32 cells and 4^3 modes, and their corrections are added."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from study import Study

import vmdg

warnings.simplefilter("ignore", vmdg.VmdgWarning)


def rate(cells: int, electrons: int, ions: int = 4) -> float:
    settings = [f"mesh.cells=[{cells}, 4]", "mesh.degree=3"]
    settings += ["mesh.edges.x=50*sinh(4*(2*s - 1))/sinh(4)"]
    for name, modes in (("electrons", electrons), ("ions", ions)):
        settings += [f"species.{name}.modes={[modes] * 3}"]
    deck = vmdg.load_deck("tearing-sheet", settings)
    modes = vmdg.waves(deck, [0, 2 * np.pi / deck.mesh.length[1], 0], near=1.2e-4j)
    print(cells, electrons, ions, modes.growth_rate.values[0], modes.error.values[0], flush=True)
    return float(modes.growth_rate[0])


study = Study("tearing-rate", __doc__)
cells, electrons, ions = {
    "tiny": ([8, 12], [4, 5], [4, 5]),
    "quick": ([32, 64], [4, 6], [4, 6]),
    "full": ([32, 64, 128], [4, 6, 8], [4, 6]),
}[study.size]
first = rate(cells[0], 4)
series = {
    "cells": (cells, [first, *(rate(n, 4) for n in cells[1:])]),
    "electron modes": (electrons, [first, *(rate(cells[0], n) for n in electrons[1:])]),
    "ion modes": (ions, [first, *(rate(cells[0], 4, n) for n in ions[1:])]),
}
figure, panels = plt.subplots(1, 3, figsize=(10, 3), layout="constrained", sharey=True)
for axes, (name, (counts, rates)) in zip(panels, series.items(), strict=True):
    axes.plot(counts, rates, "o-")
    axes.set(xlabel=name, ylabel=r"$\gamma/\omega_{pe}$")
study.report(
    figure,
    {
        **{name: dict(zip(*own, strict=True)) for name, own in series.items()},
        "rate": first + sum(rates[-1] - first for _, rates in series.values()),
        "error": sum(abs(rates[-1] - rates[-2]) for _, rates in series.values()),
    },
)
