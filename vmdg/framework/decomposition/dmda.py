"""The decomposition on PETSc DMDAs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from vmdg.backends.backend import Array
from vmdg.framework.decomposition.ranks import Ranks
from vmdg.framework.decomposition.serial import Channel
from vmdg.framework.mesh import Mesh


class DmdaDecomposition(Ranks):
    """A DMDA of the cells owns the partition.

    The state stays out of it, since PETSc's indices may be 32-bit. Traces travel in
    one-dimensional DMDAs, one for each line of ranks, with a low and a high point per rank.
    """

    name = "dmda"

    def __init__(self, mesh: Mesh, communicator: Any) -> None:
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

    def channel(self, axis: int, size: int) -> Channel | None:
        if self.grid[axis] == 1:
            return None
        return _GhostExchange(self._lines[axis], size, self.mesh.boundaries[axis] is None)


class _GhostExchange:
    def __init__(self, line: Any, size: int, periodic: bool) -> None:
        kinds = PETSc.DM.BoundaryType
        self._dmda = PETSc.DMDA().create(
            sizes=[2 * line.size],
            dof=size,
            stencil_width=1,
            boundary_type=[kinds.PERIODIC if periodic else kinds.GHOSTED],
            comm=line,
        )
        self._owned, self._ghosted = self._dmda.createGlobalVec(), self._dmda.createLocalVec()
        self._scatter = self._dmda.getScatter()[0]
        self._receive: Sequence[Array] = ()
        self._open_sides = [s for s in (0, 1) if periodic or line.rank != s * (line.size - 1)]

    def start(self, send: Sequence[Array], receive: Sequence[Array]) -> None:
        with self._owned as values:
            for point, trace in zip(values.reshape(2, -1), send, strict=True):
                point[...] = trace.reshape(-1)
        self._receive = receive
        self._scatter.begin(self._owned, self._ghosted, PETSc.InsertMode.INSERT_VALUES)

    def finish(self) -> None:
        self._scatter.end(self._owned, self._ghosted, PETSc.InsertMode.INSERT_VALUES)
        points = self._ghosted.getArray(readonly=True).reshape(4, *self._receive[0].shape)
        for side in self._open_sides:
            self._receive[side][...] = points[3 * side].real
