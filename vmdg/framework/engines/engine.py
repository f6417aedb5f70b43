"""What an engine does. Each block of the state has one of its own."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import attrs

from vmdg.backends.backend import Array
from vmdg.framework.decomposition.boxes import Box
from vmdg.framework.discretisation.halo import Halo
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import BlockTerms, Field
from vmdg.integrators.system import Combination


class Addresses(NamedTuple):
    """Where the arrays of `Operands` start."""

    state: int
    source: int
    squares: int
    out: int
    base: int | None
    inputs: list[int]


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
    def addresses(self) -> Addresses:
        address = self.state.space.backend.address
        return Addresses(
            state=address(self.state.array),
            source=address(self.source),
            squares=address(self.squares),
            out=address(self.out),
            base=None if self.base is None else address(self.base),
            inputs=[address(array) for array in self.inputs],
        )


class Sweep(NamedTuple):
    """One evaluation on one block."""

    operands: Operands
    fields: Mapping[Field, Array]
    extra: Array | None
    """What array operators add to the rate."""
    combination: Combination


class Engine(Protocol):
    def load(self, terms: BlockTerms, halos: Mapping[int, Halo]) -> None:
        """Take these terms from now on. There is a halo for each axis with a flux."""

    def write_traces(self, operands: Operands) -> None:
        """Fill the halos' inner traces."""

    def sweep(self, sweep: Sweep, boxes: Sequence[Box]) -> None:
        """Evaluate the rate in these cells, and apply the update."""
