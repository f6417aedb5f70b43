"""The decomposition on an MPI Cartesian communicator."""

from typing import Any

from mpi4py import MPI

from vmdg.backends.backend import Array
from vmdg.framework.decomposition.boxes import even_spans
from vmdg.framework.decomposition.ranks import Ranks
from vmdg.framework.decomposition.serial import Cells, Channel


class CartesianDecomposition(Ranks):
    name = "mpi"

    def __init__(self, mesh: Cells, communicator: Any, gpu_aware: bool = False) -> None:
        super().__init__(mesh, communicator)
        self.gpu_aware = gpu_aware
        self._cartesian = self.communicator.Create_cart(self.grid, mesh.periodic, reorder=False)
        places = zip(mesh.cells, self.grid, self._cartesian.coords, strict=True)
        self.box = tuple(even_spans(0, cells, ranks)[place] for cells, ranks, place in places)

    def channel(self, axis: int, traces: Array) -> Channel:
        return _Messages(self._cartesian, axis, traces)


class _Messages:
    """Ranks start their exchanges in the same order, so a tag need only tell the sides apart."""

    def __init__(self, cartesian: Any, axis: int, traces: Array) -> None:
        self._cartesian, self._neighbours = cartesian, cartesian.Shift(axis, 1)
        self._sent, self._received = traces[1:3], traces[::3]
        self._requests: list[Any] = []

    def start(self) -> None:
        self._requests = []
        for side, rank in enumerate(self._neighbours):
            self._requests.append(self._cartesian.Irecv(self._received[side], rank, tag=1 - side))
            self._requests.append(self._cartesian.Isend(self._sent[side], rank, tag=side))

    def advance(self) -> None:
        MPI.Request.Testall(self._requests)

    def finish(self) -> None:
        MPI.Request.Waitall(self._requests)
