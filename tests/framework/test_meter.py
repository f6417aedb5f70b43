"""A small run plays its history's measurements from tapes."""

import pytest
from support.cases import smooth_deck

import vmdg


@pytest.mark.parametrize("ends", ["periodic", "wall"])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_played_history_is_that_of_the_array_code(dimensions, ends):
    deck = smooth_deck(dimensions, f"boundaries.x={ends}", "time.step=0.002")
    histories = {kernels: vmdg.History(0.002) for kernels in ("fused", "array")}
    for kernels, history in histories.items():
        deck.simulation(kernels=kernels).run(0.008, [history])
    played, direct = histories.values()
    tapes = list(played._meter._taken.values())
    assert len(tapes) > 3 and all(tapes)
    for column in direct.columns:
        assert played[column] == pytest.approx(direct[column], rel=1e-9, abs=1e-14), column
