"""Every check and benchmark that needs a CUDA card: `python benchmarks/gpu_checks.py [MINUTES]`.

Each runs in a process of its own, the most important first, until the time is up. After each,
`gpu-report.md` is written anew, so a job that is cut short loses nothing. It fails unless all pass.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import vmdg
from vmdg.analysis import open_run
from vmdg.io.examples import example_paths
from vmdg.workflows.bench import benchmark_deck, flops_per_update, step_timer

ROOT, REPORT = Path(__file__).resolve().parents[1], Path("gpu-report.md")
VMDG, HERE = [sys.executable, "-m", "vmdg"], [sys.executable, str(Path(__file__).resolve())]
SHAPES = {
    "reference": ((256, 256), 2, (10, 10, 10)),
    "1D": ((65536,), 2, (10, 10, 10)),
    "2D, degree 1": ((768, 768), 1, (6, 6, 6)),
    "2D, degree 3": ((384, 384), 3, (6, 6, 6)),
    "3D": ((80, 80, 80), 2, (4, 4, 4)),
}
BYTES_PER_UPDATE = 26
"""From `gpu_kernels.py`."""


def best_rate(work, amount, wait):
    def once():
        wait()
        started = time.perf_counter()
        work()
        wait()
        return amount / (time.perf_counter() - started)

    return max(once() for _ in range(5))


def speed():
    """The limit is the lesser of the copy bandwidth and the float64 rate, for an update."""
    import cupy

    wait, square = cupy.cuda.Device().synchronize, cupy.ones((8192, 8192))
    flops = best_rate(lambda: square @ square, 2 * 8192**3, wait)
    bandwidth = best_rate(square.copy, 2 * square.nbytes, wait)
    print(f"{flops / 1e12:.1f} TFLOP/s in float64, {bandwidth / 1e12:.2f} TB/s copied")
    for name, shape in SHAPES.items():
        simulation = benchmark_deck(*shape).simulation(backend="cupy")
        timer = step_timer(simulation)
        rate = max(timer() for _ in range(4))
        limit = min(bandwidth / BYTES_PER_UPDATE, flops / flops_per_update(simulation))
        print(f"{name}: {rate / 1e9:.2f} billion updates/s, {rate / limit:.0%} of the limit")


def resume():
    for backend in ("cupy", "torch"):
        for folder, end in (("whole", 40), ("part", 20), ("part", 40)):
            deck = vmdg.load_deck("two-stream", [f"time.end={end}", "output.checkpoint_every=20"])
            options = {"backend": backend, "device": "cuda"}
            vmdg.run_deck(deck, f"{backend}-{folder}", resume_or_start=True, **options)
        whole, part = (open_run(f"{backend}-{name}").state().array for name in ("whole", "part"))
        assert np.array_equal(whole, part), f"{backend} does not resume bit for bit"


def large():
    """Over 2^31 coefficients, in a plasma that is the same on a small mesh."""
    energies = []
    for cells in (424, 48):
        deck = benchmark_deck((cells, cells))
        simulation = deck.simulation(backend="cupy", precision="float32")
        assert cells < 100 or simulation.space.size > 2**31
        simulation.run(1e-3)
        energies.append(vmdg.invariants(simulation.state)["energy_total"] / deck.mesh.volume)
    assert np.isclose(*energies, rtol=1e-4), energies


def vortex():
    started = time.perf_counter()
    summary = vmdg.run_deck(vmdg.load_deck("orszag-tang-paper"), "vortex", backend="cupy")
    seconds = time.perf_counter() - started
    own = summary["stepping_seconds"] + (summary["companion"] or {}).get("seconds", 0)
    print(f"{summary['status']} in {seconds:.0f} s, of which {own / seconds:.0%} was steps")


def checks():
    yield "first contact", [*VMDG, "gpu"]
    yield "tests", [sys.executable, "-m", "pytest", "-q", "-m", "gpu", str(ROOT / "tests")]
    yield "speed", [*HERE, "speed"]
    yield "pausing and resuming", [*HERE, "resume"]
    small = [*VMDG, "compare", "tearing", "--backends=cupy", "--set=mesh.cells=[4,4]"]
    for tool in ("memcheck", "racecheck"):
        yield tool, ["compute-sanitizer", f"--tool={tool}", "--error-exitcode=1", *small]
    yield "a state of over 2^31 coefficients", [*HERE, "large"]
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    yield "two ranks on a card", [launcher, "-n", "2", *VMDG, "run", "whistler", "--backend=cupy"]
    for name in (name for name in example_paths() if not name.endswith("-paper")):
        for precision in ("float64", "float32"):
            options = ["--backends=cupy,torch:cuda", f"--precision={precision}"]
            yield f"{name}, {precision}", [*VMDG, "compare", name, *options]
    profile = ["ncu", "--set=full", "--kernel-name=cells", "--launch-skip=6", "--launch-count=1"]
    yield "profile", [*profile, *VMDG, "gpu"]
    yield "the paper's vortex", [*HERE, "vortex"]


def main(minutes=60.0):
    deadline, sections, passed = time.monotonic() + 60 * minutes, ["# vmdg on a GPU\n"], True
    for name, command in checks():
        with tempfile.TemporaryDirectory() as folder:
            try:
                left = max(deadline - time.monotonic(), 0.01)
                done = subprocess.run(
                    command, cwd=folder, capture_output=True, text=True, timeout=left
                )
                outcome, said = "FAILED" if done.returncode else "passed", done.stdout + done.stderr
            except (OSError, subprocess.TimeoutExpired) as error:
                outcome, said = "NOT RUN", str(error)
        passed &= outcome == "passed"
        sections.append(f"## {name}: {outcome}\n\n```\n{said[-6000:].strip()}\n```\n")
        REPORT.write_text("\n".join(sections))
        print(f"{name}: {outcome}", flush=True)
        if name == "first contact" and not passed:
            break
    return passed


if __name__ == "__main__":
    warnings.simplefilter("ignore", vmdg.VmdgWarning)
    parts = {part.__name__: part for part in (speed, resume, large, vortex)}
    if sys.argv[1:] and sys.argv[1] in parts:
        parts[sys.argv[1]]()
    else:
        sys.exit(not main(*map(float, sys.argv[1:])))
