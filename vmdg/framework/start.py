"""The state that a simulation starts from."""

import warnings
from collections.abc import Sequence
from typing import Any, Protocol

import attrs

from vmdg.errors import InputError
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.operators import (
    Operator,
    field_model,
    require_operators,
    stated_terms,
    suits_a_grid,
)
from vmdg.framework.equations.terms import ChosenDamping
from vmdg.framework.evaluation.gradients import refuse_gradients
from vmdg.framework.steering.grid_choice import GridChoice, Plan
from vmdg.inputs import brief, listed
from vmdg.integrators.runge_kutta import RungeKutta


class Initial(Protocol):
    def build(self, space: PhaseSpace) -> State: ...


def first_state(
    space: PhaseSpace,
    initial: Initial | State,
    operators: Sequence[Operator],
    method: RungeKutta,
    usual_policy: bool,
) -> tuple[State, GridChoice, Plan]:
    """Where a series does not hold an `InitialState`, that is projected anew, on a grid. All ranks
    must call."""
    require_operators(listed("operators", operators))
    if hasattr(initial, "_under"):
        initial = initial._under(field_model(operators))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        state = _built(space, initial)
    grids = GridChoice(space, state, method, free_species(state, operators) * usual_policy)
    plan, given = Plan({}, {}), initial if hasattr(initial, "_unheld") else None
    if given:
        plan = grids.plan(state, _unheld(given, state, grids, operators), follow=False)
    if plan.bases:
        bases, grown = plan.bases, space.for_bases({**state.bases, **plan.bases})
        del state
        return given._build(grown, bases), grids, plan  # type: ignore[union-attr]
    for item in caught:
        warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
    return state, grids, plan


def _built(space: PhaseSpace, initial: Initial | State) -> State:
    if not isinstance(initial, State):
        if not hasattr(initial, "build"):
            raise InputError(f"initial: expected an InitialState or a State, got {brief(initial)}.")
        return initial.build(space)
    if not (own := space.for_bases(initial.bases) if _has_grids(space, initial) else space).matches(
        initial.space
    ):
        raise InputError("the initial state belongs to another PhaseSpace.")
    refuse_gradients(initial.array)
    return attrs.evolve(initial, space=own).copy()


def _has_grids(space: PhaseSpace, state: State) -> bool:
    return set(space.species) == set(state.bases) and any(own.grids for own in state.bases.values())


def free_species(state: State, operators: Sequence[Operator]) -> list[str]:
    """Those whose basis and damping the user has left to the run."""
    space, bases = state.space, state.bases
    stated = (term for _, terms in stated_terms(operators, space, bases) for term in terms)
    damped = {term.block for term in stated if isinstance(term, ChosenDamping) and not term.order}
    return [
        name
        for name, kind in space.species.items()
        if name in damped
        and kind.adapt_basis
        and not (kind.basis_scale or kind.basis_shift)
        and all(suits_a_grid(operator, space, bases, name) for operator in operators)
    ]


def _unheld(
    initial: Any, state: State, grids: GridChoice, operators: Sequence[Operator]
) -> dict[str, Any]:
    mesh, found = state.space.mesh, {}
    for name, basis in state.bases.items():
        axes = initial._unheld(mesh, name, basis, grids.free_axes(basis, name))
        if axes := sorted({*axes, *grids.outgrown(state, name)}):
            axes = grids.turned_into(axes, state, name, operators, 0.0)
            found[name] = {axis: initial._extent(mesh, name, axis) for axis in axes}
    return found
