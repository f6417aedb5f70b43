"""Measuring speed against the machine's arithmetic limit. docs/performance.md has the method."""

import json
import math
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vmdg.backends.host import default_threads
from vmdg.backends.libraries import get_backend
from vmdg.errors import InputError, RunError
from vmdg.framework.equations.operators import stated_terms
from vmdg.framework.equations.terms import collect
from vmdg.framework.simulation import Simulation
from vmdg.io.deck.build import parse_deck
from vmdg.io.deck.deck import Deck

_DECK = """
[constants]
k = "2*pi/50"
[mesh]
cells = {cells}
length = {length}
degree = {degree}
[fields]
wpe_over_wce = 2
E = [0, 0, "0.01*cos(k*x)"]
B = [0, "0.2*sin(k*x)", "1 + 0.1*cos(k*x)"]
[time]
end = 1
method = "bs3"
step = {step}
"""
_SPECIES = """
[species.{name}]
charge = {charge}
mass = {mass}
modes = {modes}
drift = {drift}
thermal_speed = "{scale}/sqrt(2)"
truncation = "{truncation}"
hypercollision_rate = 1
basis_scale = {scales}
basis_shift = {shifts}
"""
REFERENCE_FLOPS = 140


def benchmark_deck(
    cells: Sequence[int] = (48, 48),
    degree: int = 2,
    modes: Sequence[int] = (10, 10, 10),
    skewed: bool = False,
    truncation: str = "box",
) -> Deck:
    """By default, the reference case. A `skewed` basis is shifted and anisotropic."""
    step = 1 / (max(cells) * (degree + 1) ** 2)
    text = _DECK.format(cells=list(cells), length=[50] * len(cells), degree=degree, step=step)
    wave = "0.005*sin(k*y)" if len(cells) > 1 else "0.005*sin(k*x)"
    for name, charge, mass, scale in (("electrons", -1, 1, 0.25), ("ions", 1, 25, 0.05)):
        text += _SPECIES.format(
            name=name,
            charge=charge,
            mass=mass,
            modes=list(modes),
            truncation=truncation,
            drift=json.dumps([wave if count > 2 else 0 for count in modes]),
            scale=scale,
            scales=[scale * (1 + 0.05 * skewed * axis) for axis in range(3)],
            shifts=[0.05 * scale * skewed] * 3,
        )
    return parse_deck(text, name="benchmark")


def flops_per_update(simulation: Simulation) -> float:
    """Two for each multiply-add of the scheme's matrices, and five for the stage update."""
    space, basis = simulation.space, simulation.space.mesh.basis
    stated = stated_terms(simulation.model.operators, space, simulation.state.bases)
    size, faces, total = basis.size, basis.face.size, 0.0
    for name, terms in collect(space, (term for _, own in stated for term in own)).items():
        modes = space.blocks[name].mode_count
        madds: float = size * len(terms.linear.diagonals.offsets)
        madds += sum(size * (size + len(m.diagonals.offsets)) for m in terms.products.values())
        for axis, (matrix, dissipation) in terms.fluxes.items():
            stiffness, diagonals = basis.stiffness(axis), len(matrix.diagonals.offsets)
            madds += np.count_nonzero(stiffness) + stiffness.any(axis=0).sum() * diagonals
            madds += 4 * size + faces * (1 + diagonals)
            madds += faces * np.count_nonzero(dissipation.diagonals.values) / modes
        total += modes * (2 * madds + 5 * size)
    return total * math.prod(space.cells) / space.size


def matmul_timer(threads: int) -> Callable[[], float]:
    """Each call gives the float64 matrix-multiply rate, in flops per second."""
    from threadpoolctl import threadpool_limits

    # A product this large lasts about as long as a sample of steps, so both meet the same noise.
    size = 2560
    matrix, product = np.random.default_rng(0).random((size, size)), np.zeros((size, size))

    def rate() -> float:
        with threadpool_limits(threads):
            started = time.perf_counter()
            np.matmul(matrix, matrix, out=product)
            seconds = time.perf_counter() - started
        # The library's threads spin for a while, and would slow whatever is timed next.
        time.sleep(0.15)
        return 2 * size**3 / seconds

    return rate


def step_timer(simulation: Simulation, seconds: float = 0.3) -> Callable[[], float]:
    """Each call takes whole steps for about this long, and gives updates per second."""
    space, progress = simulation.space, simulation.progress
    step = simulation.integrator.step or simulation.step_limit().step / 2
    steps = 1

    def rate() -> float:
        nonlocal steps
        evaluations, started = progress.evaluations, time.perf_counter()
        simulation.run(simulation.time + steps * step)
        space.backend.synchronize()
        elapsed = float(space.decomposition.max(time.perf_counter() - started))
        steps = math.ceil(steps * seconds / elapsed)
        return space.coefficients * (progress.evaluations - evaluations) / elapsed

    rate()
    return rate


def best_of(timers: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Timers take turns, so that a noisy machine treats them alike."""
    rates = [[timer() for timer in timers.values()] for _ in range(rounds)]
    return dict(zip(timers, np.max(rates, axis=0).tolist(), strict=True))


def peak_memory(script: str) -> float:
    """The peak resident bytes of a new Python process that runs `script`."""
    report = "\nfrom vmdg.workflows.bench import own_peak_memory\nprint(own_peak_memory())"
    done = subprocess.run([sys.executable, "-c", script + report], capture_output=True, text=True)
    if done.returncode:
        raise RunError(f"the memory measurement failed: {done.stderr}")
    return float(done.stdout.split()[-1])


def own_peak_memory() -> float:
    # On Linux, ru_maxrss starts from the parent's peak.
    if sys.platform == "linux":
        return 1024 * float(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return float(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def run_benchmark(threads: int | None = None, cells: int = 48, rounds: int = 5) -> dict[str, Any]:
    """The reference case, on each backend and engine that this machine has."""
    threads = default_threads() if threads is None else threads
    deck, timers = benchmark_deck((cells, cells)), {"matmul": matmul_timer(threads)}
    trials = [
        ("numpy", "fused", "float64"),
        ("numpy", "fused", "float32"),
        ("numpy", "array", "float64"),
    ]
    trials += [
        (name, kernels, "float64") for name in ("torch", "cupy") for kernels in ("fused", "array")
    ]
    get_backend(threads=threads)
    skipped = {}
    for name, kernels, precision in trials:
        label = f"{name} {kernels} {precision}"
        try:
            simulation = deck.simulation(
                backend=name, kernels=kernels, precision=precision, threads=threads
            )
            timers[label] = step_timer(simulation)
        except InputError as error:
            skipped[label] = str(error)
    rates = best_of(timers, rounds)
    flops, coefficients = rates.pop("matmul"), deck.space().coefficients
    results: dict[str, dict[str, float]] = {
        label: {"updates_per_second": rate, "share_of_limit": rate * REFERENCE_FLOPS / flops}
        for label, rate in rates.items()
    }
    timers.clear()
    for kernels in ("fused", "array"):
        if (label := f"numpy {kernels} float64") in results:
            peak = peak_memory(
                "from vmdg.workflows.bench import benchmark_deck\n"
                f"deck = benchmark_deck({(cells, cells)})\n"
                f"simulation = deck.simulation(kernels={kernels!r}, threads={threads})\n"
                "simulation.run(2 * deck.integrator.step)"
            )
            results[label] |= {"peak_bytes": peak, "peak_over_state": peak / (8 * coefficients)}
    return {
        "threads": threads,
        "coefficients": coefficients,
        "matmul_flops_per_second": flops,
        "limit_updates_per_second": flops / REFERENCE_FLOPS,
        "results": results,
        "skipped": skipped,
    }
