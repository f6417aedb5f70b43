"""Distributions that are no single Maxwellian, and profiles that are thinner than a cell."""

import itertools
import re

import numpy as np
import pytest
from scipy import integrate
from support.cases import plain_deck, relative_difference, run, told

import vmdg
from vmdg.analysis import distribution


def built(f, modes, speed=0.05):
    space = vmdg.PhaseSpace(vmdg.Mesh(1, 1, 0), [vmdg.Species("e", 0, 1, modes)])
    return vmdg.InitialState({"e": vmdg.Distribution(f, thermal_speed=speed)}).build(space)


@pytest.mark.parametrize(
    ("f", "breaks"),
    [
        (lambda vx: 1.0 * (abs(vx - 0.03) < 0.071), [-0.041, 0.101]),
        (lambda vx: np.exp(-200 * vx**2) + 1e-3 * np.exp(-800 * (vx + 2.5) ** 2), [-2.5, 0]),
        (lambda vx: (1 + (vx / 0.08) ** 2) ** -2.5, [0]),
        (lambda vx: np.exp(-abs(vx - 0.1) / 0.05), [0.1]),
        (lambda vx: np.exp(-((vx / 0.002) ** 2)), [-0.01, 0.01]),
        (lambda vx: (vx > 0) * np.exp(-200 * vx**2), [0]),
    ],
    ids=["flat top", "far beam", "kappa", "exponential", "narrow", "half"],
)
def test_a_formula_keeps_its_density_momentum_and_energy(f, breaks):
    ends = [-np.inf, -5, *breaks, 5, np.inf]
    n, p, e = (
        sum(
            integrate.quad(lambda v, k=k: v**k * f(v), *span, epsabs=1e-15)[0]
            for span in itertools.pairwise(ends)
        )
        for k in range(3)
    )
    found = vmdg.invariants(built(f, [24, 1, 1]))
    assert found["particles_e"] == pytest.approx(n, rel=1e-5)
    assert found["momentum_x"] == pytest.approx(p, rel=1e-5, abs=1e-9)
    assert found["energy_kinetic_e"] == pytest.approx(e / 2 + n * 0.05**2, rel=1e-5)


def test_a_flat_top_in_two_velocities_keeps_its_particles():
    box = built(lambda vx, vy: (abs(vx) < 0.11) * (abs(vy) < 0.07), [8, 8, 1])
    disc = built(lambda vx, vy: vx**2 + vy**2 < 0.01, [8, 8, 1])
    assert vmdg.invariants(box)["particles_e"] == pytest.approx(0.22 * 0.14, rel=1e-6)
    assert vmdg.invariants(disc)["particles_e"] == pytest.approx(0.01 * np.pi, rel=1e-3)


def test_a_far_beam_is_held():
    simulation, history, said = told(lambda: plain_deck("far-beam"))
    v = np.linspace(0.15, 0.25, 101)
    beam = distribution(simulation.state, "electrons", vx=v)[0].integrate("vx")
    assert history["particles_electrons"] == pytest.approx(4) and not said
    assert beam == pytest.approx(0.1, rel=0.02)


def test_a_kappa_distribution_gets_a_stable_fit_and_an_account_of_it():
    ripple = (
        "species.electrons.distribution='8/(3*pi*w)*(1 + vx^2/w^2)^(-3)*(1 + 1e-3*cos(pi*x/2))'"
    )
    simulation, history, said = told(
        lambda: plain_deck("kappa", ripple, "fields.E=gauss"), until=100
    )
    v, w = np.linspace(-0.15, 0.15, 31), 0.05 * np.sqrt(3)
    found = distribution(simulation.state, "electrons", vx=v).mean("x")
    assert relative_difference(found, 8 / (3 * np.pi * w) * (1 + v**2 / w**2) ** -3) < 0.01
    assert history["energy_electric"].max() < 1.01 * history["energy_electric"][0]
    assert re.search(r"holds within 20% out to .* thermal speeds", said)


def test_a_ring_is_held_and_its_basis_stays():
    deck = plain_deck("ring", "mesh.cells=4")
    simulation = run(deck, until=3)[0]
    assert deck.initial.projection_errors(deck.mesh, simulation.state.bases)["electrons"] < 5e-3
    assert simulation.remaps == 0


def test_the_basis_holds_what_flows_in():
    _, history, said = told(lambda: plain_deck("beam-inflow"))
    assert history["particles_atoms"][-1] == pytest.approx(0.4, rel=1e-3) and not said


@pytest.mark.parametrize("place", [5, 5.03, 5.25])
def test_a_current_sheet_radiates_alike_wherever_it_sits(place):
    _, history, said = told(lambda: plain_deck("thin-antenna", f"constants.x0={place}"), until=20)
    assert abs(history["probe_wave"][100:]).max() == pytest.approx(5e-4, rel=0.01)
    assert "narrower than a cell" in said


@pytest.mark.parametrize("dimensions", [1, 2])
def test_a_thin_density_keeps_its_particles(dimensions):
    def blob(x, y):
        return np.exp(-((x - 2.31) ** 2 + (y - 1.07 * (dimensions - 1)) ** 2) / 0.01**2)

    mesh = vmdg.Mesh([5] * dimensions, [4] * dimensions)
    space = vmdg.PhaseSpace(mesh, [vmdg.Species("n", 0, 1, [3, 1, 1])])
    with pytest.warns(vmdg.VmdgWarning, match="narrower than a cell"):
        state = vmdg.InitialState({"n": vmdg.Maxwellian(density=blob, thermal_speed=1)}).build(
            space
        )
    expected = (0.01 * np.sqrt(np.pi)) ** dimensions
    assert vmdg.invariants(state)["particles_n"] == pytest.approx(expected, rel=1e-4)


def test_a_thin_absorber_takes_its_integral_and_never_gives():
    space = vmdg.PhaseSpace(vmdg.Mesh(4, 4), [])
    layer = vmdg.AbsorbingLayer(lambda x: 50.0 * (abs(x - 1.13) < 0.01))
    state = vmdg.InitialState(E=[0, 1, 0]).build(space)
    assert layer.power(0, state) == pytest.approx(-1, rel=1e-3)
    for seed in range(20):
        state.array[:] = np.random.default_rng(seed).normal(size=space.size)
        assert layer.power(0, state) < 0


@pytest.mark.slow
def test_a_ring_starts_in_the_basis_of_its_own_width_and_saturates_on_a_grid():
    # Faster particles shorten the run, and leave the instability as it is.
    quick = [
        "constants.a=0.03",
        "species.electrons.thermal_speed=[0.06, 0.06, 0.01]",
        "mesh.cells=8",
    ]
    deck = plain_deck("ring", *quick)
    first = deck.initial.build(deck.space())
    assert first.bases["electrons"].scale[:2] == pytest.approx([0.03, 0.03], rel=0.01)
    simulation, history = run(deck, until=950, every=10)
    scale, energy = history["basis_scale_x_electrons"], history["energy_electric"]
    assert scale[30] == scale[0] and simulation.state.bases["electrons"].grids
    assert energy.max() > 1e6 * energy[1] and energy[-10:].mean() < energy.max() / 2
