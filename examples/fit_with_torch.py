"""Fitting a parameter by gradient descent through a run.

A drag of unknown strength slows the electrons' oscillation. `model(time, array)` is differentiable
on the Torch backend, so steps written with it carry gradients. A model keeps its bases and its
damping. Run with `python examples/fit_with_torch.py`; it takes a few seconds.
"""

import torch

import vmdg


class Drag:
    """dC_1/dt = -strength C_1: friction on the current."""

    def __init__(self, strength):
        self.strength = strength

    def add_rate(self, time, state, rate):
        rate["electrons"][..., 1, 0, 0] -= self.strength * state["electrons"][..., 1, 0, 0]


deck = vmdg.load_deck("landau", ["species.electrons.modes=[6, 1, 1]", "mesh.degree=1"])
start = deck.initial.build(deck.space(backend="torch"))


def final_field(strength, step=0.25, steps=6):
    model, y = vmdg.Model(start, [*deck.operators, Drag(strength)]), start.array
    for k in range(steps):
        middle = y + step / 2 * model(k * step, y)
        y = y + step * model((k + 0.5) * step, middle)
    return vmdg.State(start.space, start.bases, y).fields


measured = final_field(0.3)
strength = torch.tensor(0.0, dtype=torch.float64, requires_grad=True)
optimiser = torch.optim.LBFGS([strength], max_iter=8, line_search_fn="strong_wolfe")


def misfit():
    optimiser.zero_grad()
    loss = ((final_field(strength) - measured) ** 2).sum() / (measured**2).sum()
    loss.backward()
    return loss


optimiser.step(misfit)
fitted = strength.item()
print(f"fitted strength {fitted:.4f}; the true one is 0.3")
