"""Where the libraries that vmdg stands on differ from one version or machine to the next."""

import subprocess
import sys

import attrs
import pytest
import torch
from support.cases import python
from support.devices import strict_backend

import vmdg
from vmdg.backends.cuda import architecture_for, compile_cuda
from vmdg.backends.libraries import get_backend, is_out_of_memory
from vmdg.framework.memory import memory_needed, ranks_sharing
from vmdg.physics.operators.sources import Grounding


def test_a_card_that_is_newer_than_nvrtc_gets_ptx():
    assert [architecture_for(card, [75, 80, 90]) for card in (80, 86, 120)] == [
        "sm_80",
        "compute_80",
        "compute_90",
    ]
    source = 'extern "C" __global__ void fill(double *x) { *x = 1; }'
    assert b".entry fill" in compile_cuda(source, "compute_90")[0]


def test_torch_running_out_of_memory_is_known_for_that():
    with pytest.raises(RuntimeError) as caught:
        torch.zeros(2**60, dtype=torch.uint8)
    assert is_out_of_memory(caught.value) and is_out_of_memory(torch.OutOfMemoryError())
    assert not is_out_of_memory(RuntimeError("another fault"))


def test_ranks_share_only_the_memory_that_they_are_in():
    space = vmdg.load_deck("landau").space(backend=attrs.evolve(get_backend(), memory="card 1"))
    others = [(0, "card 0"), (0, "card 1"), (2, "card 1")]
    space.decomposition.gather = lambda own: [own, *others]
    assert ranks_sharing(space) == 2


def test_a_limit_on_address_space_holds_for_each_process_apart():
    script = """
import psutil, resource
from vmdg.backends.host import free_host_memory
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, -1))
print(free_host_memory(2) / 10**8)"""
    assert float(python(script)) == pytest.approx(1, rel=0.05)


def test_the_array_engine_s_scratch_is_in_the_estimate():
    deck = vmdg.load_deck("whistler")
    space = deck.space(threads=1)
    fused, array = (
        memory_needed(space, deck.integrator, space.cells, k) for k in ("fused", "array")
    )
    assert array - fused > 10 * 8 * space.size / 2


def test_grounding_keeps_to_the_array_api():
    deck = vmdg.load_deck(
        "landau", ["boundaries.x=absorbing", "species.electrons.drift=[0.05, 0, 0]"]
    )
    state = deck.initial.build(deck.space(backend=strict_backend()))
    rate = state.space.backend.to_host(vmdg.evaluate(Grounding(), state).fields)
    assert rate[:, 0, 0] == pytest.approx(-0.05)


def test_threads_stay_with_an_openmp_that_cannot_pause():
    """As that of GCC 8 cannot. A forked child must then not wait for them."""
    script = """
import ctypes, multiprocessing, vmdg
look_up = ctypes.CDLL.__getitem__
def without_pause(library, name):
    return look_up(library, "absent" if name == "omp_pause_resource_all" else name)
ctypes.CDLL.__getitem__ = without_pause
def threads(deck):
    simulation = deck.simulation(threads=2)
    simulation.run(0.2)
    return simulation.model.threads
deck = vmdg.load_deck("whistler")
assert threads(deck) == 2
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply_async(threads, [deck]).get(60)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
