"""Two single-threaded ranks against one rank with two threads, on the reference case.

Run `python benchmarks/ranks.py mpi dmda` (or just one) with the matching mpiexec first on PATH. All
jobs stay alive and take short turns, so that a noisy machine treats them alike.
"""

import contextlib
import itertools
import subprocess
import sys
import time
from functools import partial

from targets import race, ratio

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


def compare(decompositions):
    """Each against the one before it."""
    this = [sys.executable, __file__, "--serve"]
    commands = {"serial": [*this, "serial", "2"]}
    commands |= {name: ["mpiexec", "-n", "2", *this, name, "1"] for name in decompositions}
    with contextlib.ExitStack() as stack:
        jobs = {name: stack.enter_context(launch(*command)) for name, command in commands.items()}
        # None is timed until all have started.
        for job in jobs.values():
            ask(job, "memory")
        speeds = race({name: partial(ask, job, "speed") for name, job in jobs.items()}, ROUNDS)
        for before, name in itertools.pairwise(jobs):
            ratio(f"speed of {name} over {before}", speeds[name], speeds[before])
            memory = ask(jobs[name], "memory") / ask(jobs["serial"], "memory")
            print(f"  memory of each rank: {memory:.3f} of serial")
            print(f"  exchange: {ask(jobs[name], 'exchange') / 1e9:.1f} GB/s sent per rank")


if sys.argv[1] == "--serve":
    serve(*sys.argv[2:])
else:
    compare(sys.argv[1:])
