"""Two single-threaded ranks against one rank with two threads, on the reference case.

Run `python benchmarks/ranks.py mpi` (or `dmda`) with the matching mpiexec first on PATH.
"""

import json
import subprocess
import sys
import time

import numpy as np

from vmdg.framework.halo import Halo
from vmdg.io.bench import benchmark_deck, own_peak_memory, step_timer


def measure(decomposition, threads):
    simulation = benchmark_deck().simulation(decomposition=decomposition, threads=int(threads))
    ranks, timer = simulation.space.decomposition, step_timer(simulation)
    result = {
        "speed": max(timer() for _ in range(4)),
        "memory": float(ranks.max(own_peak_memory())),
    }
    halo, seconds = Halo(simulation.space, 0, 1000), []
    for _ in range(20):
        started = time.perf_counter()
        halo.start()
        halo.finish()
        seconds.append(time.perf_counter() - started)
    if ranks.rank == 0:
        print(json.dumps(result | {"bandwidth": 2 * halo.inner[0].nbytes / min(seconds)}))


def launch(*command):
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


if len(sys.argv) == 3:
    measure(*sys.argv[1:])
else:
    this = [sys.executable, __file__]
    rounds = [
        (launch(*this, "serial", "2"), launch("mpiexec", "-n", "2", *this, sys.argv[1], "1"))
        for _ in range(5)
    ]
    for name in ("speed", "memory"):
        serial, shared = np.array([[run[name] for run in pair] for pair in rounds]).T
        print(
            f"{name}: {shared.max() / serial.max():.3f} of serial "
            f"(median {np.median(shared / serial):.3f})"
        )
    print(
        f"exchange: {max(shared['bandwidth'] for _, shared in rounds) / 1e9:.1f} GB/s sent per rank"
    )
