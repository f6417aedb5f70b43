"""What vmdg writes, as the programs that it is meant for read it."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from openpmd_validator import check_h5
from scipy import constants
from support.cases import python, smooth_deck

import vmdg
from vmdg import analysis

SETTINGS = ["fields.E=[0, 0, '1 + x/4']", "output.snapshot_every=0.1", "time.end=0.2"]
SETTINGS += ["output.quantities=['temperature', 'agyrotropy']"]
DENSITY = 5e6
LENGTH = constants.c / np.sqrt(DENSITY * constants.e**2 / constants.epsilon_0 / constants.m_e)
FIELD = constants.m_e * constants.c**2 / constants.e / LENGTH / 2

READ = """
import json, openpmd_api as io
series = io.Series({pattern!r}, io.Access.read_only)
first = series.iterations[0]
E, n = first.meshes["E"], first.meshes["ions_density"][io.Record_Component.SCALAR]
values = E["z"].load_chunk(), n.load_chunk()
series.flush()
print(json.dumps({{
    "times": [own.time * own.time_unit_SI for _, own in series.iterations.items()],
    "records": {{name: list(own) for name, own in first.meshes.items()}},
    "axes": E.axis_labels, "spacing": E.grid_spacing, "offset": E.grid_global_offset,
    "position": list(E["z"].position), "dimension": E.unit_dimension,
    "Ez": (values[0] * E["z"].unit_SI).tolist(), "density": float(values[1].mean() * n.unit_SI),
}}))
"""


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    extra = {1: [], 2: ["mesh.edges.x='pi*(s + s^2)'", "output.phase_space=['vx', 'vx_vy']"], 3: []}
    found = {}
    for dimensions, settings in extra.items():
        found[dimensions] = tmp_path_factory.mktemp("run")
        deck = smooth_deck(dimensions, *SETTINGS, *settings, "accuracy.estimate=false")
        vmdg.run_deck(deck, found[dimensions], kernels="array")
    return found


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_an_export_is_valid_openpmd_and_reads_back_in_si(folders, dimensions, tmp_path):
    files = vmdg.export(folders[dimensions], tmp_path, density="5 cm^-3")
    assert [check_h5.check_file(str(path), False, False)[0] for path in files] == [0, 0, 0]
    # In a process of its own, since it brings its own HDF5.
    read = json.loads(python(READ.format(pattern=str(tmp_path / "openpmd_%T.h5"))))
    assert read["times"] == pytest.approx(np.array([0, 0.1, 0.2]) * LENGTH / constants.c)
    assert read["axes"] == ["z", "y", "x"][-dimensions:] and read["dimension"][:4] == [1, 1, -3, -1]
    field = np.array(read["Ez"])
    x = (
        read["offset"][-1]
        + (np.arange(field.shape[-1]) + read["position"][-1]) * read["spacing"][-1]
    )
    assert np.abs(field / FIELD - (1 + x / LENGTH / 4)).max() < 1e-7
    assert read["spacing"][-1] * len(x) == pytest.approx(2 * np.pi * LENGTH)
    assert read["density"] == pytest.approx(DENSITY, rel=1e-3)
    assert len(read["records"]["ions_pressure"]) == 6 and "ions_agyrotropy" in read["records"]


def test_an_export_needs_a_scale_and_replaces_only_its_own_files(folders, tmp_path):
    with pytest.raises(vmdg.InputError, match="--density"):
        vmdg.export(folders[1], tmp_path)
    files = vmdg.export(folders[1], tmp_path, density="1 m^-3")
    with pytest.raises(vmdg.InputError, match="--overwrite"):
        vmdg.export(folders[1], tmp_path, density="1 m^-3")
    again = vmdg.export(folders[2], tmp_path, density="1 m^-3", overwrite=True)
    assert sorted(tmp_path.iterdir()) == again
    files[0].write_text("mine")
    with pytest.raises(vmdg.InputError, match="did not write"):
        vmdg.export(folders[1], tmp_path, density="1 m^-3", overwrite=True)
    assert files[0].read_text() == "mine"


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_xarray_opens_snapshots_as_a_time_series(folders, dimensions):
    with xr.open_mfdataset(str(folders[dimensions] / "snapshots/*.nc"), data_vars="all") as data:
        assert data.Ez.dims == ("time", *("z", "y", "x")[-dimensions:])
        assert data.time.values.tolist() == [0, 0.1, 0.2]
        assert abs(data.Ez.isel(time=0) - (1 + data.x / 4)).max() < 1e-14


@pytest.mark.parametrize("dimensions", [2, 3])
def test_paraviews_reader_finds_the_time_and_the_fields_of_each_snapshot(folders, dimensions):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
    from vtkmodules.vtkIONetCDF import vtkNetCDFCFReader

    times = []
    for path in sorted(folders[dimensions].glob("snapshots/*.nc"))[::-1]:
        reader = vtkNetCDFCFReader()
        reader.SetFileName(str(path))
        reader.UpdateMetaData()
        # ParaView starts with the first in its list.
        reader.SetDimensions(reader.GetAllDimensions().GetValue(0))
        reader.Update()
        times += reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS())
    grid = reader.GetOutput()
    field = vtk_to_numpy(grid.GetPointData().GetArray("Ez"))
    x = np.array([grid.GetPoint(k)[0] for k in range(grid.GetNumberOfPoints())])
    assert times == [0.2, 0.1, 0]
    assert grid.GetDataDimension() == dimensions and field == pytest.approx(1 + x / 4)


@pytest.mark.skipif(not (shutil.which("ffmpeg") or "CI" in os.environ), reason="needs ffmpeg")
@pytest.mark.slow
def test_a_film_is_an_mp4_with_a_frame_for_each_snapshot(folders, tmp_path):
    for _ in range(2):
        path = analysis.plot_run(folders[2], tmp_path / "film.mp4", quantity="Ez", animate=True)
    ask = ["ffprobe", "-v", "error", "-show_streams", "-of", "json", str(path)]
    (stream,) = json.loads(subprocess.check_output(ask))["streams"]
    assert (stream["codec_name"], stream["pix_fmt"], stream["nb_frames"]) == (
        "h264",
        "yuv420p",
        "3",
    )


@pytest.mark.parametrize(
    ("name", "animate", "words"),
    [("a.avi", True, ".gif, .mp4"), ("a.mp4", False, "add --animate"), ("a.mp4", True, "ffmpeg")],
)
def test_a_format_is_refused_before_the_run_is_opened(name, animate, words, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(vmdg.InputError, match=words):
        analysis.plot_run(tmp_path / "no run", tmp_path / name, animate=animate)
