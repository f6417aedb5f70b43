import numpy as np
import pytest
import xarray as xr
from scipy.integrate import simpson

import vmdg
from vmdg import analysis

SHEARED = """
[mesh]
cells = [12, 10]
length = ["2*pi", "2*pi"]
degree = 3
[fields]
B = [1, 0, 0]
[species.Ions]
charge = 0
mass = 2
modes = [6, 6, 3]
density = "1 + 0.2*cos(y)"
drift = ["0.02*sin(x)", "0.03*cos(x) + 0.01*sin(y)", 0]
thermal_speed = [0.1, 0.2, 0.3]
[time]
end = 1
"""


def sampled(state, *quantities):
    points = vmdg.sample_points(state.space)
    found = vmdg.sample(state, quantities=quantities)
    return xr.Dataset({name: (list(points), own) for name, own in found.items()}, points)


def test_pressure_strain_and_agyrotropy_have_their_closed_forms():
    deck = vmdg.parse_deck(SHEARED)
    data = sampled(deck.initial.build(deck.space()), "pressure_strain", "agyrotropy")
    xx, yy, zz = (2 * (1 + 0.2 * np.cos(data.y)) * speed**2 for speed in (0.1, 0.2, 0.3))
    along_x, along_y, mean = 0.02 * np.cos(data.x), 0.01 * np.cos(data.y), (xx + yy + zz) / 3
    assert abs(data.p_theta_Ions + mean * (along_x + along_y)).max() < 5e-6
    assert abs(data.pi_d_Ions + (xx - mean) * along_x + (yy - mean) * along_y).max() < 5e-6
    # Turned by 45 degrees about B, the tensor has P_22 = P_33 and P_23 = (zz - yy) / 2.
    across = (yy + zz) / 2
    expected = (zz - yy) / 2 / np.sqrt(across**2 + 2 * across * xx)
    assert abs(data.agyrotropy_Ions - expected).max() < 1e-4


def test_a_tensor_that_is_gyrotropic_about_an_oblique_field_has_no_agyrotropy():
    settings = ["fields.B=[1, 1, 0]", "species.Ions.thermal_speed=[0.1, 0.1, 0.1]"]
    deck = vmdg.parse_deck(SHEARED, [*settings, "species.Ions.drift=[0, 0, 0]"])
    state = deck.initial.build(deck.space())
    # P_xy = 0.3 P leaves (1.3, 0.7, 1) P along (1, 1, 0), (1, -1, 0) and z.
    state["Ions"][..., 1, 1, 0] = 0.3 * state["Ions"][..., 0, 0, 0]
    expected = 0.15 / np.sqrt(0.85**2 + 2 * 0.85 * 1.3)
    assert sampled(state, "agyrotropy").agyrotropy_Ions.values == pytest.approx(expected)
    state["Ions"][..., 0, 0, 2] = -0.3 / np.sqrt(2) * state["Ions"][..., 0, 0, 0]
    assert sampled(state, "agyrotropy").agyrotropy_Ions.max() < 1e-7


def test_pressure_strain_is_the_rate_of_heating():
    simulation, heat, rates = vmdg.parse_deck(SHEARED).simulation(), [], []

    def measure(simulation):
        data = sampled(simulation.state, "pressure_strain").mean()
        heat.append(sum(float(data[f"pressure_{a}{a}_Ions"]) for a in "xyz") / 2)
        rates.append([float(data.pi_d_Ions), float(data.p_theta_Ions)])

    simulation.run(4, [vmdg.Every(0.5, measure)])
    parts = simpson(np.array(rates), dx=0.5, axis=0)
    assert parts.sum() == pytest.approx(heat[-1] - heat[0], rel=0.005)
    assert np.abs(parts).min() > 0.1 * abs(parts.sum())


def test_the_flux_function_is_the_vector_potential(tmp_path):
    settings = [
        "fields.B=[0, 0, 1]",
        "fields.vector_potential=[0, 0, 'log(cosh(x - 3)) + sin(x)*cos(y)/5']",
    ]
    settings += ["boundaries.x=wall", "mesh.edges.x='pi*(s + s^2)'", "mesh.cells=[20, 10]"]
    vmdg.run_deck(vmdg.parse_deck(SHEARED, [*settings, "time.end=0.01"]), tmp_path)
    flux = analysis.flux_function(analysis.open_run(tmp_path).snapshot(0))
    exact = np.log(np.cosh(flux.x - 3)) + np.sin(flux.x) * np.cos(flux.y) / 5
    assert np.ptp((flux - exact).values) < 1e-3
    assert analysis.plot(tmp_path, quantity="flux_function").axes[0].collections


@pytest.fixture(scope="module")
def landau(tmp_path_factory):
    folder = tmp_path_factory.mktemp("landau")
    settings = ["constants.k=3", "species.electrons.modes=[512, 1, 1]", "time.end=120"]
    settings += ["output.snapshot_every=7", "output.phase_space=vx", "output.quantities=work"]
    settings += ["probes.here={quantity='f_vx_electrons', at=[0.3]}", "units.density='5 cm^-3'"]
    vmdg.run_deck(vmdg.load_deck("landau", [*settings, "accuracy.estimate=false"]), folder)
    return folder


def crossing(correlation):
    """Where it rises through zero, between its lowest and its highest value at v > 0."""
    right = correlation.sel(vx=slice(0.2, None))
    between = right.sel(vx=slice(float(right.idxmin()), float(right.idxmax())))
    return np.interp(0, between, between.vx)


def test_the_correlation_integrates_to_the_work(landau):
    run = analysis.open_run(landau)
    for time in (7, 14):
        correlation = analysis.field_particle_correlation(run.distribution("electrons", "vx", time))
        work = run.snapshot(time).work_electrons
        assert abs(correlation.integrate("vx") - work).max() < 0.01 * abs(work).max()


def test_in_landau_damping_the_correlation_changes_sign_at_the_phase_speed(landau):
    """At k lambda_D = 0.3 the frequency is 1.1598. The window cancels the reversible part."""
    data = analysis.open_run(landau).probe("here")
    correlation = analysis.field_particle_correlation(data)
    lasting = (correlation * np.sin(np.pi * data.time / 120) ** 2).integrate("time")
    assert crossing(lasting) == pytest.approx(1.1598 / 3, rel=0.03)
    assert lasting.integrate("vx") > 0


def test_the_correlation_is_in_si_too(landau):
    run, plain = analysis.open_run(landau, si=True), analysis.open_run(landau)
    for read in (
        lambda r: r.probe("here"),
        lambda r: r.distribution("electrons", "vx", r.snapshot_times[1]),
        lambda r: r.distribution("electrons"),
    ):
        found, expected = (
            analysis.field_particle_correlation(read(own)).integrate("vx").values
            for own in (run, plain)
        )
        unit = run.units["power density"]["factor"]
        assert np.abs(found / unit - expected).max() < 1e-6 * np.abs(expected).max()
