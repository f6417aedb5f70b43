"""What an engine evaluates: the terms of one block, added up."""

from collections.abc import Callable
from typing import TypeAlias

import attrs

from vmdg.backends.backend import Array, Host
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import Block, PhaseSpace
from vmdg.framework.discretisation.state import State

Field: TypeAlias = Callable[[float, State], Array]
"""DG coefficients [cells..., basis, components] as a function of the time and the state. It is
called once per evaluation, however many terms name it."""


@attrs.define(eq=False)
class BlockTerms:
    """The terms that change one block, with like terms added up and zero ones left out."""

    linear: ModeMatrix
    fluxes: dict[int, tuple[ModeMatrix, ModeMatrix]] = attrs.Factory(dict)
    products: dict[tuple[Field, int], ModeMatrix] = attrs.Factory(dict)
    couplings: dict[tuple[str, int], Host] = attrs.Factory(dict)
    """For each (block, flat mode) that is read, its weight in every mode of this block."""

    def among_kept(self, space: PhaseSpace, block: Block) -> "BlockTerms":
        """With couplings among the modes as they are stored. Matrices stay over the box."""
        couplings = {}
        for (source, mode), weights in self.couplings.items():
            simplex = space.blocks[source].simplex
            if (place := int(simplex.places[mode]) if simplex else mode) >= 0:
                couplings[source, place] = weights[block.kept] if block.simplex else weights
        return BlockTerms(self.linear, self.fluxes, self.products, couplings)

    def couple(self, source: str, mode: int, weights: Host) -> None:
        self.couplings[source, mode] = self.couplings.get((source, mode), 0.0) + weights
