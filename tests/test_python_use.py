"""What scripts and notebooks do: interrupt, differentiate, copy and fork."""

import copy
import pickle
import random
import subprocess
import sys

import numpy as np
import pytest
import torch
from support.cases import smooth_deck
from support.interrupts import Interrupter

import vmdg


def test_an_interrupt_at_any_line_leaves_a_run_that_goes_on_unbroken():
    def start():
        deck = smooth_deck(1, "species.ions.hypercollision_rate=auto", "external.E=[1, 0, 0]")
        return deck.simulation(), vmdg.History(0.1)

    def follows(code):
        # A line that leaves a `with` block would skip its exit, which no signal can.
        return "vmdg" in code.co_filename and code.co_name != "_working"

    whole, expected = start()
    with Interrupter(10**9, follows) as counting:
        whole.run(0.5, [expected])
    total, chance = 10**9 - counting.lines, random.Random(0)
    assert whole.remaps > 2
    for _ in range(12):
        broken, history = start()
        for _ in range(4):
            lines = chance.randrange(1, total // 5)
            with pytest.raises(KeyboardInterrupt), Interrupter(lines, follows):
                broken.run(0.5, [history])
        broken.run(0.5, [history])
        assert np.array_equal(broken.state.array, whole.state.array) and broken.steps == whole.steps
        assert np.array_equal(history["energy_total"], expected["energy_total"])


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def add_rate(self, time, state, rate):
        rate["ions"] += self.factor * state["ions"]


@pytest.mark.parametrize("kernels", ["fused", "array"])
@pytest.mark.parametrize("varied", ["state", "parameter"])
def test_torch_gradients_through_steps_equal_finite_differences(varied, kernels):
    deck = smooth_deck(1, "boundaries.x=['wall', 'open']", "species.ions.collision_rate=0.1")
    start, loss = deck.initial.build(deck.space(backend="torch")), Scaled(0.5)
    model = vmdg.Model(start, [*deck.operators, loss], kernels)

    def outcome(value):
        loss.factor, y = (0.5, value * start.array) if varied == "state" else (value, start.array)
        for k in range(3):
            y = y + 0.05 * model(0.05 * k, y)
        return (y**2).sum()

    for _ in range(2):
        value = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
        outcome(value).backward()
        difference = float(outcome(1 + 1e-5) - outcome(1 - 1e-5)) / 2e-5
        assert float(value.grad) == pytest.approx(difference, rel=1e-7)


def test_a_simulation_refuses_gradients_and_says_how_to_get_them():
    deck, value = smooth_deck(1), torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    start = deck.initial.build(deck.space(backend="torch"))
    tracked = vmdg.State(start.space, start.bases, value * start.array)
    for initial, extra in ((tracked, []), (start, [Scaled(value)])):
        with pytest.raises(vmdg.InputError, match=r"model\(time, array\)"):
            vmdg.Simulation(start.space, [*deck.operators, *extra], initial).run(0.1)
    with pytest.raises(vmdg.InputError, match="gradient would be lost"):
        start.bases["ions"].identity() * value


@pytest.mark.parametrize("only", [False, True])
@pytest.mark.parametrize(
    "body",
    [
        lambda state, rate: -state["ions"],
        lambda state, rate: {"ions": -state["ions"]},
        lambda state, rate: rate.__setitem__("ions", state.fields),
        lambda state, rate: rate.__setitem__("ions", 1j * state["ions"]),
        lambda state, rate: rate.__setitem__("ions", "zero"),
    ],
)
def test_a_rate_that_is_returned_or_does_not_fit_is_refused(body, only):
    class Wrong:
        def add_rate(self, time, state, rate):
            return body(state, rate)

    deck = smooth_deck(1)
    deck.operators = [vmdg.Only(Wrong(), "ions") if only else Wrong()]
    with pytest.raises(vmdg.InputError, match="Wrong.add_rate"):
        deck.simulation(kernels="array")


@pytest.mark.parametrize("backend", ["numpy", "torch"])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_decks_and_states_copy_and_pickle(duplicate, backend):
    deck = smooth_deck(
        1,
        "external.current=[0, 'noise(1)*sin(t)', 0]",
        "absorber.rate=x/10",
        "boundaries.x=['open', {E=[0, 'sin(t)', 0]}]",
    )
    deck.operators.append(vmdg.Only(vmdg.ExternalFields(E=[0.1, 0, 0]), "ions"))
    first = deck.simulation(backend=backend)
    first.run(0.2)
    twin = duplicate(deck)
    second = twin.simulation(backend=backend)
    second.run(0.2)
    state = duplicate(second.state)
    assert np.array_equal(state.array, first.state.array) and twin.record() == deck.record()
    assert vmdg.Simulation(first.space, [], state).state.bases == first.state.bases
    state.fields[...] = 7
    assert state.array[-1] == 7 != second.state.array[-1]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_process_pool_works_after_a_threaded_run_in_the_parent(method, tmp_path):
    (script := tmp_path / "pool.py").write_text(f"""
import multiprocessing, numpy, vmdg
def last_state(deck):
    simulation = deck.simulation(threads=2)
    simulation.run(0.2)
    return simulation.state
if __name__ == "__main__":
    deck = vmdg.load_deck("whistler")
    here = last_state(deck)
    with multiprocessing.get_context("{method}").Pool(1) as pool:
        assert numpy.array_equal(pool.apply_async(last_state, [deck]).get(60).array, here.array)
""")
    assert subprocess.run([sys.executable, script]).returncode == 0


def test_a_list_of_species_tables_gets_its_fix():
    with pytest.raises(vmdg.InputError, match=r"Head each table \[species.NAME\]"):
        vmdg.parse_deck("[[species]]\ncharge = 1")
