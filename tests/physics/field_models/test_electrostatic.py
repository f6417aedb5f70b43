"""The electrostatic model, against closed forms and dispersion relations."""

import numpy as np
import pytest
from support.cases import plain_deck, relative_difference, run, told, wave
from support.devices import strict_backend

import vmdg
from vmdg.analysis import fit_growth
from vmdg.io.history import energy_budget
from vmdg.workflows.compare import compare_backends

MODEL = "fields.model=electrostatic"
LANDAU = 1.41566 - 0.15336j
SOUND = """
constants = {k = 0.01}
mesh = {cells = 8, length = "2*pi/k"}
fields = {model = "electrostatic"}
fluid_electrons = {temperature = 3}
time = {end = 1200}
output = {history_every = 5}
probes.wave = {quantity = "Ex", mode = [1]}
[species.ions]
charge = 1
mass = 1
modes = [32, 1, 1]
temperature = 1
density = "1 + 1e-4*cos(k*x)"
"""
PLATES = """
mesh = {cells = [6], length = [2]}
fields = {model = "electrostatic"}
time = {end = 1}
"""


def leading(found):
    return complex(found.frequency.values.flat[0], found.growth_rate.values.flat[0])


@pytest.mark.parametrize("dimensions", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_an_oblique_langmuir_wave_has_landau_s_rate_and_keeps_gauss_s_law(dimensions):
    k, modes = 5 / np.sqrt(dimensions), [[32, 1, 1], [20, 20, 1], [10, 10, 10]][dimensions - 1]
    settings = [
        MODEL,
        f"mesh.cells={[8 - 2 * (dimensions > 2)] * dimensions}",
        f"mesh.length={[float(2 * np.pi / k)] * dimensions}",
        f"species.electrons.modes={modes}",
        f"species.electrons.density='1 + 1e-4*cos({k}*({'+'.join('xyz'[:dimensions])}))'",
        "fields.E=[0, 0, 0]",
        f"probes.wave.mode={[1] * dimensions}",
        "time.end=14",
    ]
    deck = vmdg.load_deck("landau", settings)
    _, history, said = told(lambda: deck)
    fit = fit_growth(history["time"], wave(history), (5, 14))
    assert fit.rate == pytest.approx(LANDAU.imag, rel=0.01) and not said
    assert history["gauss_error"].max() < 1e-13
    found = vmdg.waves(deck, [k] * dimensions + [0] * (3 - dimensions), near=1.4 - 0.15j)
    assert leading(found).imag == pytest.approx(LANDAU.imag, rel=0.01)


def test_boltzmann_electrons_carry_a_damped_sound_wave():
    deck, right = vmdg.parse_deck(SOUND), 0.01 * (2.6265 - 0.4111j)
    _, history, said = told(lambda: deck)
    assert fit_growth(history["time"], wave(history), (300, 1200)).rate == pytest.approx(
        right.imag, rel=0.01
    )
    assert history["gauss_error"].max() < 1e-10 and history["step"][-1] < 1000 and not said
    assert leading(vmdg.waves(deck, [0.01, 0, 0], near=right)) == pytest.approx(right, rel=0.002)


@pytest.mark.parametrize(
    "mesh", [[], ["mesh.cells=[8, 3]", "mesh.length=['2*pi/k', 1]", "probes.wave.mode=[1, 0]"]]
)
def test_a_strong_sound_wave_keeps_its_energy_with_that_of_the_electrons(mesh):
    strong = [
        "constants.k=0.3",
        "species.ions.density='1 + 0.6*cos(k*x)'",
        "time.end=1.5",
        "output.history_every=0.5",
    ]
    history = run(vmdg.parse_deck(SOUND, [*strong, *mesh]))[1]
    assert np.ptp(energy_budget(history)) < 1e-3 * np.ptp(history["energy_fluid_electrons"])


def test_the_field_between_electrodes_follows_their_potential_along_the_wall_and_in_time():
    settings = [
        "mesh.cells=[12, 12]",
        "mesh.length=[2, '2*pi']",
        "boundaries.x.low={kind='wall', potential=0}",
        "boundaries.x.high={kind='absorbing', potential='sin(t)*cos(y)'}",
    ]
    simulation, history = run(vmdg.parse_deck(PLATES, settings))
    x, y = np.meshgrid(*vmdg.sample_points(simulation.space).values(), indexing="ij")
    found, size = vmdg.sample(simulation.state), np.sin(1) / np.sinh(2)
    assert found["Ex"] == pytest.approx(-size * np.cosh(x) * np.cos(y), abs=3e-3)
    assert found["Ey"] == pytest.approx(size * np.sinh(x) * np.sin(y), abs=3e-3)
    assert history["external_work"][-1] == pytest.approx(history["energy_electric"][-1], rel=1e-3)


@pytest.mark.parametrize(
    ("sides", "at_low"),
    [
        ("'wall'", -1),
        ("'absorbing'", -1),
        ("['wall', 'absorbing']", 0),
        ("['absorbing', 'wall']", -2),
        ("{low={kind='wall', potential=1}, high='absorbing'}", -0.5),
    ],
)
def test_a_slab_of_charge_has_the_field_that_its_sides_ask_for(sides, at_low):
    settings = [
        f"boundaries.x={sides}",
        "fields.background_charge=false",
        "species.ions={charge=1, mass=1, modes=[4, 1, 1], thermal_speed=1}",
    ]
    simulation = vmdg.parse_deck(PLATES, settings).simulation()
    x = vmdg.sample_points(simulation.space)["x"]
    assert vmdg.sample(simulation.state)["Ex"] == pytest.approx(at_low + x, abs=1e-12)


def test_a_driven_plasma_s_budget_closes():
    settings = [
        "boundaries.x.low={kind='wall', potential='0.02*sin(2*t)'}",
        "boundaries.x.high={kind='wall', potential=0}",
        "mesh.cells=24",
        "species.electrons={charge=-1, mass=1, modes=[24, 1, 1], thermal_speed=0.2}",
        "time.end=3",
        "output.history_every=0.25",
    ]
    history = run(vmdg.parse_deck(PLATES, settings))[1]
    assert np.ptp(energy_budget(history)) < 2e-3 * np.ptp(history["external_work"])


def test_the_mean_field_of_a_buneman_instability_stays_zero():
    deck = plain_deck("buneman", MODEL, "mesh.cells=8", "species.electrons.modes=[16, 1, 1]")
    simulation, history = run(deck, 3)
    assert abs(vmdg.sample(simulation.state)["Ex"].mean()) < 1e-7
    assert np.ptp(history["momentum_x"]) < 1e-12


@pytest.mark.parametrize("options", [{"backend": "torch"}, {"kernels": "array"}, "strict"])
@pytest.mark.parametrize(
    "settings", [[], ["time.tolerance=1e-5", "mesh.cells=210", "time.end=0.1"]]
)
def test_backends_agree(options, settings):
    options = {"backend": strict_backend(), "kernels": "array"} if options == "strict" else options
    deck = vmdg.load_deck("landau", [MODEL, "time.end=1", *settings])
    found, expected = (run(deck, **own)[1]["energy_electric"] for own in (options, {}))
    assert relative_difference(found, expected) < 1e-8


@pytest.mark.parametrize("bias", ["-3", "'-3*sin(t)'"])
def test_the_budget_closes_with_boltzmann_electrons_beside_an_electrode(bias):
    settings = [
        f"boundaries.x=[{{kind='wall', potential=0}}, {{kind='wall', potential={bias}}}]",
        "fluid_electrons.temperature=2",
        "species.ions={charge=1, mass=1, modes=[8, 1, 1], temperature=1, velocity_basis='hermite'}",
        "output.history_every=0.1",
        "time={end=0.5, step=0.01}",
    ]
    history = run(vmdg.parse_deck(PLATES, settings))[1]
    assert np.ptp(energy_budget(history)) < 0.01 * np.ptp(history["energy_fluid_electrons"])


def test_backends_are_compared_between_driven_electrodes():
    held = "boundaries.x=[{kind='wall', potential=0}, {kind='wall', potential='1e-3*sin(t)'}]"
    settings = [MODEL, held, "fields.background_charge=true", "fields.E=[0, 0, 0]"]
    assert compare_backends(vmdg.load_deck("landau", settings), ["numpy", "torch"], steps=2)


def test_an_unmagnetised_species_does_not_turn():
    ions = "species.ions={charge=1, mass=1, modes=[3, 3, 1], thermal_speed=0.1, drift=[0.1, 0, 0]}"
    for magnetised, expected in (("true", 0.2 * np.cos(1)), ("false", 0.2)):
        deck = vmdg.parse_deck(
            PLATES, [ions, "fields.B=[0, 0, 1]", f"species.ions.magnetised={magnetised}"]
        )
        assert run(deck)[1]["momentum_x"][-1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_thruster_s_second_harmonic_grows_as_in_theory():
    one_wave = [
        "constants.L='0.85 mm'",
        "mesh.cells=8",
        "species.ions.density='1 + 1e-7*cos(2*pi*x/L)'",
    ]
    simulation, history, _ = told(lambda: vmdg.load_deck("thruster", one_wave))
    mode = history["probe_e1_re"] + 1j * history["probe_e1_im"]
    assert fit_growth(history["time"], mode, (750, 1070)).rate == pytest.approx(0.008758, rel=0.02)
    assert simulation.choices.step.cause == "HermiteTransport on electrons"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["fields.model=darwin"], "fields.model"),
        ([MODEL, "time.method=ark3"], "time.method: this one is for Maxwell"),
        ([MODEL, "fields.E=[0.1, 0, 0]"], "Give it as external.E"),
        ([MODEL, "external.current=[1, 0, 0]"], "external.current is for Maxwell"),
        ([MODEL, "fluid_electrons.temperature=1"], "Remove the species that they replace"),
        ([MODEL, "fluid_electrons={temperature=1, gamma=3}"], "isothermal"),
        (["fluid_electrons.temperature=1"], "needs fields.model"),
        (["fields.model=hybrid"], r"needs \[fluid_electrons\]"),
        (
            ["boundaries.x={kind='wall', potential=1}", "fields.background_charge=true"],
            "a potential needs",
        ),
    ],
)
def test_what_a_model_cannot_do_is_refused(settings, message):
    with pytest.raises(vmdg.InputError, match=message):
        vmdg.load_deck("landau", settings).simulation()
