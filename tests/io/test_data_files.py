"""A data file is the one that the deck names, in the units that it gives."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.cases import ROOT, plain_deck

import vmdg
from vmdg import analysis

TABLES = ROOT / "tests/cases/tables"
DECK = """
mesh = {cells = 6, length = 6}
fields.E = "gauss"
time.end = 0.1
species.e = {charge = -1, mass = 1, modes = [4, 1, 1], thermal_speed = 0.1}
"""
IN_UNITS = ["units.density=5 cm^-3", "mesh.length=15 km"]


def density(path, *settings, variable=None):
    """As a function of x."""
    chosen = f", variable='{variable}'" if variable else ""
    deck = vmdg.parse_deck(DECK, [f"species.e.density={{file='{path}'{chosen}}}", *settings])
    return lambda x: deck.initial.species["e"][0].density({"x": np.asarray(x, float)})


@pytest.mark.parametrize(
    "name",
    [
        "column-with-gaps.csv",
        "commented-header.dat",
        "constant-y-and-z.csv",
        "from-fortran.dat",
        "from-pandas.csv",
        "from-r.csv",
        "text-column.csv",
        "title-that-names-x.csv",
        "units-row.csv",
    ],
)
@pytest.mark.parametrize("variable", [None, "density"])
def test_an_ordinary_table_is_read(name, variable):
    x = np.linspace(0, 6, 50)
    found = density(TABLES / name, variable=variable)(x)
    assert found == pytest.approx(1 + 0.1 * np.cos(2 * np.pi * x / 6), abs=1e-4)


def test_words_in_brackets_tell_columns_apart():
    assert density(TABLES / "two-species.csv", variable="n (electrons)")(0) == pytest.approx(1.1)
    assert density(TABLES / "two-species.csv", variable="n (ions)")(0) == pytest.approx(0.5)
    for variable in (None, "n"):
        with pytest.raises(vmdg.InputError, match="Choose one"):
            density(TABLES / "two-species.csv", variable=variable)


@pytest.mark.parametrize(("name", "line"), [("spreadsheet-error.csv", 8), ("infinite-x.csv", 14)])
def test_a_cell_that_is_no_finite_number_is_named_by_its_line(name, line):
    with pytest.raises(vmdg.InputError, match=f"line {line}: .* not a finite number"):
        density(TABLES / name)


@pytest.mark.parametrize(
    "text",
    [
        "x (km),density (cm^-3)\n0,5\n15,10\n",
        "x,n\nm,m-3\n0,5e6\n15000,1e7\n",
        "# x [km]  n_e [10^6 m^-3]\n0 5\n15 10\n",
        "x/km;n (ions) [cm⁻³]\n0;5,0\n15;10,0\n",
        "x_km\tn (#/cc)\n0\t5\n15\t10\n",
    ],
)
def test_the_units_of_a_table_are_converted(text, tmp_path):
    (tmp_path / "n.csv").write_text(text)
    # c / w_pe is 2.3765 km at 5 cm^-3.
    assert density(tmp_path / "n.csv", *IN_UNITS)([0, 7.5 / 2.3765]) == pytest.approx(
        [1, 1.5], 1e-4
    )
    with pytest.raises(vmdg.InputError, match=r"needs a \[units\] table"):
        density(tmp_path / "n.csv")


@pytest.mark.parametrize(
    ("header", "message"),
    [("x (km),n (eV)", "expected a density"), ("x (kmx),n", "no unit"), ("x,n (peas)", "no unit")],
)
def test_a_unit_that_cannot_be_converted_is_refused(header, message, tmp_path):
    (tmp_path / "n.csv").write_text(f"{header}\n0,5\n15,10\n")
    with pytest.raises(vmdg.InputError, match=message):
        density(tmp_path / "n.csv", *IN_UNITS)


def test_netcdf_units_are_converted_and_cdf5_is_refused_by_name(tmp_path):
    x = ("x", [0, 15], {"units": "km"})
    data = xr.DataArray([5e6, 1e7], {"x": x}, name="n", attrs={"units": "m-3"})
    data.to_netcdf(path := tmp_path / "n.nc", engine="scipy")
    assert density(path, *IN_UNITS)(7.5 / 2.3765) == pytest.approx(1.5, 1e-4)
    path.write_bytes(b"CDF\x05" + path.read_bytes()[4:])
    with pytest.raises(vmdg.InputError, match="CDF-5"):
        density(path, *IN_UNITS)


def test_a_ramp_stays_within_its_data():
    deck = plain_deck("uneven-data")
    assert deck.initial.species["ions"][0].density({"x": np.linspace(0, 24, 9999)}).max() == 10
    particles = vmdg.invariants(deck.initial.build(deck.space()))["particles_ions"]
    assert particles == pytest.approx(139.6, abs=0.2)


def test_random_data_stay_between_their_neighbours_in_two_dimensions():
    random = np.random.default_rng(0)
    x, y = np.sort(random.random((2, 9)))
    values = np.cumsum(np.cumsum(random.random((9, 9)) ** 8, axis=0), axis=1)
    table = vmdg.Tabulated(values, x=x, y=y)
    assert table(x=x[:, None], y=y) == pytest.approx(values)
    line = table(x=np.linspace(x[0], x[-1], 500), y=y[3])
    assert (np.diff(line) > -1e-12).all()


def write_project(*folders):
    for level, folder in enumerate(folders, 1):
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder, "density.csv").write_text(f"x,n\n0,{level}\n6,{level}\n")


def particles(folder):
    return float(analysis.open_run(folder).history.particles_e[0])


def test_a_file_is_the_path_that_the_deck_names(vmdg_command):
    write_project("data/data", "data/lo", "data/hi")
    Path("data/deck.toml").write_text(DECK.replace("mass", "density.file = 'lo/density.csv', mass"))
    assert vmdg_command("run", "data/deck.toml", "--out=run")[0] == 0
    assert particles("run") == pytest.approx(12)
    vary = "--vary=species.e.density.file=lo/density.csv,hi/density.csv"
    assert vmdg_command("scan", "data/deck.toml", vary, "--out=scan")[0] == 0
    assert analysis.open_scan("scan").particles_e[:, 0].values == pytest.approx([12, 18])

    Path("data/lo/density.csv").write_text("x,n\n0,7\n6,7\n")
    assert "file was edited" in vmdg_command("scan", "data/deck.toml", vary, "--out=scan")[2]
    again = "run", "data/deck.toml", "--out=run", "--set=time.end=0.2"
    assert vmdg_command(*again, "--resume-or-start")[0] == 2
    assert "file was edited" in vmdg_command(*again, "--resume")[2]


def test_two_files_of_one_name_serve_one_deck_and_its_record(vmdg_command):
    write_project("lo", "hi")
    text = DECK.replace("mass", "density.file = 'lo/density.csv', mass")
    text += "species.i = {charge = 1, mass = 9, modes = [4, 1, 1], thermal_speed = 0.1, "
    Path("my.toml").write_text(text + "density.file = 'hi/density.csv'}")
    assert vmdg_command("run", "my.toml", "--out=run")[0] == 0
    shutil.rmtree("lo")
    assert vmdg_command("run", "run/deck.toml", "--out=again")[0] == 0
    first = analysis.open_run("again").history.isel(time=0)
    assert (first.particles_e, first.particles_i) == pytest.approx((6, 12))


@pytest.mark.parametrize("deck", ["run/deck.toml", "my.toml"])
def test_a_tapered_run_of_format_3_still_opens_and_resumes(deck, vmdg_command):
    """The fixture is never regenerated. Its own release went on to the energy below."""
    shutil.copytree(Path(__file__).parent / "format-3", "run")
    Path("my.toml").write_text(Path("run/deck.toml").read_text().partition("\n")[2])
    run = analysis.open_run("run")
    assert run.snapshots.f_vx_electrons.shape == (2, 128, 18) and run.history.sizes["time"] == 7
    stored = run.snapshot()
    f = analysis.distribution(run.state(), "electrons", vx=stored.vx_electrons.values)
    assert pytest.approx(stored.f_vx_electrons.values, abs=1e-9) == f.values.T
    assert run.state().bases["electrons"].kinds == ("grid", "hermite", "hermite")
    for name, value in vmdg.invariants(run.state()).items():
        assert value == pytest.approx(float(run.history[name][-1]), rel=1e-12, abs=1e-15)
    status, _, said = vmdg_command("run", deck, "--out=run", "--resume", "--set=time.end=7")
    assert status == 0 and "edited" not in said
    assert [own["key"] for own in json.loads(Path("run/changes.json").read_text())] == ["time.end"]
    energy = analysis.open_run("run").history.energy_electric
    assert float(energy[-1]) == pytest.approx(3.45415e-5, rel=1e-2)
