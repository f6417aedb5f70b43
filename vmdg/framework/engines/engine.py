"""What an engine does. Each block of the state has one of its own."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from vmdg.backends.backend import Array
from vmdg.framework.boxes import Box
from vmdg.framework.halo import Halo
from vmdg.framework.state import State
from vmdg.framework.terms import BlockTerms, Field
from vmdg.integrators.system import Update


class Sweep(NamedTuple):
    """One evaluation. Apart from `state`, the arrays cover this block alone. All are contiguous."""

    state: State
    source: Array
    update: Update
    fields: Mapping[Field, Array]
    extra: Array | None
    """What array operators add to the rate."""
    squares: Array
    """[cells..., 2]: where a measured update leaves the sums of squares of `out` and `error`."""


class Engine(Protocol):
    def load(self, terms: BlockTerms, halos: Mapping[int, Halo]) -> None:
        """Take these terms from now on. There is a halo for each axis with a flux."""

    def write_traces(self, source: Array) -> None:
        """Fill the halos' inner traces."""

    def sweep(self, sweep: Sweep, boxes: Sequence[Box]) -> None:
        """Evaluate the rate in these cells, and apply the update."""
