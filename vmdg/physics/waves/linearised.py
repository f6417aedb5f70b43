"""An equilibrium's equations for a small perturbation: d/dt u = M(k) u."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from vmdg.backends.backend import Host
from vmdg.backends.libraries import HOST, get_backend
from vmdg.errors import InputError, VmdgWarning
from vmdg.framework.discretisation.given import GivenField
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.discretisation.sizes import field_size
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELD_NAMES, FIELDS, Species
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import Field
from vmdg.framework.equations.assembly import Assembly, Background, Response, Sparse
from vmdg.framework.equations.damping import damping_matrix
from vmdg.framework.equations.operators import (
    FieldModel,
    FieldResponse,
    Operator,
    having,
    stated_terms,
)
from vmdg.framework.equations.rates import SpectralRates
from vmdg.framework.equations.terms import Product, collect, electromagnetic
from vmdg.framework.model import Model
from vmdg.framework.steering.damping_choice import damping_order, occupied_modes, streaming_factor
from vmdg.framework.steering.survey import longest_wave, motion, structure


class Linearised:
    """The perturbation varies as exp(i k . x), apart from a sheet's own x."""

    def __init__(self, state: State, operators: Sequence[Operator]) -> None:
        self.state, space = state, state.space
        self.is_sheet = math.prod(space.cells) * space.mesh.basis.size > 1
        # Operators state fluxes only along the axes that a mesh has.
        box = PhaseSpace(
            Mesh([1] * 3, [1] * 3, 0),
            list(space.species.values()),
            wpe_over_wce=space.wpe_over_wce,
            decomposition="serial",
        )
        stated = stated_terms(operators, box, state.bases)
        terms = collect(box, (term for _, own in stated for term in own))
        kept = {name: block.kept for name, block in space.blocks.items()}
        stored = {name: np.arange(len(modes)) for name, modes in kept.items()}
        images = Model(state, operators, "array").boundary_images(stored) if self.is_sheet else {}
        self._assembly = assembly = Assembly(space, kept, images)
        owners = {
            t.field: label
            for label, own in stated
            for t in own
            if isinstance(t, Product) and t.matrix
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VmdgWarning)
            fields = {field: np.array(field(0.0, state)) for field in owners}
        following = (
            f for f in owners if f is not electromagnetic and not isinstance(f, GivenField)
        )
        background = Background(
            fields,
            {name: (modes, state.stored(name)) for name, modes in kept.items()},
            {field: _response(field, state, owners[field]) for field in following},
        )
        self._steady = assembly.local(terms, background)
        if self.is_sheet:
            self._steady = self._steady + assembly.transport(terms)
        self._waves = {
            axis: assembly.per_wavenumber(terms, axis) for axis in range(self.is_sheet, 3)
        }
        self._rates = {
            name: SpectralRates.of(terms[name], state.bases[name]) for name in space.species
        }
        self._sizes = {field: field_size(space, values) for field, values in fields.items()}
        self.occupied = {name: occupied_modes(state, name) for name in space.species}
        self._across = structure(state)[1] if self.is_sheet else {}
        self.spans = assembly.spans
        models = [Model(state, [own], "array").field_model for own in having(operators, FieldModel)]
        self.field_model = models[0] if models else None

    def matrix(self, k: Host, strength: float = 1.0) -> Sparse:
        """With hypercollisions, which turn Landau-damped roots into eigenvalues, at this multiple
        of the rates that a run would choose."""
        damping, space = np.zeros(self._assembly.size), self.state.space
        for name, basis in self.state.bases.items():
            wavenumbers, occupied = np.abs(k).tolist(), self.occupied[name]
            if self.is_sheet:
                wavenumbers[0] = max(self._across[name][0], longest_wave(space.mesh)[0])
            mixing = motion(self._rates[name], basis, wavenumbers, self._sizes, occupied).streaming
            rates = strength * np.multiply(mixing, [streaming_factor(n) for n in basis.modes])
            orders, block = tuple(map(damping_order, basis.modes, occupied)), space.blocks[name]
            matrix = damping_matrix(basis, block.simplex, tuple(rates), orders)
            diagonal = matrix.diagonals.values.sum(axis=0)[block.kept]
            damping[self.spans[name]].reshape(-1, len(diagonal))[:] = diagonal
        waves = sum(k[axis] * part for axis, part in self._waves.items())
        total = sparse.csr_array(self._steady + sparse.diags_array(damping) + waves)
        if self.field_model:
            total = self._with_the_fields(
                total, self.field_model.response(self.state, k), k, strength
            )
        total.eliminate_zeros()
        return total

    @cached_property
    def moments(self) -> Host:
        """[(rho, J_x, J_y, J_z), unknown], in a uniform plasma."""
        rows = np.zeros((4, self._assembly.size))
        for name, basis in self.state.bases.items():
            weights = [basis.moment(*axes).ravel() for axes in ((), (0,), (1,), (2,))]
            rows[:, self.spans[name]] = self.state.space.species[name].charge * np.array(weights)
        return rows

    def _with_the_fields(
        self, matrix: Sparse, response: FieldResponse, k: Host, strength: float
    ) -> Sparse:
        """E = R u for the other unknowns u. It stays an unknown, with dE/dt = R du/dt, and any
        departure from R u is damped. That decay follows the `strength`, as a false root's does."""
        first, size = self.spans[FIELDS].start, self._assembly.size
        rows = np.zeros((len(FIELD_NAMES), size), complex)
        rows[3:, first : first + 3] = -1j * np.cross(np.eye(3), k) * response.induces
        follows = np.c_[response.to_charge, response.to_current] @ self.moments
        follows[:, first + 3 :] = response.to_field
        rates = sparse.vstack([matrix[:first], sparse.csr_array(rows)], format="csr")
        rows[:3] = follows @ rates
        decay = strength**3 * abs(matrix.diagonal()).max(initial=0) or strength
        rows[:3] += decay * (follows - np.eye(3, size, first))
        rows[np.abs(rows) < 1e-14 * np.abs(rows).max(axis=1, keepdims=True)] = 0
        return sparse.vstack([matrix[:first], sparse.csr_array(rows)], format="csr")

    @cached_property
    def energies(self) -> Host:
        """The free energy per squared unknown."""
        space, weights = self.state.space, np.zeros(self._assembly.size)
        for name, span in self.spans.items():
            each = space.wpe_over_wce**-2
            if name != FIELDS:
                temperature = (
                    space.species[name].mass * np.mean(self.state.bases[name].scale) ** 2 / 2
                )
                each = temperature / self.state[name][:, 0, 0, 0, 0].max()
            weights[span].reshape(space.cells[0], -1)[:] = each * space.fractions[:, None]
        return weights

    @cached_property
    def observable(self) -> Host:
        """Which unknowns are fields, or the density of a neutral species."""
        seen = np.zeros(self._assembly.size, bool)
        seen[self.spans[FIELDS]] = True
        for name, kind in self.state.space.species.items():
            seen[self.spans[name]][:: kind.mode_count] = not kind.charge
        return seen

    def block(self, vector: Host, name: str) -> Host:
        block = self.state.space.blocks[name]
        return np.asarray(block.boxed(HOST, vector[self.spans[name]].reshape(block.shape)))

    def gyration(self, name: str) -> Host:
        """A species' gyrofrequency about each axis."""
        turn = np.zeros(3)
        for (field, k), force in self._rates[name].forces.items():
            turn += self._sizes[field].mean[k] * np.array(force.rotation)
        return turn


def require_room(species: Sequence[Species], cells: int, functions: int, periodic: bool) -> None:
    """Refuse a problem whose matrix could not be factorised. Its fill is an estimate."""
    counts = [kind.mode_count for kind in species]
    size = cells * functions * (sum(counts) + 6)
    numbers = sum(8 * kind.mode_count**2 / max(kind.modes) for kind in species)
    if cells * functions > 1:
        numbers = (1 + periodic) * (cells + 2) * (size / cells) ** 2
    needed, free = 20 * numbers + 2000 * size, get_backend().free_memory()
    if needed > free:
        raise InputError(
            f"this problem has {size:,} unknowns, and needs about {needed / 1e9:.3g} GB; "
            f"{free / 1e9:.3g} GB is free. Lower the species' modes, or mesh.cells along x."
        )


def _response(field: Field, state: State, owner: str) -> Response:
    """By central differences in the fields and the fluid modes, in all cells at once."""

    def slope(direction: Host) -> Host:
        ahead, behind = (
            np.array(field(0.0, State(state.space, state.bases, state.array + sign * direction)))
            for sign in (1, -1)
        )
        return np.asarray((ahead - behind) / 2)

    space, response = state.space, []
    trial = State(space, state.bases, np.random.default_rng(0).normal(size=space.size))
    predicted = 0.0
    for name, block in space.blocks.items():
        step = 1e-5 * (np.abs(state[name]).max() or 1)
        trial.stored(name)[...] *= step
        fluid = (np.indices(block.modes) < (6 if name == FIELDS else 3)).all(0).ravel()
        for mode in np.flatnonzero(fluid[block.kept]):
            columns = []
            for function in range(space.mesh.basis.size):
                unit = State.zeros(space, state.bases)
                unit.stored(name).reshape(*block.shape[:2], -1)[:, function, mode] = step
                columns.append(slope(unit.array) / step)
            if (own := np.stack(columns, axis=-1)).any():
                response.append((name, int(block.kept[mode]), own))
                read = trial.stored(name).reshape(*block.shape[:2], -1)[..., mode]
                predicted = predicted + np.einsum("cikj,cj->cik", own, read)
    found = slope(trial.array)
    if np.abs(found - predicted).max() > 1e-3 * np.abs(found).max():
        raise InputError(
            f"{owner} has a field that depends on more than the fields and the fluid moments in "
            "its own cell, so it cannot be linearised."
        )
    return response
