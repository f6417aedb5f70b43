"""The stiff part of the equations: their terms among the fields and each species' current,
or all its modes if its gyration is stiff too."""

import itertools
import math

import attrs
import numpy as np
from scipy import sparse

from vmdg.backends.backend import Array, Host
from vmdg.framework.decomposition.boxes import even_spans
from vmdg.framework.discretisation.axis import transposed
from vmdg.framework.discretisation.basis import VelocityBasis, in_series
from vmdg.framework.discretisation.halo import Halo
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELD_NAMES, FIELDS, Species
from vmdg.framework.engines.block_terms import BlockTerms
from vmdg.framework.equations.assembly import Assembly, Background
from vmdg.framework.equations.terms import electromagnetic
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.stiff.solver import Solver


class LinearPart:
    """The `StiffPart` of a model, about a `reference`. Each rank holds the rows of its own cells.

    Currents are scaled to the units of E, so that a vector's norm is an energy.
    """

    def __init__(self, model: Equations, reference: Host) -> None:
        self._model, own = model, model.space
        ranks = own.decomposition
        species = [kind.in_series(model.bases[n].series.modes) for n, kind in own.species.items()]
        self._space = space = PhaseSpace(
            own.mesh, species, wpe_over_wce=own.wpe_over_wce, decomposition=lambda _: ranks
        )
        turned = model.stability.turned
        kept = {
            kind.name: own.blocks[kind.name].kept[1:] if kind.name in turned else _currents(kind)
            for kind in species
        }
        self._kept = kept = kept | {FIELDS: np.arange(len(FIELD_NAMES))}
        self._grids = {
            name: (transposed(own.backend, rows[stored].T), own.backend.asarray(shapes[:, stored]))
            for name, basis in model.bases.items()
            if basis.grids
            for stored, (rows, shapes) in [(own.blocks[name].kept, _fluid_maps(basis, kept[name]))]
        }
        self._pieces = [
            (name, run)
            for name, modes in kept.items()
            if name not in self._grids
            for run in _runs(np.searchsorted(own.blocks[name].kept, modes))
        ]
        assembly = Assembly(space, kept, model.boundary_images({FIELDS: kept[FIELDS]}))
        self._spans, self._scales = assembly.spans, np.ones(assembly.size)
        for kind in species:
            axes = np.argmax(np.unravel_index(kept[kind.name], kind.modes), axis=0)
            speeds = np.take(model.bases[kind.name].scale, axes)
            speed = np.tile(speeds, len(reference.reshape(-1, reference.shape[-1])))
            self._scales[self._spans[kind.name]] = (
                space.wpe_over_wce * math.sqrt(kind.mass / 2) * speed
            )
        terms, background = _about(model, reference)
        matrix = assembly.local(terms, background) + assembly.transport({FIELDS: terms[FIELDS]})
        self._matrix = sparse.csr_array(
            sparse.diags_array(self._scales) @ matrix @ sparse.diags_array(1 / self._scales)
        )
        self._crossings = [
            (Halo(space, axis, len(FIELD_NAMES)), assembly.crossings(FIELDS, axis, pair))
            for axis, pair in terms[FIELDS].fluxes.items()
            if ranks.grid[axis] > 1
        ]
        self._solver = Solver(self._matrix, self.apply, self._spans, space)

    def _rows(self, array: Array, name: str) -> Array:
        block = self._model.space.blocks[name]
        return self._model.space.xp.reshape(array[block.span], (-1, block.mode_count))

    def take(self, array: Array) -> Host:
        to_host, vector = self._model.space.backend.to_host, np.empty(len(self._scales))
        for name, (own, kept) in self._pieces:
            part = vector[self._spans[name]].reshape(-1, len(self._kept[name]))
            part[:, kept] = to_host(self._rows(array, name)[:, own])
        for name, (rows, _) in self._grids.items():
            vector[self._spans[name]] = to_host(self._rows(array, name) @ rows).ravel()
        return np.asarray(vector * self._scales)

    def add(self, array: Array, vector: Host) -> None:
        backend, vector = self._model.space.backend, vector / self._scales
        for name, (own, kept) in self._pieces:
            part = vector[self._spans[name]].reshape(-1, len(self._kept[name]))
            self._rows(array, name)[:, own] += backend.asarray(part[:, kept])
        for name, (_, shapes) in self._grids.items():
            values = self._rows(array, name)
            count, modes = values.shape
            change = backend.asarray(vector[self._spans[name]].reshape(count, -1))
            for span in even_spans(
                0, count, min(math.ceil(count * modes / backend.chunk_size), count)
            ):
                values[span, :] += change[span, :] @ shapes

    def apply(self, vector: Host) -> Host:
        fields = self._spans[FIELDS]
        for halo, sides in self._crossings:
            for inner, (trace, _) in zip(halo.inner, sides, strict=True):
                inner[...] = (trace @ vector[fields]).reshape(inner.shape)
            halo.start()
        rate = self._matrix @ vector
        for halo, sides in self._crossings:
            halo.finish()
            for side in {0, 1} - set(halo.closed):
                rate[fields] += sides[side][1] @ halo.outer[side].ravel()
        return np.asarray(rate)

    def solve(self, factor: float, vector: Host) -> Host:
        return self._solver(factor, vector) if factor else vector

    def fast_share(self, state: Array, step: float) -> float:
        """The share of the perturbation's energy in waves that this step does not resolve."""
        vector = self.take(state)
        slow = self.solve(step, self.solve(-step, vector))
        ripple, functions = vector.copy(), self._space.mesh.basis.size
        fields = ripple[self._spans[FIELDS]].reshape(*self._space.cells, functions, -1)
        fields[..., 0, 3:] -= self._space.mean(fields[..., 0, 3:])
        fast, total, whole = self._space.decomposition.sum(
            [np.sum((vector - slow) ** 2), ripple @ ripple, vector @ vector]
        )
        return float(fast / (total + 1e-24 * whole + 1e-300))


def _currents(species: Species) -> Host:
    """The flat modes that hold the current."""
    modes = species.modes
    return np.array([math.prod(modes[a + 1 :]) for a in range(3) if modes[a] > 1], int)


def _fluid_maps(basis: VelocityBasis, modes: Host) -> tuple[Host, Host]:
    """[stored, mode], which gives these modes of the basis's series, and [mode, stored], which
    changes one of them alone."""
    maps = [
        (grid.fluid_rows, grid.fluid_shapes.T) if (grid := basis.grids.get(a)) else (np.eye(n),) * 2
        for a, n in enumerate(basis.modes)
    ]
    places = np.unravel_index(modes, basis.series.modes)
    rows, shapes = (
        np.einsum("ka,kb,kc->kabc", *(own[side][at] for own, at in zip(maps, places, strict=True)))
        for side in (0, 1)
    )
    return rows.reshape(len(modes), -1).T, shapes.reshape(len(modes), -1)


def _runs(modes: Host) -> list[tuple[slice, slice]]:
    """Each run of consecutive modes, as a slice of a block's modes and one of these."""
    ends = [0, *(np.flatnonzero(np.diff(modes) != 1) + 1).tolist(), len(modes)]
    return [
        (slice(int(modes[first]), int(modes[stop - 1]) + 1), slice(first, stop))
        for first, stop in itertools.pairwise(ends)
        if stop > first
    ]


def _about(model: Equations, reference: Host) -> tuple[dict[str, BlockTerms], Background]:
    """The model's terms with only the products of its own fields, which hold the reference's B."""
    values = reference.reshape(-1, *reference.shape[-2:])
    fields = np.concatenate([0 * values[..., :3], values[..., :3]], axis=-1)
    blocks = {
        n: (np.array([0]), values[..., 3 + k, None]) for k, n in enumerate(model.space.species)
    }
    couplings: dict[tuple[str, int], Host] = {}
    for name, basis in model.bases.items():
        weights = np.zeros((len(FIELD_NAMES), math.prod(basis.modes)))
        for (source, mode), column in model.terms[FIELDS].couplings.items():
            if source == name:
                weights[:, mode] = column
        if basis.grids:
            weights = weights @ _fluid_maps(basis, np.arange(math.prod(basis.series.modes)))[1].T
        couplings |= {
            (name, k): weights[:, k] for k in np.flatnonzero(weights.any(axis=0)).tolist()
        }
    terms = {}
    for name, own in model.terms.items():
        products = {key: m for key, m in own.products.items() if key[0] is electromagnetic}
        terms[name] = attrs.evolve(own, products=products)
        if name in model.bases and (basis := model.bases[name]).grids:
            products = {key: in_series(matrix, basis) for key, matrix in products.items()}
            terms[name] = BlockTerms(in_series(own.linear, basis), {}, products)
    own_couplings = {k: w for k, w in terms[FIELDS].couplings.items() if k[0] == FIELDS}
    terms[FIELDS].couplings = own_couplings | couplings
    return terms, Background({electromagnetic: fields}, blocks | {FIELDS: (np.arange(6), fields)})
