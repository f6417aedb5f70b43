"""Recorded steps, put together as one run of compiled calls."""

from collections.abc import Callable, Sequence

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.loops import NativeLoop, NativeStep, QueuedLoop, Watch
from vmdg.backends.replay.tape import streaming
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.engines.engine import Call
from vmdg.framework.evaluation.recording import Recording
from vmdg.integrators.system import Event, Quiet, RecordedStep


class Replay:
    """The `Replayer` of steps that start at these `times`. `calls_of` gives an event's calls."""

    def __init__(
        self,
        space: PhaseSpace,
        steps: Sequence[RecordedStep],
        times: Host,
        quiet: Quiet,
        calls_of: Callable[[Event], Sequence[Call]],
        squares: Array,
        recording: Recording | None,
    ) -> None:
        backend, events, self._count = space.backend, steps[0].events, len(times)
        nodes = np.array([event.node for event in events])
        moves_on = np.diff(nodes, prepend=np.nan) != 0
        tallies = sum(event.update is None for event in events)
        self._log = np.zeros((len(times), tallies, len(recording.rates) if recording else 0))
        reads: Sequence[Call] = []
        writes: Sequence[Call] = []
        if recording:
            stage_times = times[:, None] + nodes[moves_on] * steps[0].length
            reads, self._tables = recording.timetable(stage_times.ravel())
            writes = [streaming(recording.rates, self._log, writes_table=True)]
        starts, native = [id(step.start) for step in steps], []
        block = space.blocks[FIELDS]
        for step in steps:
            calls: list[Call] = []
            for event, is_later in zip(step.events, moves_on.tolist(), strict=True):
                calls += reads if is_later else ()
                calls += calls_of(event)
                calls += writes if event.update is None else ()
            fields = space.xp.reshape(step.solution[block.span], block.shape)
            native.append(NativeStep(calls, starts.index(id(step.solution)), fields))
        conditions = backend.asarray(quiet.conditions, backend.sum_dtype)
        watch = Watch(conditions, squares, space.fractions, quiet.zeros)
        alarm = recording.tape.alarm if recording else np.zeros(1)
        self._loop = (
            QueuedLoop(backend, native, watch)
            if backend.gpu
            else NativeLoop(backend, native, watch, alarm)
        )

    def __call__(self) -> None:
        self._loop(self._count)

    @property
    def tallies(self) -> Host:
        return self._log[: self._loop.done]
