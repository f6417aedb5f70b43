"""Waves that B turns or that trap particles in their own B are right, or are doubted."""

import magnetic_sweep
import numpy as np
import pytest
from linear_sweep import species
from support.cases import told

import vmdg

WEIBEL = [2.789e-2, 1.889e-2, 1.860e-2, 2.383e-2]
"""`grid_solver.weibel_energy` for the bundled deck: means over each tenth from t = 60 on."""


def weibel(modes):
    deck = vmdg.load_deck("weibel", ["mesh.cells=10", f"species.electrons.modes={modes}"])
    simulation, history, _ = told(lambda: deck, every=0.5)
    energy = history["energy_magnetic"]
    means = (energy[120:-1] + energy[121:]).reshape(4, -1).mean(axis=1) / 2
    return means / WEIBEL - 1, simulation.doubts()


def test_a_weibel_field_that_few_modes_leave_too_strong_is_doubted_by_then():
    errors, doubts = weibel([16, 8, 1])
    assert abs(errors[0]) < 0.1 < 0.2 < errors[2]
    assert doubts[0].key == "species.electrons.modes" and 30 < doubts[0].since < 70


def test_many_modes_follow_the_weibel_field_through_its_bounce_and_stay_stable():
    errors, doubts = weibel([64, 64, 1])
    assert np.abs(errors).max() < 0.05 and not doubts


def whistler(*settings):
    small = ["mesh.cells=8", "species.ions.modes=[3, 3, 3]", *settings]
    _, history, said = told(lambda: vmdg.load_deck("whistler", small), every=10)
    # 96 x 12 x 12 modes give this mean over the last fifth, and 48 x 12 x 12 the same to 0.1%.
    return history["fluctuation_magnetic"][-8:].mean() / 3.852e-3 - 1, said


def test_ten_modes_give_a_whistler_s_saturation_within_a_tenth():
    error, said = whistler()
    assert abs(error) < 0.1 and not said


def test_a_whistler_that_saturates_too_high_is_doubted():
    error, said = whistler("species.electrons.modes=[10, 4, 4]")
    assert error > 0.15 and "a transverse wave has trapped species electrons" in said
    assert "modes = [10, 8, 8]" in said


def test_a_whistler_that_is_too_strong_before_it_saturates_is_doubted_by_then():
    def fifths(modes):
        text = "[fields]\nB = [1, 0, 0]\nwpe_over_wce = 3.3\n"
        text += species("e", modes, [0.0766, 0.133, 0.133], drift=(0, "1e-3*cos(1.23*x)", 0))
        return magnetic_sweep.fifths(text, 1.23, 250, "fluctuation_magnetic")

    (found, since), (right, _) = fifths([12, 5, 5]), fifths([24, 8, 8])
    assert found[-1] > 1.1 * right[-1] and since < 250


@pytest.mark.parametrize(("k_rho", "few"), [(0.63, 6), (1.7, 12)])
def test_a_bernstein_wave_is_doubted_until_twice_the_modes_hold_it(k_rho, few):
    found, since, right = magnetic_sweep.bernstein_case(k_rho, 3.47, 70, few)
    assert found[-1] < 0.5 * right[-1] and since < 0.2
    found, since, right = magnetic_sweep.bernstein_case(k_rho, 3.47, 70, 2 * few)
    assert found == pytest.approx(right, rel=0.02) and since == np.inf
