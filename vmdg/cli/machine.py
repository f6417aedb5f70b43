"""The commands that check and measure this machine and its backends."""

import json
from typing import Annotated

import attrs
import typer

from vmdg.cli.display import say, show
from vmdg.cli.options import DeckName, Json, Overrides, Precision, Threads, option
from vmdg.errors import RunError, choice
from vmdg.io.deck.build import load_deck


def compare(
    deck: DeckName,
    backends: Annotated[str | None, option("Such as numpy,torch:cuda. Default: all found.")] = None,
    steps: Annotated[int, option("How many steps to take.")] = 20,
    overrides: Overrides = None,
    precision: Precision = "float64",
    tolerance: Annotated[float | None, option("Default: 1e-12, or 1e-4 in float32.")] = None,
    as_json: Json = False,
) -> None:
    """Run a deck on several backends and engines, and fail if they disagree."""
    from vmdg.workflows.compare import compare_backends

    names = None if backends is None else backends.split(",")
    loaded = load_deck(deck, overrides or ())
    result = compare_backends(loaded, names, steps=steps, precision=precision, tolerance=tolerance)
    if as_json:
        say(json.dumps({"agree": bool(result), **attrs.asdict(result)}, indent=2))
    else:
        report = {
            f"{trial.backend} {trial.kernels}": "  ".join(
                [*(f"{block} {value:.1e}" for block, value in trial.differences.items())]
                + [f"{trial.updates_per_second / 1e6:.3g} million updates/s"]
            )
            for trial in result.trials
        }
        show(report | {name: f"skipped: {why}" for name, why in result.skipped.items()})
    if not result:
        raise RunError(
            f"the results differ from NumPy's array engine by over {result.tolerance:g}."
        )


def bench(
    threads: Threads = None,
    cells: Annotated[int, option("Cells along each axis. The reference case has 48.")] = 48,
    rounds: Annotated[int, typer.Option(min=1, help="Each figure is the best of this many.")] = 5,
    as_json: Json = False,
) -> None:
    """Measure speed and memory on this machine."""
    from vmdg.workflows.bench import run_benchmark

    result = run_benchmark(threads, cells, rounds)
    if as_json:
        say(json.dumps(result, indent=2))
        return
    report = {
        "case": f"{result['coefficients']:,} coefficients, {result['threads']} thread(s)",
        "limit": f"{result['limit_updates_per_second'] / 1e6:6.1f} million updates/s, from "
        f"{result['matmul_flops_per_second'] / 1e9:.1f} GFLOP/s",
    }
    for label, row in result["results"].items():
        speed = f"{row['updates_per_second'] / 1e6:6.1f} million updates/s"
        memory = f", peak memory {row['peak_over_state']:.2f} states" if "peak_bytes" in row else ""
        report[label] = f"{speed}, {row['share_of_limit']:.1%} of the limit{memory}"
    show(report | dict.fromkeys(result["skipped"], "not available: see vmdg info"))


def gpu(backend: Annotated[str, option("cupy or torch.")] = "cupy") -> None:
    """Check a GPU against NumPy and time it, in a report to paste into a bug report."""
    from vmdg.workflows.gpu_report import gpu_report

    report, passed = gpu_report(choice("--backend", backend, ("cupy", "torch")))
    show(report)
    if not passed:
        raise RunError("the GPU did not pass. The line that says FAILED has the reason.")


def info() -> None:
    """List the backends, compiler, MPI and PETSc found, and how to get the missing ones."""
    from vmdg.workflows.info import machine_report

    show(machine_report())
