"""The decomposition on PETSc DMDAs."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from vmdg.backends.backend import Host
from vmdg.framework.decomposition.ranks import Ranks
from vmdg.framework.decomposition.serial import Cells, Channel


class DmdaDecomposition(Ranks):
    """A DMDA of the cells owns the partition.

    The state stays out of it, since PETSc's indices may be 32-bit. Traces travel in
    one-dimensional DMDAs, one for each line of ranks, with a low and a high point per rank.
    """

    name = "dmda"

    def __init__(self, mesh: Cells, communicator: Any) -> None:
        super().__init__(mesh, communicator)
        self.dmda = PETSc.DMDA().create(
            sizes=mesh.cells, proc_sizes=self.grid, stencil_width=0, comm=self.communicator
        )
        self.box = tuple(slice(*map(int, span)) for span in self.dmda.getRanges())
        starts = [span.start for span in self.box]
        self._lines = []
        for axis, start in enumerate(starts):
            line = np.ravel_multi_index([*starts[:axis], 0, *starts[axis + 1 :]], mesh.cells)
            self._lines.append(self.communicator.Split(int(line), start))

    def channel(self, axis: int, traces: Host) -> Channel:
        return _GhostExchange(self._lines[axis], traces, self.mesh.periodic[axis])


class _GhostExchange:
    """The traces are the DMDA's local vector, and their middle two its global one, so PETSc moves
    the ghosts alone. Traces of another type than PETSc's scalars go through a copy."""

    def __init__(self, line: Any, traces: Host, periodic: bool) -> None:
        kinds, size = PETSc.DM.BoundaryType, traces[0].size
        self._dmda = PETSc.DMDA().create(
            sizes=[2 * line.size],
            dof=size,
            stencil_width=1,
            boundary_type=[kinds.PERIODIC if periodic else kinds.GHOSTED],
            comm=line,
        )
        self._line, self._scatter = line, self._dmda.getScatter()[0]
        self._traces, self._points = traces, traces.astype(PETSc.ScalarType, copy=False)
        self._owned = PETSc.Vec().createWithArray(self._points[1:3], bsize=size, comm=line)
        self._ghosted = PETSc.Vec().createWithArray(self._points, bsize=size, comm=PETSc.COMM_SELF)
        self._ghosts = [3 * s for s in (0, 1) if periodic or line.rank != s * (line.size - 1)]

    def start(self) -> None:
        if self._points is not self._traces:
            self._points[1:3] = self._traces[1:3]
        self._scatter.begin(self._owned, self._ghosted, PETSc.InsertMode.INSERT_VALUES)

    def advance(self) -> None:
        # PETSc keeps its requests to itself, but any call moves them on.
        self._line.Iprobe()

    def finish(self) -> None:
        self._scatter.end(self._owned, self._ghosted, PETSc.InsertMode.INSERT_VALUES)
        if self._points is not self._traces:
            self._traces[self._ghosts] = self._points[self._ghosts].real
