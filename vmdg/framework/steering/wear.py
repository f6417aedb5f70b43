"""What a step that the user has chosen, and the fields' upwind flux, cost the waves."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from vmdg.framework.discretisation.sizes import variations
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.finding import TOLERANCE, Finding
from vmdg.framework.steering.forcing import Forcing
from vmdg.framework.steering.step_choice import may_stand, wave_frequencies
from vmdg.framework.steering.survey import Survey
from vmdg.integrators.relaxation import standing_phase
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Progress

_WORN = 0.02
"""The share of their peak energy that the waves may lose."""
_STANDING = 3e-5
"""The share that a wave trades for heat in a radian, at the `standing_phase`."""
_ALIASED = 0.4
"""The error of a method's several stages, over that of one sample a step."""


def wear(
    model: Equations,
    method: RungeKutta,
    progress: Progress,
    state: State,
    look: Survey,
    held: float,
    elapsed: float,
    sums: dict[str, float],
) -> Iterator[Finding]:
    """`held` is the free energy of all that varies in space. All ranks must call."""
    before, sums["wear/held"] = sums.get("wear/held", held), held
    peak = sums["wear/peak"] = max(sums.get("wear/peak", 0.0), held)
    if progress.totals and all(state.space.mesh.periodic):
        given = peak * state.space.mesh.volume / 2 + abs(progress.work)
        yield _of_the_flux(progress.totals[-1] / given)
    if method.is_automatic or method.is_additive or not progress.step:
        return
    # The cap keeps the powers below finite in a run that is blowing up.
    phase = min(math.pi, progress.step * _frequency(model, progress.time, state, look, held))
    error = _frequency_error(method, phase)
    fading = 2 * abs(error.imag) * phase / progress.step
    if may_stand(method, look, light=True):
        fading = _STANDING * (phase / standing_phase(method.tableau)) ** 3 * phase / progress.step
    # One look may catch a standing wave while its fields are at rest, so the last one counts too.
    mean = _mean_between(before, held)
    lost = elapsed * max(fading * mean, sums.get("wear/fading", 0.0) * min(before, mean))
    sums["wear/fading"], sums["wear/lost"] = fading, sums.get("wear/lost", 0.0) + lost
    detuned = max(sums.get("wear/detuned", 0.0), held * abs(error.real))
    sums["wear/detuned"], key = detuned, "time.step" if method.step else "time.tolerance"
    yield Finding(
        max(sums["wear/lost"] / _WORN, detuned / TOLERANCE) / peak,
        key,
        f"the steps of {method.tableau.name} are too long for this run's waves, and damp or detune "
        f"them. To cure it, lower {key}, or remove it to have an accurate step chosen.",
    )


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
            _ALIASED * error / size / _WORN,
            "time.step",
            f"the steps pass over part of the formula of {key}. To cure it, lower time.step, or "
            "remove it to have an accurate step chosen.",
        )


def _of_the_flux(share: float) -> Finding:
    return Finding(
        share / _WORN,
        "fields.flux",
        f"the fields' upwind flux has taken {share:.0%} of the waves' energy. To cure it, "
        'set fields.flux = "central", or use more cells.',
    )


def _frequency(model: Equations, time: float, state: State, look: Survey, held: float) -> float:
    """That of the waves which are there, from how quickly the fields change. On average, those hold
    half of a quick wave's energy."""
    space = state.space
    rate = space.xp.reshape(model.quadratic_rate(time, state.array), state.fields.shape)
    moving = sum(variations(space, {FIELDS: rate})[FIELDS].ripple) / space.wpe_over_wce**2
    fastest = max(wave_frequencies(model, look, light=True).values())
    return min(fastest, math.sqrt(2 * moving / held))


def _frequency_error(method: RungeKutta, phase: float) -> complex:
    """Relative, of a wave that should turn by this much in a step."""
    if not phase > 1e-3:
        return 0
    change = complex(method.tableau.gain(np.array(1j * phase))) - 1
    # Relaxation stretches the step until the wave keeps its size.
    stretch = -2 * change.real / abs(change) ** 2 if method.conserve_energy else 1.0
    return cmath.log(1 + stretch * change) / (1j * stretch * phase) - 1


def _mean_between(first: float, last: float) -> float:
    """Of an energy that grows or fades exponentially."""
    folds = math.log(last) - math.log(first)
    return (last - first) / folds if abs(folds) > 1e-6 else last
