"""Explaining a run that has blown up."""

from vmdg.errors import Doubt
from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.spectrum import StepLimit
from vmdg.framework.steering.resolution import (
    UNDER_RESOLVED,
    advice,
    hermite_spectrum,
    marginals,
    more_modes,
    tail,
)


def likely_cause(state: State, step: float | None, first: StepLimit, doubts: list[Doubt]) -> str:
    """Of a run's blow-up, given its fixed step and its first stable one."""
    if step and step > first.step:
        return f"Likely cause: {first.too_long(step)}"
    worst = max((tail(state, name) for name in state.bases), default=None)
    if worst and worst.share > UNDER_RESOLVED:
        return f"Likely cause: {advice(state, worst)}"
    if doubts:
        return f"Likely cause: {doubts[0]}"
    lines = [
        (line[3:].sum() / line[:3].sum(), name, axis)
        for name in state.bases
        for axis, line in enumerate(marginals(hermite_spectrum(state, name)))
    ]
    share, name, axis = max(lines, default=(0, "", 0))
    if share > 1:
        return (
            f"Likely cause: species {name} has outgrown its basis along {VELOCITIES[axis]}. Split "
            f"it into several species, each near a Maxwellian, or {more_modes(state, name, axis)}."
        )
    return (
        "The likely cause is a step that is too long, or an operator or a source that grows "
        "without bound. Try a shorter time.step or a smaller time.tolerance."
    )
