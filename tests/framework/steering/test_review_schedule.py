import numpy as np
import pytest
from support.cases import ROOT

import vmdg


def reviews_of(simulation, end):
    """The step count and the electric energy at each review."""
    found = {}

    def note(own):
        found.setdefault(own.choices.schedule.last, vmdg.invariants(own.state)["energy_electric"])

    simulation.run(end, [vmdg.Every(None, note)])
    return np.array(list(found)), np.array(list(found.values()))


@pytest.mark.filterwarnings("ignore::vmdg.VmdgWarning")
def test_reviews_are_rare_while_a_wave_is_faint_and_frequent_as_it_saturates():
    deck = vmdg.load_deck(ROOT / "benchmarks/two-stream.toml")
    steps, energies = reviews_of(deck.simulation(), deck.end)
    strong = np.flatnonzero(energies > energies.max() / 30)[0]
    assert np.diff(steps)[:strong].max() > 3 * np.diff(steps)[strong : strong + 5].max()


@pytest.mark.filterwarnings("ignore::vmdg.VmdgWarning")
def test_a_basis_that_is_looked_at_rarely_keeps_up_with_one_that_is_looked_at_after_each_step():
    deck = vmdg.load_deck(ROOT / "benchmarks/filamentation.toml")
    rarely, always = deck.simulation(), deck.simulation()
    always.basis_policy = vmdg.FollowPlasma()
    histories = [vmdg.History(0.2), vmdg.History(0.2)]
    for simulation, history in zip((rarely, always), histories, strict=True):
        simulation.run(deck.end, [history])
    assert rarely.remaps < always.remaps / 2
    for column in (name for name in histories[0].columns if name.startswith("basis_scale")):
        assert histories[0][column] == pytest.approx(histories[1][column], rel=0.15)
    peaks = [history["energy_magnetic"].max() for history in histories]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.01)
