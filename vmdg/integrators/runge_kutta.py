"""The choice of a method and of how its step is set."""

import math

import attrs

from vmdg.errors import InputError, choice
from vmdg.integrators.methods import BS3, METHODS
from vmdg.integrators.stages import plan_stages
from vmdg.integrators.tableau import Tableau


def _tableau(method: Tableau | str) -> Tableau:
    if isinstance(method, Tableau):
        return method
    return METHODS[choice("time.method", method, METHODS)]


@attrs.frozen
class RungeKutta:
    """A tableau with a fixed `step`, an adaptive step held to `tolerance`, or with neither a
    stable step chosen from the state. `conserve_energy` adds relaxation."""

    tableau: Tableau = attrs.field(default=BS3, converter=_tableau)
    step: float | None = attrs.field(default=None, kw_only=True)
    tolerance: float | None = attrs.field(default=None, kw_only=True)
    conserve_energy: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.step is not None and self.tolerance is not None:
            raise InputError("time.step and time.tolerance are both given. Remove one of them.")
        if self.step is not None and not 0 < self.step < math.inf:
            raise InputError(f"time.step: expected a positive number, got {self.step}.")
        if self.tolerance is not None and not 0 < self.tolerance < 1:
            raise InputError(
                f"time.tolerance: expected a number between 0 and 1, got {self.tolerance}. "
                "1e-6 is usual."
            )
        if self.tolerance is not None and self.tableau.embedded is None:
            able = ", ".join(name for name, method in METHODS.items() if method.embedded)
            raise InputError(
                f"time.tolerance: {self.tableau.name} has no error estimate. Use one of {able}."
            )
        if self.conserve_energy and self.tableau.order < 2:
            raise InputError("time.conserve_energy needs a method of order 2 or more.")

    @property
    def looks_ahead(self) -> bool:
        """Whether a step ends with an evaluation at its own solution, which starts the next."""
        return self.tolerance is not None and self.tableau.first_same_as_last

    @property
    def arrays(self) -> int:
        """How many arrays of the state's size a step uses, the state included."""
        stages = plan_stages(self.tableau).stages
        assembled = any(stage.assembly for stage in stages)
        return len(stages) + assembled + (self.looks_ahead or len(stages) < 3)
