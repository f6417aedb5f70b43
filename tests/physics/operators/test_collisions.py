import numpy as np
import pytest
from support.cases import (
    ENGINES,
    SHAPES,
    invariant_rates,
    random_state,
    rate_of,
    relative_difference,
)

import vmdg
from vmdg.analysis import distribution


def relaxing(populations, modes, cells=1, degree=0):
    space = vmdg.PhaseSpace(vmdg.Mesh([cells], [1], degree), [vmdg.Species("e", -1, 1, modes)])
    initial = vmdg.InitialState({"e": populations})
    return vmdg.Simulation(
        space,
        [vmdg.DoughertyCollisions(0.5)],
        initial,
        vmdg.RungeKutta("rk4", step=0.02),
        kernels="array",
    )


@pytest.mark.parametrize("kernels", ENGINES)
@pytest.mark.parametrize("shape", [SHAPES[1], SHAPES[2], ([2], 1, [(5, 2, 1)])])
def test_dougherty_collisions_conserve_particles_momentum_and_energy(shape, kernels):
    state = random_state(*shape, graded=True)
    for name in state.bases:
        state[name] *= 0.03
        state[name][..., 0, 0, 0, 0] += 1
    collisions = [vmdg.DoughertyCollisions(2.0)]
    assert abs(rate_of(state, collisions, kernels)["s0"]).max() > 0.1
    assert max(map(abs, invariant_rates(state, collisions, kernels).values())) < 1e-13


def test_an_anisotropy_decays_at_twice_the_rate():
    simulation = relaxing(
        vmdg.Maxwellian(drift=[0.3, 0, 0], thermal_speed=[0.1, 0.12, 0.12]), [4, 4, 4]
    )
    simulation.run(2)
    samples = vmdg.sample(simulation.state)
    assert samples["pressure_yy_e"] - samples["pressure_xx_e"] == pytest.approx(
        0.0044 * np.exp(-2), rel=1e-7
    )


def test_two_beams_relax_to_one_maxwellian():
    beams = [
        vmdg.Maxwellian(density=n, drift=[u, 0, 0], thermal_speed=0.1)
        for n, u in ((0.75, 0.1), (0.25, -0.3))
    ]
    simulation = relaxing(beams, [32, 1, 1])
    simulation.run(12)
    v = np.linspace(-0.8, 0.8, 33)
    exact = np.exp(-(v**2) / (2 * 0.04)) / np.sqrt(2 * np.pi * 0.04)
    assert relative_difference(distribution(simulation.state, "e", vx=v)[0], exact) < 1e-6


@pytest.mark.parametrize(("mode", "value"), [(0, -0.1), (2, -3.0)])
def test_a_cell_without_a_positive_density_and_temperature_has_no_collisions(mode, value):
    state = relaxing(vmdg.Maxwellian(thermal_speed=0.1), [4, 1, 1], cells=4, degree=1).state
    state["e"][:, 0, 3], state["e"][2, 0, mode] = 0.01, value
    rate = vmdg.evaluate(vmdg.DoughertyCollisions(0.5), state)["e"][:, 0, 3, 0, 0]
    assert rate == pytest.approx([-0.015, -0.015, 0, -0.015])


@pytest.mark.parametrize(
    ("order", "expected"), [(3, [0, 0, 0, 0.1, 0.4, 1]), (4, [0, 0, 0, 0, 0.2, 1]), (6, [0] * 6)]
)
def test_hypercollisions_damp_by_falling_factorials(order, expected):
    state = random_state([1], 0, [(6, 3, 1)])
    rate = vmdg.evaluate(vmdg.Hypercollisions(2.0, order), state)
    assert (rate["s0"] / state["s0"])[0, 0, :, 1, 0] == pytest.approx(-2 * np.array(expected))
