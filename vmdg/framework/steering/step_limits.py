"""The automatic step: stable, and accurate for the waves that the state holds."""

import math
from collections.abc import Mapping

import numpy as np

from vmdg.backends.backend import Array
from vmdg.framework.discretisation.sizes import FieldSize
from vmdg.framework.discretisation.species import FIELD_NAMES, FIELDS
from vmdg.framework.engines.block_terms import Field
from vmdg.framework.equations.damping import Damping
from vmdg.framework.equations.spectrum import StepLimit
from vmdg.framework.equations.stability import Stability
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.survey import Survey
from vmdg.integrators.relaxation import standing_phase
from vmdg.integrators.runge_kutta import RungeKutta

_SLOW_PHASE = 0.15
"""The most that the slow motions of an additive method may turn in a step."""


def stable_limit(
    stability: Stability,
    sizes: Mapping[Field, FieldSize],
    frequencies: list[tuple[str, float]],
    method: RungeKutta,
    damping: Mapping[str, Damping],
    light: bool,
    wanted: float = math.inf,
) -> StepLimit:
    """The tightest of `Stability.limits`, less a margin."""
    return min(stability.limits(sizes, frequencies, method, damping, light, True, wanted).values())


def accurate_limit(
    model: Equations, look: Survey, method: RungeKutta, light: bool, share: float
) -> StepLimit:
    """`share` of what keeps the fastest wave for 30 periods."""
    if method.is_additive:
        step, cause = _slow_limit(model, look)
        return StepLimit(share * step, cause)
    frequencies, phase = wave_frequencies(model, look, light), method.tableau.accurate_phase
    if may_stand(method, look, light):
        wave = frequencies.get("plasma oscillations") or frequencies["streaming"]
        frequencies["conserve_energy"] = wave * phase / standing_phase(method.tableau)
    fastest = max(frequencies, key=frequencies.__getitem__)
    if not frequencies[fastest]:
        return StepLimit(math.inf, "nothing")
    return StepLimit(share * phase / frequencies[fastest], f"accuracy for {fastest}")


def wave_frequencies(model: Equations, look: Survey, light: bool) -> dict[str, float]:
    """No wave is faster than the plasma frequency with light or the flow, raised by gyration."""
    plasma = sum(rate for label, rate in look.carried if label not in model.stability.damping)
    gyration = max((motion.gyration for motion in look.motions.values()), default=0.0)
    flow = plasma + max((motion.doppler for motion in look.motions.values()), default=0.0)
    free = 0.0
    if light:
        fluxes = model.terms[FIELDS].fluxes.items()
        free = math.hypot(*(look.wavenumbers[FIELDS][a] * pair[0].radius for a, pair in fluxes))
    return {
        "plasma oscillations" if 2 * plasma > flow else "streaming": _turned(flow, gyration),
        "light waves": _turned(math.hypot(plasma, free), gyration),
        "gyration": 2 * gyration,
        # A push has no period. Its errors add up over the whole distance that f is moved.
        "a uniform acceleration": 2 * max((m.push for m in look.motions.values()), default=0.0),
    }


def may_stand(method: RungeKutta, look: Survey, light: bool) -> bool:
    """Whether relaxation may meet a standing electrostatic wave."""
    fields = look.variations[FIELDS]
    electrostatic = not light or sum(fields.ripple[: len(fields.slopes)]) > sum(fields.ripple) / 2
    return method.conserve_energy and electrostatic


def _turned(frequency: float, gyration: float) -> float:
    """What B can raise a wave's frequency to: that of the right-handed wave along it."""
    return gyration / 2 + math.hypot(frequency, gyration / 2)


def _slow_limit(model: Equations, look: Survey) -> StepLimit:
    """An additive method follows the flows, and the gyration of the heaviest species."""
    motions = look.motions.values()
    turns = [motion.gyration for motion in motions if motion.gyration]
    others = model.stability.explicit(look.frequencies)
    frequencies = {
        "streaming": max((motion.doppler for motion in motions), default=0.0),
        "gyration": min(turns, default=0.0),
        **{label: rate for label, rate in others if label not in model.stability.damping},
    }
    if model.stability.turned and turns:
        # Their gyration no longer limits the step, but the waves that it carries must.
        k = math.hypot(*look.wavenumbers[FIELDS])
        plasma = sum(rate for _, rate in look.frequencies) - sum(rate for _, rate in others)
        frequencies["whistlers"] = max(turns) * k**2 / (k**2 + plasma**2 or 1.0)
    if not (total := sum(frequencies.values())):
        return StepLimit(math.inf, "nothing")
    return StepLimit(
        _SLOW_PHASE / total, f"accuracy for {max(frequencies, key=frequencies.__getitem__)}"
    )


class LightWatch:
    """Whether the field components that fluxes carry are anything but exactly zero. While they are
    zero there is no light, and its speed need not limit the step."""

    def __init__(self, model: Equations) -> None:
        self._space, carried = model.space, np.zeros(len(FIELD_NAMES))
        for pair in model.terms[FIELDS].fluxes.values():
            carried += sum(np.abs(matrix.dense()).sum(axis=0) for matrix in pair)
        self.components: list[int] = np.flatnonzero(carried).tolist()
        self._carried = model.space.backend.asarray(carried > 0)

    def __call__(self, fields: Array) -> bool:
        """`fields` are coefficients, or their rates. All ranks must call."""
        xp = self._space.xp
        seen = xp.count_nonzero(xp.reshape(fields, (-1, len(FIELD_NAMES))) * self._carried)
        return self._space.decomposition.any(bool(seen))
