import itertools
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import weak_form
from support.cases import (
    ENGINES,
    as_simplex,
    full_stack,
    invariant_rates,
    on_grids,
    random_state,
    rate_of,
    relative_difference,
    run,
    smooth_deck,
)

import vmdg
from vmdg.analysis import fit_growth

SIMPLEX = [f"species.{name}.truncation=simplex" for name in ("electrons", "ions")]
SHAPES = [([4], 2, [(6, 5, 4)]), ([3, 2], 2, [(6, 5, 4)]), ([2, 1, 2], 2, [(4, 4, 4)])]


def kept(modes):
    return np.array(
        [
            sum(n / max(count - 1, 1) for n, count in zip(mode, modes, strict=True)) < 1.000001
            or sum(mode) < 3
            for mode in itertools.product(*map(range, modes))
        ]
    ).reshape(modes)


def as_box(state):
    kinds = [kind.in_series(kind.modes) for kind in state.space.species.values()]
    box = vmdg.State.zeros(state.space.with_species(kinds), state.bases)
    for name in box.space.blocks:
        box[name] = state[name]
    return box


@pytest.mark.parametrize(
    ("modes", "count"), [((10, 10, 10), 220), ((8, 8, 1), 36), ((9, 1, 1), 9), ((2, 2, 2), 7)]
)
def test_only_the_simplex_is_stored(modes, count):
    kind = vmdg.Species("ions", 1, 1, modes, truncation="simplex")
    assert vmdg.PhaseSpace(vmdg.Mesh(1, 1, 0), [kind]).size == count + 6


@pytest.mark.parametrize("kernels", ENGINES)
@pytest.mark.parametrize("shape", [*SHAPES[:2], pytest.param(SHAPES[2], marks=pytest.mark.slow)])
def test_rate_is_the_weak_form_with_the_corner_left_empty(shape, kernels):
    state = as_simplex(random_state(*shape, graded=True))
    rate = rate_of(state, full_stack("upwind", 0), kernels)
    for name, expected in weak_form.right_hand_side(as_box(state), True, 0).items():
        expected = expected.reshape(rate[name].shape) * (kept(shape[2][0]) if name == "s0" else 1)
        assert relative_difference(rate[name], expected) < 1e-12


@pytest.mark.parametrize("modes", [(6, 5, 4), (3, 3, 3), (11, 3, 4)])
def test_particles_and_energy_are_conserved(modes):
    state = as_simplex(random_state([4], 2, [modes], boundaries={"x": vmdg.Wall()}))
    rates = invariant_rates(state, full_stack())
    assert abs(rates["particles_s0"]) < 1e-10
    assert abs(rates["energy_total"]) < 1e-10 * abs(rates["energy_electric"])


def test_a_grid_axis_keeps_all_its_points_and_a_wall_reverses_them():
    box = on_grids(random_state([3], 1, [(12, 4, 4)], boundaries={"x": vmdg.Wall()}))
    state, held = as_simplex(box), kept((1, 4, 4))
    assert state.stored("s0").shape[-1] == 12 * 10
    box["s0"] *= held
    expected = rate_of(box, full_stack(rate=0))
    for kernels in ENGINES:
        found = rate_of(state, full_stack(rate=0), kernels)
        assert relative_difference(found["s0"], expected["s0"] * held) < 1e-12
        assert relative_difference(found.fields, expected.fields) < 1e-12


def test_damping_depends_on_the_total_order_alone():
    state = as_simplex(random_state([1], 0, [(7, 7, 7)]))
    order = np.indices((7, 7, 7)).sum(axis=0)
    expected = -2 * order * (order - 1) * (order - 2) / (6 * 5 * 4) * state["s0"]
    assert relative_difference(rate_of(state, [vmdg.Hypercollisions(2)])["s0"], expected) < 1e-13


def test_gyration_about_an_oblique_field_is_exact():
    """After one turn every mode is back, which in a box it is not."""
    space = vmdg.PhaseSpace(
        vmdg.Mesh(1, 1, 0),
        [vmdg.Species("ions", 1, 1, (5, 5, 5), basis_scale=1, truncation="simplex")],
    )
    state = vmdg.State.zeros(space, {"ions": vmdg.HermiteBasis((5, 5, 5), (1, 1, 1))})
    state["ions"] = np.random.default_rng(0).normal(size=(5, 5, 5))
    state.fields[..., 3:] = np.array([1, 2, 2]) / 3
    model = vmdg.Model(state, [vmdg.LorentzForce()], "array")
    turned = solve_ivp(model, (0, 2 * math.pi), state.array, "DOP853", rtol=1e-10, atol=1e-10)
    assert relative_difference(turned.y[:, -1], state.array) < 1e-7


def test_array_operators_see_a_box():
    class Drag:
        def add_rate(self, time, state, rate):
            rate["s0"][..., 1, 0, 0] -= 3 * state["s0"][..., 1, 0, 0]

    state = as_simplex(random_state(*SHAPES[0]))
    rate = rate_of(state, [Drag()])["s0"]
    assert np.count_nonzero(rate) == 4 * 3
    assert np.array_equal(rate[..., 1, 0, 0], -3 * state["s0"][..., 1, 0, 0])


@pytest.mark.parametrize("backend", ["numpy", "torch"])
def test_a_write_into_the_box_of_a_simplex_is_refused_and_a_whole_one_is_kept(backend):
    pytest.importorskip(backend)
    small = "species.electrons.modes=[4, 4, 4]", "species.electrons.truncation=simplex"
    state = vmdg.load_deck("landau", small).simulation(backend=backend, kernels="array").state
    with pytest.raises(ValueError, match="read-only"):
        state["electrons"][..., 0, 0, 0] *= 2
    doubled = 2 * state["electrons"]
    doubled[..., 1, 0, 0] = 0
    state["electrons"] = doubled
    assert state.mean_low_modes("electrons")[0, 0, 0] == pytest.approx(2)


FINE = [f"species.{name}.modes=[8,8,8]" for name in ("electrons", "ions")]
AUTO = [f"species.{name}.hypercollision_rate=auto" for name in ("electrons", "ions")]
GHOST = "{species.ions={thermal_speed=0.25}}"


@pytest.mark.parametrize(
    "settings",
    [
        ["boundaries.x=['wall','open']", "species.ions.collision_rate=0.1"],
        [
            f"boundaries.x=['absorbing',{GHOST}]",
            "species.ions.source={rate=0.1,thermal_speed=0.25}",
        ],
        ["time.method=ark3", "time.step=0.05", "species.ions.mass=100"],
        ["fields.model=electrostatic", "fields.E=[0,0,0]", "fields.B=[0.5,0,1]"],
    ],
)
def test_a_simplex_follows_the_box_that_holds_it(settings):
    """Over a time too short for the corner to matter."""
    ends = []
    for form in ([], SIMPLEX):
        deck = smooth_deck(1, *FINE, *AUTO, *settings, *form)
        deck.integrator = vmdg.RungeKutta(deck.integrator.tableau, step=0.01)
        simulation, history = run(deck, until=0.1)
        low = simulation.state.low_modes("ions")[..., :2, :2, 0]
        ends.append((simulation.state.fields, low, history["outflow_energy"][-1]))
    for found, expected in zip(*ends, strict=True):
        assert relative_difference(found, expected) < 1e-3


def test_a_simplex_resumes_exactly_and_regrids_to_a_box_and_back(tmp_path):
    deck, box = smooth_deck(1, *FINE, *AUTO, *SIMPLEX), smooth_deck(1, *FINE, *AUTO)
    whole, rest, back = (deck.simulation() for _ in range(3))
    whole.run(0.2, [vmdg.Checkpoints(tmp_path / "simplex")])
    first = whole.state.copy()
    vmdg.resume(rest, tmp_path / "simplex")
    for simulation in (whole, rest):
        simulation.run(0.4)
    assert np.array_equal(whole.state.array, rest.state.array)
    assert np.array_equal(vmdg.load_checkpoint(tmp_path / "simplex").array, first.array)

    boxed = box.simulation()
    with pytest.raises(vmdg.InputError, match="truncation.*--regrid"):
        vmdg.resume(boxed, tmp_path / "simplex")
    vmdg.regrid(boxed, tmp_path / "simplex")
    assert relative_difference(boxed.state["ions"], first["ions"]) < 1e-13
    vmdg.Checkpoints(tmp_path / "box").write(boxed)
    vmdg.regrid(back, tmp_path / "box")
    assert relative_difference(back.state.array, first.array) < 1e-13


def test_a_moved_basis_keeps_every_moment_of_the_simplex():
    simulation = smooth_deck(1, *FINE, *SIMPLEX).simulation()
    orders = [(), (0,), (0, 1), (0, 1, 2, 2), (0, 0, 0, 1, 1, 2, 2)]

    def moments():
        state = simulation.state
        return [np.sum(state["ions"] * state.bases["ions"].moment(*own)) for own in orders]

    before = moments()
    simulation.change_bases({"ions": vmdg.HermiteBasis((8, 8, 8), (0.4, 0.3, 0.5), (0.1, 0, 0.05))})
    assert moments() == pytest.approx(before, rel=1e-9, abs=1e-14)


def test_the_whistler_grows_at_its_rate_in_a_simplex():
    deck = vmdg.load_deck("whistler", ["species.electrons.truncation=simplex", "time.end=160"])
    history = run(deck)[1]
    growth = fit_growth(history["time"], np.sqrt(history["fluctuation_magnetic"]), (80, 160))
    assert growth.rate == pytest.approx(0.03419, rel=0.01)
