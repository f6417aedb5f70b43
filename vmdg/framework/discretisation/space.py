"""Phase space: a mesh and species, laid out on a backend and shared among ranks."""

import functools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from vmdg.backends.backend import Array, Backend, Host
from vmdg.backends.host import default_threads
from vmdg.backends.libraries import get_backend
from vmdg.errors import InputError, suggestion
from vmdg.framework.decomposition.boxes import Box, extent
from vmdg.framework.decomposition.choose import decompose
from vmdg.framework.decomposition.serial import Decomposition
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.discretisation.simplex import Simplex
from vmdg.framework.discretisation.species import FIELD_NAMES, FIELDS, Species
from vmdg.inputs import each, instance, real

MOST_SPECIES = 64


@attrs.frozen
class Block:
    """The part of the flat state that holds one species, or the fields."""

    name: str
    modes: tuple[int, ...]
    shape: tuple[int, ...]
    """[this rank's cells..., basis, modes...], where a simplex has one axis of modes."""
    span: slice
    simplex: Simplex | None = None

    @property
    def mode_count(self) -> int:
        """Of those that are stored."""
        return self.shape[-1] if self.simplex else math.prod(self.modes)

    @property
    def kept(self) -> Host:
        """The flat place in the box of each mode that is stored."""
        return self.simplex.kept if self.simplex else np.arange(self.mode_count)

    @property
    def box_shape(self) -> tuple[int, ...]:
        return (*self.shape[:-1], *self.modes) if self.simplex else self.shape

    def packed(self, backend: Backend, values: Array) -> Array:
        """[..., n, m, p] as it is stored."""
        return self.simplex.packed(backend, values) if self.simplex else values

    def boxed(self, backend: Backend, values: Array) -> Array:
        """What is stored, as [..., n, m, p]."""
        return self.simplex.boxed(backend, values) if self.simplex else values

    def run(self, box: Box, mode: int) -> slice:
        """Where one flat mode lies in the flat state, for cells that follow one another there."""
        shape = (*self.shape[: len(box) + 1], self.mode_count)
        first = np.ravel_multi_index((*(span.start for span in box), 0, mode), shape)
        start, count = self.span.start + int(first), math.prod(extent(box)) * shape[-2]
        return slice(start, start + (count - 1) * self.mode_count + 1, self.mode_count)


class PhaseSpace:
    """Everything about a run that does not change.

    `backend` is "numpy", "torch" or "cupy", with `device`, `precision` and `threads` as on the
    command line, or a `Backend`. `decomposition` is "auto", "serial", "mpi" or "dmda", over
    `communicator` (default: all ranks), or a function from the mesh to a `Decomposition`.
    """

    def __init__(
        self,
        mesh: Mesh,
        species: Sequence[Species],
        *,
        wpe_over_wce: float = 1.0,
        backend: str | Backend = "numpy",
        device: str | None = None,
        precision: str = "float64",
        threads: int | None = None,
        decomposition: str | Callable[[Mesh], Decomposition] = "auto",
        communicator: Any = None,
        gpu_aware_mpi: bool = False,
    ) -> None:
        instance("mesh", mesh, Mesh)
        species = each("species", species, Species, "a list of Species")
        if len({kind.name.lower() for kind in species}) < len(species):
            raise InputError("species: two have the same name, apart from letter case. Rename one.")
        if len(species) > MOST_SPECIES:
            raise InputError(f"species: got {len(species)}; the limit is {MOST_SPECIES}.")
        self.mesh = mesh
        self.species = {kind.name: kind for kind in species}
        self.wpe_over_wce = real("fields.wpe_over_wce", wpe_over_wce, positive=True)
        self.decomposition = ranks = (
            decomposition(mesh)
            if callable(decomposition)
            else decompose(mesh, decomposition, communicator, gpu_aware_mpi)
        )
        if not isinstance(backend, Backend):
            threads = default_threads(ranks.cores) if threads is None else threads
            with ranks.guard():
                backend = get_backend(backend, device, precision, threads, ranks.node_rank)
        self.backend = backend
        self.cells = ranks.cells
        self.blocks: dict[str, Block] = {}
        self.size = 0
        forms = [(kind.name, kind.modes, kind.simplex) for kind in species]
        for name, modes, simplex in [*forms, (FIELDS, (len(FIELD_NAMES),), None)]:
            shape = (*self.cells, mesh.basis.size, *([len(simplex.kept)] if simplex else modes))
            span = slice(self.size, self.size + math.prod(shape))
            self.blocks[name], self.size = Block(name, modes, shape, span, simplex), span.stop

    def __repr__(self) -> str:
        kinds = ", ".join(f"{s.name} {list(s.modes)}" for s in self.species.values())
        return f"PhaseSpace({self.mesh}, {kinds}, {self.backend})"

    def with_species(self, species: Sequence[Species]) -> "PhaseSpace":
        """On the same cells, ranks and backend."""
        return PhaseSpace(
            self.mesh,
            species,
            wpe_over_wce=self.wpe_over_wce,
            backend=self.backend,
            decomposition=lambda _: self.decomposition,
        )

    def is_laid_out_as(self, other: "PhaseSpace") -> bool:
        """Whether its fields are the same arrays, whatever the species' bases."""
        return self.decomposition is other.decomposition and self.backend is other.backend

    def for_bases(self, bases: Bases) -> "PhaseSpace":
        """With the counts of these bases."""
        kinds = [own.in_basis(bases[name]) for name, own in self.species.items()]
        return self if kinds == list(self.species.values()) else self.with_species(kinds)

    def __deepcopy__(self, _: object) -> "PhaseSpace":
        return self

    def matches(self, other: "PhaseSpace") -> bool:
        """Whether a state on `other` means the same here, as one that was pickled does."""
        ours, theirs = (
            (
                s.blocks,
                s.decomposition.box,
                s.wpe_over_wce,
                s.backend.name,
                [e.tolist() for e in s.mesh.edges],
            )
            for s in (self, other)
        )
        return ours == theirs

    @property
    def xp(self) -> Any:
        """The array-API namespace of the backend."""
        return self.backend.xp

    @property
    def coefficients(self) -> int:
        """How many numbers the state holds, over all ranks."""
        return self.size // math.prod(self.cells) * math.prod(self.mesh.cells)

    def block(self, name: str) -> Block:
        if not isinstance(name, str) or name not in self.blocks:
            raise InputError(f"there is no species {name!r}. {suggestion(name, self.blocks)}")
        return self.blocks[name]

    def widths(self, axis: int) -> Host:
        """The widths of this rank's cells."""
        return self.mesh.widths[axis][self.decomposition.box[axis]]

    def centres(self, axis: int) -> Host:
        """The centres of this rank's cells."""
        starts = self.mesh.edges[axis][self.decomposition.box[axis]]
        return np.asarray(starts + self.widths(axis) / 2)

    def multiplier(self, field: Array) -> Array:
        """The matrices [..., basis, basis] that multiply by a DG field [..., basis] and project."""
        return self.xp.reshape(field @ self._triple, (*field.shape, field.shape[-1]))

    @cached_property
    def _triple(self) -> Array:
        return self.backend.asarray(self.mesh.basis.triple.reshape(self.mesh.basis.size, -1))

    def along(self, axis: int, values: Host, trailing: int) -> Host:
        """One value per cell along an axis, shaped to broadcast against [cells..., trailing]."""
        return values.reshape(-1, *[1] * (len(self.cells) - 1 - axis + trailing))

    @cached_property
    def fractions(self) -> Array:
        """The share of the domain's volume in each of this rank's cells, flattened."""
        widths = [self.widths(axis) for axis in range(len(self.cells))]
        volumes = functools.reduce(np.multiply.outer, widths).ravel()
        return self.backend.asarray(volumes / self.mesh.volume, self.backend.sum_dtype)

    def local_mean(self, values: Array) -> Array:
        """This rank's part of the domain average of [cells..., ...], flattened, on the device."""
        rows = self.xp.reshape(values, (self.fractions.shape[0], -1))
        return self.fractions @ self.backend.widen(rows)

    def mean(self, values: Array) -> Host:
        """The average over the whole domain of [cells..., ...], as [...]. All ranks must call."""
        total = self.decomposition.sum(self.backend.to_host(self.local_mean(values)))
        return total.reshape(values.shape[len(self.cells) :])
