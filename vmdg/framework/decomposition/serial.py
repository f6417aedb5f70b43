"""The decomposition of one rank, which is also the interface of the others."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.taped import Taped
from vmdg.errors import InputError, RunError
from vmdg.framework.decomposition.boxes import Box, extent, whole

Value = TypeVar("Value")


class Cells(Protocol):
    """All that a decomposition needs to know of a mesh."""

    @property
    def cells(self) -> tuple[int, ...]: ...

    @property
    def periodic(self) -> tuple[bool, ...]: ...


class Channel(Protocol):
    """An exchange of face traces with the two neighbours along an axis."""

    def start(self) -> None: ...

    def advance(self) -> None:
        """Let the transfer move on, without waiting. MPI moves data only within its own calls."""

    def finish(self) -> None: ...


class Decomposition:
    """Which cells this rank owns, and how it talks to the others. All ranks make the same calls."""

    name = "serial"

    def __init__(self, mesh: Cells) -> None:
        self.mesh = mesh
        self.rank, self.size = 0, 1
        self.grid: tuple[int, ...] = (1,) * len(mesh.cells)
        self.box: Box = whole(mesh.cells)
        self.node_rank = 0
        self.node = 0
        """The lowest rank of those on this machine."""
        self.cores: int | None = None
        self.gpu_aware = False

    @property
    def cells(self) -> tuple[int, ...]:
        return extent(self.box)

    def closed_sides(self, axis: int) -> tuple[int, ...]:
        """The sides (0 low, 1 high) at which this rank meets a boundary of the domain."""
        ends = (self.box[axis].start == 0, self.box[axis].stop == self.mesh.cells[axis])
        return tuple(side for side in (0, 1) if ends[side] and not self.mesh.periodic[axis])

    def channel(self, axis: int, traces: Array) -> Channel:
        """For a split axis. `traces` is contiguous, and holds four in their order in space: the
        low neighbour's, this rank's low and high ones, and the high neighbour's."""
        raise NotImplementedError("one rank has no neighbours")

    def sum(self, values: ArrayLike) -> Host:
        total: Any = values if isinstance(values, Taped) else np.asarray(values, float)
        return total  # type: ignore[no-any-return]

    def max(self, values: ArrayLike) -> Host:
        return np.asarray(values, float)

    def any(self, flag: bool) -> bool:
        return flag if self.size == 1 else bool(self.max(float(flag)))

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        return [value]

    def exchange(self, values: list[Value]) -> list[Value]:
        """Give each rank its entry. Returns what each has given this one."""
        return values

    def alike(self, mesh: Cells) -> "Decomposition":
        """Of another mesh, among the same ranks."""
        return Decomposition(mesh)

    def in_turn(self, value: Value) -> Iterator[Value]:
        """On rank 0, every rank's value, one in memory at a time. Elsewhere, nothing."""
        yield value

    def together(self, work: Callable[[], Value]) -> list[Value]:
        """Do `work` on every rank and gather the results. If it fails on any, all raise."""
        try:
            outcome: Any = work()
        except (InputError, RunError) as error:
            outcome = error
        outcomes = self.gather(outcome)
        for outcome in outcomes:
            if isinstance(outcome, InputError | RunError):
                raise outcome
        return outcomes

    def on_root(self, work: Callable[[], Value]) -> Value:
        """Do `work` on rank 0. Every rank gets its result or its error."""
        result: Any = self.together(lambda: None if self.rank else work())[0]
        return result  # type: ignore[no-any-return]

    def guard(self) -> contextlib.AbstractContextManager[None]:
        """A context in which an error on some ranks ends the job, instead of hanging the rest."""
        return contextlib.nullcontext()
