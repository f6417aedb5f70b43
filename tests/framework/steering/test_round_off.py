"""A wave that the precision cannot hold is doubted, and no other."""

import pytest
from support.cases import told, wave

import vmdg
from vmdg.analysis import fit_growth


def landau(ripple, precision):
    """The error of the damping rate, and what was said."""
    settings = [f"constants.ripple={ripple}"]
    _, history, said = told(lambda: vmdg.load_deck("landau", settings), precision=precision)
    return abs(fit_growth(history["time"], wave(history), (5, 30)).rate / -0.15336 - 1), said


@pytest.mark.parametrize("ripple", [5e-6, 1e-7])
def test_a_wave_that_round_off_spoils_is_doubted_and_either_advice_cures_it(ripple):
    error, said = landau(ripple, "float32")
    assert error > 0.01 and "raise its amplitude, or use --precision float64" in said
    for error, said in (landau(ripple, "float64"), landau(1e-3, "float32")):
        assert error < 0.01 and not said


def test_a_slow_wave_is_lost_at_an_amplitude_that_a_quick_one_keeps():
    ions = (
        "{charge=1, mass=100, modes=[16, 1, 1], thermal_speed=0.002, density='1 + 1e-4*cos(k*x)'}"
    )
    deck = ["fields.E=gauss", f"species.ions={ions}", "constants.ripple=0.8e-4", "time.end=200"]
    (_, single, said), (_, double, _) = (
        told(lambda: vmdg.load_deck("landau", deck), precision=own)
        for own in ("float32", "float64")
    )
    right = double["energy_electric"]
    assert abs(single["energy_electric"] - right).max() > 0.02 * right.max()
    assert "round-off of float32" in said and not landau(1e-4, "float32")[1]


def test_an_instability_that_grows_from_round_off_and_not_from_its_seed_is_doubted():
    def deck():
        return vmdg.load_deck("two-stream", ["constants.ripple=1e-8", "time.end=35"])

    (simulation, single, _), (_, double, said) = (
        told(deck, precision=own) for own in ("float32", "float64")
    )
    assert single["energy_electric"][-1] > 2 * double["energy_electric"][-1]
    assert [(doubt.key, doubt.since) for doubt in simulation.doubts()] == [("precision", 0)]
    assert not said


@pytest.mark.parametrize(
    "deck",
    [
        lambda: vmdg.load_deck("landau", ["constants.ripple=0"]),
        lambda: vmdg.load_deck("weibel", ["fields.B=[0, 0, '1e-9*sin(x)']", "time.end=30"]),
        lambda: vmdg.load_deck(
            "whistler", ["species.electrons.density='1 + 1e-8*cos(2*x)'", "time.end=5"]
        ),
    ],
    ids=["no wave", "a transverse one", "with a trace of compression"],
)
def test_round_off_is_not_doubted_where_no_wave_rides_on_the_density(deck):
    assert not told(deck, precision="float32")[2]
