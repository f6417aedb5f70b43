"""One block's share of the right-hand side: its engine, halos and boundaries."""

import copy
from collections.abc import Callable

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.decomposition.boxes import whole, with_span
from vmdg.framework.discretisation.axis import transformed
from vmdg.framework.discretisation.basis import VelocityBasis, changes
from vmdg.framework.discretisation.boundary import Face, Outside, incoming_only, is_image
from vmdg.framework.discretisation.halo import Halo
from vmdg.framework.discretisation.space import Block, PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.array import ArrayEngine
from vmdg.framework.engines.block_terms import BlockTerms
from vmdg.framework.engines.engine import Engine


def closed_traces(space: PhaseSpace, values: Array) -> dict[tuple[int, int], Array]:
    """Of [cells..., basis, ...] on each closed side of this rank, by axis and side."""
    values, traces = space.xp.reshape(values, (*space.cells, space.mesh.basis.size, -1)), {}
    for axis, cells in enumerate(space.cells):
        for side in space.decomposition.closed_sides(axis):
            layer = side * (cells - 1)
            outermost = values[(*with_span(whole(space.cells), axis, layer, layer + 1), ...)]
            traces[axis, side] = (
                space.backend.asarray(space.mesh.basis.trace(axis, side)) @ outermost
            )
    return traces


class BlockSystem:
    def __init__(
        self, initial: State, block: Block, engine: Callable[[PhaseSpace, Block], Engine]
    ) -> None:
        self._space = space = initial.space
        self.block, self.engine = block, engine(space, block)
        self.halos: dict[int, Halo] = {}
        self._initial_block, self._initial_basis = block, initial.bases.get(block.name)
        self._initial_traces = closed_traces(space, initial.stored(block.name))
        self._densities = {
            name: closed_traces(space, initial.density(name))
            for name in initial.bases
            if block.name == FIELDS and self._initial_traces
        }

    def moved_to(
        self, space: PhaseSpace, engine: Callable[[PhaseSpace, Block], Engine]
    ) -> "BlockSystem":
        """With other counts, and the same initial state beyond its open sides."""
        twin, block = copy.copy(self), space.blocks[self.block.name]
        twin._space, twin.block, twin.engine, twin.halos = space, block, engine(space, block), {}
        return twin

    def differentiable_twin(self) -> "BlockSystem":
        twin = copy.copy(self)
        twin.engine, twin.halos = ArrayEngine(self._space, self.block, whole_mesh=True), {}
        return twin

    def load(self, terms: BlockTerms, basis: VelocityBasis | None) -> bool:
        """Returns whether the stages that were recorded so far still serve."""
        space, self.terms = self._space, terms
        self.halos = {
            axis: self.halos.get(axis) or Halo(space, axis, self.block.mode_count)
            for axis in terms.fluxes
        }
        still_bound = self.engine.load(terms.among_kept(space, self.block), self.halos)
        self.boundaries = [
            (halo, side, self._outside(terms, basis, axis, side))
            for axis, halo in self.halos.items()
            for side in halo.closed
        ]
        return still_bound

    def _outside(
        self, terms: BlockTerms, basis: VelocityBasis | None, axis: int, side: int
    ) -> Outside:
        space, initial = self._space, self._initial_traces[axis, side]
        if basis and self._initial_basis and basis != self._initial_basis:
            first, backend = self._initial_block, space.backend
            shaped = space.xp.reshape(initial, (-1, *first.shape[len(space.cells) + 1 :]))
            matrices = changes(self._initial_basis, basis)
            shaped = transformed(backend, first.boxed(backend, shaped), matrices)
            shaped = self.block.packed(backend, shaped)
            initial = space.xp.reshape(shaped, (*initial.shape[:-1], -1))
        sides = space.mesh.boundaries[axis]
        assert sides is not None
        densities = {
            name: space.backend.to_host(own[axis, side])[..., 0, :]
            for name, own in self._densities.items()
        }
        face = Face(space, self.block.name, axis, side, basis, initial, densities)
        outside, (matrix, dissipation) = sides[side].outside(face), terms.fluxes[axis]
        if is_image(sides[side], self.block.name) or dissipation:
            return outside
        return incoming_only(outside, face, matrix)

    def images(self, modes: Host) -> dict[tuple[str, int, int], Host]:
        """On each boundary, how the outer trace of these flat modes follows the inner one."""
        backend, found = self._space.backend, {}
        for halo, side, outside in self.boundaries:
            units = np.zeros((len(modes) + 1, *halo.inner[side].shape))
            units[np.arange(len(modes)), ..., modes] = 1
            outer = [backend.to_host(outside(0.0, backend.asarray(unit))) for unit in units]
            *images, constant = (own.reshape(-1, self.block.mode_count)[0, modes] for own in outer)
            found[self.block.name, halo.axis, side] = (np.array(images) - constant).T
        return found

    @property
    def exchanges(self) -> list[Halo]:
        """The halos that other ranks fill."""
        return [halo for halo in self.halos.values() if halo.travels]
