import numpy as np
import pytest
from support.cases import full_stack, smooth_deck

import vmdg
from vmdg.framework.steering.step_limits import stable_limit


def amplification(tableau, scaled_eigenvalues):
    """The largest of one step, from the series 1 + sum_k z^k b A^(k-1) 1."""
    a, b = np.zeros((len(tableau.b),) * 2), np.array(tableau.b)
    for i, row in enumerate(tableau.a):
        a[i, : len(row)] = row
    series = [sum(b @ np.linalg.matrix_power(a, k)) for k in reversed(range(len(b)))]
    return abs(np.polyval([*series, 1], scaled_eigenvalues)).max()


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
    for tableau in (vmdg.BS3, vmdg.RK4, vmdg.DG84, vmdg.DG124):
        step = model.stability.limit(0, state, vmdg.RungeKutta(tableau)).step
        assert amplification(tableau, 0.9 * step * eigenvalues) < 1 + 1e-5
        assert amplification(tableau, 2.5 * step * eigenvalues) > 1.1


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


@pytest.mark.parametrize(
    ("degree", "modes", "ends"),
    [(0, 24, "periodic"), (1, 6, "open"), (2, 16, "wall"), (4, 10, "periodic")],
)
@pytest.mark.parametrize("tableau", [vmdg.DG84, vmdg.DG124], ids=lambda own: own.name)
def test_a_step_that_streaming_limits_is_stable_and_near_the_limit(degree, modes, ends, tableau):
    settings = [f"mesh.degree={degree}", f"species.electrons.modes=[{modes}, 1, 1]"]
    settings += [f"mesh.cells={36 // (degree + 1)}", "constants.k=60", f"boundaries.x={ends}"]
    settings += [f"time.method={tableau.name}", "constants.ripple=0"]
    deck = vmdg.load_deck("landau", settings)
    deck.operators[:] = [op for op in deck.operators if not isinstance(op, vmdg.MaxwellFlux)]
    simulation = deck.simulation(kernels="array")
    model, start = simulation.model, simulation.state.array
    columns = [model(0, start + 1e-6 * e) - model(0, start) for e in np.eye(start.size)]
    scaled = simulation.choices.step.longest * np.linalg.eigvals(columns) / 1e-6
    assert amplification(tableau, scaled) < 1 + 1e-5 < amplification(tableau, 1.7 * scaled)


def gyrating_noise(cells, degree, modes, drift, B, method):
    """Noise that streams and gyrates in a fixed B, in cells of unit width."""
    species = vmdg.Species("e", -1, 1, modes, adapt_basis=False)
    space = vmdg.PhaseSpace(vmdg.Mesh(cells, cells, degree), [species])
    plasma = {"e": vmdg.Maxwellian(thermal_speed=0.2, drift=drift)}
    state = vmdg.InitialState(plasma, B=B).build(space)
    state["e"][...] += np.random.default_rng(0).normal(size=state["e"].shape)
    operators = [vmdg.HermiteTransport(), vmdg.LorentzForce(), vmdg.Hypercollisions(0.2)]
    return vmdg.Simulation(space, operators, state, method)


@pytest.mark.filterwarnings("ignore::vmdg.VmdgWarning")
@pytest.mark.parametrize(
    ("cells", "case", "tableau"),
    [
        ([32, 32], (2, [8, 8, 3], [0, 0, 0], [0, 0, 0.3]), "bs3"),
        ([32, 32], (1, [7, 7, 7], [0.1, -0.05, 0], [0.1, -0.1, 0.15]), "dg84"),
        ([16, 16, 16], (1, [4, 4, 4], [0, 0, 0], [0, 0.2, -0.2]), "rk4"),
    ],
)
@pytest.mark.slow
def test_a_large_run_takes_a_step_close_to_the_true_limit(cells, case, tableau):
    def growth(step):
        run = gyrating_noise(cells, *case, vmdg.RungeKutta(tableau, step=step))
        first = np.linalg.norm(run.state["e"])
        run.run(40 * step)
        return np.linalg.norm(run.state["e"]) / first

    def stable(cells):
        run = gyrating_noise(cells, *case, vmdg.RungeKutta(tableau))
        stability, state = run.model.stability, run.state
        return stable_limit(stability, stability.sizes(0, state), [], run.integrator, {}, True).step

    step = stable(cells)
    assert step > stable([2] * len(cells))
    assert growth(step) < 1 and growth(1.3 * step) > 10


@pytest.mark.filterwarnings("ignore::vmdg.VmdgWarning")
def test_a_large_run_allows_for_where_its_field_is_strongest():
    case = [32, 32], 2, [8, 8, 3], [0, 0, 0], [0, 0, lambda x: 1 + 0.7 * np.sin(np.pi * x / 16)]
    step = gyrating_noise(*case, vmdg.RungeKutta(tolerance=1e-4)).choices.step.longest
    run = gyrating_noise(*case, vmdg.RungeKutta("bs3", step=step))
    first = np.linalg.norm(run.state["e"])
    run.run(40 * step)
    assert np.linalg.norm(run.state["e"]) < first
