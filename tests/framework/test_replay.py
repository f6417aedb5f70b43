"""Steps that a small run takes in one call are those that it would take one by one."""

import contextlib
import itertools

import attrs
import numpy as np
import pytest
from support.cases import plain_deck, relative_difference, smooth_deck
from support.devices import cuda_on_host
from support.interrupts import Interrupter

import vmdg
from vmdg.backends.replay.loops import NativeLoop, QueuedLoop

ONE_BY_ONE = [vmdg.Every(None, lambda simulation: None)]
SMALL = ["mesh.cells=6", "constants.ripple=0.01"]
TINY = [
    "mesh.cells=3",
    "constants.ripple=0.01",
    "boundaries.x=wall",
    "fields.background_charge=true",
    *(f"species.{name}.velocity_basis=hermite" for name in ("left", "right")),
]
CONSERVING = "time.conserve_energy=true"
REPLAYING = ("repeat", "again", "_replayed", "_arrive")
VACUUM = "mesh = {cells = 4, length = 1}\ntime = {end = 2, step = 0.01}"


@pytest.fixture
def replayed(monkeypatch):
    """How many steps each call of the compiled loop took."""
    counts = []
    for kind in (NativeLoop, QueuedLoop):

        def counting(loop, count, call=kind.__call__):
            call(loop, count)
            counts.append(loop.done)

        monkeypatch.setattr(kind, "__call__", counting)
    return counts


@pytest.mark.parametrize(
    ("deck", "until", "options"),
    [
        (lambda: plain_deck("two-stream", *SMALL), 25, {}),
        (lambda: plain_deck("two-stream", *SMALL, "time.tolerance=1e-6"), 25, {}),
        (
            lambda: vmdg.load_deck("landau", ["time.method=fehlberg5", "time.tolerance=1e-7"]),
            20,
            {},
        ),
        (lambda: vmdg.load_deck("landau", ["time.step=0.01"]), 5, {"precision": "float32"}),
        (lambda: plain_deck("two-stream", *SMALL, CONSERVING), 25, {}),
        (lambda: vmdg.load_deck("weibel", [CONSERVING, "fields.flux=upwind"]), 20, {}),
        (lambda: smooth_deck(2, "boundaries.x=open", "time.step=0.002", CONSERVING), 0.6, {}),
        (lambda: vmdg.load_deck("weibel"), 20, {"backend": "torch"}),
        (lambda: smooth_deck(2, "boundaries.x=wall", "time.step=0.002"), 0.6, {}),
        pytest.param(
            lambda: plain_deck("two-stream", *TINY, "time.tolerance=1e-5"),
            12,
            {"backend": cuda_on_host()},
            marks=pytest.mark.slow,
        ),
    ],
    ids=[
        "saturating",
        "adaptive",
        "no look ahead",
        "float32",
        "relaxed",
        "relaxed upwind",
        "relaxed open",
        "torch",
        "walls",
        "gpu",
    ],
)
def test_results_do_not_depend_on_how_many_steps_a_call_takes(deck, until, options, replayed):
    slow, quick = (deck().simulation(**options) for _ in range(2))
    slow.run(until, ONE_BY_ONE)
    assert not replayed
    quick.run(until)
    assert sum(replayed) > 50
    assert np.array_equal(quick.state.array, slow.state.array)
    assert quick.choices == slow.choices
    assert attrs.evolve(quick.progress, evaluations=0) == attrs.evolve(slow.progress, evaluations=0)


@pytest.mark.parametrize("seed", range(4))
def test_uneven_output_times_change_the_method_alike_however_many_steps_a_call_takes(seed):
    intervals = np.random.default_rng(seed).uniform([0.2, 0.6], [0.6, 2])
    outputs = [vmdg.Every(every, id) for every in intervals]
    series = [f"species.{name}.velocity_basis=hermite" for name in ("left", "right")]
    slow, quick = (plain_deck("two-stream", *SMALL, *series).simulation() for _ in range(2))
    counts = []
    slow.run(25, [*outputs, vmdg.Every(None, lambda s: counts.append(s.progress.evaluations))])
    quick.run(25, outputs)
    assert set(np.diff(counts)) >= {4, 8, 12}
    assert np.array_equal(quick.state.array, slow.state.array)


def test_the_damping_of_cold_cells_is_replayed(replayed):
    coarse = ["mesh.cells=9", "species.electrons.modes=[15, 3, 3]", "species.ions.modes=[48, 1, 1]"]
    simulation = vmdg.load_deck("sheath", coarse).simulation()
    simulation.run(130)
    assert simulation.choices.damping["electrons"].cold_axes
    replayed.clear()
    simulation.run(160)
    assert sum(replayed) > 50


def nudge(simulation):
    simulation.state.fields[0, 0, 0] += 1e-7


def widen(simulation):
    basis = simulation.state.bases["electrons"]
    simulation.change_bases({"electrons": attrs.evolve(basis, scale=1.01 * np.array(basis.scale))})


@pytest.mark.parametrize("change", [id, nudge, widen])
@pytest.mark.parametrize("every", [0.1, 0.7])
def test_what_a_callback_changes_between_close_outputs_reaches_the_next_step(every, change):
    outputs = [vmdg.Every(every, id), vmdg.Every(7 * every, lambda s: s.time and change(s))]
    slow, quick = (vmdg.load_deck("landau").simulation() for _ in range(2))
    slow.run(30 * every, [*outputs, *ONE_BY_ONE])
    quick.run(30 * every, outputs)
    assert np.array_equal(quick.state.array, slow.state.array)
    assert quick.progress == slow.progress


def test_light_that_is_put_in_between_runs_ends_a_replay():
    finals = []
    for callbacks in ([], ONE_BY_ONE):
        simulation = vmdg.load_deck("landau", ["species.electrons.modes=[8, 3, 1]"]).simulation()
        simulation.run(20, callbacks)
        assert not simulation.choices.step.light
        simulation.state.fields[0, 0, 1] = 1e-12
        simulation.run(24, callbacks)
        assert simulation.choices.step.light
        finals.append(simulation.state.array)
    assert np.array_equal(*finals)


WAVE = "1e-3*cos(5*x - 1.4*t)"
DRIVEN = {
    "travelling field": [f'external.E=["{WAVE}", 0, 0]'],
    "antenna": ['external.current=[0, "1e-3*cos(5*x)*sin(t)^2", 0]', "time.tolerance=1e-6"],
    "absorber": ['absorber.rate="(x > 1)*(1 + 0.1*t)"', "fields.flux=upwind"],
    "collisions": ["species.electrons.collision_rate=0.1"],
    "open": ["boundaries.x=open"],
    "cleaning": ["fields.cleaning=true", "boundaries.x=wall"],
    "inflow": [
        "boundaries.x.high=open",
        'boundaries.x.low.species.electrons={density = "1 + 0.1*sin(t)", thermal_speed = 0.1}',
    ],
    "source": [
        "boundaries.x=absorbing",
        'species.electrons.source={rate = "1e-3*t", thermal_speed = 0.1}',
    ],
}


def driven(name):
    return vmdg.load_deck("landau", ["species.electrons.modes=[12, 3, 1]", *DRIVEN[name]])


@pytest.mark.parametrize("name", DRIVEN)
def test_drivers_boundaries_and_collisions_are_replayed(name, replayed):
    slow, quick = (driven(name).simulation() for _ in range(2))
    slow.run(4, ONE_BY_ONE)
    quick.run(4)
    assert sum(replayed) > quick.steps / 3
    assert np.array_equal(quick.state.array, slow.state.array)
    assert (
        quick.progress.totals == slow.progress.totals and quick.progress.work == slow.progress.work
    )

    plain = driven(name).simulation(kernels="array")
    plain.run(4)
    assert relative_difference(quick.state.array, plain.state.array) < 1e-12
    sums = [[run.progress.work, *run.progress.totals] for run in (quick, plain)]
    assert sums[0] == pytest.approx(sums[1], rel=1e-9, abs=1e-16)


def test_a_changed_driver_keeps_its_own_python(replayed):
    class Fading(vmdg.Antenna):
        strength = 1.0

        def add_rate(self, time, state, rate):
            rate.fields[..., 0, 1] += self.strength

    deck, fading = vmdg.parse_deck(VACUUM), Fading([0, 0, 0])
    deck.operators.append(fading)
    simulation = deck.simulation()
    simulation.run(1)
    fading.strength = 0.5
    simulation.run(2)
    assert not replayed and simulation.state.fields[0, 0, 1] == pytest.approx(1.5)


def test_a_formula_that_fails_later_stops_the_run_when_it_does():
    deck = vmdg.parse_deck(VACUUM, ['external.current=[0, "1e-9*sqrt(0.9 - t)", 0]'])
    simulation = deck.simulation()
    with pytest.raises(vmdg.InputError, match="external.current"):
        simulation.run(2)
    assert simulation.time == pytest.approx(0.9, abs=0.011)


@pytest.mark.parametrize(
    ("step", "outputs"), [(["time.tolerance=1e-5"], []), ([], [vmdg.Every(0.1, id)])]
)
def test_an_interrupt_at_any_line_of_a_replay_leaves_a_whole_step(step, outputs):
    deck = vmdg.load_deck("landau", [*step, "boundaries.x=open"])
    whole, broken = deck.simulation(), deck.simulation()
    whole.run(400, outputs)
    for count in itertools.count(1):
        replaying = Interrupter(count, lambda code: code.co_name in REPLAYING)
        with contextlib.suppress(KeyboardInterrupt), replaying:
            broken.run(400, outputs)
            break
    assert count > 100
    assert (broken.steps, broken.progress.totals) == (whole.steps, whole.progress.totals)
    assert np.array_equal(broken.state.array, whole.state.array)
