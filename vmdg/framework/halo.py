"""Face-trace buffers: the one way in which a rank's cells see what lies beyond them."""

import math

from vmdg.backends.backend import Array
from vmdg.framework.space import PhaseSpace


class Halo:
    """The traces on the two outer faces of one axis, each [cells..., face basis, width] with a
    single cell along that axis.

    The owner writes `inner`; `start` and `finish` then fill `outer` from the neighbours. On a
    side in `closed` there is no neighbour, and a boundary condition fills `outer`.
    """

    def __init__(self, space: PhaseSpace, axis: int, width: int) -> None:
        ranks, self._backend = space.decomposition, space.backend
        cells = (*space.cells[:axis], 1, *space.cells[axis + 1 :])
        shape = (*cells, space.mesh.basis.face.size, width)
        self.inner = [self._backend.zeros(shape) for _ in range(2)]
        self.closed = ranks.closed_sides(axis)
        self._channel = ranks.channel(axis, math.prod(shape))
        if self._channel is None and not self.closed:
            self.outer = self.inner[::-1]
        else:
            self.outer = [self._backend.zeros(shape) for _ in range(2)]
        self._direct = ranks.gpu_aware and not self._backend.on_host
        self._received: list[Array] = []

    def start(self) -> None:
        if self._channel is None:
            return
        backend = self._backend
        if self._direct:
            # MPI does not wait for the stream on which the traces are being written.
            backend.synchronize()
            self._channel.start(self.inner, self.outer)
        else:
            sent = [backend.to_host(trace) for trace in self.inner]
            self._received = self._received or [backend.to_host(trace) for trace in self.outer]
            self._channel.start(sent, self._received)

    def finish(self) -> None:
        if self._channel is None:
            return
        self._channel.finish()
        if not (self._backend.on_host or self._direct):
            for side in {0, 1} - set(self.closed):
                self.outer[side][...] = self._backend.asarray(self._received[side])
