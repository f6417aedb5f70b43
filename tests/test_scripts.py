"""The examples, the code in the docs, and a tiny form of each validation script."""

import json
import re
import runpy
import sys

import numpy as np
import presheath
import pytest
from support.cases import ROOT

import vmdg

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    ("script", "name", "expected"),
    [
        ("whistler_by_hand", "growth_rate", pytest.approx(0.03419, rel=0.01)),
        (
            "drag_as_terms",
            "speeds",
            pytest.approx({"right": 0.2 * np.exp(-0.2), "left": -0.2}, rel=1e-6),
        ),
        (
            "driver_in_array_code",
            "field",
            pytest.approx(2e-3 / 3 * (np.cos(10) - np.cos(5)), rel=1e-4),
        ),
        ("fit_with_torch", "fitted", pytest.approx(0.3, rel=1e-3)),
        ("own_tableau", "order", pytest.approx(4, abs=0.2)),
        ("scipy_solve_ivp", "damping_rate", pytest.approx(0.15336, rel=0.01)),
    ],
)
def test_an_example_gives_its_physical_answer(script, name, expected):
    assert runpy.run_path(str(ROOT / "examples" / f"{script}.py"))[name] == expected


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.stem not in ("tutorial", "figures")],
    ids=lambda p: p.name,
)
@pytest.mark.slow
def test_the_python_of_a_docs_page_runs_and_its_assertions_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {})


def test_the_decks_of_the_reference_run():
    whole, *fragments = blocks(ROOT / "docs/deck.md", "toml")
    for fragment in ["", *fragments]:
        simulation = vmdg.parse_deck(f"{whole}\n{fragment}").simulation(kernels="array")
        assert simulation.run(0.01)


def test_links_in_the_docs_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.fixture
def validate(tmp_path, monkeypatch):
    def call(name):
        monkeypatch.syspath_prepend(ROOT / "validation")
        monkeypatch.setattr(sys, "argv", [name, "tiny", "--out", str(tmp_path)])
        runpy.run_path(str(ROOT / "validation" / f"{name}.py"))
        (picture,) = tmp_path.glob("*.png")
        return json.loads(picture.with_suffix(".json").read_text())

    return call


def test_time_reversal_converges(validate):
    assert all(orders["f"] > 1.5 for orders in validate("time_reversal").values())


def test_whistler_validation_finds_the_rate(validate):
    (result,) = validate("whistler").values()
    assert result["rate"] == pytest.approx(0.03419, rel=0.03)
    assert result["field energy change"] == pytest.approx(
        -result["electron energy change"], rel=0.05
    )


@pytest.mark.slow
def test_tearing_validation_keeps_its_energy_between_walls(validate):
    assert abs(validate("tearing")["energy drift"]) < 1e-4


@pytest.mark.slow
def test_orszag_tang_validation_closes_its_energy_budget(validate):
    results = validate("orszag_tang")
    changes = [value for name, value in results.items() if name.startswith("energy change")]
    assert abs(sum(changes)) < 0.1 * max(map(abs, changes))


def test_the_sheath_theory_has_tonks_and_langmuir_s_flux_for_cold_ions():
    assert presheath.ion_flux(1e-4, 100) == pytest.approx(0.4871, rel=1e-3)


@pytest.mark.slow
def test_open_systems_close_their_budgets(validate):
    assert all(abs(own["energy drift"]) < 1e-7 for own in validate("open_systems").values())


@pytest.mark.slow
def test_gem_starts_with_the_challenge_s_flux(validate):
    (result,) = validate("gem").values()
    assert result["first flux"] == pytest.approx(0.2, rel=0.15)


def test_the_pages_that_are_made_from_others_are_current():
    for page, make in runpy.run_path(str(ROOT / "docs/build.py"))["PAGES"].items():
        assert (ROOT / "docs" / page).read_text() == make(), "run python docs/build.py"
