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
        by_quantity = lost.reshape(len(rows), 2, -1)[..., space.blocks[name].kept].swapaxes(0, 1)
        self._pieces = [
            (
                span,
                transposed(
                    space.backend, space.mesh.volume * by_quantity[..., span].reshape(2, -1)
                ),
            )
            for span in _ends(by_quantity.any(axis=(0, 1)))
        ]
        self._fractions = space.xp.astype(space.fractions, space.backend.dtype)[:, None]

    def __call__(self, state: State, fields: Mapping[Field, Array]) -> Any:
        """This rank's loss of particles and of energy per time."""
        xp, count, cells = state.space.xp, len(self._products), self._fractions.shape[0]
        forces = xp.stack([fields[field][..., k] for field, k in self._products])
        forces = xp.reshape(xp.reshape(forces, (count, cells, -1)) * self._fractions, (count, -1))
        f, lost = xp.reshape(state.stored(self._name), (forces.shape[1], -1)), np.zeros(2)
        for span, weights in self._pieces:
            # Summing over the mesh first reads f once, whatever the count of products.
            pushed = xp.reshape(forces @ f[:, span], (-1,))
            lost = lost + state.space.backend.to_host(pushed @ weights)
        return lost


def _ends(counts: Host) -> list[slice]:
    """All the modes, less the longest stretch of them that never `counts`, if that is worth it."""
    places = np.r_[-1, np.flatnonzero(counts), len(counts)]
    gap = int(np.diff(places).argmax())
    before, after = places[gap] + 1, places[gap + 1]
    spans = [slice(0, int(before)), slice(int(after), len(counts))]
    return (
        [s for s in spans if s.start < s.stop]
        if after - before > len(counts) / 2
        else [slice(None)]
    )


def conserved_weights(space: PhaseSpace, name: str, basis: VelocityBasis) -> Host:
    """[2, flat mode]: those of the particles and of the kinetic energy."""
    energy = space.species[name].mass / 2 * sum(basis.moment(a, a) for a in range(3))
    return np.stack([basis.moment().ravel(), np.ravel(energy)])
