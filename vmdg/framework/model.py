"""The right-hand side as users hold it."""

from collections.abc import Sequence

from vmdg.framework.discretisation.state import STATE, State
from vmdg.framework.equations.operators import Operator
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.damping_choice import chosen_damping, occupied_modes
from vmdg.framework.steering.survey import survey
from vmdg.inputs import instance


class Model(Equations):
    """The equations that `operators` add up to, on the phase space and in the bases of `state`.

    `model(time, array)` is the time derivative of a flat array, so a model can be handed to
    SciPy's `solve_ivp`. Open boundaries hold the given state. Under MPI all ranks must call.
    Automatic damping is chosen for the given state; only a simulation goes on to revise it.
    """

    def __init__(self, state: State, operators: Sequence[Operator], kernels: str = "auto") -> None:
        super().__init__(state, operators, kernels)
        if self.damping_requests:
            occupied = {name: occupied_modes(state, name) for name in state.bases}
            motions = survey(self, 0.0, state, occupied, state.fields).motions
            requests = self.damping_requests.items()
            self.set_damping(
                {n: chosen_damping(state, r, motions[n], occupied[n]) for n, r in requests}
            )

    def __repr__(self) -> str:
        names = ", ".join(type(operator).__name__ for operator in self.operators)
        return f"Model({names}, on {self.space}, {self.kernels} kernels)"


def evaluate(operators: Operator | Sequence[Operator], state: State, time: float = 0.0) -> State:
    """What one operator, or several, add to the time derivative, through the array API."""
    instance("state", state, State, STATE)
    stack = operators if isinstance(operators, Sequence) else [operators]
    return State(state.space, state.bases, Model(state, stack, "array")(time, state.array))
