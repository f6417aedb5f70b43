"""Whether the cells are fine enough for a run's waves."""

import math
from collections.abc import Iterator, Mapping, Sequence

from vmdg.backends.backend import Array
from vmdg.framework.discretisation.mesh import AXES, Mesh, width_ranges
from vmdg.framework.discretisation.sizes import Variation, variations
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.steering.finding import TOLERANCE, Finding
from vmdg.framework.steering.survey import Survey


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
    # A growth rate is a small part of a frequency, so it is some eight times as sensitive.
    constant = 8 * (math.factorial(p) / math.factorial(2 * p + 1)) ** 2 / 2
    for axis, cells in enumerate(mesh.cells):
        k = sum(look.wavenumbers[name][axis] * energy for name, energy in energies.items())
        phase = k / (sum(energies.values()) or 1.0) * widths[axis]
        now = constant * phase ** (2 * p + 1) * sum(energies.values())
        decayed = sum(energies.values()) < 0.1 * peak
        lost[AXES[axis]] = max(lost.get(AXES[axis], 0.0) * decayed, now)
        error = lost[AXES[axis]] / peak
        if error > TOLERANCE / 2 and (p or cells > 1):
            finer = [count * (1 + (a == axis)) for a, count in enumerate(mesh.cells)]
            key, value = ("mesh.cells", finer) if p > 1 else ("mesh.degree", 2)
            yield Finding(
                error / TOLERANCE,
                key,
                f"the cells, of degree {p}, are too wide along {AXES[axis]} for this run's waves. "
                f"To cure it, set {key} = {value}"
                + ", or add edges where they are widest" * _is_graded(mesh, axis)
                + ".",
            )
