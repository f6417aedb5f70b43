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

import typer

from vmdg.backends.libraries import is_out_of_memory
from vmdg.cli import machine
from vmdg.cli.display import ProgressDisplay, closing_summary, mode_table, say, show, voice
from vmdg.cli.options import DeckName, Json, Overrides, Precision, Threads, option
from vmdg.errors import InputError, RunError, VmdgWarning, choice
from vmdg.io.deck.build import deck_path, load_deck, scope_of
from vmdg.io.deck.record import record_in
from vmdg.io.deck.scope import Scope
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
    out: Annotated[Path | None, option("The run folder. Default: runs/<deck's name>.")] = None,
    overrides: Overrides = None,
    backend: Annotated[str, option("numpy, torch or cupy.")] = "numpy",
    device: Annotated[str | None, option("cpu, cuda, cuda:N or mps.")] = None,
    kernels: Annotated[str, option("auto, fused or array.")] = "auto",
    precision: Precision = "float64",
    threads: Threads = None,
    decomposition: Annotated[str, option("auto, serial, mpi or dmda.")] = "auto",
    gpu_aware_mpi: Annotated[bool, option("Hand GPU memory to MPI.", "--gpu-aware-mpi")] = False,
    resume: Annotated[bool, option("Go on from the newest good checkpoint.", "--resume")] = False,
    resume_or_start: Annotated[
        bool, option("The same, or start if there is no checkpoint yet.", "--resume-or-start")
    ] = False,
    resume_from: Annotated[Path | None, option("Go on from this checkpoint.")] = None,
    regrid: Annotated[
        bool, option("Carry that checkpoint to this deck's mesh and modes.", "--regrid")
    ] = False,
    overwrite: Annotated[bool, option("Replace an earlier run's files.", "--overwrite")] = False,
    max_wall_time: Annotated[str | None, option("Pause after seconds, 30m, 2h or H:MM:SS.")] = None,
    quiet: Annotated[bool, option("Print only warnings and errors.", "--quiet")] = False,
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
    vary: Annotated[list[str], option("KEY=A,B,C. Repeatable.", "--vary")],
    out: Annotated[Path, option("The scan's folder.")],
    jobs: Annotated[int | None, option("Runs at a time. Default: one per core.")] = None,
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
    out: Annotated[Path | None, option("The folder. Default: runs/<name>-converged.")] = None,
    tolerance: Annotated[float, option("The relative change at which to stop.")] = 0.02,
    max_wall_time: Annotated[str, option("Stop after seconds, 30m, 2h or H:MM:SS.")] = "1h",
    overrides: Overrides = None,
    backend: Annotated[str, option("numpy, torch or cupy.")] = "numpy",
    device: Annotated[str | None, option("cpu, cuda, cuda:N or mps.")] = None,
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
    ranks: Annotated[int, option("The rank count to plan for.")] = 1,
    overrides: Overrides = None,
    precision: Precision = "float64",
    out: Annotated[Path, option("Where the run would write.")] = Path(),
) -> None:
    """Say what a run would need and what looks wrong, without running."""
    from vmdg.workflows.check import check_deck

    show(check_deck(load_deck(deck, overrides or ()), ranks, precision, out))


@app.command()
def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a scan.")],
    out: Annotated[Path | None, option("The file to write: .png, .pdf, .svg, .gif, .mp4.")] = None,
    quantity: Annotated[str | None, option("A history column, or a snapshot variable.")] = None,
    when: Annotated[
        float | None, option("Use the snapshot nearest to this time.", "--time")
    ] = None,
    phase_space: Annotated[str | None, option("Draw f(x, v) of a species, or of a+b.")] = None,
    velocity: Annotated[str, option("That of f, or two: vx, vx,vy or vpar,vperp.")] = "vx",
    at: Annotated[str | None, option("X,Y,Z: where to take f in two velocities.")] = None,
    animate: Annotated[bool, option("Make a film of the snapshots.", "--animate")] = False,
    si: Annotated[bool, option("Use SI units, if the deck has [units].", "--si")] = False,
) -> None:
    """Draw a run: an overview, or one quantity, phase space or an animation."""
    from vmdg.analysis.plots import plot_run

    options: dict[str, Any] = {"phase_space": phase_space, "velocity": velocity, "animate": animate}
    place = (
        None if at is None else [Scope().number("--at", own) for own in at.strip("[]").split(",")]
    )
    say(str(plot_run(folder, out, quantity=quantity, at=place, time=when, si=si, **options)))


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run.")],
    kind: Annotated[str, option("openpmd.", "--format")] = "openpmd",
    out: Annotated[Path | None, option("The folder to write. Default: RUN/openpmd.")] = None,
    density: Annotated[str | None, option('Without [units], what 1 is: "5 cm^-3".')] = None,
    overwrite: Annotated[bool, option("Replace an earlier export.", "--overwrite")] = False,
) -> None:
    """Write the snapshots' fields and moments in SI, for other programs."""
    from vmdg.workflows.export import export as export_run

    files = export_run(folder, out, format=kind, density=density, overwrite=overwrite)
    say(f"{len(files)} files, from {files[0]}")


@app.command()
def waves(
    deck: DeckName,
    k: Annotated[str, option("The wavenumber, as KX,KY,KZ.", "--k")],
    to: Annotated[str | None, option("Follow the branches to this wavenumber.")] = None,
    count: Annotated[int, option("How many wavenumbers along the way.")] = 20,
    near: Annotated[str | None, option('A complex frequency, such as "0.55+0.15j".')] = None,
    overrides: Overrides = None,
    as_json: Json = False,
    figure: Annotated[Path | None, option("Draw the result into this file.", "--plot")] = None,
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


for command in (machine.compare, machine.bench, machine.gpu, machine.info):
    app.command()(command)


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
