"""Units, data files, scans, regridding and the further diagnostics."""

import csv
import os
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.cases import python, relative_difference, smooth_deck

import vmdg
from vmdg import analysis
from vmdg.io.scan_table import ScanRun, folder_name, write_scan

WIND = """
units = {density = "5 cm^-3", magnetic_field = "5 nT"}
constants = {L = "500 km", m = 1836}
mesh = {cells = 4, length = "L"}
fields.B = ["5 nT", 0, "0.1*cos(2*pi*x/L)"]
time.end = "20 us"
[species.protons]
charge = 1
mass = "m"
modes = [4, 3, 3]
density = "2.5 /cm^3"
drift = ["400 km/s", 0, 0]
temperature = ["10 eV", "116045.18 K", "0.01 keV"]
"""
PLASMA_FREQUENCY = 56414.6 * np.sqrt(5)
"""From the NRL formulary, in rad/s."""


def test_a_deck_in_units_equals_its_normalised_twin(tmp_path):
    twin = [
        "units=",
        f"fields.wpe_over_wce={PLASMA_FREQUENCY / (1.75882e11 * 5e-9)}",
        f"constants.L={500e3 * PLASMA_FREQUENCY / 299792458}",
        "fields.B=[1, 0, '0.1*cos(2*pi*x/L)']",
        f"time.end={20e-6 * PLASMA_FREQUENCY}",
        "species.protons.density=0.5",
        f"species.protons.drift=[{400 / 299792.458}, 0, 0]",
        "species.protons.temperature=",
        f"species.protons.thermal_speed={np.sqrt(10 / 510998.95 / 1836)}",
    ]
    for name, settings in (("si", []), ("plain", twin)):
        vmdg.run_deck(vmdg.parse_deck(WIND, settings), tmp_path / name)
    found, plain = (analysis.open_run(tmp_path / name).snapshot() for name in ("si", "plain"))
    assert relative_difference(found.to_dataarray(), plain.to_dataarray()) < 1e-5
    run = analysis.open_run(tmp_path / "si", si=True)
    first = run.snapshot(0)
    assert run.snapshot_times == pytest.approx([0, 20e-6]) and first.x.max() == pytest.approx(
        500e3 * 23 / 24
    )
    assert first.Bx.values == pytest.approx(5e-9) and first.density_protons.values == pytest.approx(
        2.5e6
    )
    assert first.pressure_yy_protons.values == pytest.approx(
        2.5e6 * 10 * 1.602177e-19, rel=1e-6, abs=0
    )
    assert analysis.plot(run.path, quantity="Bz", si=True).axes[0].get_xlabel() == "$x$ [m]"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("time.end=5 km", "time.end: expected a time"),
        ("species.protons.temperature=3 nT", r"temperature: expected a temperature, such as .1 eV"),
        ("mesh.cells=4 m", "mesh.cells: expected a pure number"),
        ("units.density=5", "units.density: expected a density"),
        ("time.end=2 sek", "cannot read the unit"),
        ("time.end=2 s^9^9^9", "time.end"),
        ("time.end=2 __import__('os').system('true')", "time.end"),
        ("fields.wpe_over_wce=3", "follows from"),
        ("species.protons.thermal_speed=1", "cannot stand beside"),
        ("units=", r"needs a \[units\] table"),
    ],
)
def test_a_wrong_unit_names_the_key_and_what_it_expects(setting, message):
    with pytest.raises(vmdg.InputError, match=message):
        vmdg.parse_deck(WIND, [setting])


def test_pint_and_scipy_are_loaded_only_when_needed():
    script = "import sys, vmdg; vmdg.load_deck('landau').simulation().run(0.1); print(*sys.modules)"
    assert not {"pint", "scipy"} & set(python(script).split())


def test_check_speaks_plasma(vmdg_command):
    Path("wind.toml").write_text(WIND)
    report = vmdg_command("check", "wind.toml", "--set=fields.B=['5 nT', 0, 0]")[1]
    # From the formulary: 14.9 m, 144 km, 64.6 km and 0.479 rad/s.
    for expected in ("beta 0.403", "(14.9 m)", "(1.44e+05 m)", "(6.46e+04 m)", "(0.479 rad/s)"):
        assert expected in report


X = np.linspace(0, 2 * np.pi, 41)
DENSITY = 1 + 0.1 * np.cos(X)
ROWS = list(zip(X.tolist(), DENSITY.tolist(), strict=True))
FILES = {
    "plain.csv": lambda p: p.write_text("x,n\n" + "".join(f"{x},{n}\n" for x, n in ROWS)),
    "german.csv": lambda p: p.write_text(
        "Dichte;\n;\nX (c/wpe);n\n"
        + "".join(f"{x};{n}\n".replace(".", ",") for x, n in ROWS[::-1])
        + ";\n",
        "utf-8-sig",
        newline="\r\n",
    ),
    "wide.txt": lambda p: p.write_text(
        "n\tx\n" + "".join(f"{n}\t{x}\n" for x, n in ROWS), "utf-16"
    ),
    "table.npy": lambda p: np.save(p, np.c_[X, DENSITY]),
    "grid.nc": lambda p: xr.DataArray(DENSITY, {"x": X}, name="n").to_netcdf(p, engine="h5netcdf"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_profile_from_a_file_equals_its_formula(name, tmp_path):
    FILES[name](tmp_path / name)
    decks = smooth_deck(1, f"species.ions.density={{file='{tmp_path / name}'}}"), smooth_deck(1)
    found, expected = (deck.initial.build(deck.space()).array for deck in decks)
    assert relative_difference(found, expected) < 1e-5


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda p: p.write_text("x,n\n0,1\n1,1\n2,1\n"), "the data cover x from 0 to 2"),
        (lambda p: p.write_text("x,n\n0,1\n3,\n7,1\n"), "line 3 has a gap"),
        (lambda p: p.write_text("x,n\n0,1\n3,nan\n7,1\n"), "line 3: 'nan' is not a finite"),
        (lambda p: p.write_text("x,n\n0,1,5\n7,1,5\n"), "more values than"),
        (lambda p: p.write_text("0,1\n7,1\n"), "header"),
        (lambda p: np.save(p, np.array([print], object)), "cannot use"),
        (lambda p: None, "cannot read"),
    ],
)
def test_a_bad_data_file_is_refused(write, message, tmp_path):
    write(path := tmp_path / "data.npy")
    with pytest.raises(vmdg.InputError, match=message):
        smooth_deck(1, f"species.ions.density={{file='{path}'}}").simulation()


def test_a_run_keeps_its_data_and_resumes_without_the_original(vmdg_command):
    v = np.linspace(-0.6, 0.6, 121)
    f = np.exp(-50 * v**2) / (0.1 * np.sqrt(2 * np.pi))
    np.savetxt("f.csv", np.c_[v, f], delimiter=",", header="vx,f")
    command = [
        "run",
        "landau",
        "--out=run",
        "--set=species.electrons.density=",
        "--set=fields.E=gauss",
    ]
    command.append("--set=species.electrons.distribution={file='f.csv'}")
    assert vmdg_command(*command, "--set=time.end=0.2")[0] == 0
    os.remove("f.csv")
    assert vmdg_command(*command, "--set=time.end=0.4", "--resume")[0] == 0
    assert vmdg_command("run", "run/deck.toml", "--out=again")[0] == 0
    assert analysis.open_run("run").snapshot().pressure_xx_electrons.values == pytest.approx(
        0.01, rel=1e-4
    )


def test_a_scan_runs_every_combination_and_then_only_what_is_missing(vmdg_command):
    command = ["scan", "driven-wave", "--out=scan", "--set=time.end=1", "--vary=mesh.cells=[2],[3]"]
    command.append("--vary=external.E=[0.001,0,0],['-sqrt(0.5 - t)',0,0]")
    status, output, error = vmdg_command(*command)
    rows = list(csv.DictReader(Path("scan/scan.csv").read_text().splitlines()))
    assert status == 1 and "2 of 4 runs failed" in error and "must be finite" in output
    assert [row["status"] for row in rows] == ["finished", "failed"] * 2
    assert all(re.fullmatch(r"\w[\w.-]*", row["folder"]) for row in rows)
    data = analysis.open_scan("scan")
    assert data.energy_total.dims == ("mesh.cells", "external.E", "time")
    assert data.energy_total[1, 0].values == pytest.approx(
        analysis.open_run(Path("scan", rows[2]["folder"])).history.energy_total
    )
    assert len(analysis.plot("scan").axes[0].lines) == 4 and vmdg_command("plot", "scan")[0] == 0

    command[-1] = "--vary=external.E=[0.001,0,0]"
    assert vmdg_command(*command)[1].startswith("2 of 2 runs are finished")
    assert len(Path("scan/scan.csv").read_text().splitlines()) == 5
    assert "another deck" in vmdg_command(*command, "--set=species.electrons.mass=2")[2]


def test_a_scan_checks_all_decks_first_and_writes_harmless_cells(vmdg_command):
    status, _, error = vmdg_command(
        "scan", "landau", "--out=scan", "--vary=species.electrons.density=1,1-x"
    )
    assert status == 2 and "must be zero or more" in error and not os.listdir()
    write_scan(
        Path(), [ScanRun({"a": "-2*pi", "b": "-1.5", "c": "=cmd"}, folder_name({"a": "../../x"}))]
    )
    assert re.fullmatch(
        r"'-2\*pi,-1.5,'=cmd,\w[\w-]*,pending,,", Path("scan.csv").read_text().split()[1]
    )


@pytest.mark.parametrize(
    ("dimensions", "settings", "exact"),
    [
        (1, ["mesh.cells=14", "mesh.degree=3", "species.ions.modes=[6, 4, 3]"], True),
        (
            2,
            [
                "mesh.cells=[3, 7]",
                "mesh.degree=1",
                "mesh.edges.x=pi*(s + s^2)",
                "species.ions.modes=[3, 3, 3]",
            ],
            False,
        ),
    ],
)
def test_regridding_keeps_particles_momentum_and_kinetic_energy(
    dimensions, settings, exact, tmp_path
):
    vmdg.run_deck(smooth_deck(dimensions, "time.end=0.25"), tmp_path / "old")
    finer = smooth_deck(dimensions, "time.end=0.5", *settings)
    with pytest.raises(vmdg.InputError, match="add --regrid"):
        vmdg.run_deck(finer, tmp_path / "new", resume=tmp_path / "old")
    report = vmdg.run_deck(finer, tmp_path / "new", resume=tmp_path / "old", regrid=True)["regrid"]
    old, new = (
        analysis.open_run(tmp_path / name).history.sel(time=0.25) for name in ("old", "new")
    )
    for column in ("particles_ions", "energy_kinetic_ions", "energy_kinetic_electrons"):
        assert new[column] == pytest.approx(float(old[column]), rel=1e-13)
    assert report["gauss_error_after"] == pytest.approx(float(new.gauss_error))
    assert report["field_energy_before"] == pytest.approx(
        float(old.energy_electric + old.energy_magnetic)
    )
    assert (
        report["field_energy_after"] == pytest.approx(report["field_energy_before"], rel=1e-13)
    ) == exact
    assert new.momentum_y == pytest.approx(float(old.momentum_y), abs=1e-13 if exact else 1e-2)


def test_the_further_quantities_have_their_closed_forms():
    parts = [(1, 0.0, 0.1), (0.25, 0.15, 0.12)]
    plasma = [
        vmdg.Maxwellian(density=n, drift=[u, 0, 0], thermal_speed=[s, 0.1, 0.1])
        for n, u, s in parts
    ]
    space = vmdg.PhaseSpace(
        vmdg.Mesh(16, 2 * np.pi, 3), [vmdg.Species("e", -1, 2, [8, 3, 3])], wpe_over_wce=4
    )
    state = vmdg.InitialState({"e": plasma}, E=[lambda x: np.cos(x), 0, 0], B=[3, 4, 0]).build(
        space
    )
    found = vmdg.sample(
        state, quantities=["velocity", "temperature", "heat_flux", "work", "potential"]
    )
    x, flow = vmdg.sample_points(space)["x"], 0.03
    along_x = 2 * sum(n * (s**2 + (u - flow) ** 2) for n, u, s in parts) / 1.25
    parallel = 0.36 * along_x + 0.64 * 0.02
    expected = {
        "velocity_x_e": flow,
        "temperature_parallel_e": parallel,
        "temperature_perpendicular_e": (along_x + 0.04 - parallel) / 2,
        "heat_flux_x_e": sum(
            n * (u - flow) * ((u - flow) ** 2 + 3 * s**2 + 0.02) for n, u, s in parts
        ),
        "work_e": -1.25 * flow * np.cos(x) / 4,
        "potential": -np.sin(x),
    }
    for name, value in expected.items():
        assert relative_difference(found[name], value) < 1e-4, name
    at_the_edge = vmdg.Probe("q", "heat_flux_x_e", at=[6.283185307179587]).bind(space)(0, state)
    assert at_the_edge[0] == pytest.approx(expected["heat_flux_x_e"])


def test_snapshots_hold_f_through_time_and_give_the_dispersion_relation(tmp_path):
    settings = ["output.snapshot_every=1", "output.phase_space=vx", "output.quantities=potential"]
    wave = [
        "constants.k=2",
        "species.electrons.modes=[8, 1, 1]",
        "species.electrons.drift=['-1e-4*cos(k*x)/k*1.06', 0, 0]",
    ]
    deck = vmdg.load_deck("landau", [*settings, *wave, "time.end=48"])
    vmdg.run_deck(deck, tmp_path)
    run = analysis.open_run(tmp_path)
    last = run.snapshot()
    density = np.sum(last.f_vx_electrons, axis=0) * float(last.vx_electrons.diff("node")[0])
    assert density.values == pytest.approx(last.density_electrons.values, rel=1e-4)
    assert (
        "at t = 7" in analysis.plot(tmp_path, phase_space="electrons", time=7).axes[0].get_title()
    )
    spectrum = analysis.dispersion_spectrum(run.snapshots.potential)
    peak = spectrum.isel(spectrum.argmax(...))
    assert peak.k == pytest.approx(-2) and peak.omega == pytest.approx(1.064, abs=0.07)
    branch = vmdg.waves(deck, [1, 0, 0], to=[2, 0, 0], count=3, near=1)
    axes = analysis.plot_spectrum(spectrum, branch).axes[0]
    assert len(axes.lines) == 1 and axes.get_xlim()[0] < -2 and axes.get_ylim()[1] > 3


def test_every_panel_can_be_drawn_in_si(tmp_path):
    deck = vmdg.parse_deck(WIND, ["output.phase_space=vx"])
    vmdg.scan(deck, {"constants.m": [1836]}, tmp_path, jobs=1)
    assert analysis.plot(tmp_path, si=True).axes[0].get_xlabel() == "$t$ [s]"
    scan = analysis.open_scan(tmp_path, si=True)
    assert scan.time[-1] == pytest.approx(20e-6)
    peak = 2.5e6 / np.sqrt(2 * np.pi * 10 * 1.602177e-19 / (1836 * 9.109384e-31))
    for time in (None, 0):
        folder = tmp_path / scan.folder.item()
        axes = analysis.plot(folder, phase_space="protons", time=time, si=True).axes[0]
        assert axes.get_xlim() == pytest.approx((0, 500e3), abs=1)
        assert np.mean(axes.get_ylim()) == pytest.approx(400e3, rel=1e-3)
        assert axes.collections[0].get_clim()[1] == pytest.approx(peak, rel=0.01)


def test_a_regridded_run_without_light_keeps_its_long_step(tmp_path):
    slow = ["species.electrons.thermal_speed=0.01", "constants.k=50"]
    vmdg.run_deck(vmdg.load_deck("landau", [*slow, "time.end=2"]), tmp_path / "old")
    finer = vmdg.load_deck("landau", [*slow, "time.end=4", "mesh.cells=6"])
    vmdg.run_deck(finer, tmp_path / "new", resume=tmp_path / "old", regrid=True)
    crossing = finer.mesh.length[0] / 6
    assert analysis.open_run(tmp_path / "new").history.dt[-1] > crossing / 2
