"""The fused engine on a CPU."""

import ctypes
import math

from vmdg.backends.compiler import find_compiler
from vmdg.backends.replay.loops import Native
from vmdg.framework.engines.block_terms import BlockTerms
from vmdg.framework.engines.engine import Call, Operands
from vmdg.framework.engines.fused.arguments import Arguments
from vmdg.framework.engines.fused.kernel import FusedEngine, KernelCalls
from vmdg.framework.engines.fused.layout import Layout
from vmdg.framework.engines.fused.templating import render

_PENCIL_BYTES = 600_000
"""The coefficients of a pencil of cells. Longer ones repeat fewer faces, and stream better."""
_LONGEST_PENCIL = 32
_STRIP = 8
"""Pencils side by side in a tile, where tiles march along a third axis."""
_WORK_PER_THREAD = 12_000
"""With fewer coefficients than this, waking a thread costs more than it saves."""
_READS_PER_UPDATE = 8
"""A dense moment reads about this many coefficients in the time that one is updated."""
_TILES_PER_THREAD = 4


class CpuEngine(FusedEngine):
    def _fit(self, terms: BlockTerms) -> tuple[int, int]:
        compiler = find_compiler()
        enough = max(1 << (self.block.mode_count - 1).bit_length(), 2)
        lanes = min(compiler.vector_bytes // self.item_size, enough)
        return lanes, compiler.vector_registers * 5 // 8

    def _compile(self, layout: Layout) -> None:
        compiler = find_compiler()
        self.source = render("cpu.c.j2", layout)
        self._library, self._scratch = compiler.start(self.source), None
        self._cell_size = layout.basis.size * layout.modes
        read = self.space.size // math.prod(self.cells) if layout.reduces else 0
        self._work = self._cell_size + read // _READS_PER_UPDATE
        self._most_threads = self.backend.threads if compiler.has_openmp else 1
        self._pencil = self.cells[2]
        if layout.basis.dimensions > 1:
            pencil = _PENCIL_BYTES // (self._cell_size * self.item_size)
            self._pencil = min(max(pencil, 3), _LONGEST_PENCIL, self._pencil)
        self._strip = min(_STRIP, self.cells[1]) if layout.basis.dimensions == 3 else self.cells[1]
        faces = sum(self._outer_faces(layout.slot(axis)) for axis, _ in layout.fluxes)
        self._tilings: dict[tuple[int, ...], tuple[int, list[int]]] = {}
        self._trace_threads = self._threads(faces // 4)

    def bind(self, operands: Operands) -> KernelCalls:
        if self._scratch is None:
            self._library().scratch_size.restype = ctypes.c_int64
            size = self._library().scratch_size(self._strip, self._pencil)
            self._scratch = self.backend.zeros([self._most_threads, size])
            self.arguments.scratch = self.backend.address(self._scratch)
            self.arguments.scratch_size = size
        return super().bind(operands)

    def _threads(self, cells: int) -> int:
        return max(min(self._most_threads, cells * self._work // _WORK_PER_THREAD), 1)

    def trace_calls(self, arguments: Arguments) -> list[Call]:
        return [Native(self._library().traces, arguments, [self._trace_threads])]

    def sweep_calls(self, arguments: Arguments, extent: tuple[int, ...]) -> list[Call]:
        if extent not in self._tilings:
            self._tilings[extent] = self._tiling(extent)
        threads, arguments.tiles[:] = self._tilings[extent]
        return [Native(self._library().sweep, arguments, [threads, self._strip, self._pencil])]

    def _tiling(self, extent: tuple[int, ...]) -> tuple[int, list[int]]:
        """The threads for a box, and the tiles that they share. Cuts repeat faces, so are few."""
        threads = self._threads(math.prod(extent))
        tiles = [1, math.ceil(extent[1] / self._strip), math.ceil(extent[2] / self._pencil)]
        assert self.layout is not None
        shortest = min(max(12, 8 * self.layout.faces_per_batch), 64)
        while threads > 1 and (math.prod(tiles) < _TILES_PER_THREAD * threads):
            longest = max(range(3), key=lambda slot: extent[slot] / tiles[slot])
            length = extent[longest] // (tiles[longest] + 1)
            if length < (1 if math.prod(tiles) % threads else shortest):
                break
            tiles[longest] += 1
        return threads, tiles
