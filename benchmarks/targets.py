"""The speed and memory figures of docs/performance.md, each a ratio taken within one run.

Run `python benchmarks/targets.py [SECTION ...]` on an idle machine with 16 GB of memory.
"""

import sys
import tempfile
import time
import warnings

import attrs
import numpy as np

import vmdg
from vmdg.workflows.bench import (
    benchmark_deck,
    flops_per_update,
    matmul_timer,
    peak_memory,
    step_timer,
)

THREADS = 2
SHAPES = {
    "1D, degree 2, 10^3 modes": ((2048,), 2, (10, 10, 10)),
    "2D, degree 1, 6^3": ((96, 96), 1, (6, 6, 6)),
    "2D, degree 3, 6^3": ((64, 64), 3, (6, 6, 6)),
    "3D, degree 2, 4^3": ((24, 24, 24), 2, (4, 4, 4)),
    "2D, degree 2, 5 x 7 x 9, shifted and anisotropic": ((64, 64), 2, (5, 7, 9), True),
    "1D, degree 2, [512, 1, 1] on 256 cells": ((256,), 2, (512, 1, 1)),
}


def race(timers, rounds):
    """Each timer's results, taking turns."""
    return dict(
        zip(
            timers, np.array([[t() for t in timers.values()] for _ in range(rounds)]).T, strict=True
        )
    )


def ratio(label, top, bottom):
    """Of the best results, and the median of the ratios round by round, which noise moves less."""
    print(
        f"{label}: {top.max() / bottom.max():.3f} (median {np.median(top / bottom):.3f})",
        flush=True,
    )


def per_second(work):
    def rate():
        started = time.perf_counter()
        work()
        return 1 / (time.perf_counter() - started)

    return rate


def simulation(deck=None, threads=THREADS, **method):
    deck = deck or benchmark_deck()
    deck.integrator = attrs.evolve(deck.integrator, **method)
    return deck.simulation(threads=threads)


def reference():
    denormal = simulation()
    denormal.state.fields[...] = 0
    for name in denormal.space.species:
        denormal.state[name][..., 1:] = 1e-310
    runs = {
        "fixed": simulation(),
        "adaptive": simulation(step=None, tolerance=1e-3),
        "relaxed": simulation(conserve_energy=True),
        "one thread": simulation(threads=1),
        "denormal": denormal,
        "large": simulation(benchmark_deck((152, 152))),
    }
    timers = {
        name: step_timer(run, 1.5 if name == "adaptive" else 0.4) for name, run in runs.items()
    }
    rates = race({"matmul": matmul_timer(THREADS), **timers}, 8)
    fixed = rates["fixed"]
    print(f"{fixed.max() / 1e6:.0f} million updates/s; {rates['matmul'].max() / 1e9:.0f} GFLOP/s")
    ratio("share of the limit", 140 * fixed, rates["matmul"])
    ratio("two threads over one", fixed, rates["one thread"])
    for name in ("adaptive", "relaxed", "denormal", "large"):
        ratio(f"cost of an update, {name} over fixed", fixed, rates[name])


def simplex():
    runs = {own: simulation(benchmark_deck(truncation=own)) for own in ("box", "simplex")}
    rates = race(
        {"matmul": matmul_timer(THREADS), **{n: step_timer(r) for n, r in runs.items()}}, 8
    )
    print(*(f"{name}: {rates[name].max() / 1e6:.0f} million updates/s." for name in runs))
    ratio("the box's share of the limit", 140 * rates["box"], rates["matmul"])
    ratio("time of a simplex over the box", *(rates[n] / r.space.size for n, r in runs.items()))
    box, simplex = (
        peak_memory(
            "from vmdg.workflows.bench import benchmark_deck\n"
            f"deck = benchmark_deck(truncation={name!r})\n"
            "deck.simulation().run(2 * deck.integrator.step)"
        )
        for name in runs
    )
    print(f"peak memory of a simplex over the box: {simplex / box:.3f}")


def defaults():
    chosen = benchmark_deck()
    chosen.species = [vmdg.Species(s.name, s.charge, s.mass, s.modes) for s in chosen.species]
    chosen.operators = [
        vmdg.Hypercollisions() if isinstance(op, vmdg.Hypercollisions) else op
        for op in chosen.operators
    ]
    chosen.integrator = vmdg.RungeKutta()
    runs = {"fixed": simulation(), "defaults": simulation(chosen)}
    runs["defaults"].run(40 * runs["defaults"].choices.step.longest)
    rates = race({name: step_timer(run, 4) for name, run in runs.items()}, 4)
    ratio("cost of an update, every default over fixed", *rates.values())


def overheads():
    deck = benchmark_deck()
    deck.species = [
        vmdg.Species(s.name, s.charge, s.mass, s.modes, basis_scale=s.basis_scale, adapt_basis=True)
        for s in deck.species
    ]
    run, history = simulation(deck), vmdg.History()
    run.basis_policy = lambda basis, flow, spread: basis

    def widen(names):
        bases = {name: run.state.bases[name] for name in names}
        run.change_bases(
            {n: attrs.evolve(b, scale=1.0001 * np.array(b.scale)) for n, b in bases.items()}
        )

    history.attach(run)
    with run.space.backend.own_threads():
        timers = {
            "step": lambda: run.run(run.time + deck.integrator.step),
            "a review, as comes every 64 steps": lambda: run.change_bases({}),
            "a history row": lambda: history(run),
            "remapping one species on all axes": lambda: widen(["ions"]),
            "remapping both": lambda: widen(["electrons", "ions"]),
        }
        rates = race({name: per_second(work) for name, work in timers.items()}, 8)
    for name in list(timers)[1:]:
        ratio(f"{name}, in steps", rates["step"], rates[name])


def shapes():
    runs = {name: simulation(benchmark_deck(*shape)) for name, shape in SHAPES.items()}
    rates = race(
        {"matmul": matmul_timer(THREADS), **{n: step_timer(run) for n, run in runs.items()}}, 8
    )
    for name, run in runs.items():
        flops = flops_per_update(run)
        label = f"{name}: {rates[name].max() / 1e6:.0f} million/s at {flops:.0f} flops, share"
        ratio(label, flops * rates[name], rates["matmul"])


def memory():
    state = 8 * vmdg.load_deck("orszag-tang-paper").space().size
    for label, method in (("fixed", ["time.tolerance=", "time.step=0.05"]), ("adaptive", [])):
        with tempfile.TemporaryDirectory() as folder:
            deck = f"vmdg.load_deck('orszag-tang-paper', {['time.end=0.1', *method]})"
            peak = peak_memory(f"import vmdg; vmdg.run_deck({deck}, {folder!r})")
        print(f"full Orszag-Tang, {label}: peak {peak / 1e9:.2f} GB, {peak / state:.2f} states")
    started = time.perf_counter()
    run = vmdg.load_deck("orszag-tang-paper").simulation(threads=THREADS)
    set_up = time.perf_counter() - started
    run.run(10, [vmdg.Every(None, lambda s: s.steps == 20 and s.pause())])
    step = run.stepping_seconds / run.steps
    print(f"set-up: {set_up / step:.1f} steps of {step:.2f} s; dt = {run.progress.step:.4f}")
    print(f"projected to t = 1000: {1000 / run.time * run.stepping_seconds / 3600:.1f} hours")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vmdg.VmdgWarning)
    sections = [reference, simplex, defaults, overheads, shapes, memory]
    named = {section.__name__: section for section in sections}
    for asked in sys.argv[1:] or named:
        named[asked]()
