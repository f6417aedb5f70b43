"""What an engine does. Each block of the state has one of its own."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import attrs

from vmdg.backends.backend import Array
from vmdg.framework.boxes import Box
from vmdg.framework.halo import Halo
from vmdg.framework.state import State
from vmdg.framework.terms import BlockTerms, Field


@attrs.frozen(slots=False, eq=False)
class Operands:
    """The arrays of one stage. Apart from `state`, they cover this block alone. All are
    contiguous. A run meets the same few again at every step."""

    state: State
    source: Array
    squares: Array
    """[cells..., 2]: where a measured update leaves the sums of squares of `out` and `error`."""
    out: Array
    base: Array | None = None
    inputs: Sequence[Array] = ()

    @cached_property
    def addresses(self) -> tuple[int | None, ...]:
        """Of the arrays above, in their order."""
        arrays = (self.state.array, self.source, self.squares, self.out, self.base, *self.inputs)
        return tuple(None if a is None else self.state.space.backend.address(a) for a in arrays)


class Sweep(NamedTuple):
    """One evaluation on one block. `Update` gives the meaning of the last three."""

    operands: Operands
    fields: Mapping[Field, Array]
    extra: Array | None
    """What array operators add to the rate."""
    weights: Sequence[float] = (1.0,)
    errors: Sequence[float] | None = None
    measure: bool = False


class Engine(Protocol):
    def load(self, terms: BlockTerms, halos: Mapping[int, Halo]) -> None:
        """Take these terms from now on. There is a halo for each axis with a flux."""

    def write_traces(self, operands: Operands) -> None:
        """Fill the halos' inner traces."""

    def sweep(self, sweep: Sweep, boxes: Sequence[Box]) -> None:
        """Evaluate the rate in these cells, and apply the update."""
