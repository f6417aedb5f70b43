"""What an integrator asks of the equations it solves."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from vmdg.backends.backend import Array, Host


class Combination(NamedTuple):
    """The weights of an `Update`. By default it writes the rate itself."""

    weights: tuple[float, ...] = (1.0,)
    errors: tuple[float, ...] | None = None
    measure: bool = False
    """Whether to return the sizes of `out` and `error`."""


class Update(NamedTuple):
    """What to do with a rate k, point by point, while it is still in registers:

        out   = base + sum_j weights[j] (inputs[j] - base) + weights[-1] k
        error =        sum_j errors[j]  (inputs[j] - base) + errors[-1]  k

    No `base` means zero. `out` may be one of the inputs, but not the state that k is taken at.
    Working with differences keeps round-off in the weights from draining conserved quantities.
    """

    out: Array
    base: Array | None = None
    inputs: Sequence[Array] = ()
    combination: Combination = Combination()
    stage: int = 0
    """Tells apart the updates of one step that have the same arrays."""


def combine(weights: Sequence[float], differences: Sequence[Array]) -> Any:
    """sum_j weights[j] differences[j], in array code."""
    total = None
    for weight, difference in zip(weights, differences, strict=True):
        if weight:
            total = weight * difference if total is None else total + weight * difference
    return 0.0 * differences[-1] if total is None else total


class Stretch(NamedTuple):
    """How to find the factor for the weights of a step's last update.

    The `rule` takes inner products and a number that is carried from step to step. It returns the
    factor, and that number.
    """

    rule: Callable[[Host, Any], tuple[Any, Any]]
    start: Array
    stored: Sequence[Array]
    step: float
    offsets: Sequence[Array] = ()

    def found(self, system: "System", rate: Array, carried: Any) -> tuple[Any, Any]:
        """`rate` is the last `quadratic_rate`."""
        start = system.quadratic_part(self.start)
        parts = [system.quadratic_part(array) - start for array in self.stored]
        return self.rule(system.inner_products([*parts, self.step * rate, *self.offsets]), carried)


class Event(NamedTuple):
    """The evaluation at a `source` for an `update`, or with none, the tally there."""

    node: float | None
    """Its time, as a fraction of the step. None is the time at which the next step starts."""
    source: Array
    update: Update | None
    stretch: Stretch | None = None


class RecordedStep(NamedTuple):
    length: float
    start: Array
    events: Sequence[Event]
    solution: Array


class Condition(NamedTuple):
    """On the root mean squares of one `part` of a step's solution and of its error, that
    `size` times the first, plus `error` times the second, plus `constant`, is not negative."""

    part: int
    size: float
    error: float
    constant: float


class Quiet(NamedTuple):
    """What holds after a step that leaves nothing to decide."""

    conditions: Sequence[Condition]
    zeros: Sequence[int] = ()
    """The components of the quadratic part that are exactly zero."""


class Replayer(Protocol):
    """Steps of which each leads to the one that starts from its solution."""

    def aim(self, first: int, times: Sequence[float], quiet: Quiet, carried: float) -> None:
        """Make ready to go from each of the `times` to the next, starting with this step. `carried`
        is for the first `Stretch`."""

    def __call__(self) -> None:
        """Take the steps, up to the first that is not quiet."""

    @property
    def done(self) -> int:
        """How many were quiet."""

    @property
    def tallies(self) -> Host:
        """[step, stage, rate]"""

    @property
    def stretches(self) -> Host:
        """[step, (factor, number carried)], if the steps are stretched."""

    def last_sizes(self) -> Host:
        """What the last step measured, quiet or not."""


class System(Protocol):
    """dy/dt = f(t, y) for a flat array y."""

    @property
    def epsilon(self) -> float:
        """The round-off of the working precision."""

    @property
    def derived_parts(self) -> int:
        """How many of the last parts of y follow from the others, and so have no error."""

    def allocate(self) -> Array:
        """A new array like y."""

    def evaluate(self, time: float, state: Array, update: Update) -> Host | None:
        """Apply `update` with k = f(time, state).

        If it asks to `measure`, return the root mean squares of `out` and `error` over the whole
        domain, as [2, parts]. Each part of y is held to the tolerance on its own.
        """

    def can_replay(self, state: Array, stretched: bool = False) -> bool:
        """Whether an evaluation there needs no Python. `stretched` steps do not know their times
        beforehand."""

    def replayer(self, steps: Sequence[RecordedStep]) -> Replayer:
        """What takes many of these steps in one call."""

    def tallies(self, time: float, state: Array) -> Host | None:
        """Rates to sum along with y, if any: first the power from outside, and then other flows.
        `state` is the one last evaluated."""

    def quadratic_part(self, state: Array) -> Array:
        """The entries of y in which the energy is quadratic. It is linear in all the others."""

    def quadratic_rate(self, time: float, state: Array) -> Array:
        """The same entries of f(time, state)."""

    def inner_products(self, parts: Sequence[Array]) -> Host:
        """The matrix of energy inner products of such parts, per unit volume."""

    def stretch(self, stretch: Stretch, rate: Array, carried: float) -> tuple[float, float]:
        """`Stretch.found`, with the same rounding as in a replay."""


class StiffPart(Protocol):
    """A linear operator L on a few entries of y, which it holds as a vector on the host."""

    def take(self, array: Array) -> Host: ...

    def add(self, array: Array, vector: Host) -> None: ...

    def apply(self, vector: Host) -> Host:
        """L x"""

    def solve(self, factor: float, vector: Host) -> Host:
        """(1 - factor L)^-1 x"""
