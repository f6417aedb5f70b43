"""What an operator is. It has `terms`, or `add_rate`, or both, and may follow further protocols."""

import functools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar, cast

from vmdg.backends.backend import Host
from vmdg.errors import Doubt, InputError
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.factors import is_shared
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import Rate, State
from vmdg.framework.equations.region import Rates
from vmdg.framework.equations.terms import Linear, Product, Term
from vmdg.inputs import brief, entries, one_line


class TermOperator(Protocol):
    def terms(self, space: PhaseSpace, bases: Bases) -> Iterable[Term]:
        """The operator's terms, for the species in `bases`. Asked again when a basis changes."""


class ArrayOperator(Protocol):
    def add_rate(self, time: float, state: State, rate: Rate) -> None:
        """Add to the time derivative, in array-API code."""


class FieldResponse(NamedTuple):
    """How E follows a small wave exp(i k . x) in a uniform plasma."""

    to_charge: Host
    """[3]"""
    to_current: Host
    to_field: Host
    """[3, 3], of J and of B."""
    induces: bool
    """Whether B obeys Faraday's law."""


class FieldModel(Protocol):
    """One in which E is not evolved, but follows from the rest of the state. It may have
    `fluid_electrons`, which take the place of a background charge."""

    def complete(self, time: float, state: State) -> None:
        """Write E into the state. This comes before all else in a stage."""

    def measures(self, time: float, state: State) -> Mapping[str, float]:
        """Columns of the history. Any energy among them is added to the total."""

    def frequency(self, state: State, k: float) -> float:
        """The highest on this rank, of the waves of this wavenumber that the particles carry."""

    def response(self, state: State, k: Host) -> FieldResponse: ...


class HasQuickFields(Protocol):
    """A field model whose stored fields may take shorter steps than the particles."""

    def fast_rates(self, state: State) -> Rates: ...

    def subcycle(self, times: tuple[float, float], states: list[State], count: int) -> None: ...


class LosesEnergy(Protocol):
    def losses(self, time: float, state: State) -> tuple[float, float]:
        """The rates at which its energy leaves the box, and is dissipated."""


Operator: TypeAlias = TermOperator | ArrayOperator | FieldModel


class HasFastestRate(Protocol):
    """It may also have `damps = True`, for a rate of decay, and `rate_applies_to`, the blocks
    on which it holds."""

    def fastest_rate(self, time: float, state: State) -> float:
        """The highest frequency on this rank that its terms do not show."""


class DoesWork(Protocol):
    def power(self, time: float, state: State) -> float:
        """The rate at which it adds energy to the whole domain."""


class AddsParticles(Protocol):
    def particle_rates(self, time: float, state: State) -> Mapping[str, float]:
        """Likewise for each species' particles."""


class ChecksItself(Protocol):
    def doubts(self, time: float, state: State, duration: float) -> Iterable[Doubt]:
        """Why it may give a wrong result, in a run this long."""


class NeedsInitialState(Protocol):
    def bound_to(self, initial: State) -> Operator:
        """The operator for a run that starts so."""


class MayBeDormant(Protocol):
    """While it is `dormant`, it does not act until a review finds that it is needed."""

    dormant: bool

    def is_needed(self, state: State) -> bool: ...


Kind = TypeVar("Kind")


def having(operators: Iterable[Operator], protocol: Callable[..., Kind]) -> list[Kind]:
    """The operators that have the method of a protocol."""
    return [cast(Kind, operator) for operator in operators if hasattr(operator, _method(protocol))]


@functools.cache
def _method(protocol: Any) -> str:
    return str(next(name for name in vars(protocol) if not name.startswith("_")))


def require_operators(operators: Iterable[Any]) -> None:
    for operator in operators:
        if isinstance(operator, type):
            raise InputError(f"{operator.__name__} is a class. Write {operator.__name__}().")
        if not any(hasattr(operator, name) for name in ("terms", "add_rate", "complete")):
            raise InputError(f"{operator!r} is no operator: it needs `terms` or `add_rate`.")


def suits_a_grid(operator: Operator, space: PhaseSpace, bases: Bases, species: str) -> bool:
    """Whether it is sure to mean the same on a grid. A user's array code, or a matrix that was
    written by hand, may take the coefficients for those of a Hermite series."""
    if type(inner := bare(operator)).__module__.startswith("vmdg."):
        return True
    if any(having([inner], own) for own in (ArrayOperator, HasFastestRate, DoesWork)):
        return False
    for _, terms in stated_terms([operator], space, bases):
        for term in terms:
            if isinstance(term, Product) and not _is_known(term.field):
                return False
            if species not in (term.block, getattr(term, "source", None)):
                continue
            for matrix in filter(lambda own: own is not None, [getattr(term, "matrix", None)]):
                if not (
                    isinstance(matrix, ModeMatrix) and all(is_shared(x) for _, x in matrix.parts)
                ):
                    return False
    return True


def _is_known(field: Any) -> bool:
    return str(field.__module__).startswith("vmdg.")


def field_model(operators: Iterable[Operator]) -> FieldModel | None:
    """None is Maxwell's, whose fields are all evolved."""
    return next(iter(having(operators, FieldModel)), None)


def is_dormant(operator: Operator) -> bool:
    return any(own.dormant for own in having([operator], MayBeDormant))


def bare(operator: Operator) -> Operator:
    """The operator that an `Only` confines, or any other as it is."""
    return operator.operator if isinstance(operator, Only) else operator


def label_of(operator: object) -> str:
    if isinstance(operator, Only):
        return f"Only({label_of(operator.operator)}, {list(operator.species)})"
    return type(operator).__name__


def stated_terms(
    operators: Sequence[Operator], space: PhaseSpace, bases: Bases
) -> list[tuple[str, list[Term]]]:
    """Each operator's label and terms."""
    stated = []
    for operator in having(operators, TermOperator):
        label, given = label_of(operator), operator.terms(space, bases)
        if not isinstance(given, Iterable):
            raise InputError(
                f"{label}.terms gave {brief(given)}. It must yield or return its terms."
            )
        stated.append((label, list(given)))
    return stated


_MISFIT = "broadcast|cast|operand|argument|complex|convert"
"""How Python and NumPy speak of a wrong shape or type. Other errors are the operator's own."""


def add_array_rate(label: str, add_rate: Any, time: float, state: State, rate: Rate) -> None:
    """Call an operator's `add_rate`, and refuse one whose work would be lost."""
    try:
        returned = add_rate(time, state, rate)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError) or not re.search(_MISFIT, str(error)):
            raise
        shapes = {name: block.box_shape for name, block in state.space.blocks.items()}
        raise InputError(
            f"{label}.add_rate(time, state, rate) failed: {error}. It must add real arrays of this "
            f"backend to rate[name], whose shapes are {shapes}."
        ) from error
    own = returned is None or returned is rate or any(returned is x for x in rate.touched.values())
    if not own:
        raise InputError(
            f"{label}.add_rate returned a value, which would be ignored. It must add to the rate "
            "in place, as in `rate['electrons'] += ...`, and return nothing."
        )


class Only:
    """An operator applied to the chosen species alone. Its effect on the fields is kept, apart
    from what the other species would drive. The operator sees only their bases."""

    def __init__(self, operator: Operator, species: str | Sequence[str]) -> None:
        self.operator, self.species = operator, tuple(entries(species))
        self._rate: Rate | None = None
        self.damps = getattr(operator, "damps", False)
        require_operators([operator])
        for name in map(_method, (HasFastestRate, DoesWork, ChecksItself, AddsParticles)):
            if hasattr(operator, name):
                setattr(self, name, functools.partial(self._ask, name))

    def _ask(self, method: str, time: float, state: State, *rest: Any) -> Any:
        return getattr(self.operator, method)(time, self._seen(state), *rest)

    def __repr__(self) -> str:
        return f"Only({one_line(self.operator)}, {list(self.species)})"

    def _seen(self, state: State) -> State:
        return State(state.space, self._chosen(state.space, state.bases), state.array)

    def _chosen(self, space: PhaseSpace, bases: Bases) -> Bases:
        names = [space.block(name).name for name in self.species]
        return {name: basis for name, basis in bases.items() if name in names}

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterable[Term]:
        chosen = self._chosen(space, bases)
        others = set(space.species) - set(chosen)
        for operator in having([self.operator], TermOperator):
            for term in operator.terms(space, chosen):
                source = term.source if isinstance(term, Linear) else None
                if term.block not in others and (term.block in chosen or source not in others):
                    yield term

    def add_rate(self, time: float, state: State, rate: Rate) -> None:
        if not hasattr(self.operator, "add_rate"):
            return
        if self._rate is None or self._rate.space is not state.space:
            self._rate = Rate(state.space)
        own = self._rate
        own.touched.clear()
        add_array_rate(
            type(self.operator).__name__, self.operator.add_rate, time, self._seen(state), own
        )
        for name, values in own.touched.items():
            if name in self.species or name not in state.space.species:
                rate[name] += values

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_rate": None}
