import numpy as np
import pytest
from support.cases import relative_difference, run, smooth_deck

import vmdg
from vmdg.analysis import fit_frequency


def light(mesh, flux, **fields):
    space = vmdg.PhaseSpace(mesh, [])
    return vmdg.Simulation(
        space, [vmdg.MaxwellFlux(flux)], vmdg.InitialState(**fields), vmdg.RungeKutta("rk4")
    )


def test_a_conducting_cavity_rings_at_its_exact_frequency():
    mesh = vmdg.Mesh([6, 6], [1, 2], 2, boundaries={"x": vmdg.Wall(), "y": vmdg.Wall()})
    simulation = light(
        mesh, "central", E=[0, 0, lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y / 2)]
    )
    history = vmdg.History(0.05, probes=[vmdg.Probe("p", "Ez", at=[0.4, 0.9])])
    simulation.run(8, [history])
    assert fit_frequency(history["time"], history["probe_p"]) == pytest.approx(
        np.pi * np.hypot(1, 0.5), rel=2e-4
    )


@pytest.mark.parametrize("flux", ["central", "upwind"])
def test_a_light_pulse_leaves_through_open_boundaries(flux):
    mesh = vmdg.Mesh([40], [10], 2, boundaries={"x": vmdg.Open()})
    simulation = light(mesh, flux, E=[0, lambda x: np.exp(-2 * (x - 5) ** 2), 0])
    before = vmdg.invariants(simulation.state)["energy_total"]
    simulation.run(9)
    assert vmdg.invariants(simulation.state)["energy_total"] < 1e-5 * before


def test_particles_leave_through_open_boundaries_and_the_reservoir_stays():
    space = vmdg.PhaseSpace(
        vmdg.Mesh([20], [10], 2, boundaries={"x": vmdg.Open()}),
        [vmdg.Species("n", 0, 1, [8, 1, 1])],
    )
    cloud = vmdg.Maxwellian(
        density=lambda x: 1 + np.exp(-((x - 5) ** 2)),
        drift=[lambda x: 1 + 0.3 * np.exp(-((x - 5) ** 2)), 0, 0],
        thermal_speed=0.1,
    )
    simulation = vmdg.Simulation(space, [vmdg.HermiteTransport()], vmdg.InitialState({"n": cloud}))
    simulation.run(40)
    samples = vmdg.sample(simulation.state)
    assert simulation.remaps > 0
    assert (
        abs(samples["density_n"] - 1).max() < 1e-6
        and abs(samples["pressure_xx_n"] - 0.01).max() < 1e-6
    )


@pytest.mark.parametrize(
    ("degree", "graded", "kernels"),
    [(1, False, "fused"), (1, True, "array"), (2, False, "fused"), (2, True, "fused")],
)
@pytest.mark.slow
def test_ghost_states_that_carry_an_exact_solution_give_the_full_order(degree, graded, kernels):
    def pulse(x, t):
        return np.sin(3 * (x - t))

    # A Gaussian cloud that streams freely stays a Maxwellian at each point.
    def spread(t):
        return 1 + 0.25 * t**2

    cloud = vmdg.Maxwellian(
        density=lambda x, t: np.exp(-(x**2) / (2 * spread(t))) / np.sqrt(spread(t)),
        drift=[lambda x, t: 0.25 * x * t / spread(t), 0, 0],
        thermal_speed=[lambda t: 0.5 / np.sqrt(spread(t)), 0.5, 0.5],
    )
    exact, errors = vmdg.InitialState({"n": cloud}, E=[0, pulse, 0], B=[0, 0, pulse]), []
    for cells in (32, 64):
        edges = {"x": lambda s: -1 + 1.5 * s + s**2} if graded else None
        mesh = vmdg.Mesh(
            [cells],
            [2.5],
            degree,
            origin=[-1],
            edges=edges,
            boundaries={"x": vmdg.GhostState(exact)},
        )
        space = vmdg.PhaseSpace(mesh, [vmdg.Species("n", 0, 1, [20, 1, 1], adapt_basis=False)])
        stack = [vmdg.HermiteTransport(), vmdg.MaxwellFlux("upwind")]
        simulation = vmdg.Simulation(
            space, stack, exact, vmdg.RungeKutta("dopri5", step=0.1 / cells), kernels=kernels
        )
        simulation.run(0.3)
        x, samples = vmdg.sample_points(space)["x"], vmdg.sample(simulation.state)
        density = cloud.density({"x": x, "t": 0.3})
        errors.append(
            [np.std(samples["Ey"] - pulse(x, 0.3)), np.std(samples["density_n"] - density)]
        )
    assert np.log2(np.divide(*errors)) == pytest.approx([degree + 1] * 2, abs=0.3)


def test_a_wall_acts_as_the_mirror_image_of_the_box():
    symmetric = [
        "fields.E=[0, '0.2*sin(x)', 0]",
        "fields.B=[0, '0.3*cos(x)', '1 + 0.2*cos(x)']",
        "time.step=0.02",
        *(
            f"species.{kind}.drift=['0.05*sin(x)', '0.05*cos(x)', 0]"
            for kind in ("electrons", "ions")
        ),
    ]
    # Across a mirror tangential E is even and B odd; across a conductor it is the other way
    # round. Neutral particles and light are each symmetric on their own.
    symmetric += [f"species.{kind}.charge=0" for kind in ("electrons", "ions")]
    periodic = run(smooth_deck(1, *symmetric, "mesh.cells=8"))[0].state
    walled = run(smooth_deck(1, *symmetric, "mesh.cells=4", "mesh.length=pi", "boundaries.x=wall"))[
        0
    ].state
    for name in ("electrons", "fields"):
        assert relative_difference(walled[name], periodic[name][:4]) < 1e-12


def test_the_basis_keeps_zero_shift_towards_a_wall():
    drifting = ["boundaries.x=wall", "species.ions.drift=[0.1, 0.1, 0]"]
    history = run(smooth_deck(1, *drifting))[1]
    assert not history["basis_shift_x_ions"].any() and history["basis_shift_y_ions"][
        0
    ] == pytest.approx(0.1)
    with pytest.raises(vmdg.InputError, match="basis_shift: must be 0 along x"):
        smooth_deck(1, *drifting, "species.ions.basis_shift=[0.1, 0, 0]").simulation()
