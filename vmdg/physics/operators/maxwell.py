"""Maxwell's equations."""

import functools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from vmdg.backends.backend import Array
from vmdg.errors import Doubt, InputError, choice
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.mesh import AXES, CYCLIC, Mesh
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.terms import Flux, Linear
from vmdg.physics.diagnostics.traps import speed_doubts


def _flux_name(name: str) -> str:
    return choice("fields.flux", name, ("central", "upwind"))


@attrs.frozen
class MaxwellFlux:
    """dE/dt = curl B and dB/dt = -curl E. The "central" flux conserves energy; "upwind" damps
    the jumps between cells."""

    flux: str = attrs.field(default="central", converter=_flux_name)

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[Flux]:
        require_no_potentials(space.mesh)
        return iter(_curl_terms(self.flux == "upwind"))

    def doubts(self, time: float, state: State, duration: float) -> Iterator[Doubt]:
        return speed_doubts(state)


def require_no_potentials(mesh: Mesh) -> None:
    for axis, sides in zip(AXES, mesh.boundaries, strict=False):
        if any(getattr(side, "potential", None) is not None for side in sides or ()):
            raise InputError(
                f'boundaries.{axis}: a potential needs fields.model = "electrostatic".'
            )


@functools.cache
def _curl_terms(upwind: bool) -> tuple[Flux, ...]:
    """Built once: engines keep their tables for matrices that they have seen before."""
    terms = []
    for a, b, c in CYCLIC:
        curl = np.zeros((6, 6))
        curl[b, 3 + c], curl[c, 3 + b] = 1, -1
        matrix = ModeMatrix.along([6], 0, curl + curl.T)
        terms.append(Flux(FIELDS, a, matrix, abs(matrix) if upwind else None))
    return tuple(terms)


@attrs.frozen
class PlasmaCurrent:
    """dE/dt = -(w_pe/w_ce) J, with J = sum_s q integral v f dv."""

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[Linear]:
        for name, basis in bases.items():
            matrix = np.zeros((6, *basis.modes))
            for axis in range(3):
                matrix[axis] = -space.wpe_over_wce * space.species[name].charge * basis.moment(axis)
            yield Linear(FIELDS, matrix, source=name)

    def fastest_rate(self, time: float, state: State) -> float:
        """The plasma frequency where the plasma is densest."""
        squared = abs(squared_plasma_frequency(state))
        return math.sqrt(float(state.space.xp.max(squared))) if state.bases else 0.0


def squared_plasma_frequency(state: State) -> Array:
    """In each cell."""
    kinds = [state.space.species[name] for name in state.bases]
    return sum(own.charge**2 / own.mass * state.density(own.name)[..., 0] for own in kinds)
