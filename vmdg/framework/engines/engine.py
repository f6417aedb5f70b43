"""What an engine does. Each block of the state has one of its own."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from vmdg.backends.backend import Array
from vmdg.framework.decomposition.boxes import Box
from vmdg.framework.discretisation.halo import Halo
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import BlockTerms, Field
from vmdg.integrators.system import Combination

Call: TypeAlias = Callable[[], object]


class Operands(NamedTuple):
    """The arrays of one stage. Apart from `state`, they cover this block alone. All are
    contiguous. A run meets the same few again at every step."""

    state: State
    source: Array
    squares: Array
    """[cells..., 2]: where a measured update leaves the sums of squares of `out` and `error`."""
    out: Array
    base: Array | None = None
    inputs: Sequence[Array] = ()


class Binding(Protocol):
    """An engine's work on one set of operands, as calls that are made ready once and then
    replayed at every step."""

    def traces(self) -> list[Call]:
        """The calls that fill the halos' inner traces."""

    def sweeps(self, boxes: Sequence[Box]) -> list[Call]:
        """The calls that evaluate the rate in these cells, and apply the update."""

    def feed(self, fields: Mapping[Field, Array], extra: Array | None) -> None:
        """Give the sweeps their products' fields, and what array operators add to the rate."""

    def combine(self, combination: Combination) -> None:
        """Give the sweeps the weights of their update."""


class Engine(Protocol):
    def load(self, terms: BlockTerms, halos: Mapping[int, Halo]) -> bool:
        """Take these terms from now on. There is a halo for each axis with a flux. Returns whether
        the bindings so far still serve."""

    def bind(self, operands: Operands) -> Binding: ...
