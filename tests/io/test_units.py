"""Units mean what a plasma physicist means. Values are from the NRL formulary."""

import math

import pytest

import vmdg
from vmdg import analysis
from vmdg.io.deck.build import scope_of

DECK = """
units = {density = "5 cm^-3", magnetic_field = "10 nT"}
constants = {T = "10 eV", L = "500 km", f = "25 kHz", V = "400 km/s", q = "-e"}
mesh = {cells = 4, length = "L"}
time.end = 1
species.e = {charge = -1, mass = 1, modes = [4, 1, 1], temperature = "T"}
"""
PLASMA_FREQUENCY, METRE = 56414.6 * 5**0.5, 5**0.5 / 5314.1


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("25 kHz", 2 * math.pi * 25e3 / PLASMA_FREQUENCY),
        ("2 rad/s", 2 / PLASMA_FREQUENCY),
        *[
            (text, 10)
            for text in ("10 de", "1 mG", "1e3 µG", "1e-6 kG", "1e-3 Gauss", "1e-7 Tesla")
        ],
        *[(f"10 {unit}", 2) for unit in ("cm-3", "/cm3", "cm⁻³", "per cc", "cm**-3", "1/cc")],
        ("1836 me", 1836),
        ("1 mp", 1836.15),
        ("1 Re", 6371.2e3 * METRE),
        ("1 AU", 1.495979e11 * METRE),
        ("511 KeV", 1),
        ("2997.92 km s-1", 0.01),
        ("1×10^7 m^-3", 2),
        ("0.5 c/wpe", 0.5),
    ],
)
def test_the_usual_spellings_are_read(text, value):
    scope = scope_of(vmdg.parse_deck(DECK))
    assert scope.number("constants.new", text) == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("constants.L=5 nt", "nanotesla is nT"),
        ("constants.L=10 di", "depends on the ion"),
        ("constants.L=10 Te", "no unit"),
        ("species.e.drift=['T', 0, 0]", "dimension of temperature"),
        ("species.e.drift=['0.1*T*sin(x)', 0, 0]", "dimension of temperature"),
        ("time.end=2*L", "dimension of length"),
        ("mesh.length=L + V", "adds or compares length and speed"),
        ("species.e.temperature=10", "plain number"),
        ("species.e.temperature=10*(1 + 0.1*cos(x))", "plain number"),
        ("species.e.drift=[400, 0, 0]", "plain number"),
        ("species.e.charge=q", "2.718"),
        ("species.e.collision_rate=1 kHz", r"may or may not include 2\*pi"),
        ("external.E=['sin(2*pi*f*t)', 0, 0]", "angular"),
        ("time.end=10/f", "angular"),
    ],
)
def test_a_wrong_or_ambiguous_quantity_is_refused(setting, message):
    with pytest.raises(vmdg.InputError, match=message):
        vmdg.parse_deck(DECK, [setting])


@pytest.mark.parametrize(
    "setting",
    [
        "time.end=L/V",
        "time.end=2*pi/f",
        "external.E=['V*sin(f*t)', 0, 0]",
        "species.e.drift=['sqrt(T/1836)*cos(2*pi*x/L)', 0, 0]",
        "species.e.temperature=2e-5",
        "species.e.temperature=0.02 m_e c^2",
        "species.e.temperature=2000*T",
    ],
)
def test_a_formula_of_the_right_dimension_is_taken(setting):
    assert vmdg.parse_deck(DECK, [setting]).end > 0


@pytest.mark.parametrize(("text", "charge"), [("-e", -1), ("2*e", 2), ("+e", 1), ("-1 e", -1)])
def test_e_in_a_charge_is_the_elementary_one(text, charge):
    deck = vmdg.load_deck("landau", [f"species.electrons.charge='{text}'"])
    assert deck.species[0].charge == pytest.approx(charge)


def test_a_frequency_to_search_near_may_have_a_unit():
    scope = scope_of(vmdg.parse_deck(DECK))
    assert scope.frequency("near", "2-1e-1j rad/s") * PLASMA_FREQUENCY == pytest.approx(
        2 - 0.1j, 1e-5
    )
    assert scope.frequency("near", "1.4e-6 - 1e-7i") == 1.4e-6 - 1e-7j


def test_a_scan_over_quantities_comes_back_as_numbers(tmp_path):
    vmdg.scan(vmdg.parse_deck(DECK), {"constants.T": ["500 eV", "1 keV"]}, tmp_path)
    values = analysis.open_scan(tmp_path)["constants.T"]
    assert values.values.tolist() == [500, 1000] and values.units == "eV"


def test_an_override_reaches_into_a_list():
    deck = vmdg.load_deck("whistler", ["species.electrons.modes.1=7"])
    assert deck.species[0].modes[1] == 7
    with pytest.raises(vmdg.InputError, match="no entry of a list of 3"):
        vmdg.load_deck("whistler", ["species.electrons.modes.3=7"])
