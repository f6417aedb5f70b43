import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread
from support.cases import smooth_deck

import vmdg
from vmdg import analysis


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    for dimensions in (1, 2, 3):
        graded = ["mesh.edges.x=pi*(s + s^2)"] * (dimensions == 2)
        deck = smooth_deck(
            dimensions, "output.snapshot_every=0.5", "fields.E=[0, 0, '1 + x/4']", *graded
        )
        vmdg.run_deck(deck, root / str(dimensions))
    return {dimensions: root / str(dimensions) for dimensions in (1, 2, 3)}


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_xarray_reads_snapshots_with_coordinates_units_and_the_deck(folders, dimensions):
    data = xr.load_dataset(min(folders[dimensions].glob("snapshots/*.nc")))
    assert data.Ez.dims == ("z", "y", "x")[-dimensions:] and len(data) == 26
    assert abs(data.Ez - (1 + data.x / 4)).max() < 1e-14
    assert (data.x.units, data.Bx.units, data.attrs["time"]) == ("c/omega_pe", "B_0", 0)
    assert vmdg.parse_deck(data.attrs["deck"]).mesh.dimensions == dimensions


def test_one_snapshot_writer_serves_simulations_on_different_meshes(tmp_path):
    snapshots = vmdg.Snapshots(tmp_path)
    for dimensions in (2, 1):
        snapshots(smooth_deck(dimensions, "fields.E=[0, 0, '1 + x/4']").simulation())
        data = xr.load_dataset(tmp_path / "snapshot-000000000.nc")
        assert data.Ez.ndim == dimensions and abs(data.Ez - (1 + data.x / 4)).max() < 1e-14


def test_a_snapshot_too_large_to_fill_in_memory_holds_the_same(tmp_path):
    simulation = smooth_deck(2, "mesh.cells=[60, 50]", "fields.E=[0, 0, '1 + x/4']").simulation()
    vmdg.Snapshots(tmp_path)(simulation)
    (path,) = tmp_path.iterdir()
    data = xr.load_dataset(path)
    assert path.stat().st_size > 2**22 and abs(data.Ez - (1 + data.x / 4)).max() < 1e-14


def test_a_run_folder_opens_as_xarray(folders):
    run = analysis.open_run(folders[2])
    assert run.snapshots.time.values.tolist() == [0, 0.5, 1] and run.species == [
        "electrons",
        "ions",
    ]
    assert float(run.history.particles_ions.sel(time=0.75)) == pytest.approx(4 * np.pi**2, rel=1e-6)
    assert float(run.snapshot(0.6).time) == 0.5 and run.summary["status"] == "finished"


def test_distribution_and_hermite_spectrum_of_a_shifted_maxwellian():
    kind = vmdg.Species("e", 0, 1, [20, 3, 1], basis_scale=np.sqrt(2) * 0.1, basis_shift=[0, 0, 0])
    space = vmdg.PhaseSpace(vmdg.Mesh([2, 3], [1, 1], 1), [kind])
    plasma = vmdg.Maxwellian(density=2, drift=[0.05, 0, 0], thermal_speed=0.1)
    state, v = vmdg.InitialState({"e": plasma}).build(space), np.linspace(-0.3, 0.3, 7)
    f = analysis.distribution(state, "e", vx=v, vz=[0, 0.1])
    exact = 2 * np.exp(-((f.vx - 0.05) ** 2 + f.vz**2) / 0.02) / (0.02 * np.pi)
    assert f.dims == ("x", "y", "vx", "vz") and abs(f - exact).max() < 1e-10
    spectrum = analysis.hermite_spectrum(state, "e").sel(m=0, p=0)
    assert spectrum[:4].values == pytest.approx(4 * 0.25 ** np.arange(4) / [1, 1, 2, 6])


def test_an_under_resolved_run_warns_once_of_its_negative_temperature():
    deck = vmdg.load_deck(
        "landau",
        [
            "constants.ripple=0.5",
            "species.electrons.modes=[6, 1, 1]",
            "species.electrons.hypercollision_rate=0",
        ],
    )
    history = vmdg.History(0.5)
    with pytest.warns(vmdg.VmdgWarning) as caught:
        deck.simulation(kernels="array").run(8, [history])
    assert len(caught) == 1 and "electrons has a negative temperature along vx" in str(
        caught[0].message
    )
    assert (
        history["hermite_tail_electrons"][0] < 1e-20
        and history["hermite_tail_electrons"].max() > 0.01
    )


def test_fits_find_the_rate_and_frequency_without_a_window():
    t = np.linspace(0, 100, 1001)
    saturating = 1e-6 * np.cos(3 * t) + 1 / np.hypot(1, 1e7 * np.exp(-0.2 * t))
    assert analysis.fit_growth(t, saturating).rate == pytest.approx(0.2, rel=0.003)
    ringing = np.exp(-0.1 * t) * np.cos(1.3 * t + 1)
    assert analysis.fit_growth(t, ringing).rate == pytest.approx(-0.1, rel=0.001)
    assert analysis.fit_frequency(t, ringing) == pytest.approx(1.3, rel=1e-4)


def test_omnidirectional_spectrum_puts_each_wave_in_its_shell():
    x = xr.DataArray(np.arange(32) * np.pi / 16, dims="x")
    y = x.rename(x="y")
    field = (5 + 2 * np.sin(3 * x + 4 * y) + np.cos(2 * y)).assign_coords(x=x, y=y)
    power = analysis.omnidirectional_spectrum(field)
    assert power[[1, 4]].values == pytest.approx([0.5, 2]) and float(power.sum()) == pytest.approx(
        2.5
    )


@pytest.mark.parametrize(
    ("dimensions", "options"),
    [
        (1, []),
        (2, []),
        (3, []),
        (2, ["--quantity", "current_z_ions", "--time", "0.5"]),
        (1, ["--quantity", "energy_total"]),
        (2, ["--phase-space", "electrons+ions", "--velocity", "vy"]),
        (1, ["--quantity", "Ez", "--animate"]),
    ],
)
def test_plot_draws_a_picture(folders, dimensions, options, vmdg_command):
    status, output, _ = vmdg_command("plot", folders[dimensions], *options)
    assert status == 0 and imread(output.strip()).std() > 0.05


def test_plot_names_the_nearest_quantity(folders, vmdg_command):
    status, _, error = vmdg_command("plot", folders[1], "--quantity", "densty_ions")
    assert status == 2 and "Did you mean 'density_ions'" in error
