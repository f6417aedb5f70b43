import numpy as np
import pytest
from support.cases import full_stack, smooth_deck

import vmdg


@pytest.mark.parametrize("seed", range(8))
def test_step_limit_is_stable_and_within_a_factor_of_the_true_one(seed):
    random, dimensions = np.random.default_rng(seed), 1 + seed % 2
    mesh = vmdg.Mesh(
        [[4], [2, 2]][seed % 2], [10 ** random.uniform(-0.3, 1)] * dimensions, 1 + seed % 3 // 2
    )
    space = vmdg.PhaseSpace(mesh, [vmdg.Species("e", -1, 1, [4, 4, 1])])
    plasma = {"e": vmdg.Maxwellian(thermal_speed=10 ** random.uniform(-1, 0))}
    state = vmdg.InitialState(plasma, B=random.normal(size=3)).build(space)
    model = vmdg.Model(
        state, full_stack(["central", "upwind"][seed // 4], 10 ** random.uniform(-1, 1)), "array"
    )
    rest = model(0, state.array)
    eigenvalues = (
        np.linalg.eigvals([model(0, state.array + 1e-6 * e) - rest for e in np.eye(space.size)])
        / 1e-6
    )
    a, b = np.zeros((8, 8)), np.array(vmdg.DG84.b)
    for i, row in enumerate(vmdg.DG84.a):
        a[i, : len(row)] = row
    for tableau, series in (
        (vmdg.BS3, [1 / 6, 1 / 2, 1, 1]),
        (vmdg.RK4, [1 / 24, 1 / 6, 1 / 2, 1, 1]),
        (vmdg.DG84, [*(sum(b @ np.linalg.matrix_power(a, k)) for k in range(7, -1, -1)), 1]),
    ):
        step = model.stability.limit(0, state, vmdg.RungeKutta(tableau)).step
        assert abs(np.polyval(series, 0.9 * step * eigenvalues)).max() < 1 + 1e-5
        assert abs(np.polyval(series, 2.5 * step * eigenvalues)).max() > 1.1


def test_limit_has_the_known_courant_number_of_upwind_dg():
    space = vmdg.PhaseSpace(vmdg.Mesh([10], [10], 2), [])
    simulation = vmdg.Simulation(
        space, [vmdg.MaxwellFlux("upwind")], vmdg.InitialState(), kernels="array"
    )
    # Cockburn and Shu's table: 0.209 for degree 2 and third order.
    assert simulation.step_limit().step == pytest.approx(0.209, rel=0.02)
    assert simulation.step_limit().cause == "MaxwellFlux on fields"


@pytest.mark.parametrize(("degree", "courant"), [(0, 1.3926), (1, 0.464), (2, 0.235), (3, 0.145)])
def test_rk4_has_its_known_courant_numbers(degree, courant):
    space = vmdg.PhaseSpace(vmdg.Mesh([10], [10], degree), [])
    model = vmdg.Model(state := vmdg.InitialState().build(space), [vmdg.MaxwellFlux("upwind")])
    limit = model.stability.limit(0, state, vmdg.RungeKutta("rk4"))
    assert limit.step == pytest.approx(courant, rel=0.02)


def test_limit_follows_the_smallest_cell():
    graded = smooth_deck(1, "mesh.edges.x=[0, 0.01, 1, 2, 3, 4, 5, '2*pi']").simulation()
    uniform = smooth_deck(1, "mesh.length=0.07", "fields.E=[0,0,0]").simulation()
    assert graded.step_limit().step == pytest.approx(uniform.step_limit().step, rel=0.01)


def test_a_step_a_little_too_long_warns_and_then_gets_the_blame():
    limit = smooth_deck(1).simulation().step_limit().step
    with pytest.warns(vmdg.VmdgWarning, match="above the stable step"):
        simulation = smooth_deck(1, f"time.step={2.5 * limit}", *FIXED_BASES).simulation()
    with pytest.raises(vmdg.RunError, match=r"at t = .*no longer finite.*time\.step"):
        simulation.run(1000)
    assert np.isfinite(simulation.state.array).all()


FIXED_BASES = ("species.electrons.adapt_basis=false", "species.ions.adapt_basis=false")


@pytest.mark.parametrize("width", [0.3, 3, 30])
def test_light_in_a_cold_plasma_limits_the_step_at_its_own_frequency(width):
    space = vmdg.PhaseSpace(vmdg.Mesh([16], [16 * width], 0), [vmdg.Species("e", -1, 1, [3, 3, 1])])
    state = vmdg.InitialState({"e": vmdg.Maxwellian(thermal_speed=1e-4)}).build(space)
    model = vmdg.Model(state, full_stack(rate=0), "array")
    # Central differences carry light at c k = 1 / width at the most, and rk4 reaches sqrt(8).
    true = np.sqrt(8) / np.hypot(1 / width, 1)
    assert 0.78 * true < model.stability.limit(0, state, vmdg.RungeKutta("rk4")).step <= true
