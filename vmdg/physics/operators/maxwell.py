"""Maxwell's equations."""

import functools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from vmdg.errors import choice
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.mesh import CYCLIC
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.terms import Flux, Linear


def _flux_name(name: str) -> str:
    return choice("fields.flux", name, ("central", "upwind"))


@attrs.frozen
class MaxwellFlux:
    """dE/dt = curl B and dB/dt = -curl E. The "central" flux conserves energy; "upwind" damps
    the jumps between cells."""

    flux: str = attrs.field(default="central", converter=_flux_name)

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[Flux]:
        return iter(_curl_terms(self.flux == "upwind"))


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
        space, squared = state.space, 0.0
        for name in state.bases:
            species = space.species[name]
            squared += species.charge**2 / species.mass * state.density(name)[..., 0]
        return math.sqrt(float(space.xp.max(abs(squared)))) if state.bases else 0.0
