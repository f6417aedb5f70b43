"""The hybrid model, against dispersion relations, particle runs and its own energy law."""

import numpy as np
import pytest
from support.cases import relative_difference, run, told, wave
from support.devices import strict_backend

import vmdg
from vmdg.analysis import fit_growth, open_run
from vmdg.io.history import energy_budget

PLASMA = """
constants = {k = 1}
mesh = {cells = 8, length = "2*pi/k"}
fields = {model = "hybrid", B = [1, 0, 0]}
fluid_electrons = {temperature = 0}
species.ions = {charge = 1, mass = 1, modes = [4, 3, 3], thermal_speed = 0.001}
time = {end = 1}
output = {history_every = 0.25}
"""
STIRRED = [
    "mesh={cells=[8, 8], length=['2*pi', '2*pi']}",
    "fields.B=[0, 0, '1 + 0.1*cos(x)*cos(y)']",
    "fields.vector_potential=[0, 0, '0.3*sin(x)*sin(y)']",
    "species.ions={charge=1, mass=1, modes=[4, 4, 3], temperature=0.2}",
    "species.ions.density='1 + 0.1*cos(x)'",
    "species.ions.drift=['0.2*sin(x)*cos(y)', 0, 0]",
    "fluid_electrons={temperature=0.3, gamma=1.6, resistivity=0.01}",
]


def leading(found):
    return complex(found.frequency.values.flat[0], found.growth_rate.values.flat[0])


def beam(length, share, speed, temperature, electrons, harmonic):
    k = 2 * np.pi * harmonic / length
    settings = [
        f"constants.nb={share}",
        f"constants.Vb={speed}",
        f"mesh.length={length / harmonic}",
        "mesh.cells=8",
        f"fluid_electrons.temperature={electrons}",
        f"fields.B=[1, '1e-7*cos({k}*x)', 0]",
        "probes.wave={quantity='By', mode=[1]}",
    ]
    for name in ("core", "beam"):
        settings += [
            f"species.{name}.temperature={temperature}",
            f"species.{name}.modes=[24, 3, 3]",
        ]
    return vmdg.load_deck("ion-beam", settings), k


@pytest.mark.parametrize(
    ("case", "rate"),
    [
        ((256, 0.02 / 1.02, 10, 0.5, 0.05, 4), 0.1925),
        ((256, 0.02 / 1.02, 10, 0.5, 0.05, 5), 0.2014),
        ((256, 0.02 / 1.02, 10, 0.5, 0.05, 6), 0.1698),
        ((33, 0.01, 5, 0.1, 0, 1), 0.0921),
    ],
)
def test_an_ion_beam_grows_at_the_rate_of_the_dispersion_relation(case, rate):
    deck, k = beam(*case)
    end = 10 / rate
    history = run(deck, end)[1]
    found = fit_growth(history["time"], np.sqrt(history["fluctuation_magnetic"]), (0.7 * end, end))
    assert found.rate == pytest.approx(rate, rel=0.01)
    assert leading(vmdg.waves(deck, [k, 0, 0])).imag == pytest.approx(rate, rel=0.01)


def test_ions_damp_a_sound_wave_along_b():
    ions = "species.ions={charge=1, mass=1, modes=[32, 1, 1], temperature=1}"
    settings = [
        ions,
        "species.ions.density='1 + 1e-4*cos(x)'",
        "fluid_electrons.temperature=3",
        "probes.wave={quantity='Ex', mode=[1]}",
        "time.end=12",
        "output.history_every=0.05",
    ]
    deck, right = vmdg.parse_deck(PLASMA, settings), 2.6265 - 0.4111j
    _, history, said = told(lambda: deck)
    assert fit_growth(history["time"], wave(history), (3, 12)).rate == pytest.approx(
        right.imag, rel=0.01
    )
    assert (
        leading(vmdg.waves(deck, [1, 0, 0], near=right)) == pytest.approx(right, rel=0.002)
        and not said
    )


def whistler(k, cells):
    """The exact wave, and its frequency."""
    omega = k * k / 2 + k * np.hypot(1, k / 2)
    settings = [
        f"constants.k={k}",
        f"mesh.cells={cells}",
        "fields.B=[1, '1e-3*cos(k*x)', '-1e-3*sin(k*x)']",
        f"species.ions.drift=[0, '{-1e-3 * k / omega}*cos(k*x)', '{1e-3 * k / omega}*sin(k*x)']",
        f"time.end={10 / omega}",
        "probes.wave={quantity='By', mode=[1]}",
        f"output.history_every={10 / omega}",
    ]
    return vmdg.parse_deck(PLASMA, settings), omega


@pytest.mark.parametrize(("k", "cells"), [(0.2, 8), (1, 8), (4, 16)])
def test_a_whistler_has_its_frequency(k, cells):
    deck, omega = whistler(k, cells)
    first, last = wave(run(deck)[1])
    assert last / first == pytest.approx(np.exp(-10j), abs=0.02)
    assert leading(vmdg.waves(deck, [k, 0, 0], near=omega)).real == pytest.approx(omega, rel=1e-3)


def test_whistlers_on_fine_cells_do_not_shorten_the_ions_step():
    coarse, fine = (whistler(1, cells)[0].simulation().choices.step for cells in (16, 64))
    assert fine.substep < coarse.substep / 15 and fine.longest > coarse.longest / 4.1


@pytest.mark.parametrize(("sides", "cells"), [("periodic", 12), ("wall", 12), ("open", 16)])
@pytest.mark.slow
def test_the_budget_closes_with_the_electrons_and_the_resistive_loss(sides, cells):
    """At an open side, what it leaves falls only in proportion to the cells' width."""
    settings = [*STIRRED, f"boundaries.x={sides}", f"mesh.cells=[{cells}, 6]"]
    history = run(vmdg.parse_deck(PLASMA, settings))[1]
    assert (
        history["flux_dissipation"][-1] > 0.01 and np.ptp(history["energy_fluid_electrons"]) > 0.01
    )
    assert np.ptp(energy_budget(history)) < 0.05 * history["flux_dissipation"][-1]


@pytest.mark.parametrize("sides", ["periodic", "wall", "open"])
@pytest.mark.slow
def test_div_b_stays_at_the_level_of_the_mesh_s_error(sides):
    settings = [*STIRRED, f"boundaries.x={sides}", "mesh.cells=[12, 6]"]
    errors = run(vmdg.parse_deck(PLASMA, settings))[1]["div_b_error"]
    assert errors[-1] < 1.5 * errors[0]


@pytest.mark.slow
def test_a_plasma_expands_into_a_magnetised_vacuum():
    ions = "species.ions={charge=1, mass=1, modes=[12, 12, 1], temperature=0.3}"
    settings = [
        ions,
        "species.ions.density='exp(-(x - pi)^2/0.5)'",
        "mesh.cells=24",
        "fields.B=[0, 0, 1]",
        "fluid_electrons.temperature=0.1",
        "boundaries.x=wall",
    ]
    history = run(vmdg.parse_deck(PLASMA, settings))[1]
    assert np.ptp(energy_budget(history)) < 0.03 * history["energy_kinetic_ions"][0]


@pytest.mark.parametrize("options", [{"backend": "torch"}, {"kernels": "array"}, "strict"])
def test_backends_agree_with_subcycles(options):
    options = {"backend": strict_backend(), "kernels": "array"} if options == "strict" else options
    deck = vmdg.parse_deck(PLASMA, [*STIRRED, "boundaries.x=['wall', 'open']", "time.end=0.1"])
    (found, _), (expected, _) = run(deck, **options), run(deck)
    assert expected.progress.step > expected.choices.step.substep
    assert (
        relative_difference(found.space.backend.to_host(found.state.array), expected.state.array)
        < 1e-10
    )


def test_a_run_resumes_bit_for_bit(tmp_path):
    def deck(end):
        return vmdg.parse_deck(
            PLASMA, [*STIRRED, f"time.end={end}", "output.checkpoint_every=0.25"]
        )

    assert vmdg.run_deck(deck(0.5), tmp_path / "whole")["errors"]
    vmdg.run_deck(deck(0.25), tmp_path / "part")
    vmdg.run_deck(deck(0.5), tmp_path / "part", resume=True)
    assert np.array_equal(*(open_run(tmp_path / name).state().array for name in ("whole", "part")))


@pytest.mark.slow
def test_a_shock_has_the_energies_of_a_particle_run():
    simulation = vmdg.load_deck("hybrid-shock").simulation()
    for time, expected in ((2, [18.1, 81.7, 4.79]), (3, [27.0, 116.5, 4.72])):
        simulation.run(time)
        found = vmdg.sample(simulation.state)
        heat = (found["pressure_xx_ions"] + found["pressure_yy_ions"]) / 2
        measured = [12 * np.mean(found["Bz"] ** 2 - 1), 24 * heat.mean(), found["Bz"].max()]
        assert measured == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_an_ion_beam_peaks_when_a_particle_run_does_and_its_outgrown_series_is_doubted():
    settings = ["time.end=62", "species.beam.velocity_basis=hermite"]
    simulation, history, _ = told(lambda: vmdg.load_deck("ion-beam", settings))
    assert history["time"][history["fluctuation_magnetic"].argmax()] == pytest.approx(56, rel=0.05)
    assert simulation.doubts()[0].since < 56


def test_a_resistivity_in_ohm_metres_diffuses_the_field_as_eta_over_mu_0():
    units = "units={density='1e18 m^-3', magnetic_field='1 T'}"
    deck = vmdg.parse_deck(
        PLASMA,
        [units, "fluid_electrons.resistivity='1e-3 ohm m'", "fields.B=['1 T', 0, 0]"],
    )
    skin_depth, light, mu_0 = 5.3141e-3, 2.99792e8, 4e-7 * np.pi
    (model,) = (own for own in deck.operators if isinstance(own, vmdg.Hybrid))
    diffusivity = model.fluid_electrons.resistivity * light * skin_depth
    assert diffusivity == pytest.approx(1e-3 / mu_0, rel=1e-4)


def test_the_history_does_not_cut_the_steps_of_a_deck_in_physical_units():
    settings = ["units={density='5 cm^-3', magnetic_field='5 nT'}", "time.end='30 s'", "output={}"]
    deck = vmdg.parse_deck(PLASMA, [*settings, "fields.model=Hybrid"])
    assert deck.end / deck.output.history_every == pytest.approx(500)
