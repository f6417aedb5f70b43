"""Recorded steps, put together as one run of compiled calls."""

from collections.abc import Callable, Sequence

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.loops import NativeLoop, NativeStep, QueuedLoop, Watch
from vmdg.backends.replay.tape import Stream, Tape, playing
from vmdg.backends.replay.taped import Taped
from vmdg.framework.engines.engine import Call
from vmdg.framework.evaluation.array_code import Feed, Inputs
from vmdg.framework.evaluation.recording import Recording
from vmdg.framework.evaluation.stage import RecordedStage
from vmdg.framework.evaluation.stretching import Stretching
from vmdg.framework.evaluation.sweeps import Sweeps
from vmdg.integrators.system import Combination, Quiet, RecordedStep, Stretch


class Replay:
    """The `Replayer` of these `steps`. It serves until the equations' calls change."""

    def __init__(
        self,
        steps: Sequence[RecordedStep],
        sweeps: Sweeps,
        feed_at: Callable[[Array], Feed],
        recording: Recording | None,
        stretching: Stretching | None,
    ) -> None:
        self._stretching, self._tape, self.stretches = stretching, Tape(), np.zeros((0, 2))
        self._stretched: list[RecordedStage] = []
        self.steps, self._sweeps, self._recording = steps, sweeps, recording
        self._quiet: Quiet | None = None
        self._reads = [stream.call for stream in recording.streams] if recording else []
        self._rates = recording.rates if recording else np.zeros(0)
        self._log = Stream(self._rates, writes_table=True) if self._rates.size else None
        self.tallies = np.zeros((0, 0, 0))
        self._stages: list[tuple[RecordedStage, Inputs, Combination]] = []
        starts, backend = [id(step.start) for step in steps], sweeps.space.backend
        native = [
            NativeStep(
                self._calls(step, feed_at),
                starts.index(id(step.solution)),
                sweeps.state(step.solution).fields,
            )
            for step in steps
        ]
        self._prepare()
        self._loop = QueuedLoop(backend, native) if backend.gpu else NativeLoop(backend, native)

    def _calls(self, step: RecordedStep, feed_at: Callable[[Array], Feed]) -> list[Call]:
        calls: list[Call] = []
        self._nodes: list[float | None] = []
        for node, source, update, stretch in step.events:
            feed = feed_at(source)
            if self._reads and self._nodes[-1:] != [node]:
                self._nodes.append(node)
                calls += self._reads
            if update is not None:
                stage = self._sweeps.stage(source, update)
                assert feed.fixed is not None
                self._stages.append((stage, feed.fixed, update.combination))
                if stretch:
                    rate = self._sweeps.field_stage(source)
                    self._stages.append((rate, feed.fixed, Combination()))
                    calls += [*rate.calls(feed), *self._stretch(stretch, stage, update.combination)]
                calls += stage.calls(feed)
            elif self._log:
                calls += [*feed.tally_calls, self._log.call]
        return calls

    def _stretch(self, stretch: Stretch, stage: RecordedStage, given: Combination) -> list[Call]:
        """What finds the factor, and writes the stretched weights into the stage's arguments."""
        assert self._stretching is not None
        if not self._stretched:
            self._stretch_log = Stream(self._stretching.found, writes_table=True)
        self._stretched.append(stage)
        weights = Taped(self._tape, self._stretching.found)[0] * np.array(given.weights)
        for memory in stage.weights:
            Taped(self._tape, memory)[: len(given.weights)] = weights
        return [
            *self._stretching.calls(stretch),
            self._stretch_log.call,
            *playing(self._tape.cut()),
        ]

    def _prepare(self) -> None:
        self._sweeps.prepared_by = None
        for stage, inputs, combination in self._stages:
            stage.prepare(inputs, combination)
        for stage in self._stretched:
            stage.forget_weights()
        self._sweeps.prepared_by = self

    def aim(self, first: int, times: Sequence[float], quiet: Quiet, carried: float) -> None:
        self._count = len(times) - 1
        if self._reads and self._recording:
            starts, ends, length = np.array(times[:-1]), times[1:], self.steps[0].length
            columns = [ends if node is None else starts + node * length for node in self._nodes]
            self._recording.schedule(np.transpose(columns).ravel())
        if self._log:
            stages = sum(event.update is None for event in self.steps[0].events)
            self.tallies = np.zeros((self._count, stages, len(self._rates)))
            self._log.start_on(self.tallies)
        if self._stretched and self._stretching:
            self._stretching.found[1], self._stretching.step[...] = carried, self.steps[0].length
            self.stretches = np.zeros((self._count, 2))
            self._stretch_log.start_on(self.stretches)
        if quiet is not self._quiet and quiet != self._quiet:
            space, self._quiet = self._sweeps.space, None
            conditions = space.backend.asarray(quiet.conditions, space.backend.sum_dtype)
            self._loop.watch(Watch(conditions, self._sweeps.squares, space.fractions, quiet.zeros))
            self._quiet = quiet
        if self._sweeps.prepared_by is not self:
            self._prepare()
        self._loop.start_at(first)

    def __call__(self) -> None:
        self._loop(self._count)

    @property
    def done(self) -> int:
        return self._loop.done

    def last_sizes(self) -> Host:
        return self._sweeps.sizes()
