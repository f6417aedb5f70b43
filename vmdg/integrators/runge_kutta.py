"""The choice of a method and of how its step is set."""

import attrs

from vmdg.errors import InputError, choice
from vmdg.inputs import flag, real
from vmdg.integrators.methods import BS3, METHODS, RK4
from vmdg.integrators.stages import places, plan_stages
from vmdg.integrators.tableau import AdditiveTableau, Tableau


def _values(tableau: Tableau) -> list[object]:
    return [getattr(tableau, field.name) for field in attrs.fields(type(tableau))]


class _Unnamed(Tableau):
    """A method that the user left to vmdg."""

    @classmethod
    def of(cls, method: Tableau) -> "_Unnamed":
        return cls(method.name, method.a, method.b, method.order, method.embedded)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tableau) and _values(self) == _values(other)

    __hash__ = Tableau.__hash__


def _tableau(method: Tableau | str | None) -> Tableau:
    if method is None:
        return _Unnamed.of(RK4)
    if isinstance(method, Tableau):
        return method
    return METHODS[choice("time.method", method, METHODS)]


@attrs.frozen
class RungeKutta:
    """A tableau with a fixed `step`, an adaptive step held to `tolerance`, or with neither a
    stable and accurate step chosen from the state. `conserve_energy` adds relaxation.
    `step_factor` multiplies a step that is chosen, as far as that stays stable.

    The default tableau is `BS3` beside a `step`, a `tolerance` or `conserve_energy`. Otherwise it
    is `RK4`, or `DG84` or `DG124` while one of those takes fewer evaluations.
    """

    tableau: Tableau = attrs.field(default=None, converter=_tableau)
    step: float | None = attrs.field(default=None, kw_only=True)
    tolerance: float | None = attrs.field(default=None, kw_only=True)
    conserve_energy: bool = attrs.field(default=False, kw_only=True)
    step_factor: float = attrs.field(default=1.0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if real("time.step_factor", self.step_factor, positive=True) != 1 and not self.is_automatic:
            raise InputError("time.step_factor cannot stand beside time.step or time.tolerance.")
        flag("time.conserve_energy", self.conserve_energy)
        for key, value in (("time.step", self.step), ("time.tolerance", self.tolerance)):
            if value is not None:
                real(key, value)
        if (self.conserve_energy or not self.is_automatic) and not self.is_named:
            object.__setattr__(self, "tableau", _Unnamed.of(BS3))
        if self.step is not None and self.tolerance is not None:
            raise InputError("time.step and time.tolerance are both given. Remove one of them.")
        if self.step is not None and not self.step > 0:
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

        if getattr(self.tableau, "implicit_b", None) not in (None, self.tableau.b) and (
            self.tolerance or self.conserve_energy
        ):
            raise InputError(
                f"time.tolerance and time.conserve_energy need a pair with one set of weights, and "
                f"{self.tableau.name} has two. Use ark3."
            )

    @property
    def is_additive(self) -> bool:
        """Whether it steps past light and the plasma frequency."""
        return isinstance(self.tableau, AdditiveTableau)

    @property
    def is_automatic(self) -> bool:
        """Whether the step is chosen from the state."""
        return self.step is None and self.tolerance is None

    @property
    def is_named(self) -> bool:
        """Whether the user chose the tableau."""
        return not isinstance(self.tableau, _Unnamed)

    @property
    def for_a_fixed_step(self) -> "RungeKutta":
        """With the tableau that it would have if it were given a step."""
        return self if self.is_named else attrs.evolve(self, tableau=BS3)

    @property
    def looks_ahead(self) -> bool:
        """Whether a step ends with an evaluation at its own solution, which starts the next."""
        return self.tolerance is not None and self.tableau.first_same_as_last

    @property
    def only_evaluates(self) -> bool:
        """Whether a step is nothing but evaluations that are known ahead, and can be replayed."""
        return not (self._assembles or (self.conserve_energy and self.tolerance is not None))

    @property
    def _assembles(self) -> bool:
        return self.is_additive or any(stage.assembly for stage in plan_stages(self.tableau).stages)

    @property
    def _places(self) -> tuple[int, ...]:
        keeps_all = self.tolerance is not None or self.conserve_energy or self._assembles
        return places(plan_stages(self.tableau), keeps_all, self.looks_ahead)

    @property
    def arrays(self) -> int:
        """How many arrays of the state's size a step uses, the state included."""
        return 1 + len(set(self._places)) + self._assembles
