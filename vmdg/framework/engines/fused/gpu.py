"""The fused engine on a GPU: a thread block per cell or face, and a thread per mode."""

import functools
import math

from vmdg.framework.engines.block_terms import BlockTerms
from vmdg.framework.engines.engine import Call
from vmdg.framework.engines.fused.arguments import Arguments
from vmdg.framework.engines.fused.kernel import FusedEngine
from vmdg.framework.engines.fused.layout import Layout, render

_WARP = 32
_MOST_THREADS = 256
_MOST_ROWS = 10
_SHARED_BYTES = 48 * 1024
"""The static shared memory that every CUDA device gives a block."""
_FACE_BLOCKS = 1024
"""Each of these has a scratch area, and takes faces in turn."""


class GpuEngine(FusedEngine):
    def _fit(self, terms: BlockTerms) -> tuple[int, int]:
        row = self.space.mesh.basis.size * max(len(terms.products), 1) * self.item_size
        room = _SHARED_BYTES - 2 * _MOST_THREADS * self.item_size
        return _WARP, max(min(room // row, _MOST_ROWS), 1)

    def _compile(self, layout: Layout) -> None:
        assert self.backend.gpu is not None
        self._threads = min(1 << (layout.padded - 1).bit_length(), _MOST_THREADS)
        self.source = render("gpu.cu.j2", layout, threads=self._threads)
        self._launch = self.backend.gpu.load(self.source)
        self._slots = [layout.slot(axis) for axis, _ in layout.fluxes]
        functions, cells = layout.basis.face.size, math.prod(self.cells)
        self._scratch = self.backend.zeros(
            [min(2 * cells, _FACE_BLOCKS), functions, layout.side_row]
        )
        self.arguments.scratch = self.backend.address(self._scratch)
        self._fluxes = {
            slot: self.backend.zeros([_faces(tuple(self.cells), slot), functions, layout.padded])
            for slot in self._slots
        }
        for slot, fluxes in self._fluxes.items():
            self.arguments.flux[slot] = self.backend.address(fluxes)

    def trace_calls(self, arguments: Arguments) -> list[Call]:
        return [self._call(f"traces_{s}", self._outer_faces(s), arguments) for s in self._slots]

    def sweep_calls(self, arguments: Arguments, extent: tuple[int, ...]) -> list[Call]:
        faces = [
            self._call(f"faces_{slot}", min(_faces(extent, slot), _FACE_BLOCKS), arguments)
            for slot in self._slots
        ]
        return [*faces, self._call("cells", math.prod(extent), arguments)]

    def _call(self, kernel: str, blocks: int, arguments: Arguments) -> Call:
        return functools.partial(self._launch, kernel, blocks, self._threads, arguments)


def _faces(extent: tuple[int, ...], slot: int) -> int:
    return math.prod(extent) // extent[slot] * (extent[slot] + 1)
