import numpy as np
import pytest
from support import theory
from support.cases import run, smooth_deck, wave

import vmdg


def test_crossed_external_fields_give_the_e_cross_b_drift():
    space = vmdg.PhaseSpace(
        vmdg.Mesh([1], [1], 0), [vmdg.Species("e", -1, 1, [4, 4, 1])], wpe_over_wce=2
    )
    stack = [vmdg.ExternalFields(E=[0, 0.02, 0], B=[0, 0, 2])]
    initial = vmdg.InitialState({"e": vmdg.Maxwellian(thermal_speed=0.1)})
    history = vmdg.History(np.pi / 8)
    vmdg.Simulation(
        space, stack, initial, vmdg.RungeKutta("dopri5", step=0.05), kernels="array"
    ).run(2 * np.pi, [history])
    assert history["momentum_x"] == pytest.approx(0.01 * (1 - np.cos(history["time"])), abs=1e-10)


@pytest.mark.slow
def test_a_driven_langmuir_wave_follows_the_dielectric_and_peaks_at_the_kinetic_resonance():
    frequencies, amplitudes = np.array([1.2, 1.285, 1.37]), []
    for omega in frequencies:
        history = run(
            vmdg.load_deck("driven-wave", [f"constants.omega={omega}", "mesh.cells=6"]), every=80
        )[1]
        amplitudes.append(2 * abs(wave(history)[-1]))
    expected = 1e-5 * abs(1 / theory.dielectric(frequencies, 4, [(1, 0, 0.1)]) - 1)
    assert amplitudes == pytest.approx(expected, rel=0.02)
    assert frequencies[np.argmax(amplitudes)] == pytest.approx(
        theory.electrostatic_root(4, [(1, 0, 0.1)], 1.3).real, abs=1e-3
    )


def test_an_antenna_drives_the_field_that_amperes_law_gives():
    deck = vmdg.parse_deck(
        "mesh = {cells = 2, length = 1}\nfields.wpe_over_wce = 3\n"
        "external.current = [0, 0, 'cos(t)']\ntime = {end = 1, step = 0.01}"
    )
    assert vmdg.sample(run(deck)[0].state)["Ez"] == pytest.approx(
        np.full(6, -3 * np.sin(1)), rel=1e-6
    )


@pytest.mark.parametrize(
    "source",
    [
        "external.E=['0.3*sin(x - t)', '0.2*t', 0]",
        "external.current=[0, '0.1*sin(x)*cos(t)', 0]",
        "absorber.rate=0.5*sin(x)^2",
    ],
)
@pytest.mark.parametrize(
    ("method", "closure"), [("time.method=rk4", 1e-7), ("time.conserve_energy=true", 1e-13)]
)
def test_the_energy_budget_closes_with_the_external_work(source, method, closure):
    history = run(smooth_deck(1, source, method, "time.step=0.02"))[1]
    assert abs(history["external_work"]).max() > 1e-3
    assert np.ptp(history["energy_total"] - history["external_work"]) < closure


def test_an_absorbing_layer_takes_the_pulse_and_leaves_the_background():
    deck = vmdg.parse_deck(
        "mesh = {cells = 40, length = 20}\nabsorber.rate = '0.3*max(abs(x - 10) - 5, 0)^2'\n"
        "time.end = 16\n"
        "fields = {E = [0, 'exp(-(x - 10)^2/2)', 0], B = [1, 0, 2]}"
    )
    simulation, history = run(deck)
    energy = history["fluctuation_electric"] + history["fluctuation_magnetic"]
    assert energy[-1] < 1e-4 * energy[0]
    assert vmdg.sample(simulation.state)["Bz"].mean() == pytest.approx(2, abs=1e-3)
