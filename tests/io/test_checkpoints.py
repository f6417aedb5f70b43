import glob
import json
import os
import random
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support.cases import VMDG, relative_difference, smooth_deck, smooth_text

import vmdg
from vmdg.framework.callbacks import Often
from vmdg.io import checkpoint_format
from vmdg.io.checkpoint_format import checkpoints_in
from vmdg.io.history import read_history

LIVELY = ["time.tolerance=1e-5", "external.E=['0.3*cos(t)', 0, 0]", "output.checkpoint_every=0.25"]


def contents(folder):
    return {path: path.read_bytes() for path in sorted(Path(folder).rglob("*")) if path.is_file()}


def assert_same_run(folder, unbroken):
    assert (folder / "history.csv").read_bytes() == (unbroken / "history.csv").read_bytes()
    assert np.array_equal(vmdg.load_checkpoint(folder).array, vmdg.load_checkpoint(unbroken).array)
    assert sorted(os.listdir(folder / "snapshots")) == sorted(os.listdir(unbroken / "snapshots"))


def command(folder, *overrides):
    (deck := folder.parent / "smooth.toml").write_text(smooth_text(1))
    return [*VMDG, "run", deck, "--out", folder, *(f"--set={override}" for override in overrides)]


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.0003)


@pytest.fixture
def finished(tmp_path):
    vmdg.run_deck(smooth_deck(1, *LIVELY), tmp_path / "run")
    return tmp_path / "run"


@pytest.mark.parametrize("kernels", ["fused", "array"])
@pytest.mark.parametrize(
    "extra", [[], ["time.conserve_energy=true"], ["time.tolerance=", "boundaries.x=open"]]
)
def test_a_run_paused_every_few_steps_is_bit_identical(extra, kernels, tmp_path):
    deck = smooth_deck(1, *LIVELY, *extra)
    assert vmdg.run_deck(deck, tmp_path / "unbroken", kernels=kernels)["remaps"] > 2
    pauses = [vmdg.Every(None, lambda s: s.stepping_seconds and s.steps % 3 == 0 and s.pause())]
    starts = 0
    while (
        vmdg.run_deck(deck, tmp_path / "run", resume=starts > 0, callbacks=pauses, kernels=kernels)[
            "status"
        ]
        == "paused"
    ):
        starts += 1
        assert starts < 200
    assert starts > 1
    assert_same_run(tmp_path / "run", tmp_path / "unbroken")


@pytest.mark.slow
def test_a_run_killed_at_random_moments_resumes_to_the_unbroken_result(tmp_path):
    settings = [*LIVELY, "time.end=12", "output.snapshot_every=1"]
    folder, chance = tmp_path / "run", random.Random(5)
    vmdg.run_deck(smooth_deck(1, *settings), tmp_path / "unbroken")
    caught_writing = 0
    for attempt in range(20):
        newest = max(checkpoints_in(folder / "checkpoints"), default=0)
        process = subprocess.Popen(
            command(folder, *settings) + ["--resume"] * (attempt > 0), stdout=subprocess.DEVNULL
        )
        wait_until(
            lambda n=newest: max(checkpoints_in(folder / "checkpoints"), default=0) > n, process
        )
        if attempt % 2:
            # Path.glob raises if the run renames a folder that it is about to enter.
            wait_until(lambda: glob.glob("checkpoints/.*.partial/.rank*", root_dir=folder), process)
        else:
            time.sleep(chance.uniform(0, 0.05))
        process.kill()
        assert process.wait() == -signal.SIGKILL
        caught_writing += any(folder.glob("checkpoints/.*.partial"))
        if attempt >= 4 and caught_writing:
            break
    assert caught_writing
    subprocess.run([*command(folder, *settings), "--resume"], check=True, capture_output=True)
    assert_same_run(folder, tmp_path / "unbroken")
    assert not list(folder.rglob("*.partial"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_pauses_the_run_and_meanwhile_the_folder_is_locked(number, tmp_path):
    folder = tmp_path / "run"
    process = subprocess.Popen(command(folder, "time.end=1e5"), stdout=subprocess.PIPE, text=True)
    try:
        wait_until((folder / "history.csv").exists, process)
        with pytest.raises(vmdg.InputError, match="in use by another run"):
            vmdg.run_deck(smooth_deck(1), folder, overwrite=True)
    finally:
        process.send_signal(number)
    assert "paused" in process.communicate()[0] and process.returncode == 0
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["status"] == "paused" and list(checkpoints_in(folder / "checkpoints")) == [
        summary["steps"]
    ]


def test_a_later_end_and_another_backend_continue_the_run(finished, tmp_path):
    longer = smooth_deck(1, *LIVELY, "time.end=2")
    vmdg.run_deck(longer, finished, resume=True, backend="torch", kernels="array")
    vmdg.run_deck(longer, tmp_path / "unbroken")
    assert len(checkpoints_in(finished / "checkpoints")) == 2
    assert np.loadtxt(finished / "history.csv", delimiter=",", skiprows=1)[:, 0].tolist() == [
        k / 4 for k in range(9)
    ]
    assert (
        relative_difference(
            *(vmdg.load_checkpoint(f).array for f in (finished, tmp_path / "unbroken"))
        )
        < 1e-12
    )


def flipped(data, place):
    return data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("rank-00000.h5", lambda data: data[: len(data) // 2]),
        ("rank-00000.h5", lambda data: flipped(data, len(data) // 2)),
        ("rank-00000.h5", lambda data: flipped(data, 20)),
        ("manifest.json", lambda data: flipped(data, data.index(b'"time": ') + 8)),
        ("manifest.json", lambda data: flipped(data, data.index(b'"format": ') + 10)),
        ("manifest.json", lambda data: b""),
    ],
)
def test_a_damaged_checkpoint_is_named_and_the_one_before_is_used(name, damage, finished, tmp_path):
    shutil.copytree(finished, tmp_path / "unbroken")
    newest = list(checkpoints_in(finished / "checkpoints").values())[-1]
    (newest / name).write_bytes(damage((newest / name).read_bytes()))
    with pytest.warns(vmdg.VmdgWarning, match=f"{newest.name} is damaged"):
        vmdg.run_deck(smooth_deck(1, *LIVELY), finished, resume=True)
    assert_same_run(finished, tmp_path / "unbroken")


def test_resuming_from_a_named_checkpoint_keeps_the_later_output_aside(finished):
    older, newer = checkpoints_in(finished / "checkpoints").values()
    history = (finished / "history.csv").read_bytes()
    summary = vmdg.run_deck(smooth_deck(1, *LIVELY, "time.end=0.8"), finished, resume=older)
    assert summary["time"] == 0.8 and (finished / "set-aside-1" / newer.name).is_dir()
    assert (finished / "set-aside-1/history.csv").read_bytes() == history


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("mesh.cells=8", r"mesh.cells is \[8\] in this run, but \[7\]"),
        ("mesh.length=7", "mesh.edges"),
        ("boundaries.x=wall", "mesh.periodic"),
        ("species.ions.mass=5", "species.ions.mass"),
        ("species.ions=", "species is"),
        ("time.end=0.5", "already at t = 1"),
        ("probes.new={quantity='Ex', at=1}", "other columns"),
    ],
)
def test_a_resume_that_does_not_fit_is_refused_and_changes_nothing(change, message, finished):
    before = contents(finished)
    with pytest.raises(vmdg.InputError, match=message):
        vmdg.run_deck(smooth_deck(1, *LIVELY, change), finished, resume=True, kernels="array")
    assert contents(finished) == before


def test_another_runs_checkpoint_is_not_joined_to_a_folders_history(finished, tmp_path):
    other = shutil.copytree(finished, tmp_path / "other")
    with pytest.raises(vmdg.InputError, match="already holds a run"):
        vmdg.run_deck(smooth_deck(1, *LIVELY), finished, resume=other)


def test_a_newer_format_or_nothing_to_resume_is_refused(tmp_path, monkeypatch):
    with pytest.raises(vmdg.InputError, match="no good checkpoint"):
        vmdg.run_deck(smooth_deck(1), tmp_path / "run", resume=True)
    assert not (tmp_path / "run").exists()
    with monkeypatch.context() as future:
        future.setattr(checkpoint_format, "FORMAT", 99)
        vmdg.run_deck(smooth_deck(1), tmp_path / "run")
    before = contents(tmp_path)
    with pytest.raises(vmdg.InputError, match="format 99.*Upgrade"):
        vmdg.run_deck(smooth_deck(1), tmp_path / "run", resume=True)
    assert contents(tmp_path) == before


def test_a_state_that_is_not_finite_never_replaces_a_good_checkpoint(tmp_path):
    simulation, keeper = smooth_deck(1).simulation(), vmdg.Checkpoints(tmp_path, keep=1)
    simulation.run(0.1, [keeper])
    before = contents(tmp_path)
    simulation.run(0.2)
    simulation.state["ions"][3, 1, 2] = np.nan
    with pytest.raises(vmdg.RunError, match="not finite"):
        keeper.write(simulation)
    assert contents(tmp_path) == before


def last_time(folder):
    return read_history(folder / "history.csv")[1][-1, 0]


def test_the_history_file_is_complete_at_each_checkpoint_and_after_a_failure(tmp_path):
    def watch(simulation):
        seen[simulation.time] = last_time(tmp_path)
        if simulation.time >= 0.62:
            raise vmdg.RunError("on purpose")

    seen, deck = {}, smooth_deck(1, *LIVELY, "output.history_every=0.01")
    with pytest.raises(vmdg.RunError, match="on purpose"):
        vmdg.run_deck(deck, tmp_path, callbacks=[Often(watch)])
    assert [seen[0.25], seen[0.5], last_time(tmp_path)] == [0.25, 0.5, 0.62]


def test_a_users_callback_finds_the_present_row_in_the_file(tmp_path):
    seen, deck = [], smooth_deck(1, "output.history_every=0.01", "time.end=0.03")
    watcher = vmdg.Every(0.01, lambda _: seen.append(last_time(tmp_path)))
    vmdg.run_deck(deck, tmp_path, callbacks=[watcher])
    assert seen == [0, 0.01, 0.02, 0.03]


@pytest.mark.parametrize(("room", "victim"), [(8_000, "rank-00000.h5"), (3_000, "history.csv")])
def test_a_full_disk_gives_a_clear_error_and_leaves_earlier_files_whole(
    room, victim, finished, tmp_path
):
    settings = [*LIVELY, "time.end=2"]
    saved = contents(finished / "checkpoints")
    done = subprocess.run(
        [*command(finished, *settings), "--resume", "--set=output.snapshot_every=100"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "cannot write" in done.stderr and victim in done.stderr
    assert contents(finished / "checkpoints") == saved
    assert vmdg.run_deck(smooth_deck(1, *settings), finished, resume=True)["status"] == "finished"


def test_a_run_folder_of_format_1_still_opens_and_resumes(tmp_path):
    """The fixture is never regenerated. It holds a cold uniform plasma oscillation at t = 1."""
    from vmdg.analysis import open_run, plot_run

    shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "run")
    run = open_run(tmp_path / "run")
    assert run.history.time.values.tolist() == [0, 0.5, 1]
    assert run.snapshot().Ex.values == pytest.approx(0.05 * np.cos(1), rel=1e-6)
    assert vmdg.sample(run.state())["current_x_electrons"] == pytest.approx(
        0.05 * np.sin(1), rel=1e-6
    )
    assert plot_run(run.path).stat().st_size > 10_000
    for end in (1.5, 2):
        deck = vmdg.load_deck(run.path / "deck.toml", [f"time.end={end}"])
        assert vmdg.run_deck(deck, run.path, resume=True)["hypercollisions"]["electrons"]
    assert open_run(run.path).snapshot().Ex.values == pytest.approx(0.05 * np.cos(2), rel=1e-6)
    assert open_run(run.path).history.time.values.tolist() == [0, 0.5, 1, 1.5, 2]
