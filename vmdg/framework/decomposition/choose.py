"""Choosing a decomposition by name, and noticing an MPI launcher."""

import importlib
import os
from typing import Any

from vmdg.errors import InputError, choice
from vmdg.framework.decomposition.serial import Cells, Decomposition

DECOMPOSITIONS = ("auto", "serial", "mpi", "dmda")
INSTALL = {
    "mpi4py": "pip install mpi4py (and `pip install mpich` if the machine has no MPI)",
    "petsc4py": "apt install python3-petsc4py (see docs/parallel.md)",
}
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "MV2_COMM_WORLD_RANK",
    "PMIX_RANK",
    "PMI_ID",
    "PALS_RANKID",
    "SLURM_PROCID",
)


def _first_set(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), default)


def launched_ranks() -> int:
    """How many copies of this program mpiexec or srun started."""
    return _first_set(_SIZES, 1)


def launched_rank() -> int:
    return _first_set(_RANKS, 0) if may_have_company() else 0


def may_have_company() -> bool:
    """Whether a launcher may have started other ranks. If it gives no count, MPI must say."""
    if any(name in os.environ for name in _SIZES):
        return launched_ranks() > 1
    return any(name in os.environ for name in ("PMI_PORT", "PMI_ID", "PMIX_RANK", "PALS_RANKID"))


def decompose(mesh: Cells, name: str, communicator: Any, gpu_aware: bool) -> Decomposition:
    name = choice("decomposition", name, DECOMPOSITIONS)
    if name == "serial" or (name == "auto" and communicator is None and not may_have_company()):
        return Decomposition(mesh)
    mpi = _require("mpi4py", "mpi4py.MPI")
    if communicator is None:
        communicator = mpi.COMM_WORLD
        if communicator.size == 1 and (launched_ranks() > 1 or launched_rank()):
            raise InputError(
                "several ranks were launched, but each is alone in its MPI world. Use the mpiexec "
                "of the MPI that mpi4py was built with. For independent tasks, give each its own "
                "--out, and add --decomposition serial."
            )
    if name == "dmda":
        _require("petsc4py", "petsc4py.PETSc")
        from vmdg.framework.decomposition.dmda import DmdaDecomposition

        return DmdaDecomposition(mesh, communicator)
    from vmdg.framework.decomposition.cartesian import CartesianDecomposition

    return CartesianDecomposition(mesh, communicator, gpu_aware)


def _require(package: str, module: str) -> Any:
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"this run needs {package}, which cannot be loaded ({str(error).splitlines()[0]}). "
            f"Run: {INSTALL[package]}. A task on its own takes --decomposition serial."
        ) from error
