"""Doubts about particles that a wave has trapped. docs/method.md has the reasoning."""

import math
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping

import numpy as np

from vmdg.errors import Doubt
from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.steering.resolution import (
    MANY_MODES,
    line_along,
    more_modes,
    negative_share,
    stirred_share,
)
from vmdg.framework.steering.survey import Survey, is_electrostatic, longest_wave

_TRAPPED = 0.1
"""The perturbation's power beyond the fluid modes, over the density squared, in a vortex."""
_BUNCHED = 0.03
_HARMLESS_NEGATIVE, _RIPPLED = 0.003, 0.5
"""The share of negative f beyond the first, integrated over plasma periods / 2 pi, that feeds a
false wave."""
LINEAR_BOUNCE = 1.5
"""The bounce phase up to which Landau damping goes on as if nothing were trapped."""
_REACHED = 3.6
"""In widths: a wave that traps only particles faster than this has next to none."""
_WINDING, _WORN = 3.0, 0.04
"""The bounce phase, for each resolved speed across a vortex, by which its spiral is too fine; and
the share of the waves' energy that the damping may take from then on."""
_TAPERED_WINDING = 1.3
"""In a tapered basis the tail, where most waves resonate, lies nearer the damped modes."""
_MIXED, _VORTEX = 1.9, 0.05
"""The bounce phase that a vortex is followed for, over the fourth root of its points in phase
space; and the perturbation's share of the spectrum from which there is one."""


def too_few_modes(
    state: State, name: str, axis: int, look: Survey, line: list[float]
) -> Iterator[Doubt]:
    """`line` is the perturbation's spectrum along the axis."""
    motion, density = look.motions[name], look.variations[name].mean[0]
    trapped = motion.forcing[axis] > motion.streaming[axis] > 0 and len(line) < MANY_MODES
    # A cold plasma that only sloshes also fills the high modes, but its density stays even.
    trapped &= math.sqrt(look.variations[name].ripple[0]) > _BUNCHED * abs(density)
    if trapped and sum(line[max(len(line) // 2, 3) :]) > _TRAPPED * density * density:
        yield Doubt(
            f"species {name} is trapped by the wave, and {len(line)} modes along "
            f"{VELOCITIES[axis]} are too few to show that. To cure it, "
            f"{more_modes(state, name, axis)}.",
            f"species.{name}.modes",
        )


class Winding:
    """A vortex winds f finer than any modes. The ripples that this leaves feed plasma waves that
    are not there, and the damping wears the vortex away. Species of one charge and mass are judged
    together, as the parts of one f."""

    def __init__(self, initial: State) -> None:
        alike = defaultdict(list)
        for name in initial.bases:
            alike[initial.space.species[name].charge, initial.space.species[name].mass].append(name)
        self._first_negative = {
            (tuple(names), axis): negative_share(initial, names, axis)
            for (charge, _), names in alike.items()
            for axis in range(initial.space.mesh.dimensions if charge else 0)
        }

    def doubts(
        self,
        state: State,
        look: Survey,
        elapsed: float,
        sums: dict[str, float],
        waves: float,
        settled: Container[str],
    ) -> Iterator[Doubt]:
        """`sums` hold what each species has absorbed, and what is added up here. `waves` is their
        free energy, and `settled` the keys that are doubted for good. All ranks must call."""
        for (names, axis), first in self._first_negative.items():
            if f"species.{names[0]}.modes" in settled:
                continue
            negative = _rippled(state, names, axis, look, elapsed, sums, first)
            worn = sum(_worn(state, name, axis, look, elapsed, sums) for name in names)
            if negative or worn > _WORN * waves:
                detail = f": {negative:.1%} of f is negative" if negative else ""
                yield _wound(state, names, axis, f"modes hold{detail}", "10%")
            elif any(_has_mixed(state, name, axis, look, sums) for name in names):
                finer = f"; and set mesh.cells = {[2 * n for n in state.space.mesh.cells]}"
                yield _wound(state, names, axis, "modes and the cells hold", "5%", finer)


def _wound(
    state: State, names: tuple[str, ...], axis: int, what: str, error: str, further: str = ""
) -> Doubt:
    return Doubt(
        f"the waves have wound {' and '.join(names)} into finer detail along {VELOCITIES[axis]} "
        f"than the {what}. Later field energies may be off by {error} or more. To see by how much, "
        f"{more_modes(state, names[0], axis)}"
        + "".join(f", and likewise for {name}" for name in names[1:])
        + f"{further}.",
        f"species.{names[0]}.modes",
    )


def _has_mixed(state: State, name: str, axis: int, look: Survey, sums: dict[str, float]) -> bool:
    """A tapered basis keeps a vortex's energy, and f nearly positive. But the clumps that circle in
    it still come to depend on detail that is lost."""
    mesh, basis = state.space.mesh, state.bases[name]
    k = max(look.wavenumbers[FIELDS][axis], longest_wave(mesh)[axis])
    points = (mesh.degree + 1) * mesh.cells[axis] * longest_wave(mesh)[axis] / k
    late = trapped_for(name, axis, sums) > _MIXED * (basis.modes[axis] * points) ** 0.25
    return bool(basis.taper[axis]) and late and stirred_share(state, name) > _VORTEX


def trapped_for(name: str, axis: int, sums: Mapping[str, float]) -> float:
    """The bounce phase so far, if an electrostatic wave is slow enough to trap this species."""
    return sums.get(f"{name}/{axis}/trapped", 0.0)


def _rippled(
    state: State,
    names: tuple[str, ...],
    axis: int,
    look: Survey,
    elapsed: float,
    sums: dict[str, float],
    first: float,
) -> float:
    """The share of f that is negative, once it has been so for too long."""
    motions, kind = [look.motions[n] for n in names], state.space.species[names[0]]
    if not any(10 * own.forcing[axis] > own.streaming[axis] > 0 for own in motions):
        return 0.0
    share, place = negative_share(state, names, axis), f"{names[0]}/{axis}/negative"
    density = sum(abs(look.variations[name].mean[0]) for name in names)
    phase = abs(kind.charge) * math.sqrt(density / kind.mass) * elapsed
    sums[place] = sums.get(place, 0.0) + max(share - first - _HARMLESS_NEGATIVE, 0) * phase
    return share if sums[place] > _RIPPLED else 0.0


def _worn(
    state: State, name: str, axis: int, look: Survey, elapsed: float, sums: dict[str, float]
) -> float:
    """What the damping has taken since the modes lost the spiral of the trapped particles."""
    space, basis, kind = state.space, state.bases[name], state.space.species[name]
    fields, place = look.variations[FIELDS], f"{name}/{axis}"
    streams = space.mesh.periodic[axis] and look.motions[name].streaming[axis]
    if not (streams and is_electrostatic(fields, axis)):
        return 0.0
    amplitude = math.sqrt(2 * fields.ripple[axis])
    acceleration = abs(kind.charge) / kind.mass / space.wpe_over_wce * amplitude
    k = max(look.wavenumbers[FIELDS][axis], longest_wave(space.mesh)[axis])
    bounce = sums.get(f"{place}/bounce", 0.0) + math.sqrt(k * acceleration) * elapsed
    # What the damping takes now has been on its way up the spectrum for a while.
    arrived = -math.expm1(-2 * elapsed * streams / basis.modes[axis])
    earlier = (1 - arrived) * sums.get(f"{place}/earlier", 0.0) + arrived * bounce
    sums[f"{place}/bounce"], sums[f"{place}/earlier"] = bounce, earlier
    # The damping leaves about two thirds of the modes alone.
    kept = 2 * basis.modes[axis] / 3
    finest = math.pi * basis.scale[axis] / math.sqrt(2 * kept * (1 + basis.taper[axis]))
    # True Landau damping ends within some two radians more.
    trapping = 2 * math.sqrt(acceleration / k)
    winding = _TAPERED_WINDING if basis.taper[axis] else _WINDING
    past = min(earlier - LINEAR_BOUNCE, bounce - winding * trapping / finest) / 2
    speed = _phase_speed(state, name, axis, look, sums) * basis.scale[axis]
    if speed <= _REACHED * basis.width(axis) + trapping:
        sums[f"{place}/trapped"] = bounce
    else:
        past = 0.0
    taken = sums[place] - sums.get(f"{place}/seen", sums[place])
    # The energies go by the temperature of the scale, and a tapered basis holds a hotter plasma.
    taken *= (basis.width(axis) / basis.scale[axis]) ** 2
    worn = sums.get(f"{place}/worn", 0.0) + min(max(past, 0), 1) * taken
    sums[f"{place}/seen"], sums[f"{place}/worn"] = sums[place], worn
    return worn


def _phase_speed(state: State, name: str, axis: int, look: Survey, sums: dict[str, float]) -> float:
    """The waves' flux over their density, from the shift and in scales. Each is the largest so
    far, since they take turns in a standing wave."""
    ripple = np.reshape(look.variations[name].ripple, [min(n, 3) for n in state.bases[name].modes])
    keys = f"{name}/{axis}/density", f"{name}/{axis}/flux"
    for key, square in zip(keys, line_along(ripple, axis).tolist(), strict=False):
        sums[key] = max(sums.get(key, 0.0), square)
    return math.sqrt(sums[keys[1]] / (2 * sums[keys[0]] or math.inf))
