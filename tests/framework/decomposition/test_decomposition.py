import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support.cases import relative_difference, smooth_deck, smooth_text
from support.mpi import ENVIRONMENT, launcher, mpiexec

import vmdg
from vmdg.framework.decomposition.grid import process_grid
from vmdg.io.history import read_history

KINDS = ["mpi", pytest.param("dmda", marks=pytest.mark.dmda)]


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_ranks_give_the_serial_state_and_steps(kind, ranks):
    extra = ["all-backends"] if (kind, ranks) == ("mpi", 2) else []
    done = mpiexec(ranks, "-m", "mpi4py", "-m", "support.on_ranks", kind, *extra)
    assert done.returncode == 0 and f"{ranks} ranks agreed" in done.stdout, (
        done.stdout + done.stderr
    )


@pytest.mark.parametrize("kind", KINDS)
def test_an_error_on_one_rank_ends_the_job_with_one_message(kind):
    script = f"""
import vmdg
simulation = vmdg.load_deck("landau").simulation(decomposition="{kind}")
def fail(simulation):
    if simulation.space.decomposition.rank == 1 and simulation.time > 0:
        raise ZeroDivisionError("on one rank" + " alone")
simulation.run(1, [vmdg.Every(None, fail)])
"""
    done = mpiexec(3, "-c", script)
    assert done.returncode != 0
    assert done.stderr.count("on one rank alone") == 1 and "error on rank 1" in done.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_a_checkpoint_of_two_ranks_resumes_on_one_and_on_three(kind, tmp_path):
    from vmdg.analysis import open_run

    (deck := tmp_path / "deck.toml").write_text(smooth_text(2))
    command = ["-m", "vmdg", "run", deck, "--decomposition", kind, "--set", "time.tolerance=1e-5"]
    first = mpiexec(2, *command, "--out", tmp_path / "2", "--set", "time.end=0.5")
    assert first.returncode == 0 and first.stdout.count("finished") == 1, first.stderr
    assert json.loads((tmp_path / "2/summary.json").read_text())["decomposition"] == kind
    whole = smooth_deck(2, "time.tolerance=1e-5")
    vmdg.run_deck(whole, tmp_path / "unbroken")
    vmdg.run_deck(whole, tmp_path / "1", resume=tmp_path / "2")
    last = mpiexec(3, *command, "--out", tmp_path / "2", "--resume")
    assert last.returncode == 0, last.stderr
    expected = open_run(tmp_path / "unbroken")
    for run in (open_run(tmp_path / "1"), open_run(tmp_path / "2")):
        assert relative_difference(run.state().array, expected.state().array) < 1e-13
        assert (
            relative_difference(run.snapshot().to_dataarray(), expected.snapshot().to_dataarray())
            < 1e-13
        )
    assert run.summary["ranks"] == 3
    assert (
        relative_difference(*(read_history(r.path / "history.csv")[1] for r in (run, expected)))
        < 1e-13
    )


def test_a_signal_to_one_rank_pauses_all(tmp_path):
    script = f"""
import os, signal, vmdg
def interrupt(simulation):
    if simulation.space.decomposition.rank == 1 and simulation.steps == 5:
        os.kill(os.getpid(), signal.SIGUSR1)
deck = vmdg.load_deck("landau")
summary = vmdg.run_deck(deck, "{tmp_path}", callbacks=[vmdg.Every(None, interrupt)])
os.write(1, "{{status}} {{steps}} {{threads}};".format(**summary).encode())
"""
    unset = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    done = mpiexec(2, "-c", script, environment=unset)
    threads = max(len(os.sched_getaffinity(0)) // 2, 1)
    assert done.stdout == f"paused 5 {threads};" * 2, done.stderr
    assert np.isfinite(vmdg.load_checkpoint(tmp_path).array).all()


@pytest.mark.parametrize(
    ("prelude", "options", "message"),
    [
        ("pass", ["--set", "mesh.cells=1"], "2 ranks cannot share 1 cells"),
        ("pass", ["--set", "species.electrons.density=1 - x"], "must be zero or more"),
        ("sys.modules['mpi4py'] = None", [], "pip install mpi4py"),
    ],
)
def test_a_parallel_run_that_cannot_work_is_refused_once(prelude, options, message, tmp_path):
    script = f"import sys; {prelude}; from vmdg.cli import main; main(sys.argv[1:])"
    done = mpiexec(2, "-c", script, "run", "landau", "--out", tmp_path / "out", *options)
    assert done.returncode == 2 and done.stderr.count(message) == 1, done.stderr
    assert not (tmp_path / "out").exists()


def test_process_grids_are_as_square_as_the_mesh_allows():
    assert process_grid([768, 768], 36864) == (192, 192)
    assert process_grid([16, 16, 16], 64) == (4, 4, 4)
    assert process_grid([100, 2], 4) == (4, 1)
    assert process_grid([1, 6], 3) == (1, 3)


def test_serial_tasks_under_a_launcher_run_alone_and_never_share_a_folder(tmp_path):
    script = f"""
import os, sys
from vmdg.cli import main
out = "{tmp_path}/" + (os.environ["PMI_RANK"] if sys.argv[1] == "own" else "shared")
main(["run", "landau", "--set=time.end=1", "--decomposition=serial", "--out", out])
"""
    done = mpiexec(2, "-c", script, "own")
    assert done.returncode == 0 and done.stdout.count("finished") == 2, done.stderr
    done = mpiexec(2, "-c", script, "shared")
    assert done.returncode == 2 and re.search("in use by another run|already holds", done.stderr)


def test_ranks_find_each_other_when_the_launcher_gives_no_count():
    script = "import vmdg; print(vmdg.load_deck('landau').space().decomposition.size, end='')"
    assert mpiexec(2, "-c", script, options=["-pmi-port"]).stdout == "22"


@pytest.mark.parametrize("kind", KINDS)
def test_sigusr1_to_the_launcher_leaves_a_checkpoint(kind, tmp_path):
    run = ["-m", "vmdg", "run", "landau", "--set=time.end=1e6", "--out", tmp_path]
    command = [*launcher(2), sys.executable, *run, "--decomposition", kind]
    with subprocess.Popen(command, env=os.environ | ENVIRONMENT, stdin=subprocess.DEVNULL) as job:
        while not (tmp_path / "history.csv").exists() and job.poll() is None:
            time.sleep(0.05)
        job.send_signal(signal.SIGUSR1)
    assert (
        job.returncode == 0
        and json.loads((tmp_path / "summary.json").read_text())["status"] == "paused"
    )
    assert len(os.listdir(tmp_path / "checkpoints")) == 1
