import numpy as np
import pytest
from support import theory
from support.cases import plain_deck, run, wave

import vmdg
from vmdg.analysis import fit_frequency, fit_growth


def case(name, species, adapt, *overrides):
    fixed = [f"species.{kind}.adapt_basis={adapt}" for kind in species]
    return vmdg.load_deck(name, ["mesh.cells=8", *fixed, *overrides])


@pytest.fixture(params=["true", "false"], ids=["adapting", "fixed"])
def adapt(request):
    return request.param


@pytest.mark.parametrize(
    "settings",
    [["mesh.cells=4"], ["mesh.degree=2", "species.electrons.modes=[64, 1, 1]"]],
    ids=["bundled", "64 modes"],
)
def test_landau_damping(adapt, settings):
    root = theory.electrostatic_root(5, [(1, 0, 0.1)], 1.4 - 0.15j)
    history = run(case("landau", ["electrons"], adapt, *settings))[1]
    assert fit_growth(history["time"], wave(history), (5, 30)).rate == pytest.approx(
        root.imag, rel=0.01
    )
    assert fit_frequency(history["time"], wave(history).imag, (5, 30)) == pytest.approx(
        root.real, rel=0.01
    )


def test_two_stream(adapt):
    root = theory.electrostatic_root(3, [(0.5, 0.2, 0.02), (0.5, -0.2, 0.02)], 0.35j)
    history = run(case("two-stream", ["right", "left"], adapt, "constants.ripple=1e-9"), until=40)[
        1
    ]
    assert fit_growth(history["time"], wave(history), (25, 40)).rate == pytest.approx(
        root.imag, rel=0.01
    )


def test_weibel(adapt):
    root = theory.transverse_root(1, [(1, 0, 0.1, 0.3)], 0.15j)
    deck = case(
        "weibel",
        ["electrons"],
        adapt,
        "species.electrons.modes=[32, 4, 1]",
        "fields.B=[0, 0, '1e-8*sin(x)']",
    )
    history = run(deck, until=70)[1]
    assert fit_growth(history["time"], wave(history), (40, 70)).rate == pytest.approx(
        root.imag, rel=0.01
    )


def test_whistler(adapt):
    ion_speed = 0.125 / np.sqrt(1836)
    plasma = [(1, 0.25, 0.056, 0.125), (1 / 1836, -0.25 / 1836, ion_speed, ion_speed)]
    root = theory.transverse_root(1, plasma, 0.15 + 0.03j)
    small = [
        "species.electrons.modes=[10, 4, 4]",
        "species.ions.modes=[4, 3, 3]",
        "species.electrons.drift=[0, '-1e-7*cos(x)', 0]",
    ]
    history = run(case("whistler", ["electrons", "ions"], adapt, *small), until=250, every=2)[1]
    time, amplitude = history["time"], np.sqrt(history["fluctuation_magnetic"])
    assert fit_growth(time, amplitude, (150, 250)).rate == pytest.approx(root.imag, rel=0.01)
    assert fit_frequency(time, wave(history).imag, (150, 250)) == pytest.approx(root.real, rel=0.01)


def test_bump_on_tail_grows_as_predicted_and_saturates():
    root = theory.electrostatic_root(3, [(0.9, -0.05, 0.1), (0.1, 0.45, 0.05)], 0.9 + 0.2j)
    history = run(vmdg.load_deck("bump-on-tail", ["mesh.cells=12"]), until=60)[1]
    assert fit_growth(history["time"], wave(history), (18, 32)).rate == pytest.approx(
        root.imag, rel=0.03
    )
    assert abs(wave(history))[-1] < abs(wave(history)).max()


@pytest.mark.parametrize(
    ("load", "name", "column"),
    [(plain_deck, "two-stream", "energy_electric"), (vmdg.load_deck, "weibel", "energy_magnetic")],
)
@pytest.mark.slow
def test_instabilities_run_through_saturation(load, name, column):
    history = run(load(name), until={"two-stream": 50, "weibel": 75}[name])[1]
    peak_time, peak = theory.first_peak(history["time"], history[column])
    assert peak > 1e5 * history[column][0] and peak_time < 0.85 * history["time"][-1]
    assert (
        np.ptp(history["energy_total"] + history["outflow_energy"])
        < 1e-6 * history["energy_total"][0]
    )
