"""A wave that the step or the flux spoils is doubted, and one that they keep is not."""

import numpy as np
import pytest
from support.cases import plain_deck, told

import vmdg
from vmdg.io.history import energy_budget

LIGHT = """
mesh = {cells = 24, length = "2*pi"}
fields = {E = [0, "1e-3*cos(x)", 0]}
species.electrons = {charge = -1, mass = 1, modes = [4, 4, 1], thermal_speed = 0.001}
time = {end = "40*pi/sqrt(2)"}
"""


def kept(deck):
    """The share of a wave's electric energy left after whole periods, and whether it is doubted."""
    simulation, history, _ = told(deck, companion=True)
    energy = history["energy_electric"]
    return energy[-1] / energy[0], bool(simulation.doubts())


def langmuir(*settings):
    return kept(lambda: plain_deck("langmuir-wave", f"time.end={32 * np.pi}", *settings))


def light(*settings):
    return kept(lambda: vmdg.parse_deck(LIGHT, settings))


@pytest.mark.parametrize(
    ("key", "spoilt", "cured", "others"),
    [
        ("time.step", 1, 0.1, []),
        ("time.step", 0.7, 0.3, ["time.method=rk4"]),
        ("time.step", 0.9, 0.1, ["time.conserve_energy=true"]),
        ("time.tolerance", 1e-3, 1e-5, []),
    ],
)
def test_a_stable_step_that_spoils_a_langmuir_wave_is_doubted(key, spoilt, cured, others):
    share, doubted = langmuir(f"{key}={spoilt}", *others)
    assert share < 0.95 and doubted
    assert langmuir(f"{key}={cured}", *others) == (pytest.approx(1, abs=0.02), False)


@pytest.mark.parametrize(
    "method", [[], ["time.method=rk4"], ["time.method=dopri5"], ["time.method=ssprk3"]]
)
def test_relaxation_does_not_let_a_standing_wave_trade_its_energy_with_the_heat(method):
    assert langmuir("time.conserve_energy=true", *method) == (pytest.approx(1, abs=0.006), False)


def test_the_onset_of_a_driver_is_not_taken_for_a_quick_wave():
    _, history, _ = told(lambda: plain_deck("thin-antenna", "time.step=0.07"))
    assert abs(energy_budget(history)).max() < 0.005 * history["energy_total"].max()


@pytest.mark.parametrize(("step", "is_right"), [(0.1, True), (0.27, False), (0.7, False)])
def test_a_fixed_step_that_passes_over_a_pulse_is_doubted(step, is_right):
    _, history, said = told(lambda: plain_deck("short-pulse", f"time.step={step}"), companion=True)
    exact = pytest.approx(-1e-4 * np.sqrt(np.pi), rel=0.02)
    assert bool(history["probe_field"][-1] == exact) is is_right
    assert ("from a coarser run" in said) is not is_right


def test_an_upwind_flux_that_wears_light_away_is_doubted():
    share, doubted = light("mesh.cells=5", "fields.flux=upwind")
    assert share < 0.95 and doubted
    assert light("fields.flux=upwind") == (pytest.approx(1, abs=0.02), False)


def test_the_automatic_step_shortens_so_that_a_wave_lasts_a_thousand_periods():
    long = [f"time.end={2000 * np.pi}", "mesh.cells=6", "mesh.degree=3"]
    _, history, said = told(lambda: plain_deck("langmuir-wave", *long), every=200 * np.pi)
    assert history["energy_total"][-1] > 0.97 * history["energy_total"][0] and not said


@pytest.mark.parametrize(("step", "is_right"), [(0.1, True), (0.5, False)])
def test_a_fixed_step_that_damps_a_uniform_oscillation_is_doubted(step, is_right):
    uniform = ["species.electrons.density=1", "fields.E=[1e-5, 0, 0]", f"time.step={step}"]
    share, doubted = langmuir(*uniform)
    assert bool(share > 0.98) is is_right and doubted is not is_right
