"""Methods of many stages, which a run takes in place of rk4 where streaming makes them cheaper."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from vmdg.framework.equations.damping import Damping
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.step_choice import accurate_limit, stable_limit
from vmdg.framework.steering.survey import Survey
from vmdg.integrators.control import on_ladder
from vmdg.integrators.methods import DG84, DG124
from vmdg.integrators.runge_kutta import RungeKutta

LONG_METHODS = RungeKutta(DG84), RungeKutta(DG124)
_WORTH_IT = 2.25, 1.55
"""How much longer each one's step must be than that of the method before."""
_ACCURACY = 0.6
"""The share of its accurate step that one may take: saving work must not cost accuracy."""


class Gear(NamedTuple):
    method: RungeKutta
    step: float
    """The longest that it may take."""


def long_steps(
    model: Equations,
    look: Survey,
    damping: Mapping[str, Damping],
    light: bool,
    short: float,
    share: float,
) -> list[float]:
    """Of the `LONG_METHODS`, up to the first whose accuracy keeps it from paying beside the `short`
    step of rk4."""
    steps = [short]
    for method, worth in zip(LONG_METHODS, _WORTH_IT, strict=True):
        accurate = accurate_limit(model, look, method, light, _ACCURACY * share).step
        if accurate < 0.9 * worth * steps[-1]:
            break
        stable = stable_limit(
            model.stability, look.fields, look.frequencies, method, damping, light, accurate
        )
        steps.append(min(stable.step, accurate))
    return steps[1:]


def long_gears(short: float, steps: Sequence[float]) -> list[Gear]:
    """Those of the `long_steps` that pay."""
    gears = []
    for method, worth, step in zip(LONG_METHODS, _WORTH_IT, steps, strict=False):
        if not on_ladder(step) > worth * on_ladder(short):
            break
        gears.append(Gear(method, short := step))
    return gears


def gear_for(gears: Sequence[Gear], step: float) -> Gear:
    """The cheapest that may take this step, which an output time may have cut short."""
    for gear in gears:
        if step <= gear.step:
            break
    return gear
