"""Every public function, called with the mistakes that people make."""

import numpy as np
import pytest

import vmdg
from vmdg import analysis

MISTAKES = ["text", ["text"], [1.5, 2, 3, 4, 5], {"nobody": 1}, 1j]
FREE = {
    ("Species", "name"),
    ("Probe", "name"),
    ("Tableau", "name"),
    ("parse_deck", "name"),
    ("Snapshots", "deck"),
    ("Snapshots", "folder"),
    ("Checkpoints", "folder"),
    ("History", "path"),
    ("run_deck", "out"),
    ("GivenField", "components"),
    ("distribution", "vx"),
    ("plot_run", "output"),
}
"""Where one of those values is no mistake. It must still not end in a traceback."""


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    """For each function, arguments that work, and what makes it look at them."""
    folder = tmp_path_factory.mktemp("run")
    deck = vmdg.load_deck("landau", ["time.end=0.2"])
    vmdg.run_deck(deck, folder)
    simulation = deck.simulation(kernels="array")
    space, state, mesh, run = (
        simulation.space,
        simulation.state,
        deck.mesh,
        analysis.open_run(folder),
    )
    basis, times = state.bases["electrons"], np.linspace(0, 9, 40)
    plasma = {"electrons": vmdg.Maxwellian(thermal_speed=0.1)}

    def applied(operator):
        return vmdg.evaluate(operator, state)

    def term(term):
        return applied(type("Own", (), {"terms": lambda *_: [term]})())

    def built(initial):
        return initial.build(space)

    listed = [
        (vmdg.Mesh, dict(cells=4, length=1, degree=1, origin=0, edges=None, boundaries=None)),
        (
            vmdg.Species,
            dict(
                name="e",
                charge=1,
                mass=1,
                modes=[4, 1, 1],
                basis_scale=1,
                basis_shift=None,
                adapt_basis=True,
            ),
        ),
        (
            vmdg.PhaseSpace,
            dict(
                mesh=mesh,
                species=deck.species,
                wpe_over_wce=1,
                backend="numpy",
                device=None,
                precision="float64",
                threads=1,
                decomposition="serial",
            ),
        ),
        (vmdg.HermiteBasis, dict(modes=[4, 1, 1], scale=[1, 1, 1], shift=[0, 0, 0])),
        (vmdg.Maxwellian, dict(density=1, drift=[0, 0, 0], thermal_speed=1)),
        (
            vmdg.Distribution,
            dict(function=lambda vx: vx, thermal_speed=1, drift=[0, 0, 0], velocity_points=20),
        ),
        (
            vmdg.InitialState,
            dict(species=plasma, E=[0, 0, 0], B=[0, 0, 0], vector_potential=[0, 0, 0]),
            built,
        ),
        (vmdg.GhostState, dict(state=vmdg.InitialState())),
        (vmdg.Noise, dict(mesh=mesh, seed=1, harmonics=2)),
        (vmdg.RungeKutta, dict(tableau="rk4", step=0.1, conserve_energy=False)),
        (vmdg.RungeKutta, dict(tolerance=1e-3)),
        (vmdg.Tableau, dict(name="heun", a=[[], [1]], b=[0.5, 0.5], order=2, embedded=None)),
        (vmdg.FollowPlasma, dict(scale_threshold=0.1, shift_threshold=0.1)),
        (vmdg.MaxwellFlux, dict(flux="upwind")),
        (vmdg.Hypercollisions, dict(rate=1, order=3), applied),
        (vmdg.DoughertyCollisions, dict(rate=1), applied),
        (vmdg.ExternalFields, dict(E=[0, 0, 0], B=[0, 0, 0])),
        (vmdg.Antenna, dict(current=[0, 0, 0])),
        (vmdg.AbsorbingLayer, dict(rate=1, B=[0, 0, 0])),
        (vmdg.GivenField, dict(components=[1])),
        (vmdg.Only, dict(operator=vmdg.LorentzForce(), species="electrons"), applied),
        (
            vmdg.Flux,
            dict(block="electrons", axis=0, matrix=basis.identity(), dissipation=None),
            term,
        ),
        (
            vmdg.Product,
            dict(
                block="electrons", matrix=basis.identity(), field=vmdg.electromagnetic, component=0
            ),
            term,
        ),
        (vmdg.Linear, dict(block="electrons", matrix=basis.identity(), source=None), term),
        (vmdg.State, dict(space=space, bases=state.bases, array=state.array)),
        (vmdg.Model, dict(state=state, operators=[], kernels="array")),
        (simulation.model.__call__, dict(time=0, array=state.array)),
        (vmdg.evaluate, dict(operators=[], state=state, time=0)),
        (
            vmdg.Simulation,
            dict(
                space=space,
                operators=[],
                initial=state,
                integrator=None,
                kernels="array",
                basis_policy=None,
            ),
        ),
        (simulation.run, dict(until=0, callbacks=[])),
        (simulation.change_bases, dict(bases={})),
        (vmdg.Every, dict(every=1, function=print)),
        (vmdg.History, dict(every=1, path=None, probes=[])),
        (vmdg.Snapshots, dict(folder="out", every=1, deck="")),
        (vmdg.Checkpoints, dict(folder="out", every=1, keep=1)),
        (vmdg.Probe, dict(name="a", quantity="Ex", at=[0]), lambda probe: probe.bind(space)),
        (vmdg.Probe, dict(name="a", quantity="Ex", mode=[1]), lambda probe: probe.bind(space)),
        (vmdg.invariants, dict(state=state)),
        (vmdg.sample, dict(state=state, blocks=None)),
        (vmdg.sample_points, dict(space=space)),
        (vmdg.load_deck, dict(source="landau", overrides=[])),
        (vmdg.parse_deck, dict(text=deck.text, overrides=[], name="deck")),
        (
            vmdg.run_deck,
            dict(
                deck=deck,
                out="out",
                resume=False,
                overwrite=True,
                max_wall_time=0,
                callbacks=[],
                kernels="array",
            ),
        ),
        (vmdg.resume, dict(simulation=deck.simulation(kernels="array"), source=folder)),
        (vmdg.load_checkpoint, dict(source=folder)),
        (
            vmdg.compare_backends,
            dict(
                case=simulation,
                backends=[],
                operators=None,
                steps=1,
                precision="float64",
                tolerance=1,
            ),
        ),
        (analysis.open_run, dict(folder=folder)),
        (run.snapshot, dict(time=0)),
        (
            analysis.plot_run,
            dict(folder=folder, output="a.svg", quantity="dt", time=None, animate=False),
        ),
        (analysis.plot_run, dict(folder=folder, phase_space="electrons", velocity="vx")),
        (analysis.fit_growth, dict(time=times, amplitude=np.exp(times), window=(0, 9))),
        (analysis.fit_frequency, dict(time=times, signal=np.sin(times), window=(0, 9))),
        (analysis.distribution, dict(state=state, species="electrons", vx=[0])),
        (analysis.hermite_spectrum, dict(state=state, species="electrons")),
    ]
    return [(*call, lambda result: result)[:3] for call in listed]


def test_each_mistake_gets_an_input_error(calls, tmp_path, monkeypatch):
    failures = []
    for k, (function, arguments, use) in enumerate(calls):
        (tmp_path / str(k)).mkdir()
        monkeypatch.chdir(tmp_path / str(k))
        use(function(**arguments))
        for name in arguments:
            for mistake in MISTAKES:
                try:
                    use(function(**arguments | {name: mistake}))
                    if (function.__name__, name) not in FREE:
                        failures.append(f"{function.__name__} accepted {name}={mistake!r}")
                except vmdg.InputError:
                    pass
                except Exception as error:
                    failures.append(f"{function.__name__} {name}={mistake!r}: {error!r:.60}")
    assert not failures, "\n".join(failures)
