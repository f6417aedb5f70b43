"""Runs the tutorial's notebook in a real kernel: `python tests/notebook.py NOTEBOOK`."""

import sys

import nbclient
import nbformat

notebook = nbformat.read(sys.argv[1], 4)
nbclient.execute(notebook)
outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
assert sum("image/png" in data for data in outputs) == 3, "the figures did not show"
assert any("█" * 20 in data.get("text/plain", "") for data in outputs), "no progress showed"
print("the tutorial ran")
