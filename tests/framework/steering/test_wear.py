"""A wave that the step, the flux or some wide cells spoil is doubted, and the advice cures it."""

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
    """The share of a wave's electric energy left after whole periods, and the keys doubted."""
    simulation, history, _ = told(deck)
    energy = history["energy_electric"]
    return energy[-1] / energy[0], [doubt.key for doubt in simulation.doubts()]


def langmuir(*settings):
    return kept(lambda: plain_deck("langmuir-wave", f"time.end={32 * np.pi}", *settings))


def light(*settings):
    return kept(lambda: vmdg.parse_deck(LIGHT, settings))


@pytest.mark.parametrize(
    ("key", "spoilt", "cured", "others"),
    [
        ("time.step", 0.3, 0.1, []),
        ("time.step", 1, 0.1, []),
        ("time.step", 0.7, 0.3, ["time.method=rk4"]),
        ("time.step", 0.9, 0.1, ["time.conserve_energy=true"]),
        ("time.tolerance", 1e-3, 1e-5, []),
    ],
)
def test_a_stable_step_that_spoils_a_langmuir_wave_is_doubted(key, spoilt, cured, others):
    share, keys = langmuir(f"{key}={spoilt}", *others)
    assert share < 0.95 and keys == [key]
    assert langmuir(f"{key}={cured}", *others) == (pytest.approx(1, abs=0.02), [])


@pytest.mark.parametrize(
    "method", [[], ["time.method=rk4"], ["time.method=dopri5"], ["time.method=ssprk3"]]
)
def test_relaxation_does_not_let_a_standing_wave_trade_its_energy_with_the_heat(method):
    assert langmuir("time.conserve_energy=true", *method) == (pytest.approx(1, abs=0.006), [])


def test_a_long_step_is_not_doubted_for_quick_waves_that_are_not_there():
    deck = ["time.step=0.1", "mesh.cells=8", "species.ions.modes=[3, 3, 3]", "time.end=120"]
    assert not told(lambda: vmdg.load_deck("whistler", deck))[2]


def test_the_onset_of_a_driver_is_not_taken_for_a_quick_wave():
    simulation, history, _ = told(lambda: plain_deck("thin-antenna", "time.step=0.07"))
    assert abs(energy_budget(history)).max() < 0.005 * history["energy_total"].max()
    assert "time.step" not in [doubt.key for doubt in simulation.doubts()]


@pytest.mark.parametrize(("step", "is_right"), [(0.1, True), (0.27, False), (0.7, False)])
def test_a_fixed_step_that_passes_over_a_pulse_is_doubted(step, is_right):
    _, history, said = told(lambda: plain_deck("short-pulse", f"time.step={step}"))
    exact = pytest.approx(-1e-4 * np.sqrt(np.pi), rel=0.02)
    assert bool(history["probe_field"][-1] == exact) is is_right
    assert ("pass over part of the formula of external.current" in said) is not is_right


def test_an_upwind_flux_that_wears_light_away_is_doubted():
    share, keys = light("mesh.cells=5", "fields.flux=upwind")
    assert share < 0.95 and keys == ["fields.flux"]
    assert light("mesh.cells=5") == (pytest.approx(1, abs=0.02), [])
    assert light("fields.flux=upwind") == (pytest.approx(1, abs=0.02), [])


def test_a_graded_mesh_is_judged_by_the_cells_that_hold_the_wave():
    share, keys = light("mesh.cells=5", "mesh.edges.x=[0, 0.1, 0.2, 0.3, 3, '2*pi']")
    assert share < 0.95 and keys == ["mesh.cells"]
    added = "mesh.edges.x=[0, 0.1, 0.2, 0.3, 1, 2, 3, 4, 4.7, 5.5, '2*pi']"
    assert light("mesh.cells=10", added) == (pytest.approx(1, abs=0.02), [])


def test_cells_that_slowly_wear_a_long_lived_wave_away_are_doubted():
    def worn(cells):
        settings = ["constants.k=1.3", f"mesh.cells={cells}", "mesh.degree=2", "time.end=1000"]
        simulation, history, _ = told(lambda: vmdg.load_deck("landau", settings), every=0.5)
        # The wave is undamped, once the first ripple's fine structure has gone.
        energy = history["energy_electric"]
        return energy[-400:].mean() / energy[200:600].mean(), simulation.doubts()

    share, (doubt,) = worn(5)
    assert share < 0.95 and doubt.key == "mesh.cells" and doubt.since > 100
    assert worn(10) == (pytest.approx(1, abs=0.02), [])


def test_the_automatic_step_shortens_so_that_a_wave_lasts_a_thousand_periods():
    long = [f"time.end={2000 * np.pi}", "mesh.cells=6", "mesh.degree=3"]
    _, history, said = told(lambda: plain_deck("langmuir-wave", *long), every=200 * np.pi)
    assert history["energy_total"][-1] > 0.97 * history["energy_total"][0] and not said


@pytest.mark.parametrize(("step", "is_right"), [(0.1, True), (0.5, False)])
def test_a_fixed_step_that_damps_a_uniform_oscillation_is_doubted(step, is_right):
    uniform = ["species.electrons.density=1", "fields.E=[1e-5, 0, 0]", f"time.step={step}"]
    share, keys = langmuir(*uniform)
    assert bool(share > 0.98) is is_right and keys == ["time.step"] * (not is_right)


def test_a_slow_uniform_drive_is_not_taken_for_an_oscillation():
    slow = ["species.electrons.density=1", "fields.E=[1e-12, 0, 0]", "time.step=0.5"]
    assert not langmuir(*slow, "external.current=['1e-6*sin(0.02*t)^3', 0, 0]")[1]
