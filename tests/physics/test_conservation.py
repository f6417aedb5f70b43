import numpy as np
import pytest
from support import weak_form
from support.cases import (
    ENGINES,
    SHAPES,
    full_stack,
    invariant_rates,
    random_state,
    run,
    smooth_deck,
)

import vmdg


def assert_conserved(rates, names):
    scale = max(abs(rates[name]) for name in rates if name.startswith("energy_"))
    assert scale > 1e-2
    for name in names:
        assert abs(rates[name]) < 1e-12 * scale, name


@pytest.mark.parametrize("kernels", ENGINES)
@pytest.mark.parametrize("dimensions", SHAPES)
@pytest.mark.parametrize("walled", [False, True])
def test_central_flux_conserves_particles_and_energy(dimensions, walled, kernels):
    walls = dict.fromkeys("xyz"[:dimensions], vmdg.Wall()) if walled else None
    state = random_state(*SHAPES[dimensions], graded=True, boundaries=walls)
    rates = invariant_rates(state, full_stack("central"), kernels)
    assert_conserved(rates, ["energy_total", "particles_s0", "particles_s1"])


@pytest.mark.parametrize("dimensions", SHAPES)
def test_upwind_flux_dissipates_exactly_the_jump_term(dimensions):
    state = random_state(*SHAPES[dimensions])
    rates = invariant_rates(state, full_stack("upwind"), "fused")
    assert rates["energy_total"] == pytest.approx(-weak_form.jump_dissipation(state), rel=1e-11)


def test_momentum_error_falls_with_the_mesh():
    errors = []
    for cells in (8, 16):
        deck = smooth_deck(
            1,
            f"mesh.cells={cells}",
            "species.ions.thermal_speed=0.1",
            "fields.B=[0.5, 'cos(x + 1)', 'sin(2*x)']",
            "time.step=0.01",
        )
        history = run(deck, until=2)[1]
        errors.append(max(np.ptp(history[f"momentum_{axis}"]) for axis in "xyz"))
    assert errors[1] < errors[0] / 8


def test_invariants_and_moments_of_a_maxwellian_have_their_closed_forms():
    kind = vmdg.Species(
        "a", 2, 3, [5, 4, 3], basis_scale=[0.3, 0.4, 0.6], basis_shift=[0.1, 0, -0.1]
    )
    space = vmdg.PhaseSpace(vmdg.Mesh([2, 3], [2, 5], 1), [kind], wpe_over_wce=2)
    drift, speed = np.array([0.2, -0.1, 0.05]), np.array([0.2, 0.3, 0.4])
    plasma = {"a": vmdg.Maxwellian(density=1.5, drift=drift, thermal_speed=speed)}
    state = vmdg.InitialState(plasma, E=[0, 0.4, 0], B=[0, 0, 3]).build(space)
    found, samples = vmdg.invariants(state), vmdg.sample(state)
    assert found["particles_a"] == pytest.approx(15)
    assert found["energy_kinetic_a"] == pytest.approx(15 * 3 * (drift @ drift + speed @ speed) / 2)
    assert (found["energy_electric"], found["energy_magnetic"]) == pytest.approx((0.2, 11.25))
    assert [found[f"momentum_{a}"] for a in "xyz"] == pytest.approx(45 * drift + [3, 0, 0])
    assert samples["current_y_a"] == pytest.approx(np.full((4, 6), 2 * 1.5 * -0.1))
    assert samples["pressure_zz_a"] == pytest.approx(np.full((4, 6), 3 * 1.5 * 0.16))
    assert abs(samples["pressure_xy_a"]).max() < 1e-15


def test_relaxation_keeps_the_whistlers_energy_through_saturation():
    deck = vmdg.load_deck("whistler", ["time.conserve_energy=true", "mesh.cells=6"])
    history = run(deck, until=300, every=10)[1]
    assert history["fluctuation_magnetic"].max() > 1e-3
    assert np.ptp(history["energy_total"]) < 1e-13 * history["energy_total"][0]


def test_relaxation_keeps_the_energy_of_a_standing_wave():
    deck = vmdg.load_deck(
        "landau",
        [
            "time.conserve_energy=true",
            "constants.ripple=0.1",
            "time.method=bs3",
            "time.tolerance=1e-4",
        ],
    )
    history = run(deck, until=10, every=1)[1]
    assert np.ptp(history["energy_total"]) < 1e-12 * history["energy_total"][0]


@pytest.mark.parametrize("setting", ["constants.ripple=0", "species.electrons.charge=0"])
def test_relaxation_leaves_a_quiet_or_field_free_plasma_alone(setting):
    overrides = [setting, "fields.E=[0, 0, 0]", "time.method=rk4"]
    plain = run(vmdg.load_deck("landau", overrides), until=1)[0]
    relaxed = run(vmdg.load_deck("landau", [*overrides, "time.conserve_energy=true"]), until=1)[0]
    assert relaxed.time == 1 and abs(relaxed.state.array - plain.state.array).max() < 1e-15
