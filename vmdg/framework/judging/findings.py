"""The checks that a run makes of itself. Its error is measured apart, by a `Companion`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs

from vmdg.errors import Doubt
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.damping import Damping
from vmdg.framework.equations.operators import ChecksItself, having
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.judging.positivity import negative_moments
from vmdg.framework.judging.range_ends import full_ends
from vmdg.framework.judging.trapping import Trapping
from vmdg.framework.steering.survey import Survey
from vmdg.integrators.stepper import Progress

TOLERANCE = 0.05
"""The relative error from which a result is doubted, unless the user gives another."""
_LEAST_INTERVAL, _MOST_INTERVAL = 64, 512
"""Steps between the checks that read the whole state. A long run changes little in 64."""


@attrs.frozen
class Findings:
    """What has been found so far. It goes into checkpoints."""

    doubts: Sequence[tuple[str, str, float]] = ()
    """The reason, the key and the time of each."""
    trapping: Mapping[str, Sequence[Trapping]] = attrs.Factory(dict)
    """By species, and along each space axis."""
    checked_at: float = 0.0
    due: int = _LEAST_INTERVAL
    """The time of the last whole check, and the step count of the next."""

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Findings":
        trapping = {
            name: [Trapping(**own) for own in axes] for name, axes in record["trapping"].items()
        }
        return cls(**{**record, "trapping": trapping})

    @property
    def listed(self) -> list[Doubt]:
        return [Doubt(*doubt) for doubt in self.doubts]

    def until(
        self, model: Equations, state: State, look: Survey, progress: Progress, whole: bool = False
    ) -> "Findings":
        """Brought up to now. The `whole` state is read if that is asked for, or due. All ranks
        must call."""
        time, steps, known = progress.time, progress.steps, {key for _, key, _ in self.doubts}
        trapping = {
            name: self._trapping(time, state, name, look, damping)
            for name, damping in {**model.fixed_damping, **model.damping}.items()
            if trapping_key(name) not in known
        }
        new = [
            doubt
            for name, axes in trapping.items()
            for doubt in _lost_to_trapping(name, axes, self)
        ]
        checked_at, due = self.checked_at, self.due
        if whole or steps >= due:
            found = [doubt for name in state.bases for doubt in negative_moments(state, name, time)]
            found += [doubt for name in state.bases for doubt in full_ends(state, name)]
            found += [
                d
                for op in having(model.operators, ChecksItself)
                for d in op.doubts(time, state, time)
            ]
            new += [Doubt(str(doubt), doubt.key, checked_at) for doubt in found]
            checked_at, due = time, steps + min(max(steps // 16, _LEAST_INTERVAL), _MOST_INTERVAL)
        first = {doubt.key: (str(doubt), doubt.key, doubt.since) for doubt in reversed(new)}
        doubts = [*self.doubts, *(own for key, own in reversed(first.items()) if key not in known)]
        return Findings(doubts, trapping, checked_at, due)

    def _trapping(
        self, time: float, state: State, name: str, look: Survey, damping: Damping
    ) -> list[Trapping]:
        """Along the periodic axes on which nothing turns the particles back."""
        mesh, motion = state.space.mesh, look.motions[name]
        before = self.trapping.get(name) or [Trapping(time)] * mesh.dimensions
        return [
            own.until(time, state, name, axis, look, damping)
            if mesh.periodic[axis] and axis not in motion.across
            else Trapping(time)
            for axis, own in enumerate(before)
        ]


def trapping_key(name: str) -> str:
    return f"species.{name}.modes (trapping)"


def _lost_to_trapping(name: str, axes: Sequence[Trapping], before: Findings) -> Iterator[Doubt]:
    for axis, own in enumerate(axes):
        if own.lost > TOLERANCE:
            yield Doubt(
                f"a wave has trapped a band of species {name} that is too narrow for its modes "
                f"along {VELOCITIES[axis]}. Its damping should end there, and here it goes on.",
                trapping_key(name),
                before.trapping[name][axis].time,
            )
