import numpy as np
import pytest
from support.cases import python, smooth_deck

import vmdg


@pytest.mark.parametrize(
    "setting", ["time.step=0.07", "time.tolerance=1e-6", "time.conserve_energy=true"]
)
def test_output_times_are_hit_exactly_and_no_step_is_tiny(setting):
    tenths, thirds, steps = [], [], []
    callbacks = [
        vmdg.Every(0.1, lambda s: tenths.append(s.time)),
        vmdg.Every(0.3, lambda s: thirds.append(s.time)),
        vmdg.Every(None, lambda s: steps.append(s.progress.step)),
    ]
    assert smooth_deck(1, setting).simulation().run(0.75, callbacks)
    assert tenths == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75] and thirds == [0, 0.3, 0.6, 0.75]
    assert min(steps[1:]) > max(steps) / 4


def test_a_paused_run_goes_on_as_if_unbroken():
    deck = smooth_deck(1, "time.tolerance=1e-6")
    unbroken, paused = deck.simulation(), deck.simulation()
    unbroken.run(1)
    assert not paused.run(1, [vmdg.Every(None, lambda s: s.steps == 3 and s.pause())])
    assert paused.steps == 3 and paused.run(1)
    assert np.array_equal(paused.state.array, unbroken.state.array)


def test_a_callback_may_change_the_state_under_a_method_that_reuses_its_last_stage():
    def switch_off(simulation):
        if simulation.steps == 4:
            simulation.state.fields[...] = 0

    deck = smooth_deck(1, "time.tolerance=1e-3")
    deck.operators = [vmdg.MaxwellFlux()]
    simulation = deck.simulation(kernels="array")
    simulation.run(2, [vmdg.Every(None, switch_off)])
    assert simulation.steps > 5 and not simulation.state.fields.any()


def test_a_heavy_species_does_not_hide_the_error_of_a_weak_field():
    species = vmdg.Species("heavy", 0, 1e6, [3, 3, 3])
    space = vmdg.PhaseSpace(vmdg.Mesh([4], [2 * np.pi], 2), [species])
    plasma = {"heavy": vmdg.Maxwellian(density=1e9, thermal_speed=1e-4)}
    initial = vmdg.InitialState(plasma, E=[0, lambda x: 1e-4 * np.sin(x), 0])
    fields = []
    for method in (vmdg.RungeKutta(tolerance=1e-7), vmdg.RungeKutta("dopri5", step=0.01)):
        simulation = vmdg.Simulation(space, [vmdg.MaxwellFlux()], initial, method, kernels="array")
        simulation.run(1)
        fields.append(simulation.state.fields)
    assert abs(fields[0] - fields[1]).max() < 1e-6 * 1e-4


def test_an_adaptive_step_that_collapses_stops_the_run():
    class Runaway:
        def add_rate(self, time, state, rate):
            rate["fields"] += state.fields**3

    deck = smooth_deck(1, "time.tolerance=1e-5")
    deck.operators = [Runaway()]
    with pytest.raises(vmdg.RunError, match=r"at t = 0\.\d+: the adaptive step has collapsed"):
        deck.simulation(kernels="array").run(5)


def test_running_backwards_is_refused():
    simulation = smooth_deck(1).simulation()
    simulation.run(0.2)
    with pytest.raises(vmdg.InputError, match="already 0.2"):
        simulation.run(0.1)


def test_importing_vmdg_loads_no_optional_package():
    loaded = python("import sys, vmdg; print(*sys.modules)").split()
    assert not {"torch", "cupy", "mpi4py", "petsc4py", "matplotlib", "xarray"} & set(loaded)


@pytest.mark.filterwarnings("ignore::vmdg.VmdgWarning")
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, 1e160])
@pytest.mark.parametrize("block", ["electrons", "fields"])
@pytest.mark.parametrize("settings", [[], ["time.tolerance=1e-5"]])
def test_a_state_that_is_spoilt_by_hand_stops_the_run_with_a_message(block, value, settings):
    simulation = smooth_deck(1, *settings).simulation()
    simulation.state[block].flat[0] = value
    simulation.doubts()
    with pytest.raises(vmdg.RunError, match="the run stopped at t = 0"):
        simulation.run(1)
