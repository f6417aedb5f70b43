"""Real CuPy and NVRTC, over a replaced driver. Each test is a process of its own, since the driver
must be in place before CuPy is imported."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.cases import relative_difference

import vmdg
from vmdg.analysis import open_run

pytestmark = pytest.mark.slow
START = "from support.gpu.driver import install; driver = install(); import cupy, vmdg\n"
WALLS = [
    "mesh.cells=3",
    "boundaries.x=wall",
    "species.electrons.modes=[6, 3, 3]",
    "output.history_every=0.5",
    "output.snapshot_every=1",
]


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    cache = tmp_path_factory.mktemp("cupy")
    environment = {"PYTHONPATH": str(Path(__file__).parents[1]), "CUPY_CACHE_DIR": str(cache)}

    def run(*arguments):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    return run


def test_a_run_on_cupy_writes_and_resumes_what_numpy_does(python, tmp_path):
    command = ["-m", "support.gpu", "run", "weibel", "--backend=cupy", "--out", tmp_path / "gpu"]
    command += [f"--set={setting}" for setting in WALLS]
    for more in (["--set=time.end=1"], ["--set=time.end=2", "--resume"]):
        status, output = python(*command, *more)
        assert status == 0 and "fused kernels, cupy" in output, output
    deck = vmdg.load_deck("weibel", [*WALLS, "time.end=2"])
    vmdg.run_deck(deck, tmp_path / "cpu", kernels="array")
    folders = [tmp_path / "gpu", tmp_path / "cpu"]
    assert relative_difference(*(vmdg.load_checkpoint(own).array for own in folders)) < 1e-12
    gpu, cpu = map(open_run, folders)
    np.testing.assert_allclose(gpu.history.energy_magnetic, cpu.history.energy_magnetic, 1e-9)
    np.testing.assert_allclose(gpu.snapshots.Bz, cpu.snapshots.Bz, atol=1e-14)


def test_a_simplex_takes_a_whole_box_and_refuses_a_write_into_one(python):
    script = f"""
import pytest
deck = vmdg.load_deck("weibel", {[*WALLS, "species.electrons.truncation=simplex"]})
state = deck.simulation(backend="cupy").state
with pytest.raises(ValueError, match="read-only"):
    state["electrons"][..., 0, 0, 0] = 1
state["electrons"] = 2 * state["electrons"]
assert state.mean_low_modes("electrons")[0, 0, 0] == pytest.approx(2)
"""
    assert python("-W", "ignore", "-c", START + script) == (0, "")


def test_a_queue_of_steps_neither_copies_nor_waits(python):
    script = f"""
from vmdg.backends.replay.loops import QueuedLoop
queue, queued = QueuedLoop.__call__, []
def watched(loop, count):
    start = len(driver.log)
    queue(loop, count)
    queued.extend(driver.log[start:])
QueuedLoop.__call__ = watched
vmdg.load_deck("weibel", {WALLS}).simulation(backend="cupy").run(12)
assert queued.count("watch") > 20 and "download" in driver.log
assert not {{"upload", "download", "wait"}} & set(queued)
"""
    assert python("-W", "ignore", "-c", START + script) == (0, "")


@pytest.mark.parametrize(
    ("launch", "complaint"),
    [
        ("(1,), (5,), (cupy.zeros(4),)", "not its own"),
        ("(1,), (4,), (cupy.zeros(4, 'float32'),)", "not its own"),
        ("(1,), (2048,), (cupy.zeros(2048),)", "cannot be launched"),
    ],
)
def test_the_driver_notices_a_wrong_launch(python, launch, complaint):
    source = 'extern "C" __global__ void fill(double *x) { x[threadIdx.x] = 1; }'
    status, output = python("-c", f"{START}cupy.RawKernel({source!r}, 'fill')({launch})")
    assert status and complaint in output


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("cupy.__version__ = '13.6.0'", "needs CuPy 14"),
        ("cupy.ones = lambda shape: 1 / 0", "cannot run its own kernels"),
    ],
)
def test_a_cupy_that_cannot_serve_is_refused(python, change, expected):
    script = f"{START}{change}\nvmdg.load_deck('landau').simulation(backend='cupy')"
    assert expected in python("-c", script)[1]
