"""The order of accuracy in space: run to t = 1, reverse v and B, run back, and compare."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from study import Study

import vmdg

# For each number of dimensions: the cells along each axis, for degree 0, 1, 2 and 3.
MESHES = {
    "tiny": {2: {1: (6, 8)}},
    "quick": {
        3: {0: (8, 12), 1: (6, 8), 2: (4, 6)},
        2: {0: (32, 48), 1: (16, 24), 2: (12, 16), 3: (8, 12)},
    },
    "full": {
        3: {0: (16, 24, 32), 1: (12, 16, 20), 2: (8, 12, 14), 3: (4, 6, 8)},
        2: {0: (48, 64, 96), 1: (32, 48, 64), 2: (16, 24, 32), 3: (12, 16, 24)},
        1: dict.fromkeys(range(4), (24, 48, 96)),
    },
}
QUANTITIES = ("f", "E", "B")


def reverse(state: vmdg.State) -> None:
    """v -> -v and B -> -B. The bases have no shift, so odd modes change sign."""
    for name, basis in state.bases.items():
        state[name] *= (-1.0) ** np.indices(basis.modes).sum(axis=0)
    state.fields[..., 3:] *= -1


def errors(dimensions: int, cells: int, degree: int, flux: str) -> list[float]:
    """The root mean squares of what is lost in the electrons' coefficients, E and B."""
    mesh = f"mesh={{cells={[cells] * dimensions}, length={[1] * dimensions}, degree={degree}}}"
    deck = vmdg.load_deck("time-reversal-paper", [mesh, f"fields.flux={flux}"])
    # A step in proportion to the cell keeps the fifth-order error in time out of sight.
    deck.integrator = vmdg.RungeKutta("fehlberg5", step=1.2 / (cells * (degree + 1) * (degree + 2)))
    simulation = deck.simulation()
    start = simulation.state.copy()
    for end in (1, 2):
        simulation.run(end)
        reverse(simulation.state)
    lost = {name: simulation.state[name] - start[name] for name in ("electrons", "fields")}
    parts = lost["electrons"], lost["fields"][..., :3], lost["fields"][..., 3:]
    return [float(np.linalg.norm(part) / cells ** (dimensions / 2)) for part in parts]


# The deck is made for three dimensions, and explains its negative distribution.
warnings.filterwarnings("ignore", ".*(negative in places|has no . axis)", vmdg.VmdgWarning)
study = Study("time-reversal", __doc__)
plans, orders = MESHES[study.size], {}
figure, rows = plt.subplots(
    len(plans), 3, figsize=(11, 3.2 * len(plans)), layout="constrained", squeeze=False
)
for row, (dimensions, degrees) in zip(rows, plans.items(), strict=True):
    for flux, style in (("central", "o-"), ("upwind", "s--")):
        for degree, meshes in degrees.items():
            found = np.array([errors(dimensions, cells, degree, flux) for cells in meshes])
            order = np.log(found[-2] / found[-1]) / np.log(meshes[-1] / meshes[-2])
            label = f"{dimensions}D {flux} degree {degree}, {meshes[-2]} to {meshes[-1]} cells"
            orders[label] = dict(zip(QUANTITIES, order.round(2).tolist(), strict=True))
            print(label, orders[label], flush=True)
            for axes, name, values in zip(row, QUANTITIES, found.T, strict=True):
                axes.loglog(meshes, values, f"C{degree}{style}", label=f"degree {degree}, {flux}")
                axes.set(title=f"{name} in {dimensions}D", xlabel="cells per axis", ylabel="error")
    for axes in row:
        ticks = sorted({cells for meshes in degrees.values() for cells in meshes})[::2]
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
figure.legend(*rows[-1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
study.report(figure, orders)
