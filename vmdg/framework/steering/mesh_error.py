"""Whether the cells are fine enough for a run's waves."""

import math
from collections.abc import Iterator, Mapping, Sequence

from vmdg.backends.backend import Array
from vmdg.framework.discretisation.mesh import AXES, Mesh, width_ranges
from vmdg.framework.discretisation.sizes import Variation, variations
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.finding import TOLERANCE, Finding, Span
from vmdg.framework.steering.survey import Survey, closed_axes

_SENSITIVITY = 8
"""A growth rate is a small part of a frequency, and so this much more sensitive."""
_FADING = 1.4
"""Energy fades twice as fast as amplitude, and the mean particle is slower than sound."""
_WORN = 0.04
"""The estimated loss that is doubted. A slow wave's true one is up to five times less."""


def _is_graded(mesh: Mesh, axis: int) -> bool:
    narrowest, widest = width_ranges(mesh)[axis]
    return widest > 1.1 * narrowest


def felt_widths(
    space: PhaseSpace,
    changes: Mapping[str, Array],
    varied: Mapping[str, Variation],
    weights: Mapping[str, float],
) -> list[float]:
    """Along each axis, of the cells in which the `changes` have their slopes. `varied` are their
    variations."""

    def slopes(found: Mapping[str, Variation], axis: int) -> float:
        return sum(weights[name] * sum(own.slopes[axis]) for name, own in found.items())

    widths = []
    for axis, (narrowest, _) in enumerate(width_ranges(space.mesh)):
        widths.append(narrowest)
        if _is_graded(space.mesh, axis) and (total := slopes(varied, axis)):
            own = space.backend.asarray(space.along(axis, space.widths(axis), 2))
            per_cell = variations(space, {name: own * c for name, c in changes.items()})
            widths[-1] = math.sqrt(slopes(per_cell, axis) / total)
    return widths


def mesh_findings(
    state: State,
    look: Survey,
    widths: Sequence[float],
    energies: Mapping[str, float],
    peak: float,
    lost: dict[str, float],
) -> Iterator[Finding]:
    """The error of the upwind scheme for a wave of the perturbation's mean wavenumber. The
    worst so far is kept in `lost`, since a wave that has decayed was no less wrong."""
    mesh, p = state.space.mesh, state.space.mesh.degree
    for axis, cells in enumerate(mesh.cells):
        k = sum(look.wavenumbers[name][axis] * energy for name, energy in energies.items())
        phase = k / (sum(energies.values()) or 1.0) * widths[axis]
        now = _SENSITIVITY * _upwind_error(p, phase) * sum(energies.values())
        decayed = sum(energies.values()) < 0.1 * peak
        lost[AXES[axis]] = max(lost.get(AXES[axis], 0.0) * decayed, now)
        error = lost[AXES[axis]] / peak
        if error > TOLERANCE / 2 and (p or cells > 1):
            yield _too_wide(mesh, axis, error / TOLERANCE, "")


def mesh_wear(
    model: Equations,
    look: Survey,
    widths: Sequence[float],
    energies: Mapping[str, float],
    span: Span,
    lost: dict[str, float],
) -> Iterator[Finding]:
    """What the particles' upwind flux takes from a wave adds up, for as long as the wave stays."""
    mesh = model.space.mesh
    given = max(span.strongest, span.passed)
    for axis in closed_axes(mesh) if mesh.degree else ():
        place = f"{AXES[axis]}/worn"
        for name, rates in model.rates.items():
            k = look.wavenumbers[name][axis]
            fading = _FADING * _upwind_error(mesh.degree, k * widths[axis])
            loss = fading * k * rates.fluid_speed.get(axis, 0.0) * energies[name]
            lost[place] = lost.get(place, 0.0) + loss * span.elapsed
        if (share := lost.get(place, 0.0) / given) > _WORN / 2:
            detail = f", and have taken about {-math.expm1(-share):.0%} of their energy"
            yield _too_wide(mesh, axis, share / _WORN, detail)


def _upwind_error(degree: int, phase: float) -> float:
    """The rate at which the scheme damps a wave of this `phase` a cell, over its frequency."""
    constant = math.factorial(degree) / math.factorial(2 * degree + 1)
    return constant**2 / 2 * phase ** (2 * degree + 1)


def _too_wide(mesh: Mesh, axis: int, excess: float, detail: str) -> Finding:
    finer = [count * (1 + (a == axis)) for a, count in enumerate(mesh.cells)]
    key, value = ("mesh.cells", finer) if mesh.degree > 1 else ("mesh.degree", 2)
    return Finding(
        excess,
        key,
        f"the cells, of degree {mesh.degree}, are too wide along {AXES[axis]} for this run's "
        f"waves{detail}. To cure it, set {key} = {value}"
        + ", or add edges where they are widest" * _is_graded(mesh, axis)
        + ".",
    )
