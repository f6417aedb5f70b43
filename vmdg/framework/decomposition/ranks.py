"""What the MPI and DMDA decompositions share: reductions, and ending a job that has failed."""

import contextlib
import os
import sys
import time
import traceback
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.typing import ArrayLike

from vmdg.backends.backend import Host
from vmdg.backends.host import allowed_cores, cpu_quota
from vmdg.errors import InputError, RunError, warn
from vmdg.framework.decomposition.grid import process_grid
from vmdg.framework.decomposition.serial import Cells, Decomposition, Value

_PATIENCE = 3.0
"""Seconds that a failing rank waits for the others to fail too."""


class Ranks(Decomposition):
    def __init__(self, mesh: Cells, communicator: Any) -> None:
        super().__init__(mesh)
        self.rank, self.size = communicator.rank, communicator.size
        self.grid = process_grid(mesh.cells, self.size)
        self._given, self.communicator = communicator, communicator.Dup()
        self._failures = communicator.Dup()
        self._agreed: BaseException | None = None
        node = communicator.Split_type(MPI.COMM_TYPE_SHARED)
        self.node_rank, self.node = node.rank, node.bcast(self.rank)
        own = allowed_cores()
        everyone = node.allgather(own)
        sharing = sum(bool(own & other) for other in everyone)
        self.cores = max(min(len(own) // sharing, cpu_quota() // node.size), 1)
        bound, usable = len(set().union(*everyone)), min(_launcher_cores(), cpu_quota())
        if bound < usable:
            warn(
                f"the launcher has bound this node's ranks to {bound} of its {usable} cores. To "
                "use the idle ones, start more ranks, or unbind them: mpiexec --bind-to none."
            )
        node.Free()

    def __reduce__(self) -> NoReturn:
        raise InputError("a state that is shared among ranks cannot be pickled. Use a checkpoint.")

    def sum(self, values: ArrayLike) -> Host:
        return self._reduce(values, MPI.SUM)

    def max(self, values: ArrayLike) -> Host:
        # Whether a NaN wins a comparison depends on the order, so ranks could disagree.
        return self._reduce(np.where(np.isnan(values), np.inf, values), MPI.MAX)

    def _reduce(self, values: ArrayLike, operation: Any) -> Host:
        result = np.array(values, float, order="C")
        self.communicator.Allreduce(MPI.IN_PLACE, result, operation)
        return result

    def gather(self, value: Value) -> list[Value]:
        return list(self.communicator.allgather(value))

    def exchange(self, values: list[Value]) -> list[Value]:
        communicator, given = pkl5.Intracomm(self.communicator), list(values)
        for distance in range(1, self.size):
            to, source = ((self.rank + sign * distance) % self.size for sign in (1, -1))
            given[source] = communicator.sendrecv(values[to], to, source=source)
        return given

    def alike(self, mesh: Cells) -> Decomposition:
        other = type(self)(mesh, self._given)
        other.gpu_aware = self.gpu_aware
        return other

    def in_turn(self, value: Value) -> Iterator[Value]:
        # A plain pickle cannot be sent if it is over 2 GiB.
        communicator = pkl5.Intracomm(self.communicator)
        if self.rank:
            communicator.ssend(value, dest=0)
            return
        yield value
        for rank in range(1, self.size):
            yield communicator.recv(source=rank)

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if error is not self._agreed and not self._all_fail():
                self._abort(error)
            self._agreed = error
            raise

    def _all_fail(self) -> bool:
        # Higher ranks wait longer, so that the lowest failing one speaks and ends the rest.
        deadline = time.monotonic() + _PATIENCE * (1 + self.rank / self.size)
        meeting = self._failures.Ibarrier()
        while not meeting.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.002)
        return True

    def _abort(self, error: Exception) -> None:
        known = isinstance(error, InputError | RunError)
        text = str(error) if known else "".join(traceback.format_exception(error))
        print(f"error on rank {self.rank}: {text}", file=sys.stderr, flush=True)
        # The launcher drops output that it has not forwarded when the job is torn down.
        time.sleep(0.1)
        self.communicator.Abort(2 if isinstance(error, InputError) else 1)


def _launcher_cores() -> int:
    """Those of the parent process, which is what the job was given."""
    try:
        return len(os.sched_getaffinity(os.getppid())) if "SLURM_PROCID" not in os.environ else 0
    except (AttributeError, OSError):
        return 0
