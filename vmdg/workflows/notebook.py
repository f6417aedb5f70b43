"""Progress in Jupyter."""

import math
import sys
import time

from vmdg.framework.schedule import same_time
from vmdg.framework.simulation import Simulation


class NotebookProgress:
    """A callback that keeps one line of a notebook's output up to date."""

    every, patient = None, True

    def __init__(self, end: float) -> None:
        self._end, self._shown = end, -math.inf
        self._line = sys.modules["IPython.display"].display(
            {"text/plain": ""}, raw=True, display_id=True
        )

    def __call__(self, simulation: Simulation) -> None:
        if time.monotonic() > self._shown + 0.3 or same_time(simulation.time, self._end):
            self._shown, share = time.monotonic(), simulation.time / self._end
            bar = ("█" * round(20 * share)).ljust(20, "░")
            text = f"{bar} t = {simulation.time:.6g} of {self._end:g}, step {simulation.steps}"
            self._line.update({"text/plain": text}, raw=True)


def notebook_progress(end: float) -> list[NotebookProgress]:
    """The callback if this is a notebook's kernel, and otherwise none."""
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return [NotebookProgress(end)] if hasattr(shell, "kernel") else []
