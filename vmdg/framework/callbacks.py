"""What a simulation calls as it runs."""

from collections.abc import Callable
from typing import Protocol

import attrs

from vmdg.errors import InputError
from vmdg.framework.schedule import interval
from vmdg.framework.simulation import Simulation
from vmdg.inputs import brief


class Callback(Protocol):
    @property
    def every(self) -> float | None:
        """The interval in simulation time, whose multiples are hit exactly; None for each step.
        A callback is also called at the end of a run."""

    def __call__(self, simulation: Simulation) -> None: ...


@attrs.frozen
class Every:
    """Call `function(simulation)` at each multiple of `every`, or after each step if None."""

    every: float | None = attrs.field(converter=interval)
    function: Callable[[Simulation], object]

    def __attrs_post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"function: expected one of a simulation, got {brief(self.function)}.")

    def __call__(self, simulation: Simulation) -> None:
        self.function(simulation)


class Often(Every):
    """Call `function(simulation)` after each step, or after a fraction of a second of them."""

    patient = True

    def __init__(self, function: Callable[[Simulation], object]) -> None:
        super().__init__(None, function)
