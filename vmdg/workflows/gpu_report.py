"""A GPU's first contact: does it agree with NumPy, and how fast is it?"""

import functools
import platform
import subprocess
import traceback
from collections.abc import Callable

from vmdg.errors import InputError, RunError
from vmdg.workflows.bench import benchmark_deck, step_timer
from vmdg.workflows.compare import compare_backends
from vmdg.workflows.info import machine_report


def gpu_report(backend: str = "cupy", cells: int = 48) -> tuple[dict[str, str], bool]:
    """Lines to paste into a bug report, and whether all went well. A failure is a line too."""
    report, passed = machine_report(), True
    report |= {"system": platform.platform(), "GPU": _device_names()}

    def attempt(label: str, work: Callable[[], str]) -> None:
        nonlocal passed
        try:
            report[label] = work()
        except Exception as error:
            known = isinstance(error, InputError | RunError)
            report[label], passed = f"FAILED: {error if known else traceback.format_exc()}", False

    def agreement(shape: tuple[int, ...]) -> str:
        result = compare_backends(
            benchmark_deck(shape, 2, (6, 5, 4), skewed=True), [f"{backend}:cuda"]
        )
        worst = {t.kernels: max(t.differences.values()) for t in result.trials}
        if not result:
            raise RunError(f"it differs from NumPy by {worst}")
        return "agrees: " + ", ".join(f"{name} to {value:.1e}" for name, value in worst.items())

    def speed(precision: str) -> str:
        deck = benchmark_deck((cells, cells))
        timer = step_timer(deck.simulation(backend=backend, device="cuda", precision=precision))
        return f"{max(timer() for _ in range(3)) / 1e6:.0f} million updates/s"

    for shape in ((8,), (4, 3), (3, 2, 2)):
        if passed:
            attempt(f"{len(shape)}D against NumPy", functools.partial(agreement, shape))
    for precision in ("float64", "float32") if passed else ():
        attempt(f"reference case, {precision}", functools.partial(speed, precision))
    return report, passed


def _device_names() -> str:
    query = [
        "nvidia-smi",
        "--query-gpu=name,compute_cap,memory.total,driver_version",
        "--format=csv,noheader",
    ]
    try:
        return subprocess.run(query, capture_output=True, text=True).stdout.strip() or "none listed"
    except OSError:
        return "nvidia-smi is not installed"
