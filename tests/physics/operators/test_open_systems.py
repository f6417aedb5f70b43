"""Absorbing walls, sources, collisions between species, cleaning, and their budgets."""

import numpy as np
import pytest
from scipy import special
from support.cases import ENGINES, invariant_rates, run, smooth_deck

import vmdg
from vmdg.io.history import energy_budget


def test_free_streaming_through_absorbing_walls_has_its_closed_form():
    deck = vmdg.parse_deck("""
mesh = {cells = 32, length = 1}
boundaries.x = "absorbing"
time.end = 2
species.n = {charge = 0, mass = 1, modes = [64, 1, 1], thermal_speed = 0.2, adapt_basis = false}
""")
    history = run(deck, every=0.5)[1]
    s = 0.2 * np.sqrt(2) * history["time"][1:]
    left = special.erf(1 / s) - s / np.sqrt(np.pi) * (1 - np.exp(-1 / s**2))
    assert history["particles_n"][1:] == pytest.approx(left, rel=0.01)
    assert history["particles_n"] + history["outflow_particles_n"] == pytest.approx(1, abs=1e-14)


SOURCES = [
    f"species.{name}.source={{rate='0.1*(1 + sin(x - t))', thermal_speed=0.25, drift=[0, 0.05, 0]}}"
    for name in ("electrons", "ions")
]


@pytest.mark.parametrize(
    ("dimensions", "settings"),
    [
        (1, ["boundaries.x=absorbing", "time.method=rk4"]),
        (1, ["boundaries.x=['wall', 'open']", "fields.flux=upwind", "time.method=ark3"]),
        (2, ["boundaries.y=['absorbing', {E=['0.1*sin(t)', 0, 0]}]", "fields.flux=upwind"]),
    ],
)
def test_budgets_close(dimensions, settings):
    errors = []
    for step in (0.02, 0.01):
        deck = smooth_deck(dimensions, *SOURCES, *settings, "fields.E=gauss", f"time.step={step}")
        history = run(deck, until=0.5)[1]
        net = history["source_particles_ions"] - history["outflow_particles_ions"]
        assert history["particles_ions"] - net == pytest.approx(
            history["particles_ions"][0], rel=1e-13
        )
        assert (
            abs(history["outflow_energy"][-1]) > 1e-3 and history["source_particles_ions"][-1] > 0.1
        )
        errors.append(np.ptp(energy_budget(history)) / history["energy_total"][0])
    assert errors[1] < 1e-6 and errors[0] > 6 * errors[1]
    assert history["flux_dissipation"].any() == ("fields.flux=upwind" in settings)


def test_two_absorbing_walls_stay_at_one_potential():
    lopsided = ["boundaries.x=absorbing", "fields.E=gauss", "species.ions.drift=[0.1, 0, 0]"]
    field = run(smooth_deck(1, *lopsided))[0].state.fields[:, 0, 0]
    assert abs(field.mean()) < 1e-8 * abs(field).max()


def test_sources_that_make_charge_are_doubted():
    with pytest.warns(vmdg.VmdgWarning, match="net charge"):
        smooth_deck(1, SOURCES[0])
    assert not smooth_deck(1, *SOURCES).doubts


@pytest.mark.parametrize("kernels", ENGINES)
def test_collisions_between_species_conserve(kernels):
    deck = smooth_deck(1, "species.ions.density=2 + sin(x)", "species.ions.thermal_speed=0.1")
    state = deck.initial.build(deck.space())
    rates = invariant_rates(state, [vmdg.CollisionsBetween("electrons", "ions", 1)], kernels)
    assert abs(rates["energy_kinetic_ions"]) > 0.01
    for name in ("energy_total", "momentum_x", "momentum_y", "particles_ions"):
        assert abs(rates[name]) < 1e-13


def uniform_pair(mass, extra, charge=0):
    return vmdg.parse_deck(f"""
mesh = {{cells = 1, length = 1e3, degree = 0}}
time.end = 1
{extra}
[species.e]
charge = {-charge}
mass = 1
modes = [6, 3, 3]
thermal_speed = 0.1
[species.i]
charge = {charge}
mass = {mass}
modes = [6, 3, 3]
thermal_speed = "0.05/sqrt({mass})"
[[collisions]]
between = ["e", "i"]
rate = 0.5
""")


@pytest.mark.parametrize("mass", [3, 1836])
def test_drifts_and_temperatures_relax_at_the_analytic_rates(mass):
    deck = uniform_pair(mass, "")
    found = vmdg.sample(run(deck, until=4)[0].state)
    gap = found["pressure_xx_e"] - found["pressure_xx_i"]
    assert np.log(gap / 0.0075) == pytest.approx(-4 * 4 * 0.5 / (1 + mass), rel=1e-3)

    drifting = vmdg.parse_deck(deck.text, ["species.e.drift=[0.01, 0, 0]"])
    state = run(drifting, until=2)[0].state
    flows = [state.bases[n].mean_and_variance(0, state[n][0, 0, :3, 0, 0])[0] for n in "ei"]
    assert flows[0] - flows[1] == pytest.approx(0.01 * np.exp(-(1 + 1 / mass)), rel=1e-3)


def test_electron_ion_collisions_give_ohms_law():
    deck = uniform_pair(1836, "external.E = [1e-3, 0, 0]", charge=1)
    deck.operators = [op for op in deck.operators if not isinstance(op, vmdg.PlasmaCurrent)]
    found = vmdg.sample(run(deck, until=25, every=25)[0].state)
    assert found["current_x_e"] + found["current_x_i"] == pytest.approx(1e-3 / 0.5, rel=1e-3)


def test_cleaning_removes_both_errors_and_leaves_a_sound_wave_alone():
    broken = ["fields.E=['0.1*sin(2*x)', 0, 0]", "fields.B=['0.1*sin(2*x)', 0, 1]", "mesh.cells=8"]
    history = run(smooth_deck(1, *broken, "fields.cleaning=true"), until=60, every=60)[1]
    for column in ("gauss_error", "div_b_error"):
        assert history[column][1] < 0.1 * history[column][0]
    plain, cleaned = (
        run(vmdg.load_deck("landau", [f"fields.cleaning={flag}"]), until=10)[1]["probe_wave_im"]
        for flag in (False, True)
    )
    assert cleaned == pytest.approx(plain, abs=1e-3 * abs(plain[-20:]).max())
