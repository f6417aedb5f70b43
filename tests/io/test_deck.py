import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import ROOT

import vmdg
from vmdg.io.deck import build, plasma
from vmdg.io.deck.formula import FUNCTIONS, Formula
from vmdg.io.examples import example_paths
from vmdg.workflows.check import check_deck

LANDAU = example_paths()["landau"].read_text()


def start(deck):
    return deck.end, deck.integrator, deck.initial.build(deck.space()).array.tolist()


def shouted(text):
    text = re.sub(r"(?m)^(\w+) =", lambda match: f"{match[1].upper()} =", text)
    return text.replace("[mesh]", "[Mesh]").replace("[time]", "[TIME]").replace("rk4", "RK4")


SAVED = {
    "utf-8 with a mark": LANDAU.encode("utf-8-sig"),
    "utf-16": LANDAU.encode("utf-16"),
    "utf-16 big-endian with no mark": LANDAU.encode("utf-16-be"),
    "a code page in a comment": f"# Dämpfung, 5 µs – ½\n{LANDAU}".encode("cp1252"),
    "windows line ends": LANDAU.replace("\n", "\r\n").encode(),
    "old mac line ends": LANDAU.replace("\n", "\r").encode(),
    "no-break spaces": LANDAU.replace(" = ", "\u00a0=\u00a0").encode(),
    "any letter case": shouted(LANDAU).encode(),
    "a capital boolean": LANDAU.replace("mass = 1", "mass = 1\nadapt_basis = True").encode(),
    "quoted numbers": LANDAU.replace("end = 30", 'end = "30"').replace("[4]", '["4"]').encode(),
    "a count with a point": LANDAU.replace("[4]", "[4.0]").encode(),
    "bare values": LANDAU.replace("[4]", "4").replace('["2*pi/k"]', '"2*pi/k"').encode(),
    "formula spellings": LANDAU.replace("= 1e-4", '= "1d-4"')
    .replace("2*pi", "2^1*π")
    .replace('"-rip', '"−rip')
    .replace("cos(", "np.cos(")
    .encode(),
    "constants in any order": LANDAU.replace("k = 5", 'k = "lambda + 1"\nlambda = 4').encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_deck_as_people_save_it_equals_the_clean_one(form, tmp_path):
    assert SAVED[form] != LANDAU.encode()
    (path := tmp_path / "deck.toml").write_bytes(SAVED[form])
    assert start(vmdg.load_deck(path)) == start(vmdg.parse_deck(LANDAU))


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("end = .5", "digit before the decimal point"),
        ("end = 0,5", "not a comma"),
        ("end = “30”", "curly quotes"),
        ("end = 2*pi", "in quotes"),
        ("end = 30.", "digit after"),
        ("end 30", "key = value"),
    ],
)
def test_what_toml_forbids_gets_the_line_and_the_fix(line, fix):
    number = LANDAU.split("\n").index("end = 30") + 1
    with pytest.raises(vmdg.InputError, match=f"line {number}: .*{fix}"):
        vmdg.parse_deck(LANDAU.replace("end = 30", line))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("1/2*4", 2),
        ("1.5D2 + .5 + 007", 157.5),
        ("sech(log(2))", 0.8),
        ("where(2 > 1, 3, 4) + (1 >= 2)", 3),
        ("max(1, 2) * atan2(1, 1)", np.pi / 2),
        ("Math.Cos(PI)", -1),
    ],
)
def test_formulas_follow_ordinary_arithmetic(text, value):
    assert Formula("key", text, {})() == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "open(1)",
        "(1).real",
        "[1][0]",
        "(lambda: 1)()",
        "9**9**9**9",
        "1 # 2",
        "10²",
        "2π",
        "0,5",
        "1 if 1 else 2",
        "sin",
        "sin(1)(2)",
        "E",
        "(" * 1000 + "1" + ")" * 1000,
        "-" * 3000 + "1",
        "1+" * 1500 + "1",
        "1" * 5000,
        "",
    ],
)
def test_a_formula_that_is_not_plain_finite_arithmetic_is_refused(text):
    with pytest.raises(vmdg.InputError, match="^time.end: "):
        vmdg.parse_deck(LANDAU.replace("end = 30", f'end = """{text}"""'))


@pytest.mark.parametrize(
    "text",
    [
        "#" * 300_000,
        "a = " + "[" * 5000 + "]" * 5000,
        "a" + ".a" * 100_000 + " = 1",
        "a = " + "9" * 5000,
    ],
    ids=["long", "nested", "dotted", "digits"],
)
def test_a_deck_past_the_limits_is_refused(text):
    with pytest.raises(vmdg.InputError):
        vmdg.parse_deck(text)


@pytest.mark.parametrize("name", ["a,b", "../up", "$x$", "a\\nb", "*/ int", "fields", "é", ""])
def test_a_species_name_must_be_a_plain_word(name):
    with pytest.raises(vmdg.InputError, match="^species: "):
        vmdg.parse_deck(LANDAU.replace("species.electrons", f'species."{name}"'))


def runs_or_is_refused(text, overrides=()):
    try:
        deck = vmdg.parse_deck(text, overrides)
        if deck.space().size < 20_000:
            simulation = deck.simulation(kernels="array")
            simulation.run(
                deck.end, [vmdg.History(None), vmdg.Every(None, lambda s: s.steps and s.pause())]
            )
            assert simulation.steps and np.isfinite(simulation.state.array).all()
    except (vmdg.InputError, vmdg.RunError) as error:
        assert 10 < len(str(error)) < 1500 and "\n" not in str(error)


TOKENS = st.sampled_from(
    [*"xyt()+-*/^,.<>%πk ", "**", "1", "0", "1e308", "9", "sin", "log(", "sqrt(", "noise(", "max("]
)
VALUES = st.sampled_from(
    [
        "0",
        "-1",
        "1",
        "3",
        "1e300",
        "1e-300",
        "1e29",
        "1e-29",
        "nan",
        "inf",
        "true",
        "[]",
        "{}",
        "[[1]]",
        "[1, 2]",
        "[0, 0, 0]",
    ]
    + [
        "[1e29, 1, 1]",
        "'x'",
        "'wall'",
        "['x', 'y', 't']",
        "[{}]",
        "{a = 1}",
        "1979-05-27",
        "'1/0'",
        "2.5",
        "",
        "'s'",
        "9" * 40,
    ]
)
KEYS = st.sampled_from(
    [
        *build._TABLES,
        "boundaries.x",
        "boundaries.x.low",
        "boundaries.x.species",
        "mesh.edges",
        "mesh.edges.x",
        "constants.k",
    ]
    + [f"species.electrons.{key}" for key in plasma.SPECIES_KEYS]
    + [f"mesh.{key}" for key in ("cells", "length", "origin", "degree")]
    + [f"fields.{key}" for key in ("E", "B", "flux", "wpe_over_wce", "vector_potential")]
    + [f"time.{key}" for key in ("end", "method", "step", "tolerance", "conserve_energy")]
    + [
        "external.E",
        "external.current",
        "absorber.rate",
        "probes.wave.mode",
        "probes.wave.quantity",
        "output.history_every",
    ]
)


@settings(max_examples=150)
@given(st.one_of(st.text(max_size=30), st.lists(TOKENS, max_size=9).map("".join)))
def test_any_formula_ends_in_a_run_or_a_clean_message(text):
    runs_or_is_refused(LANDAU, [f"species.electrons.density={text}"])


@settings(max_examples=400)
@given(st.lists(st.tuples(KEYS, VALUES).map("=".join), min_size=1, max_size=2))
def test_any_value_of_any_key_ends_in_a_run_or_a_clean_message(overrides):
    runs_or_is_refused(LANDAU, overrides)


@settings(max_examples=150)
@given(st.integers(0, len(LANDAU)), st.integers(0, 30), st.text(max_size=8))
def test_any_damage_to_a_deck_ends_in_a_run_or_a_clean_message(place, length, text):
    runs_or_is_refused(LANDAU[:place] + text + LANDAU[place + length :])


@pytest.mark.parametrize("name", example_paths())
@pytest.mark.slow
def test_a_bundled_deck_passes_check_or_explains_its_warning(name):
    header = example_paths()[name].read_text().partition("\n\n")[0]
    assert "Expect:" in header and "Cost:" in header
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_deck(vmdg.load_deck(name))
    for warning in (w for w in caught if "will not fit" not in str(w.message)):
        assert "negative in places" in str(warning.message) and "negative in places" in header


def test_the_deck_reference_names_every_key_and_function():
    page = (ROOT / "docs/deck.md").read_text()
    words = [
        *build._TABLES,
        *plasma.SPECIES_KEYS,
        *(name for name in FUNCTIONS if not name.startswith("arc")),
    ]
    assert [word for word in words if not re.search(rf"[`\[]{word}\b", page)] == []
