"""An operator of one's own, stated as terms: it is fused with the others on every backend.

A drag towards rest, df/dt = rate d/dv . (v f), on one beam of the two-stream deck. Until the
instability sets in, that beam's momentum decays as exp(-rate t).
Run with `python examples/drag_as_terms.py`; it takes a second.
"""

import vmdg


class Drag:
    def __init__(self, rate):
        self.rate = rate

    def terms(self, space, bases):
        for name, basis in bases.items():
            for axis in range(3):
                yield vmdg.Linear(name, self.rate * basis.derivative(axis) @ basis.velocity(axis))


deck = vmdg.load_deck("two-stream")
# Without their current, the beams feel no field but the seed's.
deck.operators.remove(vmdg.PlasmaCurrent())
deck.operators.append(vmdg.Only(Drag(rate=0.1), "right"))

simulation = deck.simulation()
simulation.run(until=2)

samples = vmdg.sample(simulation.state)
speeds = {name: -samples[f"current_x_{name}"].mean() / 0.5 for name in ("right", "left")}
print(f"beam speeds, from +-0.2: {speeds['right']:.4f} and {speeds['left']:.4f}")
