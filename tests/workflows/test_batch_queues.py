"""Nothing is lost on a queue, and the folder says what ran."""

import os
import re
import resource
import runpy
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from support.cases import ROOT, VMDG, smooth_deck

import vmdg
from vmdg.analysis import open_run

SHORT = ("run", "landau", "--out=run", "--set=time.end=1")


def test_checkpoints_by_the_clock_leave_the_run_as_it_was(tmp_path):
    for minutes in (0, 1e-9):
        settings = [f"output.checkpoint_minutes={minutes}", "output.checkpoints_kept=99"]
        summary = vmdg.run_deck(
            smooth_deck(1, "time.tolerance=1e-4", *settings), tmp_path / str(minutes)
        )
        assert len(os.listdir(tmp_path / str(minutes) / "checkpoints")) == (
            summary["steps"] if minutes else 1
        )
    assert (tmp_path / "0/history.csv").read_text() == (tmp_path / "1e-09/history.csv").read_text()
    assert smooth_deck(1).output.checkpoint_minutes == 30


def at_step(step, action):
    return vmdg.Every(None, lambda s: s.steps == step and action())


@pytest.mark.parametrize("name", ["SIGHUP", "SIGXCPU", "SIGUSR2"])
def test_a_signal_pauses_with_a_checkpoint(name, tmp_path):
    earlier = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    send = at_step(3, lambda: signal.raise_signal(getattr(signal, name)))
    assert vmdg.run_deck(smooth_deck(1), tmp_path, callbacks=[send])["status"] == "paused"
    signal.signal(signal.SIGHUP, earlier)
    assert os.listdir(tmp_path / "checkpoints") == ["checkpoint-000000003"]


def test_nohup_is_respected(tmp_path):
    earlier = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    send = at_step(3, lambda: signal.raise_signal(signal.SIGHUP))
    assert vmdg.run_deck(smooth_deck(1), tmp_path, callbacks=[send])["status"] == "finished"
    signal.signal(signal.SIGHUP, earlier)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("action", [interrupt, lambda: signal.raise_signal(signal.SIGINT)])
def test_ctrl_c_reaches_the_caller_once_the_checkpoint_is_written(action, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        vmdg.run_deck(smooth_deck(1), tmp_path, callbacks=[at_step(3, action)])
    assert open_run(tmp_path).summary["status"] == "paused"
    assert os.listdir(tmp_path / "checkpoints") == ["checkpoint-000000003"]


def test_resume_or_start_starts_resumes_and_starts_again(vmdg_command):
    assert vmdg_command(*SHORT, "--resume-or-start")[0] == 0
    history = Path("run/history.csv").read_text()
    assert "resumed at t = 1" in vmdg_command(*SHORT, "--resume-or-start")[1]
    next(Path("run/checkpoints").glob("*/manifest.json")).write_text("")
    Path("run/summary.json").unlink()
    assert vmdg_command(*SHORT, "--resume-or-start")[0] == 0 and Path("run/set-aside-1").is_dir()
    shutil.rmtree("run/checkpoints")
    Path("run/summary.json").unlink()
    assert vmdg_command(*SHORT, "--resume-or-start")[0] == 0
    assert Path("run/history.csv").read_text() == history


@pytest.mark.parametrize("checkpoint", [True, False])
def test_resume_or_start_never_touches_the_run_of_another_deck(checkpoint, vmdg_command):
    vmdg_command(*SHORT)
    if not checkpoint:
        shutil.rmtree("run/checkpoints")
    before = {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}
    for other in ([*SHORT, "--set=constants.ripple=0.01"], ["run", "weibel", "--out=run"]):
        assert vmdg_command(*other, "--resume-or-start")[0] == 2
    assert {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()} == before


def test_a_resume_says_and_records_what_changed(vmdg_command):
    vmdg_command(*SHORT)
    changed = ["time.end=2", "constants.ripple=0.01", "species.electrons.collision_rate=0.1"]
    status, output, error = vmdg_command(*SHORT, "--resume", *(f"--set={c}" for c in changed))
    assert status == 0 and "time.end at t = 1" in output
    assert "constants.ripple from 0.0001 to 0.01, which has no effect" in error
    assert "collision_rate from unset to 0.1, from t = 1 on" in error
    recorded = {
        c["key"]: (c["from"], c["to"], c["has_effect"]) for c in open_run("run").summary["changes"]
    }
    assert recorded == {
        "time.end": (1, 2, True),
        "constants.ripple": (1e-4, 0.01, False),
        "species.electrons.collision_rate": (None, 0.1, True),
    }


def test_the_folder_records_changes_made_in_python(tmp_path):
    deck = vmdg.load_deck("landau")
    deck.end, deck.integrator = 0.2, vmdg.RungeKutta("dopri5", tolerance=1e-5)
    deck.operators.append(vmdg.Only(vmdg.ExternalFields(E=[0.125, 0, 0]), "electrons"))
    deck.operators.append(vmdg.DoughertyCollisions(rate=0.3))
    summary = vmdg.run_deck(deck, tmp_path)
    assert "operators: added DoughertyCollisions(rate=0.3)" in summary["changed_in_python"]
    with pytest.warns(vmdg.VmdgWarning, match="had a change that it lacks") as caught:
        again = vmdg.load_deck(tmp_path / "deck.toml")
    assert (again.end, again.integrator) == (0.2, deck.integrator) and "0.125" in str(
        caught[0].message
    )
    assert (
        vmdg.run_deck(vmdg.load_deck("landau", ["time.end=0.1"]), tmp_path / "a")[
            "changed_in_python"
        ]
        == []
    )


@pytest.mark.parametrize(
    ("room", "victim"), [(100, "deck.toml"), (5_000, "snapshot-"), (40_000, "snapshot-")]
)
def test_a_write_that_fails_ends_with_a_message(room, victim, vmdg_command):
    command = [*SHORT, "--set=mesh.cells=64", "--set=time.end=0.01"]
    vmdg_command(*command, "--out=warm")
    done = subprocess.run(
        [*VMDG, *command],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert done.returncode in (1, 2) and "Traceback" not in done.stderr
    assert "too large" in done.stderr and (victim in done.stderr or done.returncode == 2)
    assert not list(Path("run").rglob("*.partial")) and not list(Path("run").rglob("*.nc"))


def test_check_foresees_the_steps_and_the_output(vmdg_command):
    settings = [
        "landau",
        "--set=time.end=6",
        "--set=output.snapshot_every=0.2",
        "--set=mesh.cells=16",
    ]
    report = vmdg_command("check", *settings)[1]
    vmdg_command("run", *settings, "--out=run")
    steps = int(re.search(r"about ([\d,]+) steps", report)[1].replace(",", ""))
    written = sum(path.stat().st_size for path in Path("run").rglob("*") if path.is_file())
    assert steps == pytest.approx(open_run("run").summary["steps"], rel=0.1)
    assert float(re.search(r"up to ([\d.]+) kB", report)[1]) == pytest.approx(
        written / 1e3, rel=0.3
    )
    assert (
        re.search(r"wall time +about [\d.]+ seconds", report) and "auto: at first rates" in report
    )
    assert (
        "will not fit"
        in vmdg_command(
            "check",
            "landau",
            "--set=time.end=1e5",
            "--set=output.snapshot_every=1e-4",
            "--set=mesh.cells=2000",
        )[2]
    )


def test_the_memory_check_respects_ulimit(tmp_path):
    done = subprocess.run(
        [*VMDG, "run", "orszag-tang-paper", "--out", tmp_path / "run"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2),
    )
    assert done.returncode == 2 and "GB is free" in done.stderr


def test_listing_snapshots_opens_none(tmp_path):
    vmdg.run_deck(smooth_deck(1, "output.snapshot_every=0.2"), tmp_path)
    for path in tmp_path.glob("snapshots/*.nc"):
        path.write_bytes(b"")
    assert open_run(tmp_path).snapshot_times == [0, 0.2, 0.4, 0.6, 0.8, 1]


@pytest.mark.slow
def test_a_run_that_is_stopped_at_random_ends_bit_identical(monkeypatch):
    stress = runpy.run_path(str(ROOT / "validation" / "stress.py"))
    stress["DECK"].append("--set=time.end=8")
    assert stress["main"](6)


def test_snapshots_reach_the_disk_before_the_checkpoint_that_follows_them(tmp_path, monkeypatch):
    flushed, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda own: (flushed.append(os.fstat(own).st_ino), fsync(own)))

    def move_the_first_away(simulation):
        if simulation.time == 0.4:
            min(tmp_path.glob("run/snapshots/*.nc")).rename(tmp_path / "gone")

    deck = smooth_deck(1, "output.snapshot_every=0.2")
    vmdg.run_deck(deck, tmp_path / "run", callbacks=[vmdg.Every(0.2, move_the_first_away)])
    (manifest,) = tmp_path.glob("run/checkpoints/*/manifest.json")
    snapshots = {path.stat().st_ino for path in tmp_path.glob("run/snapshots/*.nc")}
    assert len(snapshots) == 5 and snapshots <= set(
        flushed[: flushed.index(manifest.stat().st_ino)]
    )
