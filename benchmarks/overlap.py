"""How much of the halos' transfer is hidden behind the interior cells, in the reference case.

Run it on two ranks that talk over TCP. With Open MPI:

    mpiexec -n 2 --mca btl tcp,self --mca btl_tcp_if_include lo python benchmarks/overlap.py

On the loopback interface a transfer is only copying, which the ranks' own cores must do. For one
that takes time on a wire, limit the rate, in a network namespace of your own:

    unshare -n sh
    ip link set lo up
    tc qdisc add dev lo root tbf rate 5gbit burst 256k latency 50ms
"""

import sys
import time

import numpy as np

from vmdg.framework.discretisation.halo import Halo
from vmdg.workflows.bench import benchmark_deck

ROUNDS = 20
inside = [0.0]


def timed(method):
    def call(halo):
        started = time.perf_counter()
        method(halo)
        inside[0] += time.perf_counter() - started

    return call


def seconds_inside(work):
    """Of the slower rank."""
    ranks.communicator.Barrier()
    inside[0] = 0.0
    work()
    return float(ranks.max(inside[0]))


def transfer_alone():
    for method in (Halo.start, Halo.finish):
        for halo in halos:
            method(halo)


for name in ("start", "advance", "finish"):
    setattr(Halo, name, timed(getattr(Halo, name)))
deck = benchmark_deck()
simulation = deck.simulation(threads=1, decomposition=[*sys.argv, "mpi"][1])
space, ranks = simulation.space, simulation.space.decomposition
halos = [Halo(space, 0, block.mode_count) for block in space.blocks.values()]
alone, exposed = [], []
for _ in range(ROUNDS):
    alone.append(seconds_inside(transfer_alone))
    before = simulation.progress.evaluations
    seconds = seconds_inside(lambda: simulation.run(simulation.time + deck.integrator.step))
    exposed.append(seconds / (simulation.progress.evaluations - before))
if ranks.rank == 0:
    alone, exposed = np.median(alone), np.median(exposed)
    print(f"a transfer takes {1e3 * alone:.2f} ms alone, and {1e3 * exposed:.2f} ms of a stage")
    print(f"hidden: {1 - exposed / alone:.0%}")
