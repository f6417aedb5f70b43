"""The coarser companion, and how two histories are compared."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.cases import plain_deck, run

import vmdg
from vmdg.analysis import open_run
from vmdg.io.differences import differences

pytestmark = pytest.mark.filterwarnings("ignore::vmdg.VmdgWarning")
TIME = np.linspace(0, 100, 2001)


def table(energy):
    return {
        "time": TIME,
        "energy_electric": energy,
        "fluctuation_magnetic": 0 * TIME,
        "energy_total": 1 + 0 * TIME,
    }


def difference(one, other):
    return differences(table(one), table(other), {}).largest["energy_electric"]


def test_a_shift_of_phase_is_no_difference_and_one_of_amplitude_is():
    assert difference(np.cos(2 * TIME) ** 2, np.cos(2.03 * TIME + 1) ** 2) < 0.03
    assert difference(np.cos(2 * TIME) ** 2, 1.2 * np.cos(2 * TIME) ** 2) == pytest.approx(0.2)


def test_a_growing_wave_may_start_late_but_must_saturate_alike():
    def saturating(start, level):
        return level / (1 + np.exp(0.5 * (start - TIME)))

    assert difference(saturating(40, 1), saturating(44, 1)) < 0.02
    assert 0.25 < difference(saturating(40, 1), saturating(44, 0.7)) < 0.4


def test_the_companion_does_not_change_the_run():
    alone, beside = (run(vmdg.load_deck("weibel"), 30, companion=own)[0] for own in (False, True))
    assert np.array_equal(alone.state.array, beside.state.array)


def test_its_estimate_is_stored_drawn_and_told(vmdg_command):
    status, output, _ = vmdg_command(
        "run", "landau", "--out=run", "--set=species.electrons.modes=[6,1,1]"
    )
    assert status == 0 and "from a coarser run, after t =" in output and "vmdg converge" in output
    errors = np.genfromtxt("run/errors.csv", delimiter=",", names=True)
    summary = json.loads(Path("run/summary.json").read_text())
    assert errors["energy_electric"].max() == pytest.approx(summary["errors"]["energy_electric"])
    assert vmdg_command("plot", "run")[0] == 0


def test_one_key_turns_it_off(tmp_path):
    summary = vmdg.run_deck(vmdg.load_deck("landau", ["accuracy.estimate=false"]), tmp_path)
    assert (summary["errors"], summary["companion"]) == ({}, None)


def test_a_companion_that_fails_leaves_a_doubt_and_the_run_goes_on():
    class Fussy:
        def add_rate(self, time, state, rate):
            if state.space.mesh.cells != deck.mesh.cells and time > 1:
                raise ValueError("no")

    deck = vmdg.load_deck("landau")
    deck.operators.append(Fussy())
    simulation, _ = run(deck, 3, companion=True)
    assert simulation.time == 3 and "the coarser run failed" in str(simulation.doubts()[0])


def test_a_resumed_run_has_the_errors_of_a_whole_one(tmp_path):
    def deck(end):
        return vmdg.load_deck("landau", [f"time.end={end}", "output.checkpoint_every=10"])

    whole = vmdg.run_deck(deck(20), tmp_path / "whole")
    vmdg.run_deck(deck(10), tmp_path / "part")
    assert vmdg.run_deck(deck(20), tmp_path / "part", resume=True)["errors"] == pytest.approx(
        whole["errors"], abs=1e-12
    )


def test_the_doubt_about_a_coarse_start_outlasts_a_regrid(tmp_path):
    first = vmdg.run_deck(plain_deck("regrid"), tmp_path / "coarse")
    end = plain_deck("regrid").end + 1
    finer = plain_deck("regrid", "mesh.cells=24", f"time.end={end}")
    later = vmdg.run_deck(finer, tmp_path / "fine", resume=tmp_path / "coarse", regrid=True)
    assert later["verdict"]["doubt_from"] == first["verdict"]["doubt_from"] < end - 1


@pytest.mark.parametrize(("count", "kind"), [(2, "auto"), (3, "auto"), (12, "grid")])
def test_an_axis_that_cannot_be_shorter_is_compared_with_a_longer_one(tmp_path, count, kind):
    axis = [f"modes=[{count}, 1, 1]", f"velocity_basis=['{kind}', 'auto', 'auto']"]
    vmdg.run_deck(vmdg.load_deck("landau", [f"species.electrons.{own}" for own in axis]), tmp_path)
    energy = open_run(tmp_path).history.energy_electric
    # Landau's rate leaves exp(-2 * 0.153 * 24) of it by the last fifth.
    assert energy.sel(time=slice(24, 30)).max() > 10 * 6.4e-4 * energy[0]
    assert not json.loads((tmp_path / "summary.json").read_text())["verdict"]["sound"]
