import io
import re

import attrs
import pytest
from elftools.elf.elffile import ELFFile
from support.cases import (
    SHAPES,
    as_simplex,
    full_stack,
    on_grids,
    random_state,
    rate_of,
    relative_difference,
    smooth_deck,
)
from support.devices import HostCuda, cuda_on_host, real_gpu

import vmdg
from vmdg.backends.cuda import compile_cuda
from vmdg.workflows.bench import benchmark_deck


@pytest.mark.parametrize(
    "shape",
    [
        *SHAPES.values(),
        ([2], 1, [(9, 9, 7)]),
        pytest.param(([1, 2, 1], 3, [(3, 2, 2)]), marks=pytest.mark.slow),
        ([2, 1], 1, [(15, 15, 15)]),
    ],
)
def test_cuda_source_on_the_host_equals_the_array_engine(shape):
    state = random_state(*shape, graded=True, backend=cuda_on_host())
    fused, array = (rate_of(state, full_stack("upwind"), kernels) for kernels in ("fused", "array"))
    assert relative_difference(fused.array, array.array) < 1e-12


@pytest.mark.parametrize(("form", "modes"), [(on_grids, (40, 3, 1)), (as_simplex, (7, 6, 5))])
def test_cuda_source_equals_the_array_engine_on_a_grid_and_a_simplex(form, modes):
    state = form(random_state([2], 1, [modes], backend=cuda_on_host()))
    fused, array = (rate_of(state, full_stack(), kernels) for kernels in ("fused", "array"))
    assert relative_difference(fused.array, array.array) < 1e-12


@pytest.mark.slow
def test_cuda_source_takes_the_same_adaptive_steps_between_walls():
    deck = smooth_deck(
        2, "time.tolerance=1e-7", "boundaries.x=wall", "species.ions.collision_rate=0.1"
    )
    gpu, cpu = deck.simulation(backend=cuda_on_host()), deck.simulation(kernels="array")
    for simulation in (gpu, cpu):
        simulation.run(0.1)
    assert gpu.model.kernels == "fused" and gpu.steps == cpu.steps > 2
    assert relative_difference(gpu.state.array, cpu.state.array) < 1e-12


def test_the_host_notices_missing_barriers():
    careless = HostCuda(lambda source: source.replace("__syncthreads();", ""))
    state = random_state(*SHAPES[1], backend=cuda_on_host(careless))
    fused, array = (rate_of(state, full_stack(), kernels) for kernels in ("fused", "array"))
    assert not relative_difference(fused.array, array.array) < 1e-3


class Uncompiled:
    def load(self, source):
        return None


def cuda_sources(deck, precision="float64"):
    state = deck.initial.build(deck.space(backend=cuda_on_host(Uncompiled(), precision)))
    return vmdg.Model(state, deck.operators, "fused").kernel_sources()


@pytest.mark.parametrize(
    ("architecture", "truncation"), [("sm_80", "box"), ("sm_90", "box"), ("sm_90", "simplex")]
)
def test_nvrtc_compiles_the_reference_case_without_spills(architecture, truncation):
    sources = cuda_sources(benchmark_deck((2, 2), truncation=truncation))
    for block in ("electrons", "fields"):
        cubin, log = compile_cuda(sources[block], architecture)
        elf = ELFFile(io.BytesIO(cubin))
        assert all(segment.data() is not None for segment in elf.iter_segments())
        assert ".text.cells" in [section.name for section in elf.iter_sections()]
        assert max(map(int, re.findall(r"Used (\d+) registers", log))) <= 128
        assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}


@pytest.mark.parametrize(
    ("architecture", "precision"), [("sm_80", "float64"), ("sm_90", "float32")]
)
@pytest.mark.parametrize("shape", [((2,), 2, (64, 1, 1)), ((2, 2, 2), 2, (4, 4, 4), True)])
@pytest.mark.slow
def test_nvrtc_compiles_other_dimensions(shape, architecture, precision):
    source = cuda_sources(benchmark_deck(*shape), precision)["electrons"]
    assert compile_cuda(source, architecture)[0].startswith(b"\x7fELF")


def test_shared_memory_fits_at_the_largest_basis():
    deck = benchmark_deck((1, 1, 1), 8, (3, 3, 3))
    source = cuda_sources(attrs.evolve(deck, operators=[vmdg.LorentzForce()]))["electrons"]
    assert "BASIS = 165" in source
    assert 8 * int(re.search(r"real shared\[(\d+)\]", source)[1]) <= 48 * 1024


@pytest.mark.gpu
@pytest.mark.parametrize("library", ["cupy", "torch"])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_real_gpu_agrees_with_numpy(library, dimensions):
    real_gpu(library)
    assert vmdg.compare_backends(smooth_deck(dimensions), [f"{library}:cuda"])
