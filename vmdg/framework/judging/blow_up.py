"""Explaining a run that has blown up."""

from vmdg.errors import Doubt
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.spectra import hermite_spectrum, marginals
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.spectrum import StepLimit


def likely_cause(state: State, step: float | None, first: StepLimit, doubts: list[Doubt]) -> str:
    """Given the run's fixed step and its first stable one."""
    if step and step > first.step:
        return f"Likely cause: {first.too_long(step)}"
    lines = [
        (line[3:].sum() / line[:3].sum(), name, axis)
        for name in state.bases
        for axis, line in enumerate(marginals(hermite_spectrum(state, name)))
    ]
    share, name, axis = max(lines, default=(0, "", 0))
    if share > 1:
        fixed = not state.space.species[name].adapt_basis
        return (
            f"Likely cause: species {name} has outgrown its basis along {VELOCITIES[axis]}. "
            + f"Set species.{name}.adapt_basis = true, or widen its basis_scale. " * fixed
            + "`vmdg converge` finds the resolution that it needs."
        )
    if doubts:
        return f"Likely cause: {doubts[0]} `vmdg converge` finds the resolution that it needs."
    return (
        "The likely cause is a step that is too long, or an operator or a source that grows "
        "without bound. Try a shorter time.step or a smaller time.tolerance."
    )
