"""The commands."""

import atexit
import gc
import json
import re
import sys
import time
import warnings
from pathlib import Path
from typing import Annotated, Any

import attrs
import typer

from vmdg.backends.libraries import is_out_of_memory
from vmdg.cli.display import ProgressDisplay, closing_summary, mode_table, say, show, voice
from vmdg.errors import InputError, RunError, VmdgWarning, choice
from vmdg.io.deck.build import deck_path, load_deck, scope_of
from vmdg.io.deck.record import record_in
from vmdg.io.examples import example_paths, example_title
from vmdg.version import __version__
from vmdg.workflows.pausing import Interrupted
from vmdg.workflows.run import run_deck

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text)


DeckName = Annotated[str, typer.Argument(metavar="DECK", help="A deck file, or a bundled example.")]
Overrides = Annotated[
    list[str] | None, _option("Override a key: mesh.cells=[16]. Repeatable.", "--set")
]
Precision = Annotated[str, _option("float64 or float32.")]
Threads = Annotated[
    int | None, _option("Threads per rank. Default: the rank's share of the cores.")
]
Json = Annotated[bool, _option("Print JSON.", "--json")]


def _version(asked: bool) -> None:
    if asked:
        say(__version__)
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """A Hermite discontinuous Galerkin solver for the Vlasov-Maxwell equations."""


@app.command()
def run(
    deck: DeckName,
    out: Annotated[Path | None, _option("The run folder. Default: runs/<deck's name>.")] = None,
    overrides: Overrides = None,
    backend: Annotated[str, _option("numpy, torch or cupy.")] = "numpy",
    device: Annotated[str | None, _option("cpu, cuda, cuda:N or mps.")] = None,
    kernels: Annotated[str, _option("auto, fused or array.")] = "auto",
    precision: Precision = "float64",
    threads: Threads = None,
    decomposition: Annotated[str, _option("auto, serial, mpi or dmda.")] = "auto",
    gpu_aware_mpi: Annotated[bool, _option("Hand GPU memory to MPI.", "--gpu-aware-mpi")] = False,
    resume: Annotated[bool, _option("Go on from the newest good checkpoint.", "--resume")] = False,
    resume_or_start: Annotated[
        bool, _option("The same, or start if there is no checkpoint yet.", "--resume-or-start")
    ] = False,
    resume_from: Annotated[Path | None, _option("Go on from this checkpoint.")] = None,
    regrid: Annotated[
        bool, _option("Carry that checkpoint to this deck's mesh and modes.", "--regrid")
    ] = False,
    overwrite: Annotated[bool, _option("Replace an earlier run's files.", "--overwrite")] = False,
    max_wall_time: Annotated[
        str | None, _option("Pause after seconds, 30m, 2h or H:MM:SS.")
    ] = None,
    quiet: Annotated[bool, _option("Print only warnings and errors.", "--quiet")] = False,
) -> None:
    """Run a deck."""
    voice.alone = decomposition.strip().lower() == "serial"
    out = out or Path("runs") / deck_path(deck).stem
    earlier = out if resume or resume_or_start else None
    if resume_from:
        earlier = next(filter(record_in, [resume_from, *resume_from.absolute().parents[:2]]), None)
    loaded = load_deck(deck, overrides or (), run_folder=earlier)
    display = ProgressDisplay(loaded)
    try:
        summary = run_deck(
            loaded,
            out,
            resume=resume_from or resume,
            resume_or_start=resume_or_start,
            regrid=regrid,
            overwrite=overwrite,
            max_wall_time=None if max_wall_time is None else _seconds(max_wall_time),
            callbacks=[] if quiet else [display],
            kernels=kernels,
            backend=backend,
            device=device,
            precision=precision,
            threads=threads,
            decomposition=decomposition,
            gpu_aware_mpi=gpu_aware_mpi,
        )
    except Interrupted as interrupt:
        summary = interrupt.summary
    finally:
        display.close()
    if not quiet:
        closing_summary(summary, out)


def _seconds(text: str) -> float:
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text.strip()):
        return 3600.0 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    if amount := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smhd]?)", text.strip().lower()):
        return float(amount[1]) * {"m": 60, "h": 3600, "d": 86400}.get(amount[2], 1)
    raise InputError(f"--max-wall-time: cannot read {text!r}. Write 90, 30m, 2h or 1:30:00.")


@app.command()
def scan(
    deck: DeckName,
    vary: Annotated[list[str], _option("KEY=A,B,C. Repeatable.", "--vary")],
    out: Annotated[Path, _option("The scan's folder.")],
    jobs: Annotated[int | None, _option("Runs at a time. Default: one per core.")] = None,
    overrides: Overrides = None,
) -> None:
    """Run every combination of some values. The same command again finishes what is missing."""
    from vmdg.workflows.scan import scan as run_scan
    from vmdg.workflows.scan import split_values

    values = dict(map(split_values, vary))
    if len(values) < len(vary):
        raise InputError("--vary: a key is given twice. List all its values once.")
    rows = run_scan(load_deck(deck, overrides or ()), values, out, jobs=jobs, progress=say)
    done = sum(row["status"] == "finished" for row in rows)
    if failed := [row["folder"] for row in rows if row["status"] == "failed"]:
        raise RunError(f"{len(failed)} of {len(rows)} runs failed: {', '.join(failed[:5])}.")
    say(f"{done} of {len(rows)} runs are finished: see {out / 'scan.csv'}")


@app.command()
def converge(
    deck: DeckName,
    out: Annotated[Path | None, _option("The folder. Default: runs/<name>-converged.")] = None,
    tolerance: Annotated[float, _option("The relative change at which to stop.")] = 0.02,
    max_wall_time: Annotated[str, _option("Stop after seconds, 30m, 2h or H:MM:SS.")] = "1h",
    overrides: Overrides = None,
    backend: Annotated[str, _option("numpy, torch or cupy.")] = "numpy",
    device: Annotated[str | None, _option("cpu, cuda, cuda:N or mps.")] = None,
    precision: Precision = "float64",
    threads: Threads = None,
) -> None:
    """Raise the resolution until the answer holds still. The same command again goes on."""
    from vmdg.workflows.converge import converge as find_resolution

    out = out or Path("runs") / f"{deck_path(deck).stem}-converged"
    options: dict[str, Any] = {
        "backend": backend,
        "device": device,
        "precision": precision,
        "threads": threads,
    }
    limits: dict[str, Any] = {"tolerance": tolerance, "max_wall_time": _seconds(max_wall_time)}
    result = find_resolution(
        load_deck(deck, overrides or ()), out, progress=say, **limits, **options
    )
    if not result["converged"]:
        raise RunError(result["message"])
    say(result["message"])


@app.command()
def examples(name: Annotated[str | None, typer.Argument(help="The deck to print.")] = None) -> None:
    """List the bundled decks, or print one to start from."""
    paths = example_paths()
    if name is None:
        show({name: example_title(path) for name, path in paths.items()})
    else:
        say(paths[choice("examples", name, paths)].read_text(encoding="utf-8").rstrip())


@app.command()
def check(
    deck: DeckName,
    ranks: Annotated[int, _option("The rank count to plan for.")] = 1,
    overrides: Overrides = None,
    precision: Precision = "float64",
    out: Annotated[Path, _option("Where the run would write.")] = Path(),
) -> None:
    """Say what a run would need and what looks wrong, without running."""
    from vmdg.workflows.check import check_deck

    show(check_deck(load_deck(deck, overrides or ()), ranks, precision, out))


@app.command()
def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a scan.")],
    out: Annotated[Path | None, _option("The file to write: .png, .pdf, .svg or .gif.")] = None,
    quantity: Annotated[str | None, _option("A history column, or a snapshot variable.")] = None,
    when: Annotated[
        float | None, _option("Use the snapshot nearest to this time.", "--time")
    ] = None,
    phase_space: Annotated[str | None, _option("Draw f(x, v) of a species, or of a+b.")] = None,
    velocity: Annotated[str, _option("The phase space's velocity: vx, vy or vz.")] = "vx",
    animate: Annotated[bool, _option("Make a GIF of the snapshots.", "--animate")] = False,
    si: Annotated[bool, _option("Use SI units, if the deck has [units].", "--si")] = False,
) -> None:
    """Draw a run: an overview, or one quantity, phase space or an animation."""
    from vmdg.analysis.plots import plot_run

    options: dict[str, Any] = {"phase_space": phase_space, "velocity": velocity, "animate": animate}
    say(str(plot_run(folder, out, quantity=quantity, time=when, si=si, **options)))


@app.command()
def waves(
    deck: DeckName,
    k: Annotated[str, _option("The wavenumber, as KX,KY,KZ.", "--k")],
    to: Annotated[str | None, _option("Follow the branches to this wavenumber.")] = None,
    count: Annotated[int, _option("How many wavenumbers along the way.")] = 20,
    near: Annotated[str | None, _option('A complex frequency, such as "0.55+0.15j".')] = None,
    overrides: Overrides = None,
    as_json: Json = False,
    figure: Annotated[Path | None, _option("Draw the result into this file.", "--plot")] = None,
) -> None:
    """Find the linear modes of a deck's equilibrium."""
    from vmdg.workflows.waves import as_records, find_branches

    loaded = load_deck(deck, overrides or ())
    scope = scope_of(loaded)
    start, end = (
        text and [scope.number(key, part) for part in text.strip("[]").split(",")]
        for key, text in (("--k", k), ("--to", to))
    )
    branches, stable, searched = find_branches(loaded, start, end, count, near)
    records = as_records(branches)
    if as_json:
        say(json.dumps({"modes": records, "stable": stable, "searched": searched}, indent=2))
    else:
        mode_table(records, stable, searched)
    if figure:
        from vmdg.analysis.figure_files import save
        from vmdg.analysis.modes import as_dataset, plot_waves

        save(plot_waves(as_dataset(branches, stable, searched)), figure)


@app.command()
def compare(
    deck: DeckName,
    backends: Annotated[
        str | None, _option("Such as numpy,torch:cuda. Default: all found.")
    ] = None,
    steps: Annotated[int, _option("How many steps to take.")] = 20,
    overrides: Overrides = None,
    precision: Precision = "float64",
    tolerance: Annotated[float | None, _option("Default: 1e-12, or 1e-4 in float32.")] = None,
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


@app.command()
def bench(
    threads: Threads = None,
    cells: Annotated[int, _option("Cells along each axis. The reference case has 48.")] = 48,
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


@app.command()
def gpu(backend: Annotated[str, _option("cupy or torch.")] = "cupy") -> None:
    """Check a GPU against NumPy and time it, in a report to paste into a bug report."""
    from vmdg.workflows.gpu_report import gpu_report

    report, passed = gpu_report(choice("--backend", backend, ("cupy", "torch")))
    show(report)
    if not passed:
        raise RunError("the GPU did not pass. The line that says FAILED has the reason.")


@app.command()
def info() -> None:
    """List the backends, compiler, MPI and PETSc found, and how to get the missing ones."""
    from vmdg.workflows.info import machine_report

    show(machine_report())


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 for success or a pause, 2 for bad input, and 1 for a run that failed."""
    # Collecting cycles in a process that is ending would be a twentieth of a small run.
    atexit.register(gc.freeze)
    said, voice.alone = set(), False

    def tell(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}", error=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", VmdgWarning)
        warnings.showwarning = tell
        try:
            app(arguments, prog_name="vmdg")
        except (InputError, RunError) as error:
            say(f"error: {error}", error=True)
            if not voice.speaks:
                # A launcher may kill the job at the first exit, before rank 0 has said why.
                time.sleep(1)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            say(
                "error: out of memory. Use fewer cells or modes, or --precision float32.",
                error=True,
            )
            sys.exit(1)
