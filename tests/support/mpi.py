"""Launching real MPI jobs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from support.cases import ROOT


def launcher(ranks):
    """The mpiexec of this environment, or else the system's."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [shutil.which("mpiexec", path=folders), "-n", str(ranks)]


ENVIRONMENT = {
    "PYTHONPATH": str(ROOT / "tests"),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # More ranks than cores would otherwise spin while they wait for each other.
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def mpiexec(ranks, *arguments, environment=None, options=()):
    return subprocess.run(
        [*launcher(ranks), *options, sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=600,
        env=(environment or os.environ) | ENVIRONMENT,
    )
