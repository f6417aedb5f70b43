"""The fused engine on a GPU: a thread block per cell, and a thread per mode."""

import math

from vmdg.backends.replay.loops import Launch
from vmdg.framework.engines.block_terms import BlockTerms
from vmdg.framework.engines.engine import Call
from vmdg.framework.engines.fused.arguments import Arguments
from vmdg.framework.engines.fused.kernel import FusedEngine
from vmdg.framework.engines.fused.layout import Layout
from vmdg.framework.engines.fused.templating import render

_WARP = 32
_MOST_THREADS = 512
_MOST_ROWS = 10
_MOST_TOGETHER = 3
"""Face functions whose fluxes a thread holds at once. More would spill its registers."""
_SHARED_BYTES = 48 * 1024
"""The static shared memory that every CUDA device gives a block."""
_SCRATCH_BLOCKS = 512
"""Where a face's modes outgrow that, so many blocks take the cells in turn, with scratch areas."""


class GpuEngine(FusedEngine):
    def _fit(self, terms: BlockTerms) -> tuple[int, int]:
        row = self.space.mesh.basis.size * max(len(terms.products), 1) * self.item_size
        return _WARP, max(min(_SHARED_BYTES // row, _MOST_ROWS), 1)

    def _compile(self, layout: Layout) -> None:
        assert self.backend.gpu is not None
        self._threads = min(1 << (layout.padded - 1).bit_length(), _MOST_THREADS)
        fitting = _SHARED_BYTES // (layout.side_row * self.item_size)
        together = min(fitting or _MOST_TOGETHER, _MOST_TOGETHER, layout.basis.face.size)
        sides = together * layout.side_row
        matrices = layout.basis.size * layout.tile_rows * len(layout.products)
        self.source = render(
            "gpu.cu.j2",
            layout,
            threads=self._threads,
            round=together,
            sides_fit=fitting > 0,
            shared=max(sides if fitting else 0, matrices, 2 * self._threads),
        )
        self._launch = self.backend.gpu.load(self.source)
        self._slots = [layout.slot(axis) for axis, _ in layout.fluxes]
        self._most_blocks = math.prod(self.cells)
        if not fitting:
            self._most_blocks = min(self._most_blocks, _SCRATCH_BLOCKS)
            self._scratch = self.backend.zeros([self._most_blocks, sides])
            self.arguments.scratch = self.backend.address(self._scratch)

    def trace_calls(self, arguments: Arguments) -> list[Call]:
        return [self._call(f"traces_{s}", self._outer_faces(s), arguments) for s in self._slots]

    def sweep_calls(self, arguments: Arguments, extent: tuple[int, ...]) -> list[Call]:
        return [self._call("cells", min(math.prod(extent), self._most_blocks), arguments)]

    def _call(self, kernel: str, blocks: int, arguments: Arguments) -> Call:
        return Launch(self._launch, kernel, blocks, self._threads, arguments)
