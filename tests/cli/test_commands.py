import json
import os
import pty
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support.cases import ROOT, VMDG

from vmdg.workflows.bench import benchmark_deck, flops_per_update

SHORT = ("run", "landau", "--set", "time.end=0.35", "--set", "output.history_every=0.1")


def test_run_writes_the_documented_folder(vmdg_command):
    status, output, error = vmdg_command(*SHORT)
    assert (status, error) == (0, "") and "energy drift" in output and "runs/landau" in output
    history = np.genfromtxt("runs/landau/history.csv", delimiter=",", names=True)
    assert history.dtype.names[:13] == (
        *("time", "step", "dt", "energy_electric", "energy_magnetic", "energy_kinetic_electrons"),
        *("energy_total", "particles_electrons", "momentum_x", "momentum_y", "momentum_z"),
        *("gauss_error", "div_b_error"),
    )
    assert history["time"].tolist() == [0, 0.1, 0.2, 0.3, 0.35]
    assert history["particles_electrons"] == pytest.approx(2 * np.pi / 5, rel=1e-14)
    summary = json.loads(Path("runs/landau/summary.json").read_text())
    expected = {"status": "finished", "time": 0.35, "coefficients": 4 * 4 * 38, "backend": "numpy"}
    assert (
        summary.items()
        >= (expected | {"kernels": "fused", "decomposition": "serial", "ranks": 1}).items()
    )
    assert summary["method"] == "dg84"
    assert summary["rhs_evaluations"] == 8 * summary["steps"] == 8 * history["step"][-1]
    assert tomllib.loads(Path("runs/landau/deck.toml").read_text())["time"]["end"] == 0.35
    assert vmdg_command("run", "runs/landau/deck.toml", "--out", "again", "--quiet") == (0, "", "")
    assert Path("again/history.csv").read_text() == Path("runs/landau/history.csv").read_text()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--set=mesh.cell=[4]", "mesh.cell: unknown key. Did you mean 'cells'?"),
        ("--set=constants.riple=1", "no formula uses that name. Did you mean 'ripple'?"),
        ("--set=time.end=", "time.end is missing"),
        ("--set=species.electrons.mass=[1, 2]", "species.electrons.mass: expected a number"),
        ("--set=species.electrons.modes=[8, 8]", "write [8, 8, 1]"),
        ("--set=mesh.length=[1, 1]", "mesh.length: expected 1 value"),
        ("--set=mesh.degree=9", "mesh.degree: expected a whole number from 0 to 8"),
        ("--set=species.electrons.modes=[5000, 1, 1]", "from 1 to 2048"),
        (
            "--set=species.electrons.density=cos(k*x)",
            "species.electrons.density: must be zero or more",
        ),
        ("--set=species.electrons.thermal_speed=-0.1", "thermal_speed: must be positive"),
        ("--set=fields.B=[0, 'log(x - 1)', 0]", "fields.B: must be finite on the mesh"),
        ("--set=external.current=[0, '1/t', 0]", "external.current: must be finite"),
        ("--set=boundaries.x={E=['sqrt(-1 - x)', 0, 0]}", "boundaries.x.E: must be finite"),
        ("--set=boundaries.x=['periodic', 'wall']", "both sides or for neither"),
        ("--set=boundaries.y=wall", "boundaries: unknown choice 'y'"),
        ("--set=mesh.edges.x=1 - s", "must be finite and increase"),
        ("--set=species.electrons.hypercollision_order=2", "from 3 to 64"),
        ("--set=probes.wave.quantity=density", "Did you mean 'density_electrons'?"),
        ("--set=time.step=1", "time.step: 1 is above the stable step"),
        ("--set=time.method=rk5", "Allowed: bs3, rk4"),
        ("--set=time={end=1, method='rk4', tolerance=1e-3}", "rk4 has no error estimate"),
        ("--set=species.electrons.modes=[2048, 16, 16] --set=mesh.cells=1000000", "GB is free"),
        ("--backend=jax", "Allowed: numpy, torch, cupy"),
        ("--device=cuda", "device of the numpy backend"),
        ("--max-wall-time=soon", "Write 90, 30m"),
        ("--threads=0", "threads: expected"),
        ("--resume --overwrite", "Choose one"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_no_folder(option, message, vmdg_command):
    status, output, error = vmdg_command(
        "run", "landau", *(f"--{part}" for part in f" {option}".split(" --")[1:])
    )
    assert (status, output) == (2, "") and message in error and error.count("error:") == 1
    assert not os.listdir()


@pytest.mark.parametrize("backend", ["cupy", "torch"])
def test_a_missing_gpu_is_refused_and_never_replaced_by_the_cpu(backend, tmp_path):
    arguments = [*VMDG, *SHORT, "--backend", backend, "--device", "cuda"]
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(arguments, capture_output=True, text=True, cwd=tmp_path, env=hidden)
    assert done.returncode == 2 and "Run" in done.stderr and not os.listdir(tmp_path)


def test_a_run_that_blows_up_exits_1_and_keeps_its_history(vmdg_command):
    fixed = [f"--set=species.{beam}.adapt_basis=false" for beam in ("right", "left")]
    status, _, error = vmdg_command(
        "run",
        str(ROOT / "tests/cases/two-stream.toml"),
        "--out",
        "run",
        "--set=constants.ripple=0.01",
        *fixed,
    )
    assert status == 1 and "error: the run stopped at t = " in error and "along vx" in error
    summary = json.loads(Path("run/summary.json").read_text())
    times = np.loadtxt("run/history.csv", delimiter=",", skiprows=1)[:, 0]
    assert summary["status"] == "failed" and summary["time"] - 0.25 < times[-1] <= summary["time"]


def test_a_folder_is_replaced_only_on_request_and_only_vmdgs_files_go(vmdg_command):
    vmdg_command(*SHORT, "--out", "run")
    mine = [Path("run/notes.txt"), Path("run/snapshots/mine.nc")]
    for path in mine:
        path.write_text("mine")
    status, _, error = vmdg_command(*SHORT, "--out", "run")
    assert status == 2 and "--overwrite" in error
    assert vmdg_command(*SHORT, "--out", "run", "--overwrite", "--set", "time.end=0.1")[0] == 0
    assert [path.read_text() for path in mine] == ["mine"] * 2
    assert len(os.listdir("run/snapshots")) == 3 and len(os.listdir("run/checkpoints")) == 1


def test_a_users_own_deck_is_never_overwritten(vmdg_command):
    Path("deck.toml").write_text(text := vmdg_command("examples", "landau")[1])
    status, _, error = vmdg_command("run", "deck.toml", "--out", ".", "--overwrite")
    assert (
        status == 2 and "vmdg did not write it" in error and Path("deck.toml").read_text() == text
    )


def test_max_wall_time_pauses_with_a_checkpoint(vmdg_command):
    status, output, _ = vmdg_command(*SHORT, "--max-wall-time", "0:00:00")
    assert status == 0 and "paused" in output
    assert "finished" in vmdg_command(*SHORT, "--resume")[1]


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_compiler_auto_takes_the_array_engine_and_fused_fails(
    compiler, vmdg_command, monkeypatch
):
    monkeypatch.setenv("CC", compiler)
    status, _, error = vmdg_command(*SHORT, "--kernels", "fused")
    assert status == 2 and "Install a C compiler" in error
    status, _, error = vmdg_command(*SHORT)
    assert status == 0 and "array engine" in error and error.count("\n") == 1
    assert json.loads(Path("runs/landau/summary.json").read_text())["kernels"] == "array"


def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(vmdg_command, monkeypatch):
    ours, theirs = pty.openpty()
    arguments = [*VMDG, "run", "landau", "--set", "time.end=1e4", "--out", "long"]
    process = subprocess.Popen(arguments, stdout=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    screen = b""
    try:
        while b"left" not in screen:
            screen += os.read(ours, 4096)
    finally:
        process.kill()
        process.wait()
    assert b"\x1b[" in screen and b"%" in screen
    monkeypatch.setattr("vmdg.cli.display._LOG_SECONDS", 0)
    output = vmdg_command(*SHORT)[1]
    assert "t = 0.1 of 0.35" in output and "\x1b" not in output


def test_check_answers_for_seven_billion_coefficients(vmdg_command):
    large = ["--set=mesh.cells=[768, 768]", "--set=constants.L=200"]
    status, output, error = vmdg_command("check", "orszag-tang-paper", *large, "--ranks", 36864)
    assert all("will not fit" in line for line in error.splitlines())
    assert status == 0 and "7,099,121,664" in output and "192 x 192" in output
    assert "Debye length 0.177" in output and "limited by" in output and "Gauss error" in output


def test_check_gives_the_step_that_a_run_takes(vmdg_command):
    import vmdg

    limit = vmdg.load_deck("whistler").simulation().step_limit()
    assert f"{limit.step:.4g}, limited by {limit.cause}" in vmdg_command("check", "whistler")[1]


def test_compare_prints_differences_and_exits_by_the_verdict(vmdg_command):
    status, output, _ = vmdg_command("compare", "landau", "--backends", "numpy,torch", "--json")
    report = json.loads(output)
    assert status == 0 and report["agree"] and len(report["trials"]) == 4
    assert set(report["trials"][1]["differences"]) == {"electrons", "fields"}
    assert vmdg_command("compare", "landau", "--backends", "numpy", "--tolerance", "1e-30")[0] == 1
    assert vmdg_command("compare", "landau", "--backends", "numpy,cupy:cuda:99")[0] == 2


def test_examples_and_info_list_what_there_is(vmdg_command):
    assert "whistler " in vmdg_command("examples")[1]
    assert "Did you mean 'landau'" in vmdg_command("run", "landua")[2]
    report = dict(line.split("  ", 1) for line in vmdg_command("info")[1].splitlines())
    assert all(
        "found" in report[name] for name in ("numpy on cpu", "torch on cpu", "C compiler", "mpi4py")
    )


@pytest.mark.slow
def test_bench_reports_each_engine_against_the_limit(vmdg_command):
    report = json.loads(vmdg_command("bench", "--cells", 2, "--rounds", 1, "--json")[1])
    fused = report["results"]["numpy fused float64"]
    assert report["coefficients"] == 4 * 12036 and fused["peak_bytes"] > 8 * 4 * 12036
    assert fused["share_of_limit"] == pytest.approx(
        fused["updates_per_second"] * 140 / report["matmul_flops_per_second"]
    )


def test_the_flop_count_of_the_reference_case_is_about_140():
    assert flops_per_update(benchmark_deck((2, 2)).simulation(kernels="array")) == pytest.approx(
        140, rel=0.05
    )
