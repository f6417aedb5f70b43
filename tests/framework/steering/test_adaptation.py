import numpy as np
import pytest
from scipy import integrate, special
from support import theory
from support.cases import ROOT, SHAPES, plain_deck, random_state, relative_difference, run, told

import vmdg
from vmdg.framework.discretisation.transfer import in_bases


def saturating(name, *overrides):
    return vmdg.load_deck(ROOT / "benchmarks" / f"{name}.toml", overrides)


def test_maxwellian_coefficients_equal_their_defining_integrals():
    basis = vmdg.HermiteBasis([9, 1, 1], [0.5, 1, 1], [0.1, 0, 0])

    def integrand(v, n):
        dual = special.eval_hermite(n, (v - 0.1) / 0.5) / np.sqrt(2.0**n * special.factorial(n))
        return dual * np.exp(-((v - 0.3) ** 2) / (2 * 0.3**2)) / (0.3 * np.sqrt(2 * np.pi))

    expected = [integrate.quad(integrand, -5, 5, args=(n,))[0] for n in range(9)]
    assert basis.maxwellian(0, 0.3, 0.3) == pytest.approx(expected, abs=1e-11)


def test_remap_keeps_particles_momentum_and_energy_in_place():
    state = random_state(*SHAPES[2])
    before = vmdg.invariants(state)
    basis = vmdg.HermiteBasis([4, 3, 3], [1.0, 0.7, 1.3], [0.2, -0.4, 0.1])
    moved = in_bases(state, {"s0": basis}, state.array)
    assert moved.array is state.array
    assert vmdg.invariants(moved) == pytest.approx(before, rel=1e-13, abs=1e-13)


@pytest.mark.parametrize("modes", [(12, 7, 5), (1000, 1, 1)])
def test_remap_takes_a_maxwellian_to_its_direct_projection(modes):
    space = vmdg.PhaseSpace(vmdg.Mesh([3], [2 * np.pi], 2), [vmdg.Species("e", 0, 1, modes)])
    drift = [lambda x: 0.1 * np.sin(x), 0, 0]
    initial = vmdg.InitialState({"e": vmdg.Maxwellian(drift=drift, thermal_speed=0.25)})
    old = vmdg.HermiteBasis(modes, [0.3, 0.3, 0.3])
    new = vmdg.HermiteBasis(modes, [0.39, 0.31, 0.4], [0.02, -0.03, 0])
    moved = in_bases(initial.build_in(space, {"e": old}), {"e": new}, np.zeros(space.size))
    assert relative_difference(moved.array, initial.build_in(space, {"e": new}).array) < 1e-12


def test_many_remaps_at_a_thousand_modes_still_give_the_maxwellian():
    basis = vmdg.HermiteBasis([1000, 1, 1], [0.3, 1, 1])
    coefficients = basis.maxwellian(0, 0.1, 0.25)
    for _ in range(6):
        wider = vmdg.HermiteBasis(
            basis.modes, [1.02 * basis.scale[0], 1, 1], [basis.shift[0] + 0.015, 0, 0]
        )
        coefficients, basis = basis.change_to(wider).dense() @ coefficients, wider
    v = np.linspace(-1, 1, 41)
    exact = np.exp(-((v - 0.1) ** 2) / (2 * 0.25**2)) / (0.25 * np.sqrt(2 * np.pi))
    assert basis.functions(0, v) @ coefficients == pytest.approx(exact, abs=1e-12)


def test_a_plasma_that_neither_heats_nor_accelerates_is_never_remapped():
    assert run(vmdg.load_deck("landau"), until=10)[0].remaps == 0
    sheared = vmdg.load_deck(
        "whistler", ["species.ions.drift=[0, 0, '0.003*sin(x)']", "fields.B=[0,0,0]"]
    )
    sheared.operators = [vmdg.Hypercollisions(1)]
    assert run(sheared, until=3, kernels="array")[0].remaps == 0


@pytest.mark.parametrize(
    ("name", "column", "time", "height", "end"),
    [
        ("two-stream", "energy_electric", 47.42, 0.9363, 80),
        ("filamentation", "energy_magnetic", 58.9, 0.05403, 120),
    ],
)
def test_saturation_matches_gkeyll_and_conserves_energy(name, column, time, height, end):
    simulation, history = run(saturating(name, "time.method=rk4"), until=end, every=0.2)
    peak_time, peak = theory.first_peak(history["time"], history[column])
    assert peak == pytest.approx(height, rel=0.02) and peak_time == pytest.approx(time, abs=0.5)
    assert np.ptp(history["energy_total"]) < 1e-6 * history["energy_total"][0]
    scales = history["basis_scale_x_right"]
    assert scales[-1] == simulation.state.bases["right"].scale[0] > 1.2 * scales[0]


@pytest.mark.parametrize("name", ["two-stream", "filamentation"])
def test_a_fixed_basis_stops_with_advice(name):
    fixed = [f"species.{beam}.adapt_basis=false" for beam in ("right", "left")]
    with pytest.raises(
        vmdg.RunError, match=r"species (right|left) .* along v[xy].*adapt_basis = true"
    ):
        saturating(name, "time.method=rk4", *fixed).simulation().run(120)


@pytest.mark.parametrize(
    ("k", "beams", "end"),
    [
        (0.4, [(0.5, 1.5, 0.4), (0.5, -1.5, 0.4)], 35),
        (0.6, [(0.8, -0.3, 0.3), (0.2, 1.2, 0.25)], 40),
    ],
)
def test_first_saturation_peak_matches_a_grid_solver(k, beams, end):
    def exact(x, v):
        shapes = (
            n * np.exp(-((v - u) ** 2) / (2 * s**2)) / (s * np.sqrt(2 * np.pi)) for n, u, s in beams
        )
        return (1 + 1e-3 * np.cos(k * x)) * sum(shapes)

    plasma = {
        f"beam{i}": vmdg.Maxwellian(
            density=lambda x, n=n: n * (1 + 1e-3 * np.cos(k * x)), drift=[u, 0, 0], thermal_speed=s
        )
        for i, (n, u, s) in enumerate(beams)
    }
    space = vmdg.PhaseSpace(
        vmdg.Mesh([24], [2 * np.pi / k]), [vmdg.Species(n, -1, 1, [32, 1, 1]) for n in plasma]
    )
    history = vmdg.History(0.2)
    vmdg.Simulation(
        space,
        saturating("two-stream").operators[:4] + [vmdg.Hypercollisions(5)],
        vmdg.InitialState(plasma, E="gauss"),
    ).run(end, [history])
    expected = theory.first_peak(*theory.grid_electric_energy(exact, 2 * np.pi / k, 8, end))
    assert theory.first_peak(history["time"], history["energy_electric"]) == pytest.approx(
        expected, rel=0.03
    )


def accelerated(step=None, **options):
    space = vmdg.PhaseSpace(vmdg.Mesh([2], [1], 1), [vmdg.Species("e", -1, 1, [8, 1, 1])])
    initial = vmdg.InitialState({"e": vmdg.Maxwellian(thermal_speed=0.1)}, E=[-0.1, 0, 0])
    stack = [vmdg.HermiteTransport(), vmdg.LorentzForce()]
    return vmdg.Simulation(space, stack, initial, vmdg.RungeKutta("rk4", step=step), **options)


def test_accelerated_electrons_stay_maxwellian_with_eight_modes():
    from vmdg.analysis import distribution

    simulation = accelerated(step=0.05)
    first = simulation.step_limit().step
    simulation.run(10)
    v = np.linspace(0.5, 1.5, 41)
    exact = np.exp(-((v - 1) ** 2) / (2 * 0.1**2)) / (0.1 * np.sqrt(2 * np.pi))
    assert relative_difference(distribution(simulation.state, "e", vx=v)[0], exact) < 1e-4
    assert simulation.step_limit().step < first / 2


def test_a_fixed_step_that_the_new_basis_makes_unstable_stops_the_run():
    with pytest.raises(vmdg.RunError, match="basis of e .* fixed step is no longer stable"):
        accelerated(step=0.9 * accelerated().step_limit().step).run(10)


def test_the_policy_can_be_replaced():
    def coarse(basis, flow, spread):
        return vmdg.HermiteBasis(basis.modes, basis.scale, [round(flow[0], 1), 0, 0])

    simulation = accelerated(basis_policy=coarse)
    simulation.run(3)
    assert simulation.remaps == 3 and simulation.state.bases["e"].shift[0] == 0.3


def test_remaps_compile_nothing_once_the_shift_has_its_diagonal(monkeypatch):
    simulation = accelerated()
    simulation.run(1)
    remaps = simulation.remaps
    monkeypatch.setattr("vmdg.backends.compiler.Compiler.load", lambda *_: pytest.fail("compiled"))
    simulation.run(3)
    assert simulation.remaps > remaps > 0


def test_a_last_stage_is_not_reused_across_a_remap():
    deck = saturating("two-stream", "time.tolerance=1e-3", "constants.ripple=0.2")
    reusing, forgetting = deck.simulation(), deck.simulation()
    reusing.run(3)
    forgetting.run(3, [vmdg.Every(None, lambda s: s.state)])
    assert reusing.remaps > 3 and reusing.progress.evaluations < forgetting.progress.evaluations
    assert np.array_equal(reusing.state.array, forgetting.state.array)


def test_a_change_of_basis_that_fails_changes_nothing():
    class Fussy:
        def terms(self, space, bases):
            if bases["left"].scale[0] == 1:
                raise KeyboardInterrupt
            return []

    deck = saturating("two-stream", "constants.ripple=0.01")
    deck.operators.append(Fussy())
    broken, whole = deck.simulation(), deck.simulation()
    for simulation in (broken, whole):
        simulation.run(0.5)
    wide = vmdg.HermiteBasis([32, 1, 1], [1, 1, 1])
    with pytest.raises(KeyboardInterrupt):
        broken.change_bases({"right": wide, "left": wide})
    for simulation in (broken, whole):
        simulation.run(1)
    assert np.array_equal(broken.state.array, whole.state.array) and broken.remaps == whole.remaps


def test_a_basis_of_few_modes_widens_for_a_hot_spot():
    few = ["species.electrons.modes=[6, 1, 1]", "species.electrons.velocity_basis=hermite"]
    simulation = vmdg.load_deck("landau", few).simulation()
    state = simulation.state
    state["electrons"][0, 0, :, 0, 0] = state.bases["electrons"].maxwellian(0, 0.0, 0.16)
    simulation.run(1e-6)
    # The series of a Maxwellian converges for scales above its thermal speed.
    assert simulation.state.bases["electrons"].scale[0] > 0.16


def test_a_series_survives_a_perpendicular_shock_with_the_compression_of_mhd():
    series = [f"species.{name}.velocity_basis=hermite" for name in ("electrons", "ions")]
    deck = plain_deck("perpendicular-shock", *series)
    simulation = deck.simulation()
    simulation.run(deck.end)
    # Rankine-Hugoniot for an adiabatic index of 2, in Alfven speeds: the flow is 2, the fast
    # wave sqrt(2), and the shock meets the flow at U, where 2 = (2/3) (U - 2/U).
    speed = (3 + np.sqrt(17)) / 2
    behind = simulation.state.fields[8:24, 0, 5].mean()
    assert behind == pytest.approx(speed / (speed - 2), rel=0.1)


def two_beams(k, drift, thermal_speed, modes):
    settings = ["mesh.cells=24", f"mesh.length='2*pi/{k}'"]
    for name, sign in (("right", 1), ("left", -1)):
        settings += [
            f"species.{name}.density='0.5*(1 + 1e-3*cos({k}*x))'",
            f"species.{name}.drift=[{sign * drift}, 0, 0]",
            f"species.{name}.thermal_speed={thermal_speed}",
            f"species.{name}.modes=[{modes}, 1, 1]",
        ]
    return plain_deck("two-stream-long", *settings)


@pytest.mark.slow
def test_a_vortex_of_warm_beams_keeps_the_field_energy_of_a_grid_solver():
    def exact(x, v):
        beams = sum(np.exp(-((v - u) ** 2) / (2 * 0.04**2)) for u in (-0.12, 0.12))
        return (1 + 1e-3 * np.cos(4 * x)) * beams / (0.08 * np.sqrt(2 * np.pi))

    history = told(lambda: two_beams(4, 0.12, 0.04, 64), until=100, every=0.5)[1]
    times, energies = theory.grid_electric_energy(exact, np.pi / 2, 0.55, 100, 0.1)
    for start, end in ((20, 40), (40, 60), (60, 100)):
        found = history["energy_electric"][(start <= history["time"]) & (history["time"] < end)]
        expected = energies[(start <= times) & (times < end)].mean()
        assert found.mean() == pytest.approx(expected, rel=0.08)


def test_a_basis_widens_before_cold_beams_can_blow_it_up():
    simulation, history, _ = told(lambda: two_beams(4.5, 0.12, 0.02, 32))
    assert simulation.time == 150
    # A grid solver's electric energy never passes 2.4e-3.
    assert history["energy_electric"].max() < 4e-3


def test_a_plasma_that_heats_evenly_keeps_the_basis_of_its_maxwellian():
    space = vmdg.PhaseSpace(vmdg.Mesh([2], [1], 1), [vmdg.Species("e", -1, 1, [32, 1, 1])])

    class Heating:
        def terms(self, space, bases):
            yield vmdg.Linear("e", 0.01 * bases["e"].derivative(0) @ bases["e"].derivative(0))

    initial = vmdg.InitialState({"e": vmdg.Maxwellian(thermal_speed=0.1)})
    simulation = vmdg.Simulation(space, [Heating(), vmdg.Hypercollisions()], initial)
    simulation.run(4)
    spread = np.sqrt(0.1**2 + 2 * 0.01 * 4)
    assert 0.85 < simulation.state.bases["e"].scale[0] / (np.sqrt(2) * spread) <= 1
