import numpy as np
import pytest
from scipy.special import i0
from support.cases import run

import vmdg
from vmdg import analysis

DECK = """
[mesh]
cells = [4, 2]
length = ["2*pi", 1]
[fields]
B = [0, 0, 1]
[species.He-3]
charge = 0
mass = 3
modes = [6, 6, 6]
density = "1 + 0.5*cos(x)"
drift = [0.05, -0.02, 0.1]
thermal_speed = [0.1, 0.2, 0.15]
[time]
end = 0.01
[output]
phase_space = ["vy", "vx, vz", ["vperp", "vpar"]]
[probes]
plane = { quantity = "f_vx_vy_He-3", at = [1, 0.2] }
"""


def normal(v, mean, spread):
    return np.exp(-(((v - mean) / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))


@pytest.fixture(scope="module", params=["truncation=box", "truncation=simplex"])
def folder(request, tmp_path_factory):
    out = tmp_path_factory.mktemp("f")
    vmdg.run_deck(vmdg.parse_deck(DECK, [f"species.He-3.{request.param}"]), out, kernels="array")
    return out


@pytest.mark.parametrize("time", [0, None])
def test_f_in_a_plane_is_that_of_the_maxwellian(folder, time):
    f = analysis.open_run(folder).distribution("He-3", "vx,vz", time).f
    density = 1 + 0.5 * np.cos(f.x) * np.sinc(1 / 4)
    exact = density * normal(f.vx, 0.05, 0.1) * normal(f.vz, 0.1, 0.15)
    assert f.dims == ("y", "x", "vx", "vz") and abs(f - exact).max() < 2e-3 * exact.max()


def test_f_along_and_across_b_is_the_mean_over_the_gyrophase(folder):
    f = analysis.open_run(folder).distribution("he-3", "vpar_vperp", 0).f.mean(["x", "y"])
    mean, half = (0.1**-2 + 0.2**-2) / 4, (0.1**-2 - 0.2**-2) / 4
    across = np.exp(-mean * f.vperp**2) * i0(half * f.vperp**2) / (2 * np.pi * 0.1 * 0.2)
    assert abs(f - normal(f.vpar, 0.1, 0.15) * across).max() < 1e-3 * f.max()


def test_a_probe_records_f_and_the_fields_at_its_point(folder):
    opened = analysis.open_run(folder)
    first = opened.probe("plane").isel(time=0)
    exact = (1 + 0.5 * np.cos(1)) * normal(first.vx, 0.05, 0.1) * normal(first.vy, -0.02, 0.2)
    assert abs(first.f - exact).max() < 0.01 * exact.max() and first.Bz == pytest.approx(1)
    assert not [name for name in opened.history if name.startswith("probe")]


def test_planes_are_drawn_at_a_place_and_what_was_not_stored_is_refused(folder):
    figure = analysis.plot(folder, phase_space="He-3", velocity="vpar,vperp", at=[1, 0.2], time=0)
    assert "x = 0.7854" in figure.axes[0].get_title()
    with pytest.raises(vmdg.InputError, match='phase_space = "vx_vy"'):
        analysis.plot(folder, phase_space="He-3", velocity="vx,vy", time=0)
    with pytest.raises(vmdg.InputError, match="outside the box"):
        analysis.plot(folder, phase_space="He-3", velocity="vx,vy", at=[20, 0])


def test_a_probes_f_survives_a_resume_and_a_basis_that_moves(tmp_path):
    """A uniform force shifts the Maxwellian, and the basis follows."""
    settings = ["species.He-3.charge=1e-6", "external.E=[3e5, 0, 0]", "mesh.cells=[1, 1]"]
    settings += ["species.He-3.density=1", "species.He-3.modes=[16, 3, 3]", "output.phase_space=[]"]
    settings += ["probes.plane.quantity=f_vx_He-3", "time.step=0.01"]
    for end in (1, 3):
        deck = vmdg.parse_deck(DECK, [*settings, f"time.end={end}"])
        summary = vmdg.run_deck(deck, tmp_path, resume=end > 1, kernels="array")
    f = analysis.open_run(tmp_path).probe("plane").f
    assert summary["remaps"] and f.time.values.tolist() == [0, 1, 2, 3]
    assert abs(f - normal(f.vx, 0.05 + 0.1 * f.time, 0.1)).max() < 1e-3 * f.max()


@pytest.mark.parametrize("closed", [False, True])
def test_a_probe_that_moves_wraps_round_a_periodic_box_and_leaves_a_closed_one(closed):
    text = """
    mesh = { cells = [16], length = ["2*pi"], degree = 3 }
    fields.E = ["sin(x)", 0, 0]
    time.end = 5
    probes.craft = { quantity = "Ex", at = ["1 + 2*t"] }
    """
    history = run(vmdg.parse_deck(text, ["boundaries.x=wall"] * closed), companion=True)[1]
    x = 1 + 2 * history["time"]
    expected = np.where(closed & (x > 2 * np.pi), np.nan, np.sin(x))
    assert history["probe_craft"] == pytest.approx(expected, abs=1e-4, nan_ok=True)
