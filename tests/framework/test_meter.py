"""A small run plays its history's measurements from tapes."""

import pytest
from support.cases import plain_deck, smooth_deck

import vmdg
from vmdg.framework.evaluation.meter import TapedMeasurement


@pytest.mark.parametrize("ends", ["periodic", "wall"])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_played_history_is_that_of_the_array_code(dimensions, ends):
    deck = smooth_deck(dimensions, f"boundaries.x={ends}", "time.step=0.002")
    histories = {kernels: vmdg.History(0.002) for kernels in ("fused", "array")}
    for kernels, history in histories.items():
        deck.simulation(kernels=kernels).run(0.008, [history])
    played, direct = histories.values()
    assert isinstance(played._rows._sums, TapedMeasurement)
    for column in direct.columns:
        assert played[column] == pytest.approx(direct[column], rel=1e-9, abs=1e-14), column


def test_rows_that_are_worked_out_late_keep_the_bases_of_their_own_time():
    simulation = plain_deck("two-stream", "constants.ripple=0.01").simulation()
    history, expected = vmdg.History(0.25), []
    simulation.run(
        25, [history, vmdg.Every(0.25, lambda s: expected.append(vmdg.invariants(s.state)))]
    )
    assert simulation.remaps > 5
    for column in ("energy_electric", "energy_kinetic_left"):
        assert history[column] == pytest.approx([row[column] for row in expected], rel=1e-12)
