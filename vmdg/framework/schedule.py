"""Callbacks, and when they are called."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import attrs

from vmdg.framework.validation import real

if TYPE_CHECKING:
    from vmdg.framework.simulation import Simulation

RARELY = 1e30
"""An interval so long that a callback is called at time 0 and at the end, and not between."""
_SLACK = 1e-12
"""Times that differ by less than this fraction are the same time, as are 3 * 0.1 and 0.3."""


class Callback(Protocol):
    @property
    def every(self) -> float | None:
        """The interval in simulation time, whose multiples are hit exactly; None for each step.
        A callback is also called at the end of a run."""

    def __call__(self, simulation: "Simulation") -> None: ...


def interval(every: float | None) -> float | None:
    return None if every is None else real("every", every, positive=True)


@attrs.frozen
class Every:
    """Call `function(simulation)` at each multiple of `every`, or after each step if None."""

    every: float | None = attrs.field(converter=interval)
    function: Callable[["Simulation"], object]

    def __call__(self, simulation: "Simulation") -> None:
        self.function(simulation)


def same_time(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=_SLACK)


def is_due(every: float | None, time: float) -> bool:
    return every is None or same_time(time, round(time / every) * every)


def next_time(every: float | None, time: float) -> float:
    if every is None:
        return math.inf
    count = math.floor(time / every * (1 + _SLACK)) + 1
    return float(f"{count * every:.15g}")
