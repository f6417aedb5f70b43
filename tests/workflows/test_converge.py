"""Finding the resolution by experiment."""

import csv
from pathlib import Path

import pytest
from support.cases import plain_deck

import vmdg
from vmdg.analysis import fit_growth, open_run
from vmdg.workflows.check import velocity_axes
from vmdg.workflows.trials import Limit

COARSE = ["--set=species.electrons.modes=[6,1,1]", "--set=mesh.cells=4", "--set=time.end=15"]


def test_a_coarse_deck_is_raised_until_it_has_landau_s_rate(vmdg_command):
    status, _, error = vmdg_command(
        "converge", "landau", "--out=study", *COARSE, "--max-wall-time=0.001"
    )
    assert status == 1 and "The same command goes on" in error
    status, output, _ = vmdg_command("converge", "landau", "--out=study", *COARSE)
    assert status == 0 and "converged: " in output
    history = open_run("study/best").history
    wave = history.probe_wave_re + 1j * history.probe_wave_im
    assert fit_growth(history.time, wave, (4, 15)).rate == pytest.approx(-0.15336, rel=0.02)
    assert vmdg.load_deck("study/best/deck.toml").species[0].modes[0] > 6
    rows = list(csv.DictReader(Path("study/trials.csv").read_text().splitlines()))
    assert len(rows) > 3 and Path("study/trials.png").exists()
    status, _, error = vmdg_command(
        "converge", "landau", "--out=study", *COARSE, "--set=constants.k=4"
    )
    assert status == 2 and "a study of another deck" in error


@pytest.mark.slow
def test_a_trapped_band_that_two_runs_both_miss_is_resolved(tmp_path):
    assert vmdg.converge(plain_deck("ion-acoustic"), tmp_path)["converged"]
    energy = open_run(tmp_path / "best").history.energy_electric.values[1:]
    # An independent solver's means over each fifth.
    right = [4.674e-8, 2.099e-8, 1.509e-8, 1.447e-8, 1.968e-8]
    assert energy.reshape(5, -1).mean(axis=1) == pytest.approx(right, rel=0.05)


@pytest.mark.slow
def test_slow_particles_pile_up_between_absorbing_walls_as_in_the_closed_form(tmp_path):
    assert vmdg.converge(plain_deck("source-between-walls"), tmp_path)["converged"]
    particles = open_run(tmp_path / "best").history.particles_gas.sel(time=[100, 300])
    assert particles.values == pytest.approx([1.540, 1.979], rel=0.03)


@pytest.mark.parametrize(
    ("key", "kind"),
    [("mass=1", "auto"), ("basis_scale=0.2", "hermite"), ("hypercollision_rate=1", "hermite")],
)
def test_a_series_whose_basis_or_damping_is_the_user_s_is_never_made_a_grid(key, kind):
    ((_, kinds),) = velocity_axes(vmdg.load_deck("landau", [f"species.electrons.{key}"]))
    assert kinds[0] == kind


def test_a_blow_up_is_a_failed_trial_and_its_cause_is_told_if_no_answer_follows(tmp_path):
    fixed = [f"species.{beam}.adapt_basis=false" for beam in ("right", "left")]
    path = Path(__file__).parents[1] / "cases/two-stream.toml"
    deck = vmdg.load_deck(path, ["constants.ripple=0.01", "time.end=17", *fixed])
    lines = []

    def progress(line):
        if line.startswith("trial 3"):
            raise Limit("it was stopped")
        lines.append(line)

    outcome = vmdg.converge(deck, tmp_path, progress=progress)
    rows = csv.DictReader((tmp_path / "trials.csv").read_text().splitlines())
    assert [row["status"] for row in rows] == ["failed", "finished"]
    assert lines[-1] == "  the deck: not compared, as a run failed"
    assert not outcome["converged"] and "adapt_basis = true" in outcome["message"]


def test_a_doubt_that_no_resolution_ends_is_told_with_the_answer(tmp_path):
    narrow = ["velocity_basis=grid", "velocity_range=[[-0.25, 0.25], [], []]"]
    deck = vmdg.load_deck("landau", ["time.end=2", *(f"species.electrons.{own}" for own in narrow)])
    message = vmdg.converge(deck, tmp_path, tolerance=0.5)["message"]
    assert "still doubted: species electrons reaches the ends of its grid" in message


@pytest.mark.parametrize(
    "command", [("converge", "--tolerance=5"), ("run", "--set=accuracy.tolerance=5")]
)
def test_a_tolerance_written_as_a_percentage_is_refused(vmdg_command, command):
    status, _, error = vmdg_command(*command, "landau")
    assert status == 2 and "For 5%, write 0.05" in error
