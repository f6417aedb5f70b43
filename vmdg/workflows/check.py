"""What a run would need, and what looks wrong with it, without allocating its state."""

import contextlib
import math
import time as clock
import warnings
from collections.abc import Sequence
from pathlib import Path

import attrs
import numpy as np

from vmdg.errors import InputError, RunError, VmdgWarning, warn
from vmdg.framework.callbacks import Often
from vmdg.framework.decomposition.grid import process_grid
from vmdg.framework.discretisation.axis import FLUID, VELOCITIES
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.mesh import AXES, Mesh, with_cells
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import Species
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.operators import ChecksItself, bare, having, is_dormant, stated_terms
from vmdg.framework.equations.spectrum import StepLimit
from vmdg.framework.equations.stability import Stability
from vmdg.framework.memory import memory_needed, require_memory
from vmdg.framework.model import Model
from vmdg.framework.simulation import Simulation
from vmdg.framework.start import free_species
from vmdg.framework.steering.step_control import LONG_METHODS
from vmdg.framework.steering.step_limits import stable_limit
from vmdg.inputs import count
from vmdg.integrators.control import on_ladder
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import require_reachable
from vmdg.io.deck.deck import Deck
from vmdg.physics.boundaries import GhostState
from vmdg.physics.diagnostics.constraints import Constraints
from vmdg.physics.initial.distributions import Distribution
from vmdg.physics.laser import Laser
from vmdg.physics.operators.drivers import Antenna, ExternalFields
from vmdg.physics.operators.sources import Source
from vmdg.workflows.model_advice import model_advice
from vmdg.workflows.output_size import output_report
from vmdg.workflows.plasma_scales import run_scales, species_scales
from vmdg.workflows.summary import backgrounds

_SURVEY_POINTS = 500_000
"""Profiles are surveyed on a mesh coarse enough to have about this many quadrature points."""
_TRIAL_COEFFICIENTS = 2e6
_TRIAL_SECONDS = 0.2
_WORTH_ARK3 = 6
"""Its steps cost more, so it must take this many times fewer."""
_WORTH_A_SIMPLEX = 0.6
_WAVES = {
    "MaxwellFlux": " (light crossing a cell)",
    "PlasmaCurrent": " (plasma oscillations)",
    "HermiteTransport": " (the fastest particles crossing a cell)",
    "LorentzForce": " (gyration and acceleration)",
}


def check_deck(
    deck: Deck, ranks: int = 1, precision: str = "float64", out: str | Path = "."
) -> dict[str, str]:
    """A report, line by line. Warnings and errors are those that a run would give at its start."""
    mesh, space = deck.mesh, deck.space(decomposition="serial", precision=precision)
    require_reachable(deck.integrator, space.backend.epsilon)
    grid = process_grid(mesh.cells, count("--ranks", ranks, 1, 10**6))
    free = space.backend.free_memory()
    trial = _trial(deck, precision, min(_TRIAL_COEFFICIENTS, free / 100))
    space = space.for_bases(trial.model.bases)
    block = [math.ceil(cells / parts) for cells, parts in zip(mesh.cells, grid, strict=True)]
    needed = memory_needed(space, deck.integrator, block)
    bases, state = _surveyed(deck, trial.model.bases)
    for reason in trial.choices.refusals.values():
        warn(reason)
    stability = _stability(deck, space, trial.state.bases)
    chosen, method = _first_step(deck, space, trial, state)
    fixed = stability.limit(0.0, state, deck.integrator.for_a_fixed_step)
    fixed.check(deck.integrator.step)
    sizes, light = (
        (stability.sizes(0.0, state), stability.frequencies(0.0, state)),
        trial.choices.step.light,
    )
    stable = min(stability.limits(*sizes, method, None, light, wanted=chosen.step).values())
    steps, tableau = _steps(deck, chosen.step), method.tableau
    at_least = "at least" if _is_driven(deck) and not method.step else "about"
    evaluations = steps * (len(tableau.b) - tableau.first_same_as_last)
    updates = evaluations * space.coefficients
    widths, damping = np.concatenate(mesh.widths), trial.choices.damping
    seconds = updates * _update_seconds(trial) / ranks
    wave = _WAVES.get(chosen.cause.split()[0], "")
    report = {
        "mesh": f"{mesh}; cells {widths.min():.4g} to {widths.max():.4g} wide",
        **run_scales(deck),
        "coefficients": f"{space.coefficients:,}",
        "ranks": f"{ranks}, as {' x '.join(map(str, grid))}",
        "memory per rank": f"{needed / 1e9:.3g} GB ({free / 1e9:.3g} GB is free on this machine)",
        "background": "\n".join(backgrounds(trial)) or "none",
        "stable step": f"{stable.step:.4g} with {tableau.name}, limited by {stable.cause}",
        "longest time.step": f"{fixed.step:.4g}, limited by {fixed.cause}",
        "first step": f"{chosen.step:.4g}, set by {chosen.cause}{wave}",
        "work": f"{at_least} {steps:,} steps of {tableau.name}, {updates:.2g} updates",
        "wall time": f"{at_least} {_duration(seconds)} at this machine's speed",
        "output": output_report(deck, space, steps, Path(out)),
    }
    if deck.accuracy.estimate:
        report["error estimate"] = (
            "a coarser companion adds about half to the time, and up to 40% to the memory"
        )
    report |= _method_advice(deck, space, trial, state, chosen.step) | model_advice(deck, trial)
    report |= _simplex_advice(space, bases)
    errors = deck.initial.projection_errors(mesh, bases)
    for name, basis in bases.items():
        report[f"species {name}"] = species_scales(deck, state, name)
        report[f"basis of {name}"] = f"scale {_three(basis.scale)}, shift {_three(basis.shift)}"
        for axis, own in basis.grids.items():
            report[f"basis of {name}"] += (
                f"\n{VELOCITIES[axis]}: a grid of {own.count} points on {_three(own.range)}"
            )
        if name in errors:
            report[f"projection error of {name}"] = f"{errors[name]:.2g}"
        if name in damping:
            rates, orders = _three(damping[name].rates), _three(damping[name].orders)
            report[f"hypercollisions of {name}"] = f"auto: at first rates {rates}, orders {orders}"
    cells = state.space.mesh.cells
    where = "" if cells == mesh.cells else f" (on a survey of {' x '.join(map(str, cells))} cells)"
    gauss, div_b = Constraints(state.space).errors(state).values()
    if fields := trial.model.field_model:
        gauss = fields.measures(trial.time, trial.state)["gauss_error"]
    return report | {"Gauss error": f"{gauss:.2g}{where}", "div B error": f"{div_b:.2g}{where}"}


def _is_driven(deck: Deck) -> bool:
    """Whether fields or particles are fed from outside, and so may come to shorten the step."""
    fed = any(
        isinstance(side, GhostState | Laser) for pair in deck.mesh.boundaries for side in pair or ()
    )
    return fed or any(
        isinstance(bare(op), Antenna | ExternalFields | Source) for op in deck.operators
    )


def velocity_axes(deck: Deck) -> list[tuple[list[int], tuple[str, ...]]]:
    """For each species, the axes that lie across a B which guides it, and the kind of each axis.
    With a basis or a damping of the user's own, "auto" stands for "hermite"."""
    trial = _trial(deck, "float64", _TRIAL_COEFFICIENTS / 10)
    motions = trial._integration.controller.survey(0.0, trial.state).motions
    free, found = free_species(trial.state, deck.operators), []
    for kind in deck.species:
        auto = "auto" if kind.name in free else "hermite"
        kinds = tuple(own.replace("auto", auto) for own in kind.velocity_basis)
        found.append((motions[kind.name].across, kinds))
    return found


def require_sound(deck: Deck) -> None:
    """Raise what a run would at its start, as far as a cheap survey shows it."""
    space = deck.space(decomposition="serial")
    require_memory(space, deck.integrator)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VmdgWarning)
        bases, state = _surveyed(deck, {})
        if deck.integrator.step:
            stability = _stability(deck, space, bases)
            stability.limit(0.0, state, deck.integrator).check(deck.integrator.step)


def _surveyed(deck: Deck, given: Bases) -> tuple[Bases, State]:
    """The first bases, with the grids of those `given`, and the fluid moments of the initial state
    on a mesh that is cheap."""
    points = (deck.mesh.degree + 3) ** deck.mesh.dimensions
    coarse = attrs.evolve(deck, mesh=_coarsened(deck.mesh, _survey_points(deck) / points, 8))
    bases = deck.initial.checked_bases(coarse.space(decomposition="serial"), given)
    coarse.species = [kind.in_series([min(n, 3) for n in kind.modes]) for kind in deck.species]
    state = deck.initial.build_in(
        coarse.space(decomposition="serial"),
        {s.name: bases[s.name].series.resized(s.modes) for s in coarse.species},
    )
    Model(state, deck.operators, "array").rehearse(state)
    return bases, state


def _trial(deck: Deck, precision: str, coefficients: float) -> Simulation:
    """The run itself, on fewer cells if it is large."""
    per_cell = deck.space(decomposition="serial").coefficients / math.prod(deck.mesh.cells)
    small = attrs.evolve(deck, mesh=_coarsened(deck.mesh, coefficients / per_cell, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VmdgWarning)
        trial = small.simulation(decomposition="serial", precision=precision)
    for found in trial.first_doubts:
        if found.key == "time.method":
            warnings.warn(found, stacklevel=1)
    for operator in having(deck.operators, ChecksItself):
        for found in operator.doubts(0.0, trial.state, deck.end):
            warnings.warn(found, stacklevel=1)
    return trial


def _first_step(
    deck: Deck, space: PhaseSpace, trial: Simulation, state: State
) -> tuple[StepLimit, RungeKutta]:
    """The step and the method that the run would start with, on the real mesh."""
    choices, method = trial.choices, deck.integrator
    chosen, long = StepLimit(choices.step.longest, choices.step.cause), choices.step.long_steps
    if not method.step and space.mesh is not trial.space.mesh:
        stability = _stability(deck, space, trial.state.bases)
        sizes = stability.sizes(0.0, state), stability.frequencies(0.0, state)
        tightest, *for_long = (
            stable_limit(stability, *sizes, own, choices.damping, choices.step.light)
            for own in (method, *LONG_METHODS[: len(long)])
        )
        chosen = min(chosen, tightest)
        long = [min(step, limit.step) for step, limit in zip(long, for_long, strict=True)]
    choice = attrs.evolve(choices.step, longest=chosen.step, long_steps=long)
    method, step = choice.method_for(method, deck.end / _steps(deck, choice.longest_of_all))
    return StepLimit(step, chosen.cause), method


def _stability(deck: Deck, space: PhaseSpace, bases: Bases) -> Stability:
    acting = [operator for operator in deck.operators if not is_dormant(operator)]
    return Stability(space, bases, acting, stated_terms(acting, space, bases))


def _method_advice(
    deck: Deck, space: PhaseSpace, trial: Simulation, state: State, step: float
) -> dict[str, str]:
    if deck.integrator.is_additive:
        lost = f"light, plasma oscillations, and any other wave above a frequency of {1 / step:.2g}"
        return {"not resolved": lost}
    if trial.model.field_model or not trial.choices.step.cause.endswith(
        ("light waves", "plasma oscillations", "on fields", "Current", "time.step")
    ):
        return {}
    other, stability = attrs.evolve(deck, integrator=RungeKutta("ark3")), trial.model.stability
    if (
        stability.limit(0.0, trial.state, other.integrator).step
        < _WORTH_ARK3 * trial.choices.step.longest
    ):
        return {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VmdgWarning)
        twin = Simulation(trial.space, deck.operators, trial.state, other.integrator)
        gain = _steps(deck, step) / _steps(other, _first_step(other, space, twin, state)[0].step)
        if gain < _WORTH_ARK3 or any(doubt.key == "time.method" for doubt in twin.first_doubts):
            return {}
    return {"advice": f'time.method = "ark3" would take {gain:.0f} times fewer steps'}


def _simplex_advice(space: PhaseSpace, bases: Bases) -> dict[str, str]:
    lines = [
        f'species.{name}.truncation = "simplex" would keep {count:,} of its {kind.mode_count:,} '
        "modes, and is more accurate than a box of that size"
        for name, kind in space.species.items()
        if not bases[name].grids and (count := simplex_count(kind))
    ]
    return {"truncation": "\n".join(lines)} if lines else {}


def simplex_count(kind: Species) -> int | None:
    """The modes that it would have as a simplex, if that is worth offering."""
    count = attrs.evolve(kind, truncation="simplex").mode_count
    long_axes = sum(modes > FLUID + 1 for modes in kind.modes)
    return count if long_axes > 1 and count < _WORTH_A_SIMPLEX * kind.mode_count else None


def _steps(deck: Deck, step: float) -> int:
    """Steps are shortened to land on the output times."""
    output, step = deck.output, step if deck.integrator.step else on_ladder(step)
    between = min(filter(None, [output.history_every, output.snapshot_every, deck.end]))
    return math.ceil(max(math.ceil(between / step - 1e-6), 1) * deck.end / between - 1e-6)


def _update_seconds(trial: Simulation) -> float:
    """Over the steps that fit in a moment, without the first ones, which allocate."""
    marks: list[tuple[float, int]] = []

    def watch(simulation: Simulation) -> None:
        if simulation.steps > 2:
            marks.append((clock.perf_counter(), simulation.progress.evaluations))
        if len(marks) > 2 and marks[-1][0] - marks[0][0] > _TRIAL_SECONDS:
            simulation.pause()

    with warnings.catch_warnings(), contextlib.suppress(RunError, InputError):
        warnings.simplefilter("ignore", VmdgWarning)
        trial.run(1000 * min(trial.choices.step.longest, 1e6), [Often(watch)])
    if len(marks) < 2:
        return 0.0
    seconds, evaluations = np.subtract(marks[-1], marks[0]).tolist()
    return float(seconds / (evaluations * trial.space.coefficients or 1))


def _duration(seconds: float) -> str:
    units = [(86400, "days"), (3600, "hours"), (60, "minutes")]
    size, unit = next((pair for pair in units if seconds > 2 * pair[0]), (1, "seconds"))
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def _three(values: Sequence[float]) -> str:
    return f"[{', '.join(f'{value:.3g}' for value in values)}]"


def _survey_points(deck: Deck) -> float:
    """Fewer where f is a formula in position, which takes a velocity quadrature at each point."""
    parts = [part for parts in deck.initial.species.values() for part in parts]
    costs = [
        part.velocity_points ** len(set(part.function.variables) & set(VELOCITIES))
        for part in parts
        if isinstance(part, Distribution) and set(part.function.variables) & set(AXES)
    ]
    return _SURVEY_POINTS / max([1, *(cost / 8 for cost in costs)])


def _coarsened(mesh: Mesh, most: float, fewest: int) -> Mesh:
    """With about `most` cells, but no axis halved below `fewest`."""
    cells = list(mesh.cells)
    while math.prod(cells) > most and max(cells) > fewest:
        cells[cells.index(max(cells))] = (max(cells) + 1) // 2
    return with_cells(mesh, cells)
