"""Face-trace buffers: the one way in which a rank's cells see what lies beyond them."""

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.decomposition.serial import Channel
from vmdg.framework.discretisation.space import PhaseSpace


class Halo:
    """The traces on the two outer faces of one axis, each [cells..., face basis, width] with a
    single cell along that axis.

    The owner writes `inner`; `start` and `finish` then fill `outer` from the neighbours. On a
    side in `closed` there is no neighbour, and a boundary condition fills `outer`.
    """

    def __init__(self, space: PhaseSpace, axis: int, width: int) -> None:
        ranks, backend = space.decomposition, space.backend
        cells = (*space.cells[:axis], 1, *space.cells[axis + 1 :])
        shape = (*cells, space.mesh.basis.face.size, width)
        self._backend, self.axis, self.closed = backend, axis, ranks.closed_sides(axis)
        self._channel: Channel | None = None
        self._staged: Host | None = None
        if ranks.grid[axis] == 1:
            self.inner = [backend.zeros(shape) for _ in range(2)]
            self.outer = [backend.zeros(shape) for _ in self.closed] or self.inner[::-1]
            return
        self._traces = traces = backend.zeros([4, *shape])
        self.inner, self.outer = [traces[1, ...], traces[2, ...]], [traces[0, ...], traces[3, ...]]
        if backend.on_host:
            traces = backend.to_host(traces)
        elif not ranks.gpu_aware:
            traces = self._staged = np.zeros(traces.shape, backend.precision)
        self._channel = ranks.channel(axis, traces)

    @property
    def travels(self) -> bool:
        return self._channel is not None

    def start(self) -> None:
        if self._channel is None:
            return
        # MPI does not wait for the stream on which the traces are being written.
        self._backend.synchronize()
        if self._staged is not None:
            self._staged[1:3] = self._backend.to_host(self._traces[1:3, ...])
        self._channel.start()

    def advance(self) -> None:
        if self._channel is not None:
            self._channel.advance()

    def finish(self) -> None:
        if self._channel is None:
            return
        self._channel.finish()
        if self._staged is not None:
            for side in {0, 1} - set(self.closed):
                self.outer[side][...] = self._backend.asarray(self._staged[3 * side])
