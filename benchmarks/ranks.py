"""Two single-threaded ranks against one rank with two threads, on the reference case.

Run `python benchmarks/ranks.py mpi` (or `dmda`) with the matching mpiexec first on PATH. Both jobs
stay alive and take short turns, so that a noisy machine treats them alike.
"""

import subprocess
import sys
import time

import numpy as np

from vmdg.framework.discretisation.halo import Halo
from vmdg.workflows.bench import benchmark_deck, own_peak_memory, step_timer

ROUNDS = 40


def exchange_rate(space):
    halo, seconds = Halo(space, 0, 1000), []
    for _ in range(20):
        started = time.perf_counter()
        halo.start()
        halo.finish()
        seconds.append(time.perf_counter() - started)
    return 2 * halo.inner[0].nbytes / min(seconds)


def next_request(ranks):
    request = None if ranks.rank else sys.stdin.readline().strip()
    if ranks.size > 1:
        # A rank that blocks in MPI spins, and would take a core from the other job.
        meeting = ranks.communicator.Ibarrier()
        while not meeting.Test():
            time.sleep(0.02)
    return ranks.gather(request)[0]


def serve(decomposition, threads):
    """Answer each line of input with the figure that it names."""
    simulation = benchmark_deck().simulation(decomposition=decomposition, threads=int(threads))
    ranks = simulation.space.decomposition
    figures = {
        "speed": step_timer(simulation),
        "memory": lambda: float(ranks.max(own_peak_memory())),
        "exchange": lambda: exchange_rate(simulation.space),
    }
    while request := next_request(ranks):
        figure = figures[request]()
        if ranks.rank == 0:
            print(figure, flush=True)


def launch(*command):
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(job, figure):
    print(figure, file=job.stdin, flush=True)
    return float(job.stdout.readline())


def compare(decomposition):
    this = [sys.executable, __file__]
    with (
        launch(*this, "serial", "2") as one,
        launch("mpiexec", "-n", "2", *this, decomposition, "1") as two,
    ):
        # Neither is timed until both have started.
        ask(one, "memory"), ask(two, "memory")
        threads, ranks = np.transpose(
            [(ask(one, "speed"), ask(two, "speed")) for _ in range(ROUNDS)]
        )
        low, median, high = np.percentile(ranks / threads, [25, 50, 75])
        print(f"speed: {ranks.max() / threads.max():.3f} of serial between the best rounds")
        print(f"       {median:.3f} in the median, with quartiles {low:.3f} and {high:.3f}")
        print(f"memory: {ask(two, 'memory') / ask(one, 'memory'):.3f} of serial")
        print(f"exchange: {ask(two, 'exchange') / 1e9:.1f} GB/s sent per rank")


if len(sys.argv) == 3:
    serve(*sys.argv[1:])
else:
    compare(sys.argv[1])
