"""Additive pairs, on a closed form and on plasmas."""

import os

import numpy as np
import pytest
from support.cases import ROOT, relative_difference, smooth_deck, told

import vmdg
from vmdg.analysis import fit_growth
from vmdg.integrators.additive import AdditiveStepper
from vmdg.integrators.system import combine

_G = 1 - np.sqrt(0.5)
_D = 1 - 1 / (2 * _G)
ARS2 = vmdg.AdditiveTableau(
    "ars2",
    a=[[], [_G], [_D, 1 - _D]],
    b=[_D, 1 - _D, 0],
    implicit=[[], [0, _G], [0, 1 - _G, _G]],
    implicit_b=[0, 1 - _G, _G],
    order=2,
)


class Relaxing:
    """y' = -rate (y - sin t) + cos t - (y^2 - sin^2 t), solved by sin t. L is 20% off."""

    epsilon = 1e-16

    def __init__(self, rate):
        self.rate = rate

    def allocate(self):
        return np.zeros(1)

    def evaluate(self, t, y, update):
        k = -self.rate * (y - np.sin(t)) + np.cos(t) - y**2 + np.sin(t) ** 2
        differences = [*(array - update.base for array in update.inputs), k]
        update.out[...] = update.base + combine(update.combination.weights, differences)
        return np.ones((2, 1))

    def tallies(self, t, y):
        return None

    def take(self, array):
        return array.copy()

    def add(self, array, vector):
        array += vector

    def apply(self, vector):
        return -1.2 * self.rate * vector

    def solve(self, factor, vector):
        return vector / (1 + 1.2 * self.rate * factor)


@pytest.mark.parametrize("pair", [vmdg.ARK3, ARS2], ids=lambda pair: pair.name)
def test_a_pair_has_its_order_on_a_closed_form_whatever_l_is(pair):
    errors = []
    for step in (0.01, 0.005):
        stepper = AdditiveStepper(
            vmdg.RungeKutta(pair, step=step), system := Relaxing(2.0), np.zeros(1)
        )
        stepper.stiff = system
        while stepper.progress.time < 1:
            stepper.advance(1.0, np.inf)
        errors.append(stepper.state[0] - np.sin(1))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(pair.order, abs=0.1)


def test_a_pair_whose_rows_disagree_is_refused():
    with pytest.raises(vmdg.InputError, match="add up"):
        vmdg.AdditiveTableau("bad", [[], [1]], [0.5, 0.5], 2, implicit=[[], [0.3, 0.3]])


@pytest.mark.parametrize(
    ("dimensions", "settings"),
    [
        (1, ["boundaries.x=['wall', 'open']", "mesh.edges.x=pi*(s + s^2)"]),
        (2, ["fields.flux=upwind", "mesh.cells=[10, 9]"]),
        (2, ["boundaries.x=wall", "mesh.cells=[10, 9]"]),
        (3, ["boundaries.y=wall"]),
    ],
)
def test_ark3_is_of_third_order_on_a_plasma(dimensions, settings):
    def final(method, step):
        fixed = [f"species.{name}.adapt_basis=false" for name in ("ions", "electrons")]
        deck = smooth_deck(
            dimensions, f"time.method={method}", f"time.step={step}", *settings, *fixed
        )
        simulation = deck.simulation()
        simulation.run(0.1)
        return simulation.state.array

    exact = final("dopri5", 0.005)
    coarse, fine = (relative_difference(final("ark3", step), exact) for step in (0.02, 0.01))
    assert np.log2(coarse / fine) == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("control", [[], ["time.conserve_energy=true"]])
def test_the_solar_wind_whistler_grows_and_saturates_in_few_steps(control):
    box = ["species.electrons.modes=[16, 6, 6]", "species.electrons.truncation=box", *control]
    simulation, history, said = told(lambda: vmdg.load_deck("solar-wind-whistler", box))
    wave = history["fluctuation_magnetic"]
    assert fit_growth(history["time"], np.sqrt(wave), (2000, 5000)).rate == pytest.approx(
        9.584e-4, rel=0.01
    )
    # An explicit run takes 51,436 steps, and ends at this energy.
    assert simulation.steps < 1000 and wave[-1] == pytest.approx(2.973e-6, rel=0.02) and not said
    # Each stage rounds the density, and these errors add up as a random walk.
    particles = history["particles_electrons"]
    assert np.ptp(particles) < 4 * np.spacing(particles[0]) * np.sqrt(4 * simulation.steps)
    drift = history["energy_total"][-1] / history["energy_total"][0] - 1
    assert abs(drift) < (1e-12 if control else 1e-4)


@pytest.mark.parametrize("control", [[], ["time.tolerance=1e-4"]])
def test_resume_is_bit_identical_and_may_change_the_method(control, tmp_path):
    settings = ["time.method=ark3", "species.ions.hypercollision_rate=auto", "time.end=2", *control]
    vmdg.run_deck(smooth_deck(1, *settings), tmp_path / "whole")
    pause = vmdg.Every(None, lambda s: s.stepping_seconds and s.steps % 5 == 0 and s.pause())
    deck = smooth_deck(1, *settings)
    starts = (
        vmdg.run_deck(deck, tmp_path / "run", resume_or_start=True, callbacks=[pause])["status"]
        for _ in range(200)
    )
    assert "finished" in starts
    assert np.array_equal(
        *(vmdg.load_checkpoint(tmp_path / name).array for name in ("run", "whole"))
    )
    for end, method in ((2.5, "bs3"), (3, "ark3")):
        deck = smooth_deck(1, *settings, f"time.end={end}", f"time.method={method}")
        assert vmdg.run_deck(deck, tmp_path / "run", resume=True)["method"] == method


def test_a_solve_that_fails_leaves_a_message_and_a_checkpoint(tmp_path, monkeypatch):
    def spoil(simulation):
        if simulation.steps == 2:
            monkeypatch.setattr("vmdg.framework.stiff.solver._TOLERANCE", 1e-30)
            monkeypatch.setattr("vmdg.framework.stiff.solver._MOST_CYCLES", 1)

    deck = smooth_deck(2, "time.method=ark3", "mesh.cells=[10, 9]")
    with pytest.raises(vmdg.RunError, match="implicit solve did not converge"):
        vmdg.run_deck(deck, tmp_path, callbacks=[vmdg.Every(None, spoil)])
    assert os.listdir(tmp_path / "checkpoints") == ["checkpoint-000000002"]


def test_check_recommends_ark3_where_it_pays_and_warns_where_it_would_damp(vmdg_command):
    assert (
        'time.method = "ark3"'
        in vmdg_command("check", "solar-wind-whistler", "--set=time.method=")[1]
    )
    assert "ark3" not in vmdg_command("check", "whistler")[1]
    _, output, error = vmdg_command("check", "solar-wind-whistler")
    assert "not resolved" in output and not error
    langmuir = ROOT / "tests" / "cases" / "langmuir-wave.toml"
    assert (
        "starts with light or plasma"
        in vmdg_command("check", langmuir, "--set=time.method=ark3")[2]
    )
    assert (
        "drives light or plasma"
        in vmdg_command("check", "driven-wave", "--set=time.method=ark3")[2]
    )


def test_protons_grow_at_their_rate_in_steps_longer_than_the_electrons_gyration():
    period = 1836 * 143
    mode = "eigenmode={k=['k', 0, 0], amplitude=1e-5}"
    deck = vmdg.load_deck("proton-cyclotron", [mode, "mesh.cells=6"])
    simulation, history, said = told(lambda: deck, until=period)
    rate = np.diff(np.log(history["fluctuation_magnetic"])) / period
    assert rate == pytest.approx(5.837e-7, rel=0.01) and not said
    assert simulation.progress.step > 2 * 143


def test_a_whistler_stays_accurate_when_the_gyration_is_implicit():
    protons = "species.protons={charge=1, mass=1836, modes=[3, 3, 3], thermal_speed=1e-5}"
    cold = ["species.electrons.thermal_speed=1e-4", protons, "time.end=6000"]
    mode = "eigenmode={k=[1, 0, 0], amplitude=1e-5, near=0.0035}"
    deck = vmdg.load_deck("solar-wind-whistler", [*cold, mode, "mesh.length=['2*pi']"])
    energy = told(lambda: deck, every=6000)[1]["fluctuation_magnetic"]
    assert energy[-1] == pytest.approx(energy[0], rel=0.01)
