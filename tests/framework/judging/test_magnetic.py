"""Waves that B turns or that trap particles in their own B are right, or are doubted."""

import magnetic_sweep
import pytest
from support.cases import plain_deck, told

import vmdg

WEIBEL = [2.789e-2, 1.889e-2, 1.860e-2, 2.383e-2]
"""`grid_solver.weibel_energy` for the bundled deck: means over each tenth from t = 60 on."""


@pytest.mark.slow
def test_the_weibel_field_is_followed_through_its_bounce():
    _, history, _ = told(lambda: vmdg.load_deck("weibel"), every=0.5)
    energy = history["energy_magnetic"]
    means = (energy[120:-1] + energy[121:]).reshape(4, -1).mean(axis=1) / 2
    assert means == pytest.approx(WEIBEL, rel=0.05)


def whistler(*settings):
    small = ["mesh.cells=8", "species.ions.modes=[3, 3, 3]", *settings]
    _, history, said = told(
        lambda: vmdg.load_deck("whistler", small), every=10, companion=bool(settings)
    )
    # 96 x 12 x 12 modes give this mean over the last fifth, and 48 x 12 x 12 the same to 0.1%.
    return history["fluctuation_magnetic"][-8:].mean() / 3.852e-3 - 1, said


def test_the_bundled_whistler_saturates_within_a_tenth():
    error, said = whistler()
    assert abs(error) < 0.1 and not said


def test_a_whistler_that_saturates_too_high_is_doubted():
    error, said = whistler("species.electrons.modes=[10, 4, 4]", "species.electrons.truncation=box")
    assert error > 0.15 and "from a coarser run" in said


def test_four_modes_across_b_are_compared_with_three():
    speeds = "species.electrons.thermal_speed=[0.0756, 0.18, 0.18]"
    settings = [speeds, "fields.wpe_over_wce=5.7", "species.electrons.modes=[12, 4, 4]"]
    wave = ["mesh.length='2*pi/1.13'", "species.electrons.drift=[0, '1e-3*cos(1.13*x)', 0]"]
    _, history, said = told(
        lambda: plain_deck("long-whistler", *settings, *wave), until=290, companion=True
    )
    # 40 x 12 x 12 modes end at 7.5e-3.
    assert history["fluctuation_magnetic"][-1] > 1.1 * 7.5e-3 and "from a coarser run" in said


def test_four_modes_along_the_mesh_are_compared_with_six():
    found, since, right = magnetic_sweep.bernstein_case(0.8, 2, 50, 4)
    assert found[-1] < 0.7 * right[-1] and since < 0.5


def test_a_strong_whistler_stays_steady_with_three_modes_across_b():
    settings = ["mesh.cells=6", "species.electrons.modes=[12, 3, 3]"]
    _, history, _ = told(lambda: plain_deck("long-whistler", *settings), until=1200, every=100)
    # 16 x 8 x 8 modes give 0.011 here, and 0.013 in the end.
    assert 0.01 < history["fluctuation_magnetic"][-1] < 0.015


@pytest.mark.parametrize(("k_rho", "few"), [(0.63, 6), (1.7, 12)])
@pytest.mark.slow
def test_a_bernstein_wave_is_doubted_with_few_modes_and_right_with_twice_as_many(k_rho, few):
    found, since, right = magnetic_sweep.bernstein_case(k_rho, 3.47, 70, few)
    assert found[-1] < 0.5 * right[-1] and since < 0.5
    found, since, right = magnetic_sweep.bernstein_case(k_rho, 3.47, 70, 2 * few)
    assert found == pytest.approx(right, rel=0.02)
