"""What a run adds to the plasma unasked, and plasmas that are partly or wholly absent."""

import numpy as np
import pytest
from support.cases import ROOT, invariant_rates, plain_deck, run, smooth_deck

import vmdg
from vmdg.io.history import energy_budget


def test_a_closed_box_with_an_uneven_net_charge_must_name_its_background(vmdg_command):
    path = ROOT / "tests/cases/charge-between-plates.toml"
    assert "fields.background_charge is missing" in vmdg_command("run", path)[2]
    for command in ("check", "run"):
        assert "+0.2 " in vmdg_command(command, path, "--set=fields.background_charge=true")[1]
    history = run(plain_deck("charge-between-plates", "fields.background_charge=false"))[1]
    assert (history["probe_e"][0], history["probe_phi"][0]) == pytest.approx((0.1, -0.045))


def test_a_periodic_box_cannot_go_without_its_background():
    with pytest.raises(vmdg.InputError, match="cannot hold a net charge"):
        vmdg.load_deck("landau", ["fields.background_charge=false"]).simulation()


def test_a_background_current_is_stated(vmdg_command):
    assert "uniform current" in vmdg_command("check", ROOT / "tests/cases/buneman.toml")[1]


MAGNETISED = "mesh = {cells = 8, length = 4}\ntime.end = 10\nfields.B = [0.5, 0, 1]\n"


def test_a_ghost_state_keeps_the_background_field():
    simulation = run(vmdg.parse_deck(MAGNETISED + "boundaries.x = {E = [0, 0, 0]}"))[0]
    assert vmdg.sample(simulation.state)["Bz"] == pytest.approx(1, abs=1e-12)
    with pytest.raises(vmdg.InputError, match="Add the background"):
        vmdg.parse_deck(MAGNETISED + "boundaries.x = {B = [0, 0, '1e-3*sin(t)']}").simulation()


def test_a_source_fills_an_empty_box():
    history = run(plain_deck("source-into-empty-box"), until=1, every=1)[1]
    # Each wall takes n v_th / sqrt(2 pi), while the density is still rate * t.
    lost = 0.1 * 0.1 / np.sqrt(2 * np.pi)
    assert history["particles_gas"] == pytest.approx([0, 0.1 - lost], rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("least", [1e-4, 0])
def test_a_collisional_ramp_beside_vacuum_reflects_what_drude_says(least):
    history = run(
        plain_deck("collisions-beside-vacuum", f"constants.n0={least}", "mesh.cells=100")
    )[1]
    late = history["time"] > 500 - 20 * np.pi
    out, back = ((history["probe_e"] + sign * history["probe_b"])[late] for sign in (1, -1))
    assert np.mean(back**2) / np.mean(out**2) == pytest.approx(0.451, rel=0.01)


@pytest.mark.parametrize(
    "operator", [vmdg.DoughertyCollisions(1.0), vmdg.CollisionsBetween("electrons", "ions", 1.0)]
)
def test_collisions_conserve_beside_a_vacuum(operator):
    ramps = [
        f"species.{name}.density=max(x - {x}, 0)" for name, x in (("electrons", 2), ("ions", 3))
    ]
    deck = smooth_deck(1, *ramps)
    rates = invariant_rates(deck.initial.build(deck.space()), [operator])
    kept = [name for name in rates if name.startswith(("particles", "momentum", "energy_total"))]
    assert max(abs(rates[name]) for name in kept) < 1e-12


def test_cleaning_starts_by_itself_and_its_energy_is_in_the_budget(tmp_path):
    settings = ["fields.E=gauss", "mesh.degree=1", "time.end=12", "output.checkpoint_every=6"]
    deck = smooth_deck(2, *settings, "fields.B=[0, 0, 1]", "species.ions.density=1 + 0.1*cos(x+y)")
    cleaned, history = run(deck)
    plain = run(smooth_deck(2, *settings, "fields.B=[0, 0, 1]", "fields.cleaning=false"))[1]
    assert history["gauss_error"][1] == plain["gauss_error"][1] and history["external_work"][1] == 0
    assert history["gauss_error"][-1] < plain["gauss_error"][-1]
    assert np.ptp(energy_budget(history)) < 0.01 * abs(history["external_work"][-1])
    vmdg.run_deck(deck, tmp_path)
    vmdg.run_deck(deck, tmp_path, resume=min((tmp_path / "checkpoints").iterdir()))
    assert np.array_equal(vmdg.load_checkpoint(tmp_path).array, cleaned.state.array)
