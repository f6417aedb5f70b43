"""What the products push over the ends of a grid in velocity."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.libraries import HOST
from vmdg.framework.discretisation.axis import transformed, transposed
from vmdg.framework.discretisation.basis import VelocityBasis
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import BlockTerms, Field


class RangeEnds:
    """Away from the ends, what a product adds to the particles and to the energy is a parabola in
    velocity times f. Whatever falls short of that parabola at the ends is lost."""

    def __init__(
        self, space: PhaseSpace, name: str, basis: VelocityBasis, terms: BlockTerms
    ) -> None:
        self._name, self._products = name, list(terms.products)
        weights = conserved_weights(space, name, basis)
        rows = np.array([matrix.from_the_left(weights) for matrix in terms.products.values()])
        continued = [basis.grids[a].continuation() if a in basis.grids else None for a in range(3)]
        shaped = rows.reshape(-1, *basis.modes)
        lost = transformed(HOST, shaped, continued) - shaped
        self._weights = transposed(
            space.backend, lost.reshape(len(lost), -1)[:, space.blocks[name].kept]
        )

    def __call__(self, state: State, fields: Mapping[Field, Array]) -> Any:
        """This rank's loss of particles and of energy per time."""
        space, xp = state.space, state.space.xp
        moments = xp.reshape(state.stored(self._name), (-1, self._weights.shape[0])) @ self._weights
        forces = xp.stack([fields[field][..., k] for field, k in self._products], axis=-1)
        lost = xp.reshape(moments, (*forces.shape, 2)) * forces[..., None]
        means = xp.sum(xp.reshape(space.local_mean(lost), (-1, 2)), axis=0)
        return space.backend.to_host(means) * space.mesh.volume


def conserved_weights(space: PhaseSpace, name: str, basis: VelocityBasis) -> Host:
    """[2, flat mode]: those of the particles and of the kinetic energy."""
    energy = space.species[name].mass / 2 * sum(basis.moment(a, a) for a in range(3))
    return np.stack([basis.moment().ravel(), np.ravel(energy)])
