"""Makes the pages that follow from others: `python docs/build.py`."""

import inspect
import json
import re
from pathlib import Path

import vmdg
import vmdg.analysis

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


PAGES = {"tutorial.ipynb": notebook, "reference.md": reference}

if __name__ == "__main__":
    for page, make in PAGES.items():
        (DOCS / page).write_text(make())
