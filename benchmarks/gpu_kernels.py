"""What the CUDA compiler says of the kernels, and how many are launched. It needs no GPU, and
claims no speed. Run `python benchmarks/gpu_kernels.py`."""

import re

import numpy as np
from targets import SHAPES

import vmdg
from vmdg.backends.cuda import compile_cuda
from vmdg.backends.libraries import NumpyBackend
from vmdg.workflows.bench import benchmark_deck


class Counting:
    """Stands where a GPU would, and runs nothing."""

    launches = 0

    def load(self, source):
        def launch(*_):
            self.launches += 1

        return launch


for name, (cells, *shape) in {"reference": ((2, 2), 2, (10, 10, 10)), **SHAPES}.items():
    deck, gpu = benchmark_deck([2] * len(cells), *shape), Counting()
    state = deck.initial.build(deck.space(backend=NumpyBackend("numpy", np, "cpu", gpu=gpu)))
    model = vmdg.Model(state, deck.operators, "fused")
    model(0, state.array)
    log = compile_cuda(model.kernel_sources()["electrons"], "sm_80")[1]
    registers = max(map(int, re.findall(r"Used (\d+) registers", log)))
    spilled = max(map(int, re.findall(r"(\d+) bytes spill", log)))
    # An A100's multiprocessor has 65,536 registers, dealt out in eights, for up to 2,048 threads.
    occupancy = min(65536 // (-(-registers // 8) * 8) // 256 * 256, 2048) / 2048
    print(
        f"{name}: {registers} registers, {occupancy:.0%} occupancy by registers, {spilled} bytes "
        f"spilled, {gpu.launches} launches an evaluation"
    )
