"""Steps that a small run takes in one call are those that it would take one by one."""

import contextlib
import itertools

import numpy as np
import pytest
from support.cases import plain_deck, smooth_deck
from support.devices import cuda_on_host
from support.interrupts import Interrupter

import vmdg
from vmdg.backends.replay import NativeLoop, QueuedLoop

ONE_BY_ONE = [vmdg.Every(None, lambda simulation: None)]
SMALL = ["mesh.cells=6", "constants.ripple=0.01"]
TINY = ["mesh.cells=3", "constants.ripple=0.01", "boundaries.x=wall"]


@pytest.fixture
def replayed(monkeypatch):
    """How many steps each call of the compiled loop took."""
    counts = []
    for kind in (NativeLoop, QueuedLoop):

        def counting(loop, count, call=kind.__call__):
            call(loop, count)
            counts.append(loop.done)

        monkeypatch.setattr(kind, "__call__", counting)
    return counts


@pytest.mark.parametrize(
    ("deck", "until", "options"),
    [
        (lambda: vmdg.load_deck("two-stream", SMALL), 25, {}),
        (lambda: vmdg.load_deck("two-stream", [*SMALL, "time.tolerance=1e-6"]), 25, {}),
        (
            lambda: vmdg.load_deck("landau", ["time.method=fehlberg5", "time.tolerance=1e-7"]),
            20,
            {},
        ),
        (lambda: vmdg.load_deck("landau", ["time.step=0.01"]), 5, {"precision": "float32"}),
        (lambda: vmdg.load_deck("weibel"), 20, {"backend": "torch"}),
        (lambda: smooth_deck(2, "boundaries.x=wall", "time.step=0.002"), 0.6, {}),
        (
            lambda: vmdg.load_deck("two-stream", [*TINY, "time.tolerance=1e-5"]),
            12,
            {"backend": cuda_on_host()},
        ),
    ],
    ids=["saturating", "adaptive", "no look ahead", "float32", "torch", "walls", "gpu"],
)
def test_results_do_not_depend_on_how_many_steps_a_call_takes(deck, until, options, replayed):
    slow, quick = (deck().simulation(**options) for _ in range(2))
    slow.run(until, ONE_BY_ONE)
    assert not replayed
    quick.run(until)
    assert sum(replayed) > 50
    assert np.array_equal(quick.state.array, slow.state.array)
    assert (quick.steps, quick.choices) == (slow.steps, slow.choices)


def test_light_that_is_put_in_between_runs_ends_a_replay():
    finals = []
    for callbacks in ([], ONE_BY_ONE):
        simulation = vmdg.load_deck("landau", ["species.electrons.modes=[8, 3, 1]"]).simulation()
        simulation.run(20, callbacks)
        assert not simulation.choices.light
        simulation.state.fields[0, 0, 1] = 1e-12
        simulation.run(24, callbacks)
        assert simulation.choices.light
        finals.append(simulation.state.array)
    assert np.array_equal(*finals)


def test_a_formula_in_time_is_never_replayed(replayed):
    plain_deck("short-pulse").simulation().run(10)
    assert not replayed


def test_an_interrupt_at_any_line_of_a_replay_leaves_a_whole_step():
    deck = vmdg.load_deck("landau", ["time.tolerance=1e-5"])
    whole, broken = deck.simulation(), deck.simulation()
    whole.run(150)
    for count in itertools.count(1):
        replaying = Interrupter(count, lambda code: code.co_name in ("repeat", "arrive"))
        with contextlib.suppress(KeyboardInterrupt), replaying:
            broken.run(150)
            break
    assert count > 100
    assert broken.steps == whole.steps and np.array_equal(broken.state.array, whole.state.array)
