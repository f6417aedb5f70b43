"""The right-hand side handed to SciPy, here for Landau damping at the rate 0.1534.

A model keeps the bases that it was given, so this suits runs that do not heat.
Run with `python examples/scipy_solve_ivp.py`; it takes a few seconds.
"""

import numpy as np
from scipy.integrate import solve_ivp

import vmdg
from vmdg.analysis import fit_growth

deck = vmdg.load_deck("landau")
start = deck.initial.build(deck.space())
model = vmdg.Model(start, deck.operators)

times = np.linspace(0, 20, 201)
solution = solve_ivp(model, (0, 20), start.array, "DOP853", t_eval=times, rtol=1e-8, atol=1e-12)

states = [vmdg.State(start.space, start.bases, array.copy()) for array in solution.y.T]
energies = [vmdg.invariants(state)["energy_electric"] for state in states]
damping_rate = -fit_growth(times, np.sqrt(energies), (4, 20)).rate
print(f"damping rate {damping_rate:.4f}")
