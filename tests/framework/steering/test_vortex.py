"""A species that an electrostatic wave traps goes on in a tapered basis."""

import nonlinear_sweep
import numpy as np
import pytest
from nonlinear_sweep import Beam
from support.cases import plain_deck, relative_difference, told

import vmdg
from vmdg.analysis import distribution, open_run

ON_A_GRID = {(20, 40): 5.551e-4, (40, 60): 6.072e-4, (60, 100): 5.719e-4, (100, 150): 5.766e-4}
"""A grid solver's mean electric energies for `two-stream-long`."""


def beams(*settings, modes=32):
    counts = [f"species.{name}.modes=[{modes}, 1, 1]" for name in ("right", "left")]
    return plain_deck("two-stream-long", *counts, *settings)


def early_mean(history):
    return history["energy_electric"][(history["time"] >= 20) & (history["time"] < 40)].mean()


@pytest.mark.parametrize(("modes", "tolerance"), [(32, 0.08), (64, 0.05)])
def test_cold_beams_keep_the_field_energy_of_a_grid_solver(modes, tolerance):
    simulation, history, _ = told(lambda: beams(modes=modes))
    for (start, end), expected in ON_A_GRID.items():
        found = history["energy_electric"][(start <= history["time"]) & (history["time"] < end)]
        assert found.mean() == pytest.approx(expected, rel=tolerance)
    assert np.ptp(history["particles_left"]) < 1e-12
    assert np.ptp(history["energy_total"]) < 1e-6 * history["energy_total"][0]
    assert simulation.state.bases["left"].shift[0] == pytest.approx(
        -simulation.state.bases["right"].shift[0], abs=0.02
    )


def test_a_weak_beam_saturates_as_on_a_grid():
    plasma = [Beam(1e-3, 0.95, -0.5 * 0.05 / 0.95), Beam(0, 0.05, 0.5, 0.06)]
    errors, _ = nonlinear_sweep.measure(2.2, 70, plasma, 64)
    assert np.abs(errors).max() < 0.05


def test_landau_damping_ends_when_the_wave_has_trapped_the_tail():
    errors, since = nonlinear_sweep.measure(3.5, 80, [Beam(0.03)], 96)
    assert np.abs(errors).max() < 0.05 and since > 30


def test_the_doubt_about_a_vortex_comes_later_when_its_advice_is_followed():
    def doubt(modes, cells):
        return told(lambda: beams(f"mesh.cells={cells}", modes=modes), until=65)[0].doubts()[0]

    first = doubt(64, 16)
    assert "modes = [128, 1, 1]" in str(first) and "mesh.cells = [32]" in str(first)
    assert 30 < first.since < doubt(128, 32).since - 5


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        (["time.tolerance=1e-6"], {}),
        (["time.conserve_energy=true"], {}),
        (["time.step=0.01"], {}),
        (["fields.cleaning=true"], {}),
        ([], {"precision": "float32"}),
        ([], {"backend": "torch"}),
    ],
)
def test_other_ways_to_step_take_the_taper_too(settings, options):
    simulation, history, _ = told(lambda: beams(*settings, modes=64), until=40, **options)
    assert simulation.state.bases["left"].taper[0] > 0
    assert early_mean(history) == pytest.approx(ON_A_GRID[20, 40], rel=0.01)


class Idle:
    def terms(self, space, bases):
        return []


class Willing(Idle):
    suits_a_taper = True


class Heir(Willing):
    pass


@pytest.mark.parametrize(
    ("settings", "operators", "is_tapered"),
    [
        ([], [Willing()], True),
        ([], [Idle()], False),
        ([], [Heir()], False),
        (["species.left.collision_rate=1e-4"], [], False),
        (["species.left.hypercollision_rate=5"], [], False),
        (["species.left.adapt_basis=false"], [], False),
    ],
)
def test_a_basis_is_tapered_only_if_nothing_counts_on_the_usual_one(
    settings, operators, is_tapered
):
    deck = beams("mesh.cells=8", *settings)
    deck.operators += operators
    simulation = told(lambda: deck, until=19)[0]
    assert bool(simulation.state.bases["left"].taper[0]) == is_tapered


def test_a_linear_wave_keeps_the_usual_basis():
    simulation = told(lambda: vmdg.load_deck("landau"))[0]
    assert not any(simulation.state.bases["electrons"].taper)


@pytest.mark.filterwarnings("ignore::vmdg.VmdgWarning")
def test_a_tapered_run_resumes_bit_for_bit_and_is_regridded(tmp_path):
    small = "mesh.cells=12", "output.checkpoint_every=24"
    summary = vmdg.run_deck(beams(*small, "time.end=30"), tmp_path / "whole")
    assert summary["bases"]["left"]["taper"][0] > 0
    vmdg.run_deck(beams(*small, "time.end=24"), tmp_path / "part")
    finer = beams("mesh.cells=16", "time.end=30", modes=64)
    vmdg.run_deck(finer, tmp_path / "finer", resume=tmp_path / "part", regrid=True)
    vmdg.run_deck(beams(*small, "time.end=30"), tmp_path / "part", resume=True)
    whole, part, finer = (open_run(tmp_path / name).state() for name in ("whole", "part", "finer"))
    assert np.array_equal(whole.array, part.array) and whole.bases == part.bases
    v = np.linspace(-0.5, 0.5, 201)
    means = [distribution(state, "left", vx=v).mean("x") for state in (whole, finer)]
    assert means[0].integrate("vx") == pytest.approx(0.5, rel=1e-3)
    assert relative_difference(*(mean.cumsum() for mean in means)) < 0.02
