"""The whistler instability, built from objects instead of a deck.

Electrons that are hotter across B than along it drive a wave with growth rate 0.0342.
Run with `python examples/whistler_by_hand.py`; it takes a few seconds.
"""

import numpy as np

import vmdg
from vmdg.analysis import fit_growth

mesh = vmdg.Mesh(cells=[8], length=[2 * np.pi], degree=2)
electrons = vmdg.Species("electrons", charge=-1, mass=1, modes=[10, 4, 4])
ions = vmdg.Species("ions", charge=1, mass=1836, modes=[4, 3, 3])
space = vmdg.PhaseSpace(mesh, [electrons, ions], wpe_over_wce=4, backend="numpy")

stack = [
    vmdg.HermiteTransport(),
    vmdg.LorentzForce(),
    vmdg.MaxwellFlux("central"),
    vmdg.PlasmaCurrent(),
    vmdg.Hypercollisions(rate=1),
]

initial = vmdg.InitialState(
    {
        "electrons": vmdg.Maxwellian(
            drift=[0, lambda x: -1e-5 * np.cos(x), 0], thermal_speed=[0.056, 0.125, 0.125]
        ),
        "ions": vmdg.Maxwellian(thermal_speed=0.125 / np.sqrt(1836)),
    },
    B=[1, 0, 0],
)

simulation = vmdg.Simulation(space, stack, initial, vmdg.RungeKutta(vmdg.BS3))
history = vmdg.History(every=2)
simulation.run(until=180, callbacks=[history])

growth_rate = fit_growth(history["time"], np.sqrt(history["fluctuation_magnetic"]), (100, 180)).rate
print(f"growth rate {growth_rate:.4f}")
