import numpy as np
import pytest
from support.cases import relative_difference, run

import vmdg

DECK = """
[mesh]
cells = [40]
length = [12]
degree = 3
[boundaries.x]
low = {kind = "laser", amplitude = 1e-4, frequency = 3}
high = {kind = "laser", amplitude = 0, frequency = 3}
[species.electrons]
charge = -1
mass = 1
modes = [4, 3, 3]
thermal_speed = 0.01
[time]
end = 50
"""
K = np.sqrt(3**2 - 1)


def phasors(*settings, **options):
    """The sample points, and each field's F in Im(F exp(3 i t)) over two periods."""
    deck, period, samples = vmdg.parse_deck(DECK, settings), 2 * np.pi / 3, []
    simulation = deck.simulation(**options)
    for time in deck.end + period * np.arange(8) / 4:
        simulation.run(time)
        samples.append((np.exp(-3j * time), vmdg.sample(simulation.state, ["fields"])))
    fields = {
        name: 2j * np.mean([z * own[name] for z, own in samples], 0) for name in samples[0][1]
    }
    return vmdg.sample_points(simulation.space), fields


def two_ways(x, field, k):
    return np.linalg.lstsq(np.exp(1j * k * np.c_[-x, x]), field, rcond=None)[0]


@pytest.mark.parametrize(
    "setting",
    [
        "fields.flux=upwind",
        "boundaries.x.high=open",
        "boundaries.x.high={kind='laser', amplitude=1e-4, frequency=1.5}",
    ],
)
def test_a_laser_launches_its_amplitude_and_the_far_side_does_not_reflect(setting):
    points, fields = phasors(setting)
    forward, back = two_ways(points["x"], fields["Ey"], K)
    assert forward == pytest.approx(1e-4, rel=0.005) and abs(back / forward) < 0.005


def test_what_a_mirror_sends_back_leaves_through_the_laser():
    """Or it would add to the forward wave."""
    points, fields = phasors("boundaries.x.high=wall", "time.end=80")
    forward, back = two_ways(points["x"], fields["Ey"], K)
    assert forward == pytest.approx(1e-4, rel=0.005) and abs(back) == pytest.approx(1e-4, rel=0.005)


def test_a_ghost_state_reflects_as_a_vacuum_does():
    points, fields = phasors("boundaries.x.high={E=[0, 0, 0]}")
    forward, back = two_ways(points["x"], fields["Ey"], K)
    assert abs(back / forward) == pytest.approx((3 - K) / (3 + K), rel=0.1)


@pytest.mark.parametrize(("hand", "lag"), [("right", 1j), ("left", -1j)])
def test_circular_light_from_the_high_side_turns_with_its_hand(hand, lag):
    """About -x, a right hand turns z into y."""
    high = f"boundaries.x.high={{kind='laser', a0=1e-4, frequency=3, polarisation='{hand}'}}"
    points, fields = phasors(high, "boundaries.x.low.amplitude=0")
    y, z = (two_ways(points["x"], fields[name], K)[1] for name in ("Ey", "Ez"))
    assert abs(y) == pytest.approx(3e-4, rel=0.005) and z / y == pytest.approx(lag, rel=0.005)


@pytest.mark.parametrize("polarisation", ["p", "s"])
def test_oblique_light_obeys_snells_law_and_leaves(polarisation):
    sideways, normal = 1.5, np.sqrt(K**2 - 1.5**2)
    points, fields = phasors(
        *("mesh.cells=[8, 4]", "mesh.length=[4, '2*pi/1.5']", "time.end=30"),
        *(f"boundaries.x.{side}.angle=30" for side in ("low", "high")),
        f"boundaries.x.low.polarisation={polarisation}",
    )
    along = np.exp(1j * sideways * points["y"]) / len(points["y"])
    found = np.array([two_ways(points["x"], fields[f"E{a}"] @ along, normal) for a in "xyz"])
    expected = [-sideways / K, normal / K, 0] if polarisation == "p" else [0, 0, 1]
    assert np.abs(found / 1e-4 - np.c_[expected, [0, 0, 0]]).max() < 0.01


def test_the_energy_of_a_pulse_is_counted_and_both_engines_agree():
    deck = vmdg.parse_deck(DECK, ["boundaries.x.low.envelope='exp(-(t - 4)^2/2)'", "time.end=9"])
    (fused, history), (array, _) = (run(deck, kernels=own) for own in ("fused", "array"))
    gained = history["energy_total"][-1] - history["energy_total"][0]
    assert gained == pytest.approx(-history["outflow_energy"][-1], rel=1e-3)
    assert gained == pytest.approx(K / 3 * 1e-8 / 2 * np.sqrt(np.pi), rel=0.05)
    assert relative_difference(fused.state.fields, array.state.fields) < 1e-9


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["boundaries.x.low.frequency=0.9"], "cut-off is 1"),
        (["boundaries.x.low.angle=20"], "needs a mesh with a y axis"),
        (["boundaries.x.low.angle=20", "mesh.cells=[4,2]", "mesh.length=[4,4]"], "no whole number"),
        (["boundaries.x.low.polarisation=x"], 'Write "y" or "z"'),
        (["boundaries.x.low.a0=1"], "cannot stand beside"),
        (["fields.model=electrostatic"], "a laser needs"),
    ],
)
def test_a_laser_that_cannot_be_is_refused(settings, words):
    with pytest.raises(vmdg.InputError, match=words):
        vmdg.parse_deck(DECK, settings).simulation(kernels="array")


def test_a_laser_takes_physical_units():
    """The critical density of 800 nm is 1.742e21 per cm^3, and a0 = 1 is 4.013e12 V/m."""
    low = "boundaries.x.low={kind='laser', wavelength='800 nm', amplitude='4.013e10 V/m'}"
    high = "boundaries.x.high.frequency='374.7 THz'"
    deck = vmdg.parse_deck(DECK, ["units.density='1.742e19 cm^-3'", low, high])
    first, second = deck.mesh.boundaries[0]
    assert [first.frequency, second.frequency] == pytest.approx([10, 10], rel=1e-3)
    assert first.amplitude == pytest.approx(0.01 * 10, rel=1e-3)
