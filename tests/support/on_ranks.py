"""Run under mpiexec: `on_ranks.py DECOMPOSITION` compares every rank count with a serial run."""

import sys
import warnings

import numpy as np
from mpi4py import MPI

import vmdg
from support.cases import plain_deck, relative_difference, smooth_deck

WALLS = ["boundaries.x=wall", "fields.E=[0, 0, 0]"]
EXTRAS = [
    "boundaries.x=['open', {B=[0.5, 0, 'cos(t)'], "
    "species={ions={thermal_speed=0.25}, electrons={thermal_speed=0.25}}}]",
    "mesh.edges.x=pi*(s + s^2)",
    "fields.E=gauss",
    "species.electrons.density=1 + 0.05*noise(3, 2)",
    "species.ions.collision_rate=0.1",
    "external.E=[0.5, 0, 0]",
    "time.conserve_energy=true",
    "probes.a={quantity='Ez', mode=[1, 1]}",
    "probes.b={quantity='density_ions', at=[4, 5]}",
]


def compare(deck, communicator, tolerance=1e-13, until=0.3, **options):
    runs = []
    for how in (
        {"decomposition": "serial"},
        {"decomposition": sys.argv[1], "communicator": communicator},
    ):
        simulation = deck.simulation(**how, **options)
        history, times = vmdg.History(until, probes=deck.output.probes), []
        simulation.run(
            until, [history, vmdg.Every(None, lambda s, times=times: times.append(s.time))]
        )
        runs.append((simulation, times, [history[column] for column in history.columns]))
    (serial, serial_times, serial_history), (shared, times, history) = runs
    ranks, host = shared.space.decomposition, shared.space.backend.to_host
    assert ranks.name == sys.argv[1] and ranks.sum(shared.space.size) == serial.space.size
    assert len(times) > 3 and np.allclose(times, serial_times, rtol=0, atol=tolerance)
    assert relative_difference(history, serial_history) < 10 * tolerance
    assert shared.remaps == serial.remaps
    for name in serial.space.blocks:
        assert (
            relative_difference(host(shared.state[name]), host(serial.state[name])[ranks.box])
            < tolerance
        )
    return shared


def main():
    warnings.simplefilter("ignore")
    world, grids = MPI.COMM_WORLD, set()
    size = world.size
    for dimensions in (1, 2, 3):
        for setting in ([], WALLS):
            deck = smooth_deck(dimensions, "time.tolerance=1e-6", *setting)
            grids.add(compare(deck, world, kernels="fused").space.decomposition.grid)
    compare(smooth_deck(1, f"mesh.cells={size}", "time.step=0.05"), world, kernels="array")
    compare(
        smooth_deck(
            3, "mesh.cells=[1, 2, 3]" if size == 3 else "mesh.cells=[1, 2, 2]", "time.step=0.05"
        ),
        world,
    )
    # The Gauss solve stops at a residual of 1e-11, wherever round-off leaves it.
    assert compare(smooth_deck(2, *EXTRAS), world, 1e-10, kernels="array").remaps > 0
    compare(smooth_deck(2, "time.step=0.05"), world, 1e-5, precision="float32", kernels="array")
    automatic = [
        "species.ions.hypercollision_rate=auto",
        "fields.flux=upwind",
        "fields.cleaning=true",
    ]
    if size in (2, 3):
        compare(smooth_deck(2, *automatic, "boundaries.x=absorbing"), world)
        beams = plain_deck("two-stream", "mesh.cells=8", "constants.ripple=0.2")
        assert compare(beams, world, 1e-12, until=3).state.bases["left"].grids
        for model in ("landau", "ion-beam"):
            small = [
                "mesh.cells=8",
                "boundaries.x=['wall', 'open']",
                "fields.background_charge=true",
            ]
            small += ["fields.model=electrostatic"] if model == "landau" else ["mesh.length=4"]
            compare(
                vmdg.load_deck(model, small), world, 1e-8, until=0.5 if model == "landau" else 0.03
            )
    if size == 2:
        # Long enough for its interior to be cut into slabs.
        simplex = ["species.ions.truncation=simplex", "mesh.cells=[36, 17]", "time.step=0.01"]
        compare(smooth_deck(2, *simplex), world, until=0.04)
        # GMRES stops at a residual of 1e-10.
        compare(smooth_deck(2, "time.method=ark3", "time.step=0.06", *WALLS), world, 1e-9)
    compare(smooth_deck(1, "time.step=0.05"), world.Split(world.rank % 2, -world.rank))
    if "all-backends" in sys.argv:
        from support.devices import cuda_on_host, strict_backend

        walled = smooth_deck(2, *WALLS, "time.step=0.05")
        compare(walled, world, backend="torch", kernels="fused")
        compare(walled, world, backend=strict_backend(), kernels="array")
        compare(walled, world, backend=cuda_on_host(), kernels="fused")
    if world.rank == 0:
        print(f"{size} ranks agreed on the grids", sorted(grids))


main()
