"""Finding by experiment the resolution that a deck needs.

Each round compares a run with one that is coarser in everything. If they differ, the coarser one
is refined in one thing at a time, which is cheap, to see what matters. That is then raised.
"""

import contextlib
import math
import shutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from vmdg.errors import Doubt
from vmdg.framework.coarsening import other_modes
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.grid_axis import FEWEST_POINTS
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.species import MOST_MODES, MOST_MODES_PER_AXIS
from vmdg.framework.judging.findings import trapping_key
from vmdg.inputs import as_path, fraction, instance, real
from vmdg.io.deck.deck import Deck
from vmdg.io.folder import RunFolder
from vmdg.io.ownership import require_own
from vmdg.workflows.check import simplex_count, velocity_axes
from vmdg.workflows.summary import verdict
from vmdg.workflows.trials import Limit, Resolution, Trial, Trials

_COARSER, _FINER = 2 / 3, 2
"""What a count is multiplied by, to test it and to raise it. A round then costs about as much
as all the earlier ones together."""
_RIVAL = 1 / 4
"""What changes the answer by this share of the most that anything does is raised along with it."""
_LONGEST_SERIES = 100
"""From about this count, a mode's share of the dense upwind flux costs more than a point's 19
differences."""


class Parameter(NamedTuple):
    """Counts that go up together: `axes` of the mesh or of a `species`. With none, the step."""

    name: str
    axes: tuple[int, ...] = ()
    species: int | None = None
    kinds: tuple[str, ...] = ()
    """Of that species' axes."""

    def counts(self, resolution: Resolution) -> tuple[int, ...]:
        return resolution.cells if self.species is None else resolution.modes[self.species]

    def changed(
        self, resolution: Resolution, change: Callable[[int, int], int], factor: float
    ) -> Resolution:
        """By `change(axis, count)`, or for the step to a `factor`."""
        if not self.axes:
            return resolution._replace(step_factor=factor)
        counts = tuple(
            change(a, n) if a in self.axes else n for a, n in enumerate(self.counts(resolution))
        )
        if self.species is None:
            return resolution._replace(cells=counts)
        modes = resolution.modes
        return resolution._replace(
            modes=(*modes[: self.species], counts, *modes[self.species + 1 :])
        )

    def coarser(self, resolution: Resolution) -> Resolution:
        def fewer(axis: int, count: int) -> int:
            if self.species is None:
                return max(round(_COARSER * count), 1)
            return other_modes(count, _COARSER, self.kinds[axis])

        return self.changed(resolution, fewer, resolution.step_factor / _COARSER)

    def finer(self, resolution: Resolution) -> Resolution:
        """A pair of axes shares the factor."""
        factor = _FINER if len(self.axes) == 1 else 1 / _COARSER
        return self.changed(
            resolution,
            lambda _, n: max(round(factor * n), n + 3),
            resolution.step_factor * _COARSER,
        )

    def on_a_grid(self, resolution: Resolution) -> Resolution:
        """For what is narrow in velocity, such as a band of trapped particles. In a series, the
        count that it needs grows as the inverse square of its width, and on a grid as the inverse.
        """
        enough = min(self.counts(resolution)[a] for a in self.axes) >= 2 * FEWEST_POINTS
        axes = [a for a in self.axes if enough and self.kinds[a] == "auto"]
        return resolution._replace(grids=resolution.grids | {(self.species or 0, a) for a in axes})

    def is_a_long_series(self, resolution: Resolution, last: Trial) -> bool:
        """Whether it was still a series in the `last` trial, and now costs more than a grid."""
        if self.species is None:
            return False
        kinds = list(last.summary["bases"].values())[self.species]["kinds"]
        counts = self.counts(resolution)
        return all(kinds[a] == "hermite" and counts[a] > _LONGEST_SERIES for a in self.axes)

    def as_in(self, other: Resolution, resolution: Resolution) -> Resolution:
        return self.changed(resolution, lambda axis, _: self.counts(other)[axis], other.step_factor)


def converge(
    deck: Deck,
    out: str | Path,
    *,
    tolerance: float = 0.02,
    max_wall_time: float = 3600.0,
    progress: Callable[[str], object] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """What `vmdg converge` does. It raises the cells, the modes and the count of steps until the
    history differs from a coarser run's by less than `tolerance`, or a limit is met.

    `out`/best is the run of the answer. Calling again goes on. `max_wall_time` is in seconds, and
    `options` are those of `PhaseSpace`. Returns whether it `converged`, the `difference`, the
    `cost` of all the trials over the best one's, and a `message`.
    """
    folder, tell = as_path("out", out), progress or (lambda text: None)
    tolerance = fraction("tolerance", tolerance)
    instance("deck", deck, Deck, "a Deck")
    require_own(folder / "trials.csv")
    RunFolder(folder / "best").inspect(may_hold_run=(folder / "trials.csv").exists())
    parameters = _parameters(deck)
    trials = Trials(deck, folder, real("max_wall_time", max_wall_time), options, tell)
    modes = tuple(kind.modes for kind in deck.species)
    resolution, tries = Resolution(deck.mesh.cells, modes, deck.integrator.step_factor), "the deck"
    best: tuple[Trial, Trial | None] | None = None
    offer, raised = "", list[Parameter]()
    try:
        while True:
            trial = trials(resolution, tries)
            best = (trial, None) if trial.finished else best
            coarse = trials(
                _applied((own.coarser for own in parameters), resolution), "all coarser"
            )
            difference, trapped = trials.compare(trial, coarse), _trapped(deck, parameters, trial)
            best = (trial, coarse) if trial.finished else best
            negative = _with_negative_moments(deck, parameters, trial)
            if not (trial.finished and difference <= tolerance):
                raised = _what_matters(trials, parameters, trial, coarse, tolerance)
            elif not (negative or trapped):
                break
            else:
                # No energy shows which is to blame, so the modes and the cells take turns.
                cells = [own for own in parameters if own.axes and own.species is None]
                raised = cells if negative and cells and raised == negative else negative
            resolution = _applied(
                (own.finer for own in dict.fromkeys(raised + trapped)), resolution
            )
            slow = [own for own in raised if own.is_a_long_series(resolution, trial)]
            resolution = _applied((own.on_a_grid for own in trapped + slow), resolution)
            tries = f"more {' and '.join(own.name for own in dict.fromkeys(raised + trapped))}"
            if any(
                max(own) > MOST_MODES_PER_AXIS or math.prod(own) > MOST_MODES
                for own in resolution.modes
            ):
                raise Limit("the next trial would have more modes than a species may")
        limit, offer = None, _simplex_offer(trials, trial, tolerance)
    except Limit as error:
        limit = str(error)
    finally:
        if trials.done:
            trials.ranks.on_root(lambda: trials.write_table(folder / "trials.csv"))
    outcome = trials.ranks.on_root(lambda: _conclude(trials, folder, best, limit, tolerance))
    return outcome | {"message": outcome["message"] + offer}


def _simplex_offer(trials: Trials, answer: Trial, tolerance: float) -> str:
    """Try the answer without the corners of its boxes, and say so if that serves."""
    kinds = trials.deck_at(answer.resolution).species
    boxes = {number: kind.name for number, kind in enumerate(kinds) if simplex_count(kind)}
    with contextlib.suppress(Limit):
        if boxes:
            trial = trials(answer.resolution._replace(simplices=frozenset(boxes)), "a simplex")
            if trials.compare(trial, answer) <= tolerance and trial.updates < answer.updates:
                keys = " and ".join(f"species.{name}.truncation" for name in boxes.values())
                return (
                    f' With {keys} = "simplex", it differs by {trial.difference:.1%} and takes '
                    f"{answer.updates / trial.updates:.2g} times less work."
                )
    return ""


def _parameters(deck: Deck) -> list[Parameter]:
    """Gyration turns the axes across B into each other, so those go up together."""
    parameters = [
        Parameter(f"cells along {AXES[a]}", (a,)) for a, n in enumerate(deck.mesh.cells) if n > 1
    ]
    for number, (across, kinds) in enumerate(velocity_axes(deck)):
        kind = deck.species[number]
        moving = [a for a in range(3) if kind.modes[a] > (1 if a < deck.mesh.dimensions else 2)]
        groups = [
            tuple(a for a in moving if a in across),
            *((a,) for a in moving if a not in across),
        ]
        for axes in filter(None, groups):
            name = f"modes of {kind.name} along {' and '.join(VELOCITIES[a] for a in axes)}"
            parameters.append(Parameter(name, axes, number, kinds))
    return [*parameters, Parameter("steps")]


def _applied(
    changes: Iterable[Callable[[Resolution], Resolution]], resolution: Resolution
) -> Resolution:
    for change in changes:
        resolution = change(resolution)
    return resolution


def _trapped(deck: Deck, parameters: Sequence[Parameter], trial: Trial) -> list[Parameter]:
    """Those that cannot show a band of trapped particles."""
    return [
        own
        for doubt in trial.doubts
        for own in parameters
        if own.species is not None
        and doubt["key"] == trapping_key(deck.species[own.species].name)
        and any(f"along {VELOCITIES[axis]}" in doubt["reason"] for axis in own.axes)
    ]


def _with_negative_moments(
    deck: Deck, parameters: Sequence[Parameter], trial: Trial
) -> list[Parameter]:
    """The modes of each species that has had a negative density or temperature, or failing
    those, the cells and the step."""
    keys = {doubt["key"] for doubt in trial.doubts}
    species = [
        number
        for number, kind in enumerate(deck.species)
        if keys & {f"species.{kind.name}.{what}" for what in ("density", "temperature")}
    ]
    modes = [own for own in parameters if own.species in species]
    return modes or [own for own in parameters if species and own.species is None]


def _what_matters(
    trials: Trials, parameters: Sequence[Parameter], trial: Trial, coarse: Trial, tolerance: float
) -> list[Parameter]:
    """If the coarser run blew up, that is whatever makes it last longest."""
    effects = {}
    for own in parameters:
        refined = trials(own.as_in(trial.resolution, coarse.resolution), f"only the {own.name}")
        effects[own] = trials.compare(refined, coarse)
        if not coarse.finished:
            effects[own] = (
                abs(refined.summary["time"] / (coarse.summary["time"] or 1) - 1) + refined.finished
            )
    most = max(effects.values())
    return [
        own
        for own, effect in effects.items()
        if effect >= min(max(_RIVAL * most, tolerance / 2), most)
    ]


def _conclude(
    trials: Trials,
    folder: Path,
    best: tuple[Trial, Trial | None] | None,
    limit: str | None,
    tolerance: float,
) -> dict[str, Any]:
    if best is None:
        first = next(iter(trials.done.values()), None)
        cause = f" With the deck's own counts, {first.summary['error']}" if first else ""
        return {
            "converged": False,
            "difference": None,
            "cost": None,
            "message": f"no trial has finished: {limit}.{cause}",
        }
    from vmdg.analysis.convergence import draw_trials

    (trial, coarse), kept = best, RunFolder(folder / "best")
    if kept.holds_run():
        kept.claim("", may_hold_run=True, resumed_step=None)
        kept.release()
    shutil.copytree(trial.folder.path, kept.path, dirs_exist_ok=True)
    if found := coarse and trials.differences(trial, coarse):
        found.write(kept.errors)
        doubts = [Doubt(own["reason"], own["key"], own["from"]) for own in trial.doubts]
        judged = verdict([*doubts, *found.doubts(tolerance)]) | {"errors": found.largest}
        kept.write_summary(trial.summary | {"errors": found.largest, "verdict": judged})
    draw_trials(folder)
    change = (
        ""
        if trial.difference in (None, math.inf)
        else f", which differs by {trial.difference:.1%} from a coarser run"
    )
    answer = f"{kept.path} has {trials.in_words(trial.resolution)}{change}"
    message = f"not converged: {limit}. {answer}." if limit else f"converged: {answer}."
    if reasons := [own["reason"] for own in trial.doubts]:
        message += f" It is still doubted: {' And '.join(reasons)}"
    return {
        "converged": not limit,
        "difference": trial.difference,
        "cost": sum(own.updates for own in trials.done.values()) / (trial.updates or 1),
        "message": message,
    }
