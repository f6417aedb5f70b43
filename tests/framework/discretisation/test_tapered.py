"""A tapered basis holds f, its moments and its derivative as the usual one does."""

import attrs
import numpy as np
import pytest
from scipy import stats
from support.cases import full_stack, invariant_rates, random_state, tapered

import vmdg

NARROW = vmdg.HermiteBasis([64, 1, 1], [0.05, 1, 1], [0.01, 0, 0], taper=[0.78, 0, 0])
BEAM = stats.norm(0.04, 0.05)
V = np.linspace(-0.5, 0.5, 101)


def test_it_holds_a_maxwellian_for_which_the_usual_series_diverges():
    def error(basis):
        return np.abs(basis.functions(0, V) @ basis.maxwellian(0, 0.04, 0.05) - BEAM.pdf(V)).max()

    assert error(NARROW) < 1e-7 and error(attrs.evolve(NARROW, taper=[0, 0, 0])) > 1


def test_its_matrices_multiply_by_v_take_its_size_and_differentiate():
    beam, functions = NARROW.maxwellian(0, 0.04, 0.05), NARROW.functions(0, V)
    velocity, slope = NARROW.velocity(0), -(V - 0.04) / 0.05**2 * BEAM.pdf(V)
    assert functions @ velocity.dense() @ beam == pytest.approx(V * BEAM.pdf(V), abs=1e-7)
    assert functions @ NARROW.derivative(0).dense() @ beam == pytest.approx(slope, abs=1e-4)
    # A beam that only moves one way has |v| f = v f.
    fast = NARROW.maxwellian(0, 0.15, 0.025)
    assert abs(velocity).dense() @ fast == pytest.approx(velocity.dense() @ fast, abs=1e-5)


@pytest.mark.parametrize("order", range(5))
def test_its_moments_are_those_of_the_maxwellian(order):
    moment = NARROW.moment(*[0] * order).ravel() @ NARROW.maxwellian(0, 0.04, 0.05)
    assert moment == pytest.approx(BEAM.moment(order), rel=1e-13 if order < 3 else 1e-8)


@pytest.mark.parametrize("taper", [0, 0.6])
def test_a_change_of_basis_either_way_keeps_a_maxwellian(taper):
    other = vmdg.HermiteBasis([64, 1, 1], [0.075, 1, 1], [0.03, 0, 0], taper=[taper, 0, 0])
    for old, new in ((NARROW, other), (other, NARROW)):
        moved = old.change_to(new).dense() @ old.maxwellian(0, 0.04, 0.05)
        assert moved[:3] == pytest.approx(new.maxwellian(0, 0.04, 0.05)[:3], abs=1e-14)
        assert new.functions(0, V) @ moved == pytest.approx(BEAM.pdf(V), abs=1e-6)


def test_an_electric_field_conserves_particles_and_energy_of_any_coefficients():
    state = tapered(random_state([5], 2, [(33, 1, 1)]))
    state.fields[..., 1:] = 0
    rates = invariant_rates(state, full_stack())
    assert abs(rates["energy_electric"]) > 0.1
    assert abs(rates["particles_s0"]) < 1e-10 and abs(rates["energy_total"]) < 1e-10


def test_a_taper_must_be_below_one_and_along_a_periodic_axis():
    with pytest.raises(vmdg.InputError, match="from 0 to below 1"):
        attrs.evolve(NARROW, taper=[1, 0, 0])
    simulation = vmdg.load_deck("landau", ["boundaries.x=open"]).simulation()
    basis = attrs.evolve(simulation.state.bases["electrons"], taper=[0.6, 0, 0])
    with pytest.raises(vmdg.InputError, match="needs a periodic x"):
        simulation.change_bases({"electrons": basis})
