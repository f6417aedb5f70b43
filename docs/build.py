"""Makes the pages that follow from others: `python docs/build.py`."""

import inspect
import json
import re
from pathlib import Path

import vmdg
import vmdg.analysis
from vmdg.io.examples import example_paths

DOCS = Path(__file__).parent


def notebook():
    """The tutorial's text and code as cells. A figure is shown in place of being saved."""
    cells = []
    parts = re.split(r"(?ms)^```python\n(.*?)^```\n", (DOCS / "tutorial.md").read_text())
    for k, part in enumerate(parts):
        source = re.sub(r'\.savefig\(".*"\)', "", part).strip()
        source = source.replace("import numpy", "%matplotlib inline\nimport numpy")
        code = {"execution_count": None, "outputs": []} if k % 2 else {}
        kind = "code" if code else "markdown"
        cells.append({"cell_type": kind, "id": str(k), "metadata": {}, "source": source, **code})
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    return (
        json.dumps(
            {"cells": cells, "metadata": kernel, "nbformat": 4, "nbformat_minor": 5}, indent=1
        )
        + "\n"
    )


def call(name, function):
    listed = []
    for p in inspect.signature(function).parameters.values():
        if p.kind == p.KEYWORD_ONLY and not any(own.startswith("*") for own in listed):
            listed.append("*")
        default = (
            repr(p.default) if isinstance(p.default, str | int | float | tuple | None) else "..."
        )
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        listed.append(stars + p.name + ("" if p.default is p.empty else f"={default}"))
    return f"{name}({', '.join(listed)})"


def reference():
    lines = [
        "# Reference\n",
        "The public names, from their docstrings. `docs/build.py` writes this page.\n",
    ]
    for module in (vmdg, vmdg.analysis):
        lines.append(f"## {module.__name__}\n")
        for name in sorted(module.__all__, key=str.lower):
            value = getattr(module, name)
            if isinstance(value, vmdg.Tableau):
                lines.append(f"### {name}\n\nThe method `{value.name}`, of order {value.order}.\n")
            elif callable(value):
                plain = inspect.isclass(value) and issubclass(value, Exception)
                usage = "" if plain else f"`{call(name, value)}`\n\n"
                lines.append(f"### {name}\n\n{usage}{inspect.cleandoc(value.__doc__ or '')}\n")
    return "\n".join(lines)


def gallery():
    """From each deck's opening comment. `gallery.py` draws the figures."""
    lines = [
        "# Gallery\n",
        "The bundled decks. `vmdg examples NAME > my.toml` gives you one to change. Costs are for "
        "one core.\n",
    ]
    for name, path in sorted(example_paths().items(), key=lambda own: "-paper" in own[0]):
        header = re.sub(r"(?m)^# ?", "", path.read_text().partition("\n\n")[0])
        title, *rest = re.split(r"\n\n|\n(?=Cost:)", header)
        lines += [f"## {name}\n", f"**{title}**\n"]
        if (DOCS / (picture := f"figures/gallery/{name}.png")).exists():
            lines.append(f"![{name}]({picture})\n")
        else:
            shown = "tearing-sheet" if name == "tearing-paper" else name.removesuffix("-paper")
            lines.append(f"![{name}](figures/{shown}.png)\n")
            lines.append(
                "The figure is from [validation](validation.md), which says what was run.\n"
            )
        lines += [
            *(own.replace("*", r"\*") + "\n" for own in rest),
            f"```sh\nvmdg run {name}\n```\n",
        ]
    return "\n".join(lines)


PAGES = {"tutorial.ipynb": notebook, "gallery.md": gallery, "reference.md": reference}

if __name__ == "__main__":
    for page, make in PAGES.items():
        (DOCS / page).write_text(make())
