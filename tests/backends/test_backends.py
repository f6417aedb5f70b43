import os
import re
import sys

import numpy as np
import pytest
from support.cases import ENGINES, python, relative_difference, smooth_deck
from support.devices import strict_backend

import vmdg
from vmdg.backends.compiler import find_compiler
from vmdg.backends.cuda import cuda_obstacle
from vmdg.backends.host import cpu_quota
from vmdg.backends.libraries import get_backend

EVERYTHING = (
    "boundaries.x=['wall', 'open']",
    "boundaries.y={B=[0.5, 0, 'cos(t)'], species.ions.thermal_speed=0.25}",
    "fields.E=gauss",
    "species.electrons.density=1 + 0.2*cos(x)",
    "species.electrons.collision_rate=0.2",
    "external={E=['0.5*cos(t)', 0, 0.5], current=[0, 0, '0.1*sin(x - t)']}",
    "absorber.rate=0.1*x",
    "probes.wave={quantity='pressure_xy_ions', mode=[1, 0]}",
    "time.conserve_energy=true",
    "time.tolerance=1e-3",
    "time.end=0.25",
)


@pytest.mark.parametrize(
    "backend", [strict_backend, lambda: get_backend("torch")], ids=["strict", "torch"]
)
def test_every_feature_and_writer_runs_unchanged_on_another_backend(backend, tmp_path):
    from vmdg.analysis import distribution, open_run

    deck = smooth_deck(2, *EVERYTHING)
    vmdg.run_deck(deck, tmp_path / "numpy", kernels="array")
    vmdg.run_deck(deck, tmp_path / "other", kernels="array", backend=backend())
    expected, found = open_run(tmp_path / "numpy"), open_run(tmp_path / "other")
    assert found.summary["remaps"] > 0
    assert relative_difference(found.state().array, expected.state().array) < 1e-12
    assert (
        relative_difference(found.history.to_dataarray(), expected.history.to_dataarray()) < 1e-12
    )
    assert (
        relative_difference(found.snapshot().to_dataarray(), expected.snapshot().to_dataarray())
        < 1e-12
    )
    again = deck.simulation(kernels="array", backend=backend())
    vmdg.resume(again, tmp_path / "numpy")
    assert distribution(again.state, "ions", vx=0.1).values == pytest.approx(
        distribution(expected.state(), "ions", vx=0.1).values
    )


def test_the_strict_device_refuses_hidden_transfers():
    with pytest.raises((RuntimeError, ValueError, BufferError)):
        np.asarray(strict_backend().zeros([3]))


def test_what_steps_move_to_the_host_does_not_grow_with_the_mesh(monkeypatch):
    transfer, largest = vmdg.Backend.to_host, []
    for cells in ([3, 2], [6, 5]):
        deck, sizes = smooth_deck(2, "time.tolerance=1e-4", f"mesh.cells={cells}"), []
        simulation = deck.simulation(backend=strict_backend(), kernels="array")
        with monkeypatch.context() as patch:
            patch.setattr(
                vmdg.Backend,
                "to_host",
                lambda self, a, s=sizes: s.append(a.size) or transfer(self, a),
            )
            simulation.run(0.05)
        largest.append(max(sizes))
    # The most is a mean and two slopes of the six fields, and of 27 fluid modes of each species.
    assert largest == [3 * (6 + 2 * 27)] * 2


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-12), ("float32", 1e-4)])
def test_backends_and_engines_agree_after_twenty_steps(dimensions, precision, tolerance):
    result = vmdg.compare_backends(smooth_deck(dimensions), ["numpy", "torch"], precision=precision)
    assert {(t.backend, t.kernels) for t in result.trials} == {
        (b, k) for b in ("numpy", "torch") for k in ENGINES
    }
    assert (
        result and 0 < max(max(trial.differences.values()) for trial in result.trials) < tolerance
    )


def test_compare_catches_an_operator_that_is_wrong_on_one_backend():
    class Careless:
        def add_rate(self, time, state, rate):
            # With no dtype given, Torch rounds the constant to float32, and NumPy does not.
            rate["ions"] -= state.space.xp.asarray(0.1) * state["ions"]

    deck = smooth_deck(1)
    result = vmdg.compare_backends(
        deck, ["numpy", "torch"], operators=[*deck.operators, Careless()], steps=3
    )
    assert not result
    assert {t.backend for t in result.trials if t.differences["ions"] > 1e-12} == {"torch"}


def test_torch_kernels_work_on_the_tensors_own_memory():
    simulation = smooth_deck(1).simulation(backend="torch", kernels="fused")
    simulation.run(0.1)
    stages = simulation.model._sweeps.stages.values()
    written = {
        stage._bindings["electrons"]._common.out for stage in stages if len(stage._bindings) > 1
    }
    assert simulation.state.array.data_ptr() in written


def test_float32_invariants_are_summed_in_float64():
    space = vmdg.PhaseSpace(
        vmdg.Mesh([100_000], [1], 0), [vmdg.Species("e", 0, 1, [1, 1, 1])], precision="float32"
    )
    state = vmdg.InitialState({"e": vmdg.Maxwellian(density=0.1, thermal_speed=1)}).build(space)
    assert vmdg.invariants(state)["particles_e"] == pytest.approx(float(np.float32(0.1)), rel=1e-11)


def test_a_missing_package_names_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(vmdg.InputError, match="pip install torch"):
        get_backend("torch")


def test_the_cache_is_reused_and_a_damaged_entry_is_rebuilt(tmp_path):
    script = (
        "from vmdg.backends.compiler import find_compiler\n"
        "print(find_compiler().load('int f(void) {return 7;}').f())"
    )
    environment = os.environ | {"VMDG_CACHE": str(tmp_path)}
    python(script, env=environment)
    times = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.so")}
    python(script, env=environment)
    assert times and times == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.so")}
    for path in times:
        path.write_bytes(path.read_bytes()[:5000])
    assert python(script, env=environment) == "7\n"


def test_damaged_kernel_sources_are_rendered_again(tmp_path):
    script = "import vmdg; print(vmdg.load_deck('landau').simulation().model.kernel_sources())"
    environment = os.environ | {"VMDG_CACHE": str(tmp_path)}
    fresh, templates = python(script, env=environment), list(tmp_path.rglob("*.code"))
    for path in templates:
        path.write_bytes(path.read_bytes().replace(b"LANES", b"LINES"))
    assert templates and "LANES" in fresh and python(script, env=environment) == fresh


@pytest.mark.parametrize("flags", ["-mno-avx512f", "-mno-avx"])
def test_narrower_vectors_and_a_compiler_without_openmp_give_the_same_result(
    flags, tmp_path, monkeypatch
):
    wrapper = tmp_path / "cc"
    wrapper.write_text('#!/bin/sh\ncase "$*" in *-fopenmp*) exit 1;; esac\nexec cc "$@"\n')
    wrapper.chmod(0o755)
    if "__x86_64__" in find_compiler().macros:
        monkeypatch.setenv("VMDG_CFLAGS", flags)
    monkeypatch.setenv("CC", str(wrapper))
    monkeypatch.setenv("VMDG_CACHE", str(tmp_path))
    assert not find_compiler().has_openmp and find_compiler().vector_bytes < 64
    result = vmdg.compare_backends(smooth_deck(2), ["numpy"], steps=2)
    assert result and result.trials[1].kernels == "fused"


@pytest.mark.parametrize(
    ("versions", "message"),
    [
        ((0, 13020), "no NVIDIA driver"),
        ((12080, 13020), "cupy-cuda12x"),
        ((11080, 12090), "Update the driver"),
        ((13000, 13020, 70), "dropped GPUs of compute capability 7.0.*cupy-cuda12x"),
        ((13000, 12090, 70), "^None$"),
        ((13000, 13020, 80), "^None$"),
    ],
)
def test_each_obstacle_to_cuda_gets_its_fix(versions, message):
    assert re.search(message, str(cuda_obstacle(*versions)))


@pytest.mark.parametrize(
    "files",
    [
        {"job/cpu.max": "150000 100000", "job/step/cpu.max": "max 100000"},
        {"cpu/job/cpu.cfs_quota_us": "100000", "cpu/job/cpu.cfs_period_us": "100000"},
    ],
)
def test_threads_keep_within_the_cpu_quota(files, tmp_path, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    assert cpu_quota(tmp_path) == 64
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": "0::/job/step"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == 1


def test_the_gpu_report_says_why_it_failed(vmdg_command, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    status, output, _ = vmdg_command("gpu")
    assert status == 1 and re.search("1D against NumPy +FAILED: backend cupy", output)
