"""What the last modes take from a perturbation, and when that makes a run wrong."""

import functools
import math
import operator
from collections.abc import Iterator, Mapping

import numpy as np

from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.damping import damping_profile
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.damping_choice import (
    FORCING_FACTOR,
    damping_order,
    feels_a_transverse_wave,
    streaming_factor,
)
from vmdg.framework.steering.finding import TOLERANCE, WORN, Finding, Span
from vmdg.framework.steering.reflection import reflection
from vmdg.framework.steering.resolution import more_modes
from vmdg.framework.steering.survey import Motion, Survey


def absorption(
    model: Equations,
    state: State,
    name: str,
    look: Survey,
    lines: Mapping[int, list[float]],
    span: Span,
    sums: dict[str, float],
) -> Iterator[Finding]:
    """`lines` are the spectra of the species' free energy, by axis. What each axis has absorbed is
    added up in `sums`. The errors are linear estimates: once a wave is strong, the last stand."""
    linear, reaching = model.damped_terms(name).linear, {}
    motion, auto = look.motions[name], name in model.damping
    for axis, line in lines.items():
        place, damping = f"{name}/{axis}", _artificial_damping(linear, axis)
        loss = 2 * sum(map(operator.mul, damping, line))
        sums[place] = sums.get(place, 0.0) + span.integral(loss)
        at_the_end = sum(line[max(len(line) - 2, min(len(line) - 1, 3)) :])
        reaching[axis] = (sums[place] + at_the_end) / span.peak
        strong = motion.forcing[axis] >= motion.streaming[axis] or state.bases[name].taper[axis]
        if not (strong or (auto and feels_a_transverse_wave(state, motion))):
            sums[f"{place}/reflected"] = _reflected(motion, axis, damping, reaching[axis])
        if (error := sums.get(f"{place}/reflected", 0.0)) > TOLERANCE / 2:
            yield _phase_mixed(state, name, axis, error, auto)
    yield from _across_the_field(state, name, look, reaching, span, sums)


def absorbed_by(name: str, sums: Mapping[str, float]) -> float:
    """What `absorption` has added up, over the axes of this species."""
    return sum(sums.get(f"{name}/{axis}", 0.0) for axis in range(3))


def _across_the_field(
    state: State,
    name: str,
    look: Survey,
    reaching: Mapping[int, float],
    span: Span,
    sums: dict[str, float],
) -> Iterator[Finding]:
    """Nothing phase-mixes across B. What climbs the spectrum there should come back within a
    gyroperiod, so all of it that reaches the last modes is an error."""
    motion = look.motions[name]
    axes = [axis for axis in motion.across if axis in reaching]
    linear = axes and all(motion.forcing[axis] < motion.crossing for axis in axes)
    if linear and motion.gyration * span.end > math.pi:
        # A wave in a ring of particles has most of its energy beyond the fluid moments.
        reached = sum(reaching[axis] for axis in axes) * min(span.peak / span.now, 1)
        sums[f"{name}/across"] = reached
    if axes and (share := sums.get(f"{name}/across", 0.0)) > WORN / 2:
        yield Finding(
            share / WORN,
            f"species.{name}.modes",
            f"the gyration of species {name} needs more modes across B at this wavelength: "
            f"{min(share, 1):.0%} of the waves' energy has reached the last ones. To cure it, "
            f"{more_modes(state, name, *axes)}.",
        )


@functools.lru_cache(maxsize=32)
def _artificial_damping(linear: ModeMatrix, axis: int) -> tuple[float, ...]:
    """The rate of each mode along an axis, less the part linear in n, which is real collisions."""
    diagonal = dict(zip(*linear.diagonals, strict=True)).get(0, np.zeros(math.prod(linear.shape)))
    rates = -np.moveaxis(diagonal.reshape(linear.shape), axis, 0)[:, 0, 0]
    rates = rates - rates[0] - np.arange(len(rates)) * np.diff(rates[:2]).sum()
    return tuple(np.maximum(rates, 0).tolist())


def _reflected(motion: Motion, axis: int, damping: tuple[float, ...], reaching: float) -> float:
    """The share of the perturbation `reaching` the last modes, times the share sent back."""
    if reaching < TOLERANCE / 2:
        return 0.0
    modes = len(damping)
    climb = motion.streaming[axis] + FORCING_FACTOR * motion.forcing[axis] / streaming_factor(modes)
    return _reflection(damping, float(f"{climb:.3g}")) * min(reaching, 1)


@functools.lru_cache(maxsize=32)
def _reflection(damping: tuple[float, ...], climb: float) -> float:
    return reflection(np.multiply(damping, math.sqrt((len(damping) - 1) / 2) / climb))


def _phase_mixed(state: State, name: str, axis: int, error: float, auto: bool) -> Finding:
    key, fix = f"species.{name}.modes", more_modes(state, name, axis)
    if not auto and _least_reflection(state.bases[name].modes[axis]) < TOLERANCE / 2:
        key = f"species.{name}.hypercollision_rate"
        fix = f'set {key} = "auto", and leave out its order'
    return Finding(
        error / TOLERANCE,
        key,
        f"species {name} phase-mixes along {VELOCITIES[axis]} further than its modes can follow, "
        f"so rates may be off by {error:.0%} or more. To cure it, {fix}.",
    )


def _least_reflection(modes: int) -> float:
    """That of the automatic damping."""
    best = streaming_factor(modes) * damping_profile(modes, damping_order(modes, 0))
    return _reflection(tuple(best), 1.0)
