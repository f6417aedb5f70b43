"""What the steps, and the fields' upwind flux, cost the waves."""

import cmath
import math
from collections.abc import Iterator, Mapping

from vmdg.framework.discretisation.sizes import Variation, variations
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.finding import TOLERANCE, WORN, Finding, Span, mean_between
from vmdg.framework.steering.forcing import Forcing
from vmdg.framework.steering.step_choice import may_stand, wave_frequencies
from vmdg.framework.steering.survey import Survey, closed_axes
from vmdg.integrators.relaxation import standing_phase
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Progress

_STANDING = 3e-5
"""The share that a wave trades for heat in a radian, at the `standing_phase`."""
_ALIASED = 0.4
"""The error of a method's several stages, over that of one sample a step."""
_GRANTED = 0.006
"""What the automatic step may take from the fastest wave before its wear is measured."""
_SPARING = 0.015
"""The wear that shortens the accurate step by a factor of e."""


def sparing(sums: Mapping[str, float]) -> float:
    """The factor on the accurate step, by which its wear grows only as the logarithm of time."""
    return math.exp(-min(sums.get("wear/share", 0.0) / _SPARING, 2))


def flux_wear(state: State, progress: Progress, span: Span) -> Iterator[Finding]:
    if progress.totals and all(state.space.mesh.periodic):
        given = span.most_held * state.space.mesh.volume / 2 + abs(progress.work)
        share = progress.totals[-1] / given
        yield Finding(
            share / WORN,
            "fields.flux",
            f"the fields' upwind flux has taken {share:.0%} of the waves' energy. To cure it, "
            'set fields.flux = "central", or use more cells.',
        )


def step_wear(
    model: Equations,
    method: RungeKutta,
    progress: Progress,
    state: State,
    look: Survey,
    light: bool,
    span: Span,
    sums: dict[str, float],
) -> Iterator[Finding]:
    """An automatic step is not doubted, but made `sparing`. All ranks must call."""
    held, peak, elapsed, space = span.held, span.most_held, span.elapsed, state.space
    before, sums["wear/held"] = sums.get("wear/held", held), held
    if method.is_additive or not progress.step:
        return
    fastest = max(wave_frequencies(model, look, light).values())

    def errors(frequency: float) -> tuple[float, float]:
        return _errors(method, min(frequency, fastest), progress.step, look)

    if method.is_automatic and errors(fastest)[0] * progress.time < _GRANTED:
        return
    rate = space.xp.reshape(model.quadratic_rate(progress.time, state.array), state.fields.shape)
    moving = variations(space, {FIELDS: rate})[FIELDS]
    # On average, the fields hold half of a quick wave's energy.
    fading, detuning = errors(math.sqrt(2 * sum(moving.ripple) / held) / space.wpe_over_wce)
    # One look may catch a standing wave while its fields are at rest, so the last one counts too.
    mean = mean_between(before, held)
    lost = elapsed * max(fading * mean, sums.get("wear/fading", 0.0) * min(before, mean))
    sums["wear/fading"] = fading
    frequency, swinging, widest = _uniform_swing(look.variations[FIELDS], moving, sums)
    swinging, widest = (energy / space.wpe_over_wce**2 for energy in (swinging, widest))
    also_fading, also_detuning = errors(frequency)
    sums["wear/lost"] = sums.get("wear/lost", 0.0) + lost + elapsed * also_fading * swinging
    detuned = held * detuning + swinging * also_detuning
    detuned = sums["wear/detuned"] = max(sums.get("wear/detuned", 0.0), detuned)
    share = sums["wear/lost"] / max(peak + widest, span.passed)
    if method.is_automatic:
        # A wave that can leave is not worn for long.
        sums["wear/share"] = share * (len(closed_axes(space.mesh)) == space.mesh.dimensions)
        return
    key = "time.step" if method.step else "time.tolerance"
    yield Finding(
        max(share / WORN, detuned / TOLERANCE / (peak + widest)),
        key,
        f"the steps of {method.tableau.name} are too long for this run's waves, and damp or detune "
        f"them. To cure it, lower {key}, or remove it to have an accurate step chosen.",
    )


def _uniform_swing(
    fields: Variation, rates: Variation, sums: dict[str, float]
) -> tuple[float, float, float]:
    """The frequency of the mean E, and its squared amplitude now and at its widest."""
    square, speed = (sum(value * value for value in own.mean[:3]) for own in (fields, rates))
    widest = sums["wear/swing"] = max(sums.get("wear/swing", 0.0), square)
    quickest = sums["wear/swing rate"] = max(sums.get("wear/swing rate", 0.0), speed)
    if not (widest and quickest > TOLERANCE * sum(rates.ripple)):
        return 0.0, 0.0, 0.0
    return math.sqrt(quickest / widest), min(square + widest * speed / quickest, widest), widest


def _errors(method: RungeKutta, frequency: float, step: float, look: Survey) -> tuple[float, float]:
    """The rate at which a wave loses its energy, and the relative error of its frequency."""
    # The cap keeps the powers below finite in a run that is blowing up.
    phase = min(math.pi, step * frequency)
    error = _frequency_error(method, phase)
    lost = 2 * abs(error.imag)
    if may_stand(method, look, light=True):
        lost = _STANDING * (phase / standing_phase(method.tableau)) ** 3
    return lost * phase / step, abs(error.real)


def passed_over(
    forcing: Forcing, progress: Progress, elapsed: float, sums: dict[str, float]
) -> Iterator[Finding]:
    """The formulas in t that a fixed step has been too long for."""
    steps = min(progress.steps - int(sums.get("wear/steps", 0)), 1024)
    sums["wear/steps"] = progress.steps
    found = forcing.aliasing(progress.time - elapsed, elapsed / max(steps, 1), max(steps, 1))
    for number, (key, error, size) in enumerate(found):
        error = sums[f"aliased/{number}"] = max(sums.get(f"aliased/{number}", 0.0), error)
        size = sums[f"integral/{number}"] = max(sums.get(f"integral/{number}", 1e-300), size)
        yield Finding(
            _ALIASED * error / size / WORN,
            "time.step",
            f"the steps pass over part of the formula of {key}. To cure it, lower time.step, or "
            "remove it to have an accurate step chosen.",
        )


def _frequency_error(method: RungeKutta, phase: float) -> complex:
    """Relative, of a wave that should turn by this much in a step."""
    if not phase > 1e-3:
        return 0
    change = complex(method.tableau.gain(1j * phase)) - 1
    # Relaxation stretches the step until the wave keeps its size.
    stretch = -2 * change.real / abs(change) ** 2 if method.conserve_energy else 1.0
    return cmath.log(1 + stretch * change) / (1j * stretch * phase) - 1
