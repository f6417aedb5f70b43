"""A species that outgrows its Hermite series goes on on a grid."""

import nonlinear_sweep
import numpy as np
import pytest
from nonlinear_sweep import Beam
from support.cases import plain_deck, relative_difference, told

import vmdg
from vmdg.analysis import distribution, open_run
from vmdg.framework.discretisation.transfer import in_bases

ON_A_GRID = {(20, 40): 5.551e-4, (40, 60): 6.072e-4}
"""An independent solver's mean electric energies for `two-stream-long`."""


def beams(*settings, modes=32):
    counts = [f"species.{name}.modes=[{modes}, 1, 1]" for name in ("right", "left")]
    return plain_deck("two-stream-long", *counts, *settings)


def mean(history, start, end):
    return history["energy_electric"][(start <= history["time"]) & (history["time"] < end)].mean()


def test_cold_beams_keep_the_field_energy_of_an_independent_solver():
    simulation, history, _ = told(beams, until=60)
    for window, expected in ON_A_GRID.items():
        assert mean(history, *window) == pytest.approx(expected, rel=0.05)
    assert np.ptp(history["particles_left"] + history["outflow_particles_left"]) < 1e-7
    assert "species left went over to a grid of 64 points along vx" in " ".join(
        simulation.choices.grids
    )


@pytest.mark.slow
def test_the_bundled_beams_keep_the_field_energy_of_an_independent_solver_to_their_end():
    _, history, _ = told(lambda: vmdg.load_deck("two-stream"), every=0.25)
    # `grid_solver` on 768 x 1,536 points, which 512 x 1,024 give to 0.03%.
    right = [2.015e-3, 5.280e-3, 3.746e-3, 3.727e-3]
    found = [mean(history, start, start + 20) for start in (20, 40, 60, 80)]
    assert found == pytest.approx(right, rel=0.05)


def test_a_third_grid_shares_the_limit_with_the_first_two():
    simulation = plain_deck("long-whistler", "species.electrons.modes=[6, 16, 16]").simulation()
    first, kinds = simulation.state.bases["electrons"], ["hermite", "grid", "grid"]
    bases = {"electrons": vmdg.VelocityBasis([6, 56, 56], first.scale, kinds=kinds)}
    state, grids = in_bases(simulation.state, bases, None), simulation._grids
    plan = grids.plan(state, {"electrons": grids.extents(state, "electrons", [0])}, follow=False)
    basis = plan.bases["electrons"]
    assert list(basis.grids) == [0, 1, 2] and not plan.refusals
    assert 8 < np.prod(basis.modes) / np.prod(first.modes) <= 16


def test_a_weak_beam_saturates_as_in_an_independent_solver():
    plasma = [Beam(1e-3, 0.95, -0.5 * 0.05 / 0.95), Beam(0, 0.05, 0.5, 0.06)]
    errors, _ = nonlinear_sweep.measure(2.2, 70, plasma, 64)
    assert np.abs(errors).max() < 0.05


def test_a_warm_plasma_on_the_coarsest_grid_grows_no_false_waves():
    simulation, history, _ = told(lambda: plain_deck("hot-patch"))
    assert simulation.state.bases["electrons"].grids
    # `grid_solver` gives this on 64 x 256 and on 128 x 512 points.
    assert mean(history, 120, 160) == pytest.approx(1.479e-6, rel=0.03)


def test_a_maxwellian_on_a_grid_keeps_its_shape():
    keys = ("thermal_speed=0.02", "density='1 + 1e-9*cos(2*pi*x/3)'", "velocity_basis=grid")
    settings = [f"species.electrons.{key}" for key in (*keys, "modes=[16, 1, 1]")]
    simulation = plain_deck("hot-patch", *settings).simulation()
    first = simulation.state.mean_modes("electrons")
    simulation.run(50)
    assert relative_difference(simulation.state.mean_modes("electrons"), first) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(("far_side", "energy"), [("wall", 0.015e-6), ("absorbing", 0.0288e-6)])
def test_a_plasma_expands_into_vacuum(far_side, energy):
    """The values are those of semi-Lagrangian solvers."""
    simulation, history, _ = told(
        lambda: plain_deck("expansion", f"boundaries.x=['wall', '{far_side}']")
    )
    gained = history["energy_kinetic_ions"][[75, 150]] - history["energy_kinetic_ions"][0]
    assert gained == pytest.approx([8.54e-6, 14.22e-6], rel=0.01)
    assert history["energy_electric"][-1] == pytest.approx(energy, rel=0.25)
    assert vmdg.sample(simulation.state)["density_ions"].min() > -1e-3


@pytest.mark.slow
def test_a_whistler_goes_on_long_after_its_series_is_outgrown():
    simulation, history, _ = told(lambda: plain_deck("long-whistler"), until=2500, every=100)
    assert list(simulation.state.bases["electrons"].grids) == [0]
    assert history["fluctuation_magnetic"][-1] == pytest.approx(
        history["fluctuation_magnetic"][15], rel=0.1
    )


class Drag:
    def terms(self, space, bases):
        yield vmdg.Linear("left", 1e-6 * bases["left"].derivative(0))


class ByHand:
    def terms(self, space, bases):
        yield vmdg.Linear("left", bases["left"].along(0, np.diag([0] * 31 + [-1])))


class InArrayCode:
    def add_rate(self, time, state, rate):
        rate["left"][..., -1, 0, 0] -= state["left"][..., -1, 0, 0]


@pytest.mark.parametrize(
    ("settings", "operators", "goes_over"),
    [
        (["species.left.collision_rate=1e-4"], [Drag()], True),
        (["time.step=0.01"], [], True),
        ([], [ByHand()], False),
        ([], [InArrayCode()], False),
        (["species.left.hypercollision_rate=5"], [], False),
        (["species.left.adapt_basis=false"], [], False),
        (["species.left.velocity_basis=hermite"], [], False),
    ],
)
def test_a_series_is_left_only_if_nothing_counts_on_it(settings, operators, goes_over):
    deck = beams("mesh.cells=8", *settings)
    deck.operators += operators
    assert bool(told(lambda: deck, until=24)[0].state.bases["left"].grids) == goes_over


def test_a_linear_wave_keeps_its_series():
    assert not told(lambda: vmdg.load_deck("landau"))[0].state.bases["electrons"].grids


def test_a_shock_starts_on_grids_along_both_axes_that_b_turns():
    simulation = plain_deck("perpendicular-shock", "mesh.cells=24").simulation()
    assert list(simulation.state.bases["ions"].grids) == [0, 1]
    assert (
        vmdg.sample(simulation.state, quantities=["temperature"])[
            "temperature_perpendicular_ions"
        ].min()
        > 0.48 / 16
    )


def test_a_grid_that_would_cost_too_much_is_refused_with_its_cost():
    settings = ["mesh.cells=8", "species.ions.modes=[4, 4, 1]", "species.electrons.modes=[3, 3, 1]"]
    with pytest.warns(vmdg.VmdgWarning) as caught:
        simulation = plain_deck("perpendicular-shock", *settings).simulation()
    assert any(
        "times the unknowns. For that grid, set its modes" in str(own.message) for own in caught
    )
    assert not simulation.state.bases["ions"].grids


@pytest.mark.filterwarnings("ignore::vmdg.VmdgWarning")
@pytest.mark.parametrize("pause", [12, 24])
def test_a_run_resumes_bit_for_bit_before_and_after_it_goes_over_and_is_regridded(pause, tmp_path):
    small = "mesh.cells=12", "output.checkpoint_every=12"
    summary = vmdg.run_deck(beams(*small, "time.end=28"), tmp_path / "whole")
    assert summary["bases"]["left"]["kinds"][0] == "grid" and summary["grids"]
    vmdg.run_deck(beams(*small, f"time.end={pause}"), tmp_path / "part")
    finer = beams("mesh.cells=16", "time.end=28", modes=48)
    vmdg.run_deck(finer, tmp_path / "finer", resume=tmp_path / "part", regrid=True)
    again = vmdg.run_deck(beams(*small, "time.end=28"), tmp_path / "part", resume=True)
    whole, part, finer = (open_run(tmp_path / name).state() for name in ("whole", "part", "finer"))
    assert np.array_equal(whole.array, part.array) and whole.bases == part.bases
    assert again["grids"] == summary["grids"] and again["companion"]
    v = np.linspace(-0.5, 0.5, 401)
    means = [distribution(state, "left", vx=v).mean("x") for state in (whole, finer)]
    assert means[0].integrate("vx") == pytest.approx(0.5, rel=1e-3)
    assert relative_difference(*(own.cumsum() for own in means)) < 0.03
