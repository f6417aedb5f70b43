"""A spoilt run says so, and its advice helps."""

import json
import re
from pathlib import Path

import nonlinear_sweep
import pytest
from support.cases import ROOT, plain_deck, told, wave

import vmdg
from vmdg.analysis import fit_growth


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("one-mode-axis", "along vy, but that axis has one mode"),
        ("pulse-at-open-boundary", "reservoir held at the initial state"),
        ("thermal-units", "Speeds are in units of c"),
        ("time-or-temperature", "`t` was read as the constant `T`"),
    ],
)
def test_a_trap_is_warned_of_by_check_and_by_the_run_and_is_in_the_verdict(
    name, message, vmdg_command
):
    deck = ROOT / "tests" / "cases" / f"{name}.toml"
    status, _, error = vmdg_command("check", deck)
    assert status == 0 and message in error
    status, output, error = vmdg_command("run", deck, "--out", "run", "--set=time.end=1")
    assert status == 0 and message in error and "finished, in doubt" in output
    verdict = json.loads(Path("run/summary.json").read_text())["verdict"]
    assert not verdict["sound"] and any(message in doubt["reason"] for doubt in verdict["doubts"])


def advised(said):
    return [f"{k}={v}" for k, v in re.findall(r'[Ss]et ([\w.]+) = (\[.*?\]|"auto"|\d+)', said)]


def test_following_the_advice_on_a_one_mode_axis_lets_the_drift_gyrate():
    said = told(lambda: plain_deck("one-mode-axis"))[2]
    simulation, _, said = told(lambda: plain_deck("one-mode-axis", *advised(said)))
    current = vmdg.sample(simulation.state)["current_x_electrons"]
    assert current == pytest.approx(1e-10, rel=1e-3) and not said


@pytest.mark.parametrize(
    "spoiler",
    [
        ["species.electrons.modes=[6, 1, 1]"],
        ["species.electrons.hypercollision_rate=0"],
        ["species.electrons.hypercollision_rate=0.3"],
        ["mesh.cells=2", "mesh.degree=1"],
        ["mesh.cells=16", "mesh.degree=0"],
    ],
)
def test_a_spoilt_linear_run_is_doubted_until_the_advice_has_cured_it(spoiler):
    def attempt(settings):
        simulation, history, said = told(
            lambda: vmdg.load_deck("landau", ["fields.E=gauss", *settings])
        )
        rate = fit_growth(history["time"], wave(history), (5, 30)).rate
        return abs(rate / -0.15336 - 1), simulation.doubts(), advised(said)

    error, doubts, advice = attempt(spoiler)
    assert error > 0.01 and doubts[0].since < 30 and doubts[0].key in " ".join(advice)
    for _ in range(2):
        if doubts:
            spoiler = spoiler + advice
            error, doubts, advice = attempt(spoiler)
    assert error < 0.01 and not doubts


def test_a_wave_that_fades_between_two_judgings_is_still_judged():
    settings = ["constants.k=12", "species.electrons.modes=[6, 1, 1]", "time.end=80"]
    _, history, said = told(lambda: vmdg.load_deck("landau", settings))
    rate = fit_growth(history["time"], wave(history), (5, 30)).rate
    # The dispersion relation's, at k = 0.6 per Debye length.
    assert abs(rate / -0.26411 - 1) > 0.1 and "phase-mixes along vx" in said


def test_a_doubt_from_the_linear_phase_outlasts_saturation():
    settings = [
        "mesh.cells=8",
        "species.ions.modes=[3, 3, 3]",
        "species.electrons.modes=[6, 10, 10]",
    ]
    simulation, history, _ = told(lambda: vmdg.load_deck("whistler", settings))
    rate = fit_growth(history["time"], wave(history), (80, 150)).rate
    assert abs(rate / 0.03419 - 1) > 0.01 and simulation.doubts()[0].since < 100


def test_too_few_modes_for_a_vortex_are_doubted_from_its_saturation_on():
    few = [f"species.{beam}.modes=[12, 1, 1]" for beam in ("left", "right")]
    simulation, *_ = told(lambda: plain_deck("two-stream-long", "mesh.cells=16", *few), until=35)
    trapped = [doubt for doubt in simulation.doubts() if doubt.key.endswith("modes")]
    assert trapped and 15 < trapped[0].since < 28


def test_a_sound_run_says_so(vmdg_command):
    status, output, error = vmdg_command("run", "landau")
    summary = json.loads(Path("runs/landau/summary.json").read_text())
    assert (status, error) == (0, "") and re.search(r"verdict +sound", output)
    assert summary["verdict"] == {"sound": True, "doubt_from": None, "doubts": []}
    assert summary["hypercollisions"]["electrons"]["orders"][0] == 8


def test_a_net_current_is_held_only_where_electrons_drift_through_ions():
    def oscillates(*settings):
        small = ["mesh.cells=4", "species.electrons.modes=[16, 1, 1]", *settings]
        _, history, said = told(lambda: plain_deck("buneman", *small), until=1.5)
        return history["energy_electric"][-1] > 1e-3, "net current" in said

    assert oscillates() == (False, False)
    assert oscillates("fields.background_current=false") == (True, False)
    assert oscillates("species.ions.charge=-1") == (True, True)


def test_a_vortex_is_doubted_after_its_first_peak_and_before_its_field_energy_goes_wrong():
    simulation, history, _ = told(lambda: plain_deck("two-stream-long", "mesh.cells=16"), until=45)
    (doubt,) = simulation.doubts()
    assert "have wound right and left" in str(doubt) and doubt.since > 25.9
    # A grid solver's.
    assert history["energy_electric"][history["time"] < 30].max() == pytest.approx(
        9.423e-4, rel=0.01
    )


def test_a_gentle_vortex_is_not_doubted_through_its_saturation():
    assert not told(lambda: plain_deck("beam-in-one-species"), until=72)[2]


def test_strong_landau_damping_is_doubted_before_its_regrowth_goes_wrong():
    # From t = 60 on, a grid solver's mean electric energy is over 20% higher.
    strong = ["constants.ripple=0.5", "mesh.cells=16", "species.electrons.modes=[64, 1, 1]"]
    simulation, *_ = told(lambda: vmdg.load_deck("landau", strong), until=60)
    (doubt,) = simulation.doubts()
    assert "have wound electrons" in str(doubt) and 5 < doubt.since < 45


def test_a_wave_that_few_modes_wear_away_is_doubted():
    settings = ["constants.ripple=0.05", "constants.k=2", "species.electrons.modes=[16, 1, 1]"]
    _, history, said = told(lambda: vmdg.load_deck("landau", settings), until=200, every=0.5)
    # A grid solver's wave keeps 0.79 of its energy.
    assert history["energy_electric"][-40:].max() < 0.7 * history["energy_electric"][0]
    assert "have wound electrons" in said


def test_an_ion_acoustic_wave_is_doubted_where_trapping_would_end_its_damping():
    beams = [nonlinear_sweep.Beam(0.007), nonlinear_sweep.Beam(0.01, 1, 0, 0.005, 1, 25)]
    errors, since = nonlinear_sweep.measure(6, 150, beams, 32)
    assert abs(errors[0]) < 0.01 < 0.1 < -errors[-1]
    assert 30 < since < 30 * (1 + (errors < -0.05).argmax())


def test_growing_errors_in_gauss_s_law_bring_the_advice_to_clean_them(vmdg_command):
    command = ["run", "two-stream", "--overwrite", "--set=mesh.cells=8", "--set=time.end=36"]
    assert "Set fields.cleaning = true" in vmdg_command(*command)[1]
    assert "cleaning" not in vmdg_command(*command, "--set=fields.cleaning=true")[1]
    assert "cleaning" not in vmdg_command("run", "landau")[1]
