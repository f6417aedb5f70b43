"""An operator of one's own in array code, which may depend on time.

A uniform current sin(omega t) drives a plasma oscillation: E'' + E = -amplitude omega cos(omega t).
Run with `python examples/driver_in_array_code.py`; it takes a second.
"""

import math

import vmdg


class UniformCurrent:
    def __init__(self, amplitude, omega):
        self.amplitude, self.omega = amplitude, omega

    def add_rate(self, time, state, rate):
        # [cells..., DG function 0 (the cell's mean), component 0 (Ex)]
        rate["fields"][..., 0, 0] -= self.amplitude * math.sin(self.omega * time)

    def fastest_rate(self, time, state):
        return self.omega


deck = vmdg.load_deck("landau", ["constants.ripple=0"])
deck.operators.append(UniformCurrent(amplitude=1e-3, omega=2.0))

simulation = deck.simulation()
simulation.run(until=5)

field = vmdg.sample(simulation.state)["Ex"].mean()
print(f"Ex at t = 5: {field:.6f}")
