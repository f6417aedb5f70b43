"""What the CUDA compiler says of the kernels, and what their launches move. It needs no GPU, and
claims no speed. Run `python benchmarks/gpu_kernels.py`."""

import math
import re
import warnings

import numpy as np
from targets import SHAPES

import vmdg
from vmdg.backends.cuda import compile_cuda
from vmdg.backends.libraries import NumpyBackend
from vmdg.workflows.bench import benchmark_deck

REGISTERS, SHARED_BYTES, THREADS, BLOCKS = 65536, 164 * 1024, 2048, 32
"""Of an A100's multiprocessor. It deals registers out in eights, and keeps 1 kB for each block."""


class Counting:
    """Stands where a GPU would, and runs nothing. An array counts once in each launch that reads
    it, and once in each that writes it: a cell's neighbours are taken to be in cache."""

    def __init__(self, cells):
        self.cells = cells
        self.launches = self.moved = self.updates = self.threads = 0

    def load(self, source):
        if "FACE_BASIS" not in source:
            # The replay's watcher runs once a step, and reads no species.
            return lambda *_: None
        modes, basis, face_basis, threads = (
            int(re.search(rf"\b{name} = (\d+)", source)[1])
            for name in ("MODES", "BASIS", "FACE_BASIS", "THREADS")
        )

        def launch(kernel, blocks, _, a):
            """The counts are scaled to the full mesh."""
            self.launches += 1
            if kernel == "cells":
                weights = zip(a.inputs[: a.input_count], a.weights, strict=False)
                read = {a.source, a.base, a.extra, *(x for x, weight in weights if weight)} - {None}
                self.updates += (size := math.prod(self.cells) * basis * modes)
                self.moved += size * (len(read) + 1)
            else:
                faces = 2 * math.prod(self.cells) // self.cells[int(kernel[-1]) - 3]
                self.moved += faces * (basis + 2 * face_basis) * modes

        self.threads = max(self.threads, threads)
        return launch


warnings.simplefilter("ignore", vmdg.VmdgWarning)
for name, (cells, *shape) in {"reference": ((48, 48), 2, (10, 10, 10)), **SHAPES}.items():
    deck, counts = benchmark_deck([2] * len(cells), *shape), {}
    for method in ("bs3", "rk4"):
        gpu = Counting(cells)
        space = deck.space(backend=NumpyBackend("numpy", np, "cpu", gpu=gpu))
        integrator = vmdg.RungeKutta(method, step=1e-6)
        simulation = vmdg.Simulation(space, deck.operators, deck.initial, integrator)
        gpu.launches = gpu.moved = gpu.updates = 0
        simulation.run(1e-6)
        counts[method] = f"{8 * gpu.moved / gpu.updates:.1f} bytes an update"
        counts[method] += f" in {gpu.launches} launches a step of {method}"
    log = compile_cuda(simulation.model.kernel_sources()["electrons"], "sm_80")[1]
    registers, shared, spilled = (
        max(map(int, re.findall(rf"(\d+) {what}", log)))
        for what in ("registers", "bytes smem", "bytes spill")
    )
    by_registers = REGISTERS // (-(-registers // 8) * 8 * gpu.threads)
    blocks = min(by_registers, SHARED_BYTES // (shared + 1024), THREADS // gpu.threads, BLOCKS)
    print(
        f"{name}: {registers} registers, {shared} bytes shared, {spilled} spilled, "
        f"{blocks * gpu.threads / THREADS:.0%} occupancy; {', '.join(counts.values())}"
    )
