"""What a release offers must stay: names, parameters, methods and command-line flags.

`public-interface.json` lists them. A class's member counts only if the manual or an example shows
it. To pin new ones, run this file as a script, which adds to the list and never takes from it.
"""

import inspect
import json
import re
from pathlib import Path

import pytest
import typer
from support.cases import ROOT

import vmdg
import vmdg.analysis
from vmdg.cli.commands import app

PINS = Path(__file__).with_name("public-interface.json")


def parameters(function):
    """Each as "name", with "=" if it is optional, and "*" before it if it needs its keyword."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD))
        + p.name
        + "=" * (p.default is not p.empty or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
        for p in listed
    ]


def interface():
    pages = [*ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py"), ROOT / "README.md"]
    found, shown = {}, set(re.findall(r"\w+", " ".join(page.read_text() for page in pages)))
    for module in (vmdg, vmdg.analysis):
        for name in module.__all__:
            value, key = getattr(module, name), f"{module.__name__}.{name}"
            found[key] = parameters(value) if callable(value) else []
            if inspect.isclass(value) and not issubclass(value, Exception):
                for member, item in inspect.getmembers(value):
                    if not member.startswith("_") and member in shown:
                        found[f"{key}.{member}"] = parameters(item) if callable(item) else []
    for name, command in typer.main.get_command(app).commands.items():
        found[f"vmdg {name}"] = []
        for parameter in command.params:
            found |= {f"vmdg {name} {flag}": [] for flag in parameter.opts}
    return found


def breaks(old, new):
    """Whether a call written for the `old` parameters could fail with the `new` ones."""
    positional = [[p.strip("=") for p in ps if not p.startswith("*")] for ps in (old, new)]
    required = [{p.strip("*") for p in ps if not p.endswith("=")} for ps in (old, new)]
    lost = {p.strip("*=") for p in old} - {p.strip("*=") for p in new}
    moved = positional[1][: len(positional[0])] != positional[0]
    return bool(lost or moved or required[1] - required[0])


def test_everything_that_was_released_is_still_there():
    pinned, now = json.loads(PINS.read_text()), interface()
    assert [key for key in pinned if key not in now or breaks(pinned[key], now[key])] == []


def test_every_public_name_and_flag_is_pinned():
    pinned = json.loads(PINS.read_text())
    assert [key for key in interface() if key not in pinned] == []


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (["a", "b=", "*c="], False),
        (["a=", "b=", "d=", "c="], False),
        (["a", "b="], True),
        (["a", "b", "*c="], True),
        (["b=", "a", "*c="], True),
        (["a", "*b=", "*c="], True),
        (["a", "b=", "*c=", "*d"], True),
    ],
)
def test_a_change_of_parameters_is_judged_by_whether_old_calls_still_work(new, broken):
    assert breaks(["a", "b=", "*c="], new) == broken


if __name__ == "__main__":
    pinned = json.loads(PINS.read_text()) if PINS.exists() else {}
    pinned |= {
        key: new for key, new in interface().items() if not breaks(pinned.get(key, new), new)
    }
    lines = (f"  {json.dumps(key)}: {json.dumps(pinned[key])}" for key in sorted(pinned))
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
