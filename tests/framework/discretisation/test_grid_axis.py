"""A grid in velocity obeys the same equations as a series, and conserves the same things."""

import numpy as np
import pytest
from support.cases import (
    ENGINES,
    full_stack,
    invariant_rates,
    on_grids,
    plain_deck,
    random_state,
    rate_of,
    relative_difference,
    run,
    smooth_deck,
    told,
    wave,
)
from support.devices import strict_backend

import vmdg
from vmdg.analysis import distribution, fit_growth
from vmdg.io.history import energy_budget

SHAPES = [([3], 2, [(24, 1, 1)]), ([2, 2], 1, [(20, 21, 3), (3, 4, 22)]), ([2], 1, [(20, 20, 20)])]
GRID = "species.electrons.velocity_basis=grid"


def empty_at_the_ends(shape, **options):
    state = on_grids(random_state(*shape, **options))
    for name, basis in state.bases.items():
        for axis in basis.grids:
            np.moveaxis(state[name], axis - 3, 0)[[*range(8), *range(-8, 0)]] = 0
    if shape[2][0][1] == 1:
        # Nothing carries a current across x.
        state.fields[..., 1:] = 0
    return state


@pytest.mark.parametrize("kernels", ENGINES)
@pytest.mark.parametrize("shape", SHAPES[1:])
def test_particles_and_energy_are_conserved_while_f_is_zero_at_the_ends(shape, kernels):
    state = empty_at_the_ends(shape, boundaries={"x": vmdg.Wall()})
    rates = invariant_rates(state, full_stack(), kernels)
    assert abs(rates["energy_total"]) < 1e-9 * abs(rates["energy_electric"])
    assert abs(rates["particles_s0"]) < 1e-9


@pytest.mark.parametrize("shape", [SHAPES[0], SHAPES[2]])
def test_the_force_adds_nothing_to_the_integral_of_f_squared(shape):
    state = on_grids(random_state(*shape))
    rate = rate_of(state, [vmdg.LorentzForce()])["s0"]
    assert (
        abs(np.vdot(state["s0"], rate))
        < 1e-13 * np.vdot(rate, rate) ** 0.5 * np.vdot(state["s0"], state["s0"]) ** 0.5
    )


@pytest.mark.parametrize("method", ["rk4", "ark3"])
def test_landau_damping_has_its_rate(method):
    settings = [
        GRID,
        "species.electrons.modes=[64, 1, 1]",
        f"time.method={method}",
        "time.step=0.02",
    ]
    history = told(lambda: vmdg.load_deck("landau", settings))[1]
    assert fit_growth(history["time"], wave(history), (5, 30)).rate == pytest.approx(
        -0.15336, rel=0.005
    )


def test_waves_are_found_for_a_deck_and_a_simulation_on_a_grid():
    deck = vmdg.load_deck("landau", [GRID, "species.electrons.modes=[64, 1, 1]"])
    for case in (deck, deck.simulation()):
        found = vmdg.waves(case, [5, 0, 0], near=1.4 - 0.15j)
        assert complex(
            found.frequency.values.flat[0], found.growth_rate.values.flat[0]
        ) == pytest.approx(1.41566 - 0.15336j, rel=0.005)


@pytest.mark.filterwarnings("ignore::vmdg.VmdgWarning")
@pytest.mark.parametrize(
    "settings",
    [
        ["boundaries.x=wall"],
        ["boundaries.x=open", "time.conserve_energy=true"],
        [
            "species.electrons.collision_rate=0.3",
            "collisions=[{between=['ions', 'electrons'], rate=0.1}]",
        ],
        ["species.electrons.source={rate=0.1, thermal_speed=0.25}", "fields.cleaning=true"],
        ["time.method=ark3", "time.step=0.02"],
    ],
)
def test_a_grid_and_a_long_series_agree_on_a_smooth_plasma(settings):
    def moments(*own):
        common = [
            *settings,
            "time.end=0.3",
            "species.electrons.hypercollision_rate=0.1",
            "species.electrons.drift=['0.05*sin(x)', '0.05*cos(x)', 0]",
        ]
        return vmdg.sample(run(smooth_deck(1, *common, *own))[0].state, quantities=["heat_flux"])

    grid = moments("species.electrons.modes=[24, 24, 3]", GRID)
    series = moments("species.electrons.modes=[24, 12, 3]")
    for name in ("Ey", "Bz", "density_electrons", "current_y_electrons", "pressure_xx_electrons"):
        assert relative_difference(grid[name], series[name]) < 3e-3


@pytest.mark.filterwarnings("ignore::vmdg.VmdgWarning")
@pytest.mark.parametrize(
    "options", [{"backend": "torch"}, pytest.param("strict", marks=pytest.mark.slow)]
)
def test_every_backend_goes_over_to_a_grid_alike(options):
    options = {"backend": strict_backend(), "kernels": "array"} if options == "strict" else options
    deck = plain_deck(
        "two-stream",
        "mesh.cells=4",
        "constants.ripple=0.3",
        "boundaries.x=wall",
        "fields.background_charge=true",
        "time.end=1.5",
    )
    (found, history), (expected, right) = run(deck, **options), run(deck)
    assert found.state.bases["left"].grids and expected.state.bases["left"].grids
    assert history["energy_electric"] == pytest.approx(right["energy_electric"], rel=1e-3)


@pytest.mark.parametrize("kernels", ENGINES)
def test_what_is_pushed_over_the_ends_of_a_fixed_range_is_in_the_budgets_and_doubted(kernels):
    settings = [
        GRID,
        "species.electrons.velocity_range=[[-0.2, 0.2], [], []]",
        "constants.ripple=0.5",
        "time.step=0.01",
        "time.method=rk4",
        "time.end=3",
    ]
    _, history, said = told(lambda: vmdg.load_deck("landau", settings), kernels=kernels)
    lost, energy = history["outflow_particles_electrons"], history["energy_total"]
    assert abs(lost).max() > 1e-2 and np.ptp(history["particles_electrons"] + lost) < 1e-9
    assert np.ptp(energy) > 0.03 * energy[0] > 1e5 * np.ptp(energy_budget(history))
    assert "Raise species.electrons.velocity_range" in said


def test_the_range_follows_a_plasma_that_is_pushed_far_away():
    settings = [
        GRID,
        "constants.ripple=0",
        "species.electrons.charge=-1e-6",
        "external.E=[-1e5, 0, 0]",
        "time.end=20",
    ]
    simulation, _, said = told(lambda: vmdg.load_deck("landau", settings))
    v = np.linspace(1.7, 2.3, 7)
    f = distribution(simulation.state, "electrons", vx=v).mean("x")
    assert f.values == pytest.approx(np.exp(-50 * (v - 2) ** 2) / np.sqrt(0.02 * np.pi), abs=0.01)
    assert simulation.state.bases["electrons"].modes[0] == 32 and "ends" not in said


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["species.electrons.velocity_basis=mesh"], "velocity_basis"),
        ([GRID, "species.electrons.modes=[8, 1, 1]"], "a grid needs 12 points or more"),
        (["species.electrons.velocity_range=[[-1, 1], [], []]"], "vx is no grid"),
        ([GRID, "species.electrons.velocity_range=[-1, 1]"], r"expected \[low, high\]"),
        ([GRID, "species.electrons.velocity_range=[[1, -1], [], []]"], "1 is not below -1"),
        (
            [GRID, "species.electrons.velocity_range=[[-1, 2], [], []]", "boundaries.x=wall"],
            "symmetric",
        ),
    ],
)
def test_a_grid_that_cannot_be_is_refused(settings, message):
    with pytest.raises(vmdg.InputError, match=message):
        vmdg.load_deck("landau", settings).simulation()


def test_a_grid_works_in_single_precision():
    deck = vmdg.load_deck("landau", [GRID, "constants.ripple=0.01", "time.end=8"])
    single, double = (
        run(deck, precision=own)[1]["energy_electric"] for own in ("float32", "float64")
    )
    assert relative_difference(single, double) < 1e-4
