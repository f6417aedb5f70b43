"""vmdg never overwrites or deletes a file that it did not write, nor a run that is finished."""

import json
import shutil
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
from support.cases import VMDG, plain_deck

import vmdg
from vmdg import analysis

SHORT = "landau", "--set=time.end=1"


def put(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("x,n\n0,1\n2,1\n")
    return lambda: all(Path(name).read_text() == "x,n\n0,1\n2,1\n" for name in names)


def test_a_run_among_the_users_files_leaves_them_alone(vmdg_command):
    names = "data/density.csv", ".thesis.tex.partial", "units.json", "changes.json", "overview.png"
    untouched = put(*names)
    Path("density.csv").write_text("x,n\n0,2\n2,2\n")
    command = "run", *SHORT, "--out=.", "--set=species.electrons.density={file='density.csv'}"
    assert vmdg_command(*command)[0] == vmdg_command(*command, "--overwrite")[0] == 0
    assert [vmdg_command("plot", ".")[1].strip() for _ in range(2)] == ["overview-2.png"] * 2
    for refused in (
        [*command, "--overwrite", "--set=units.density=5 cm^-3"],
        [*command, "--resume", "--set=time.end=2"],
        ["plot", ".", "--out=overview.png"],
    ):
        assert "vmdg did not write it" in vmdg_command(*refused)[2]
    assert untouched()


@pytest.mark.parametrize("suffix", ["pdf", "svg", "jpg", "eps"])
def test_a_figure_of_its_own_is_replaced(suffix, vmdg_command):
    vmdg_command("run", *SHORT, "--out=run")
    for _ in range(2):
        assert vmdg_command("plot", "run", "--quantity=dt", f"--out=figure.{suffix}")[0] == 0


def test_a_scan_keeps_the_table_that_it_finds(vmdg_command):
    untouched = put("scan.csv")
    assert vmdg_command("scan", *SHORT, "--vary=constants.k=4", "--out=.")[0] == 2 and untouched()
    for values in ("4", "5"):
        assert vmdg_command("scan", *SHORT, f"--vary=constants.k={values}", "--out=scan")[0] == 0
    assert analysis.open_scan("scan")["constants.k"].values.tolist() == [4, 5]
    assert "holds a scan" in vmdg_command("scan", *SHORT, "--vary=mesh.degree=1", "--out=scan")[2]


def test_a_finished_run_without_checkpoints_is_not_started_anew(vmdg_command):
    vmdg_command("run", *SHORT, "--out=run")
    shutil.rmtree("run/checkpoints")
    history = Path("run/history.csv").read_bytes()
    assert "finished run" in vmdg_command("run", *SHORT, "--out=run", "--resume-or-start")[2]
    Path("run/summary.json").unlink()
    assert vmdg_command("run", *SHORT, "--out=run", "--resume-or-start")[0] == 0
    assert Path("run/set-aside-1/history.csv").read_bytes() == history


def test_each_snapshot_is_listed_once_however_often_a_run_is_interrupted(tmp_path):
    settings = ["output.snapshot_every=1", "output.checkpoint_every=2", "time.end=4"]
    deck = vmdg.load_deck("landau", settings)
    vmdg.run_deck(deck, tmp_path)
    listed = (tmp_path / "snapshot-times.csv").read_text()
    shutil.rmtree(max((tmp_path / "checkpoints").iterdir()))
    (tmp_path / "summary.json").unlink()
    vmdg.run_deck(deck, tmp_path, resume=True)
    assert (tmp_path / "snapshot-times.csv").read_text() == listed and len(listed.split()) == 5


def test_a_run_that_blows_up_leaves_a_checkpoint_from_before_that(tmp_path):
    fixed = [f"species.{name}.adapt_basis=false" for name in ("left", "right")]
    with pytest.raises(vmdg.RunError, match="The checkpoint .* is from t = "):
        vmdg.run_deck(plain_deck("two-stream", *fixed), tmp_path)
    run = analysis.open_run(tmp_path)
    left, first = vmdg.invariants(run.state()), run.history.isel(time=0)
    assert left["energy_total"] == pytest.approx(float(first.energy_total), rel=0.01)
    assert 100 * first.energy_electric < left["energy_electric"] < 0.5 * first.energy_total
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "failed"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_scan_stops_its_runs(number, tmp_path):
    command = [*VMDG, "scan", "landau", "--vary=time.end=1e7", f"--out={tmp_path}"]
    scan, deadline = subprocess.Popen(command, stdout=subprocess.DEVNULL), time.monotonic() + 120
    while not any(tmp_path.glob("*/history.csv")):
        assert scan.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)
    runs = psutil.Process(scan.pid).children()
    scan.send_signal(number)
    scan.wait()
    while not any(tmp_path.glob("*/summary.json")) and time.monotonic() < deadline:
        time.sleep(0.02)
    paused = [json.loads(path.read_text())["status"] for path in tmp_path.glob("*/summary.json")]
    for run in [] if paused else runs:
        run.kill()
    assert paused == ["paused"]
