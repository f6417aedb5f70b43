"""Decks with no method keys give the right answer, and no warning."""

import math
import re

import linear_sweep
import numpy as np
import pytest
from support.cases import plain_deck, relative_difference, run, told

import vmdg
from vmdg.analysis import distribution, fit_growth
from vmdg.io.examples import example_paths


@pytest.mark.parametrize(
    ("name", "column", "window", "rate"),
    [
        ("weak-field-whistler", "fluctuation_magnetic", (800, 1700), 0.005254),
        ("beam-in-one-species", "fluctuation_electric", (28, 45), 0.19925),
        ("buneman", "fluctuation_electric", (30, 44), 0.19850),
    ],
)
def test_a_rate_is_that_of_the_dispersion_relation(name, column, window, rate):
    _, history, said = told(lambda: plain_deck(name), until=window[1])
    fit = fit_growth(history["time"], np.sqrt(history[column]), window)
    assert fit.rate == pytest.approx(rate, rel=0.01) and not said


def test_random_linear_cases_are_right():
    for case in linear_sweep.cases(4, seed=5):
        error, said = linear_sweep.measure(case)
        assert abs(error) < 0.01 and not said, case.kind


@pytest.mark.parametrize("every", [0.1, 1, 1000])
def test_an_undamped_wave_keeps_its_energy_whatever_the_output_interval(every):
    _, history, said = told(lambda: plain_deck("langmuir-wave"), until=60 * np.pi, every=every)
    assert history["energy_electric"][-1] == pytest.approx(5.066e-4, rel=0.01) and not said


@pytest.mark.parametrize(("ripple", "modes"), [(0.02, 64), (0.05, 32), (0.05, 64)])
def test_a_strong_wave_that_traps_nothing_keeps_its_energy(ripple, modes):
    settings = [f"constants.ripple={ripple}", f"species.electrons.modes=[{modes}, 1, 1]"]
    deck = vmdg.load_deck("landau", ["constants.k=1", "mesh.cells=8", *settings])
    _, history, said = told(lambda: deck, until=190, every=0.25)
    # An isothermal ripple gives the wave (1 + K^2) / (1 + 3 K^2) of its amplitude, at K = 0.1.
    electric = history["energy_electric"]
    assert electric[-100:].max() / electric[0] == pytest.approx((1.01 / 1.03) ** 2, rel=0.01)
    assert not said
    assert np.ptp(history["particles_electrons"] + history["outflow_particles_electrons"]) < 1e-12
    assert np.ptp(history["energy_total"]) < 0.005 * electric[0]


@pytest.mark.parametrize("method", ["rk4", "bs3"])
@pytest.mark.parametrize(
    ("plasma", "period"),
    [
        ('[fields]\nE = [0, "sin(x)", 0]', 2 * np.pi),
        (
            "[fields]\nB = [0, 0, 3]\n[species.e]\ncharge = -1\nmass = 1\nmodes = [3, 3, 1]\n"
            "density = 1e-9\ndrift = [0.1, 0, 0]\nthermal_speed = 0.1\nadapt_basis = false",
            2 * np.pi / 3,
        ),
    ],
    ids=["light", "gyration"],
)
def test_light_and_gyration_keep_their_amplitude_for_thirty_periods(plasma, period, method):
    length = "2*pi" if "sin" in plasma else "1e4"
    mesh = f'[mesh]\ncells = 2\nlength = "{length}"\ndegree = 4\n'
    deck = vmdg.parse_deck(f'{mesh}{plasma}\n[time]\nend = {30 * period}\nmethod = "{method}"')
    history = run(deck, every=1e3)[1]
    carried = (
        history["momentum_x"] ** 2 + history["momentum_y"] ** 2
        if deck.species
        else history["energy_total"]
    )
    assert carried[-1] == pytest.approx(carried[0], rel=0.01)


@pytest.mark.parametrize("control", [[], ["time.tolerance=1e-6"]])
@pytest.mark.parametrize(
    ("formula", "integral"),
    [
        ("exp(-((t - 3.3)/0.1)^2)", 0.1 * np.sqrt(np.pi)),
        ("exp(-((t - 7.1 - x/1e9)/0.02)^2)", 0.02 * np.sqrt(np.pi)),
        ("(abs(t - 4.4) < 0.15)", 0.3),
        ("cos(8*t)", np.sin(80) / 8),
    ],
)
def test_the_step_resolves_formulas_in_time(formula, integral, control):
    deck = plain_deck("short-pulse", f"external.current=['1e-3*{formula}', 0, 0]", *control)
    assert run(deck)[1]["probe_field"][-1] == pytest.approx(-1e-3 * integral, rel=2e-3)


def test_a_function_that_takes_one_time_at_once_is_resolved_too():
    deck = plain_deck("short-pulse")
    deck.operators[-1] = vmdg.Antenna([lambda t: math.exp(-(((t - 3.3) / 0.1) ** 2)), 0, 0])
    assert run(deck)[1]["probe_field"][-1] == pytest.approx(-0.1 * np.sqrt(np.pi), rel=1e-3)


def test_light_limits_the_step_only_once_there_is_some():
    late = "external.current=[0, '1e-3*(t > 5)*(t - 5)^2*sin(k*x)', 0]"
    settings = [late, "species.electrons.modes=[8, 3, 1]", "time.end=7"]
    quick, history = run(vmdg.load_deck("landau", settings), every=1)
    careful = run(vmdg.load_deck("landau", [*settings, "time.step=0.01"]), every=1)[0]
    assert history["dt"][4] > 1.4 * history["dt"][-1]
    assert quick.state.fields == pytest.approx(careful.state.fields, abs=1e-7)


def test_a_run_that_streaming_limits_takes_long_steps_unless_its_method_is_named():
    named, free = (
        run(vmdg.load_deck("landau", ["mesh.cells=64", "time.end=10", *method]), every=5)
        for method in (["time.method=rk4"], [])
    )
    assert free[0].progress.evaluations < 0.8 * named[0].progress.evaluations
    assert free[1]["energy_electric"] == pytest.approx(named[1]["energy_electric"], rel=1e-5)
    assert named[0].progress.evaluations == 4 * named[0].steps


@pytest.mark.parametrize(("every", "stages"), [(0.002, 4), (0.007, 8), (0.7, 12)])
def test_a_run_takes_the_fewest_stages_that_its_output_times_leave_room_for(every, stages):
    settings = ["mesh.cells=64", "time.end=2.8"]
    (free, found), (named, expected) = (
        run(vmdg.load_deck("landau", [*settings, *method]), every=every)
        for method in ([], ["time.method=dg84"])
    )
    assert free.progress.evaluations == stages * free.steps <= named.progress.evaluations
    assert found["energy_electric"] == pytest.approx(expected["energy_electric"], rel=1e-5)


def test_a_uniform_push_moves_a_maxwellian_unchanged():
    simulation, _, said = told(lambda: plain_deck("uniform-push"))
    v = np.linspace(0.15, 0.25, 41)
    exact = 1e-10 * np.exp(-((v - 0.2) ** 2) / 2e-4) / (0.01 * np.sqrt(2 * np.pi))
    found = distribution(simulation.state, "electrons", vx=v)[0]
    assert relative_difference(found, exact) < 1e-3 and not said


def test_automatic_damping_conserves_and_leaves_an_equilibrium_alone():
    still = "species.electrons.maxwellians=[{thermal_speed=0.1}, {density=0.1, thermal_speed=0.04}]"
    simulation = plain_deck(
        "beam-in-one-species", still, "species.electrons.modes=[24, 1, 1]"
    ).simulation()
    start = simulation.state.copy()
    simulation.run(20)
    assert simulation.choices.damping["electrons"].rates[0] > 1
    assert simulation.state.array == pytest.approx(start.array, abs=1e-12)

    small = ["mesh.cells=8", "constants.ripple=0.05"]
    small += [f"species.{name}.velocity_basis=hermite" for name in ("left", "right")]
    history = run(plain_deck("two-stream", *small), until=20)[1]
    assert np.ptp(history["particles_left"]) < 1e-13 and np.ptp(history["momentum_x"]) < 1e-13
    assert np.ptp(history["energy_total"]) < 1e-6 * history["energy_total"][0]
    assert np.ptp(history["hypercollision_rate_x_left"]) > history["hypercollision_rate_x_left"][0]


def test_a_number_means_that_rate_at_order_three_and_zero_means_none():
    def damping(rate):
        deck = vmdg.load_deck("landau", [f"species.electrons.hypercollision_rate={rate}"])
        simulation = deck.simulation()
        assert not simulation.choices.damping
        return -np.diag(simulation.model.damped_terms("electrons").linear.dense())

    n = np.arange(32)
    assert damping(2) == pytest.approx(2 * n * (n - 1) * (n - 2) / (31 * 30 * 29))
    assert not damping(0).any()


def test_a_fixed_step_near_its_limit_stays_stable_under_automatic_damping():
    step = vmdg.load_deck("landau", ["time.step=0.01"]).simulation().step_limit().step
    history = run(vmdg.load_deck("landau", [f"time.step={0.9 * step}"]), until=40, every=10)[1]
    assert history["energy_electric"].max() <= history["energy_electric"][0]


def test_bundled_decks_name_no_method_keys():
    keys = r"(?m)^(hypercollision_|basis_|adapt_basis|step|tolerance)"
    decks = {n: p.read_text() for n, p in example_paths().items() if not n.endswith("-paper")}
    assert len(decks) > 8 and [n for n, text in decks.items() if re.search(keys, text)] == []


@pytest.mark.parametrize("modes", [12, 16])
def test_a_maxwellian_stays_stable_in_a_basis_that_is_four_times_as_hot(modes):
    deck = vmdg.load_deck("landau", [f"species.electrons.modes=[{modes}, 1, 1]", "constants.k=2"])
    simulation, history = deck.simulation(), vmdg.History(0.25)
    basis = simulation.state.bases["electrons"]
    wide = vmdg.HermiteBasis(basis.modes, [2 * basis.scale[0], *basis.scale[1:]])
    simulation.change_bases({"electrons": wide})
    simulation.run(60, [history])
    assert history["energy_electric"].max() < 1.1 * history["energy_electric"][0]
