"""A Butcher tableau of one's own: Kutta's 3/8 rule.

Halving the step divides the error of a fourth-order method by 16.
Run with `python examples/own_tableau.py`; it takes a second.
"""

import numpy as np

import vmdg

THREE_EIGHTHS = vmdg.Tableau(
    "three-eighths",
    a=[[], [1 / 3], [-1 / 3, 1], [1, -1, 1]],
    b=[1 / 8, 3 / 8, 3 / 8, 1 / 8],
    order=4,
)

deck = vmdg.load_deck("landau", ["constants.ripple=0.05", "species.electrons.adapt_basis=false"])
finals = []
for step in (0.02, 0.01, 0.005):
    deck.integrator = vmdg.RungeKutta(THREE_EIGHTHS, step=step)
    simulation = deck.simulation()
    simulation.run(until=2)
    finals.append(simulation.state.array)

coarse, fine = np.linalg.norm(np.diff(finals, axis=0), axis=1)
order = np.log2(coarse / fine)
print(f"observed order {order:.2f}")
