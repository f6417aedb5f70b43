"""A spoilt run says so, and a right one does not."""

import json
import re
from pathlib import Path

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
        ["mesh.cells=2", "mesh.degree=1"],
        ["mesh.cells=16", "mesh.degree=0"],
    ],
)
def test_a_spoilt_linear_run_is_doubted(spoiler):
    def deck():
        return vmdg.load_deck("landau", ["fields.E=gauss", *spoiler])

    simulation, history, _ = told(deck, companion=True)
    rate = fit_growth(history["time"], wave(history), (5, 30)).rate
    assert abs(rate / -0.15336 - 1) > 0.01 and simulation.doubts()[0].since < 30


def test_a_sound_run_says_so(vmdg_command):
    status, output, error = vmdg_command("run", "landau")
    summary = json.loads(Path("runs/landau/summary.json").read_text())
    assert (status, error) == (0, "") and re.search(r"verdict +sound", output)
    assert summary["verdict"] == {
        "sound": True,
        "doubt_from": None,
        "doubts": [],
        "errors": summary["errors"],
    }
    assert 0 < summary["errors"]["energy_electric"] < 0.05
    assert summary["hypercollisions"]["electrons"]["orders"][0] == 8


def test_a_net_current_is_held_only_where_electrons_drift_through_ions():
    def oscillates(*settings):
        small = ["mesh.cells=4", "species.electrons.modes=[16, 1, 1]", *settings]
        _, history, said = told(lambda: plain_deck("buneman", *small), until=1.5)
        return history["energy_electric"][-1] > 1e-3, "net current" in said

    assert oscillates() == (False, False)
    assert oscillates("fields.background_current=false") == (True, False)
    assert oscillates("species.ions.charge=-1") == (True, True)


def test_strong_landau_damping_is_doubted_before_its_regrowth_goes_wrong():
    # From t = 60 on, a grid solver's mean electric energy is over 20% higher.
    strong = ["constants.ripple=0.5", "mesh.cells=8", "species.electrons.modes=[16, 1, 1]"]
    simulation, *_ = told(lambda: vmdg.load_deck("landau", strong), until=60, companion=True)
    assert simulation.doubts()[0].since < 45


@pytest.mark.parametrize("rate", ["auto", 1])
def test_trapping_that_two_runs_both_miss_is_doubted(rate):
    damping = f"species.electrons.hypercollision_rate={rate}"
    simulation, history, said = told(lambda: plain_deck("ion-acoustic", damping), every=0.5)
    # A grid solver's mean over the last fifth.
    assert history["energy_electric"][-120:].mean() < 0.5 * 1.968e-8
    (doubt,) = simulation.doubts()
    assert "trapped a band of species electrons" in said and 30 < doubt.since < 180


def test_a_negative_density_is_reported_by_name_place_and_time():
    step = "species.electrons.density='1 + tanh(200*cos(k*x))'"
    deck = ["fields.E=gauss", step, "mesh.cells=5", "time.end=0.01"]
    said = told(lambda: vmdg.load_deck("landau", deck))[2]
    assert re.search(
        r"electrons has a negative density, -0\.\d+, in the cell at x = \S+ at t = 0.01", said
    )


def test_growing_errors_in_gauss_s_law_bring_the_advice_to_clean_them(vmdg_command):
    command = [
        "run",
        str(ROOT / "tests/cases/two-stream.toml"),
        "--overwrite",
        "--set=mesh.cells=8",
        "--set=time.end=36",
    ]
    assert "Set fields.cleaning = true" in vmdg_command(*command)[1]
    assert "cleaning" not in vmdg_command(*command, "--set=fields.cleaning=true")[1]
    assert "cleaning" not in vmdg_command("run", "landau")[1]
