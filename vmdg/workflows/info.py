"""What this machine has, and how to get what it lacks."""

import platform
import subprocess
import sys

from vmdg.backends.cache import cache_folder
from vmdg.backends.compiler import find_compiler
from vmdg.backends.host import default_threads
from vmdg.backends.libraries import get_backend
from vmdg.errors import InputError
from vmdg.framework.decomposition.choose import INSTALL
from vmdg.framework.engines.choose import INSTALL_COMPILER
from vmdg.version import __version__

_VERSIONS = {
    "mpi4py": "from mpi4py import MPI; print(MPI.Get_library_version().splitlines()[0])",
    "petsc4py": "from petsc4py import PETSc; print('PETSc %d.%d.%d' % PETSc.Sys.getVersion())",
}


def machine_report() -> dict[str, str]:
    report = {"vmdg": f"{__version__} on Python {platform.python_version()}, {platform.machine()}"}
    devices = [
        ("numpy", "cpu"),
        ("torch", "cpu"),
        ("torch", "cuda"),
        ("torch", "mps"),
        ("cupy", "cuda"),
    ]
    for name, device in devices:
        try:
            get_backend(name, device, "float32")
            report[f"{name} on {device}"] = f"found, {sys.modules[name].__version__}"
        except InputError as error:
            report[f"{name} on {device}"] = f"missing: {error}"
    try:
        compiler = find_compiler()
        threads = f"OpenMP, {default_threads()} threads" if compiler.has_openmp else "no OpenMP"
        report["C compiler"] = (
            f"found, {compiler.command[0]}: {8 * compiler.vector_bytes}-bit vectors, {threads}"
        )
    except InputError as error:
        report["C compiler"] = f"missing: {error}. {INSTALL_COMPILER}"
    for package, script in _VERSIONS.items():
        # In a process of its own, because a broken MPI aborts instead of raising.
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        found = " ".join(done.stdout.replace("\0", "").split())[:70]
        report[package] = (
            f"missing. Run: {INSTALL[package]}" if done.returncode else f"found, {found}"
        )
    return report | {"kernel cache": str(cache_folder())}
