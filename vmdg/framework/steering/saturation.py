"""How far off a transverse wave is, once it has trapped the particles that drive it.

The damping scatters them out of the wave, as collisions would, and the wave then stays too strong.
The estimate is a fit to Weibel and whistler runs: see docs/method.md.
"""

import math
from collections.abc import Iterator

from vmdg.errors import Doubt
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.steering.absorption import absorbed_by
from vmdg.framework.steering.finding import Span, mean_between
from vmdg.framework.steering.resolution import more_modes
from vmdg.framework.steering.survey import Survey, is_electrostatic, longest_wave
from vmdg.framework.steering.trapping import LINEAR_BOUNCE

_TRAPPED, _SATURATED = 5.0, 7.0
"""The bounce phases at which the error sets in, and at which trapping ends the growth."""
_RESONANT = 0.04
"""The share of the waves' energy that a species must have absorbed since `LINEAR_BOUNCE`."""
_MIXED = 0.1
"""The share of the strongest forcing from which the wave acts on an axis."""
_LOPSIDED = 4
"""An axis gains nothing from more than this many times the modes of another."""
_FIT, _PER_GROWTH, _PER_MODES, _PER_DEPTH = 4.8, 1.3, -0.6, -1.4
_DOUBTED = 0.12


def saturation_doubts(
    state: State, name: str, look: Survey, span: Span, sums: dict[str, float]
) -> Iterator[Doubt]:
    """`sums` hold what the species has absorbed, and what is added up here."""
    if not (growth := _growth_since_trapping(state, name, look, span, sums)):
        return
    forcing, modes = look.motions[name].forcing, state.bases[name].modes
    mixed = [axis for axis in range(3) if forcing[axis] > _MIXED * max(forcing)]
    fewest = min(modes[axis] for axis in mixed)
    count = math.prod(min(modes[axis], _LOPSIDED * fewest) for axis in mixed)
    error = _FIT * growth**_PER_GROWTH * count**_PER_MODES * sums[f"{name}/depth"] ** _PER_DEPTH
    if len(mixed) > 1 and error > _DOUBTED:
        yield Doubt(
            f"a transverse wave has trapped species {name}, and so few modes make it saturate too "
            "high. Later field energies may be off by 10% or more. To see by how much, "
            f"{more_modes(state, name, *(axis for axis in mixed if modes[axis] < 2 * fewest))}.",
            f"species.{name}.modes",
        )


def _growth_since_trapping(
    state: State, name: str, look: Survey, span: Span, sums: dict[str, float]
) -> float:
    """The waves' peak energy, over that when they saturated, or 1 before. Zero until they have
    trapped this species."""
    frequency, depth = _troughs(state, name, look)
    if not frequency:
        return 0.0
    sums[f"{name}/depth"] = max(sums.get(f"{name}/depth", 0.0), depth)
    turned = span.elapsed * mean_between(sums.get(f"{name}/bouncing", frequency), frequency)
    before, waves = sums.get(f"{name}/bounce", 0.0), span.strongest
    sums[f"{name}/bouncing"], sums[f"{name}/bounce"] = frequency, before + turned
    absorbed = absorbed_by(name, sums)
    if before + turned < LINEAR_BOUNCE:
        sums[f"{name}/linear"] = absorbed
    # It follows the waves for the part of this span that came before saturation.
    part = min(max(_SATURATED - before, 0) / (turned or 1.0), 1)
    earlier = sums.get(f"{name}/saturated", waves)
    saturated = sums[f"{name}/saturated"] = earlier * (waves / earlier) ** part
    resonant = absorbed - sums.get(f"{name}/linear", 0.0) > _RESONANT * waves
    return waves / saturated if resonant and before + turned > _TRAPPED else 0.0


def _troughs(state: State, name: str, look: Survey) -> tuple[float, float]:
    """The bounce frequency in them, and their depth: the forcing over the streaming. A shallow
    trough traps a narrow band of speeds, which takes more modes to show. Both are zero where
    gyration or a boundary takes the particles out."""
    mesh, motion, basis = state.space.mesh, look.motions[name], state.bases[name]
    axes = [a for a in range(mesh.dimensions) if motion.streaming[a] and a not in motion.across]
    if not all(mesh.periodic) or any(is_electrostatic(look.variations[FIELDS], a) for a in axes):
        return 0.0, 0.0
    wavenumbers = list(map(max, look.wavenumbers[FIELDS], longest_wave(mesh)))

    def along(a: int) -> tuple[float, float]:
        acceleration = motion.forcing[a] * basis.scale[a] / math.sqrt(2 * basis.modes[a] - 2)
        return math.sqrt(wavenumbers[a] * acceleration), motion.forcing[a] / motion.streaming[a]

    return max(map(along, axes), default=(0.0, 0.0))
