"""The coefficients of every species and of the fields, with the bases that give them meaning."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.libraries import HOST
from vmdg.errors import InputError
from vmdg.framework.discretisation.axis import FLUID, VELOCITIES, transformed
from vmdg.framework.discretisation.basis import VelocityBasis
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.inputs import brief, by_name, instance

STATE = "a State, such as `simulation.state`"
"""What messages ask for in place of something else."""


def check_basis(space: PhaseSpace, name: str, basis: VelocityBasis | None) -> None:
    modes = space.block(name).modes
    if not isinstance(basis, VelocityBasis) or basis.modes != modes:
        raise InputError(f"species.{name} needs a basis with modes {list(modes)}, got {basis}.")
    if (simplex := space.blocks[name].simplex) and set(simplex.series) & set(basis.grids):
        raise InputError(f"species.{name}: a simplex needs its grids named in velocity_basis.")
    for axis, shift in enumerate(basis.shift):
        if shift and space.mesh.mirrors(axis) and axis in basis.grids:
            raise InputError(
                f"species.{name}.velocity_range: must be symmetric about 0 along "
                f"{VELOCITIES[axis]}, which a wall reverses."
            )
        if shift and space.mesh.mirrors(axis):
            raise InputError(
                f"species.{name}.basis_shift: must be 0 along {AXES[axis]}, where a wall reverses "
                f"the velocity, but is {shift:g}."
            )


@attrs.frozen
class Fit:
    """Marks a first basis that was fitted to the shape of f, and not to its mean and spread."""

    inflow: tuple[float, tuple[float, ...], tuple[float, ...]] = (0.0, (0, 0, 0), (0, 0, 0))
    """The density beyond the boundaries, and its integrals of v and of v^2 along each axis."""
    room: tuple[float, ...] = (1.0, 1.0, 1.0)
    """The factor by which each scale can widen, and still hold the shape of f roughly."""


@attrs.frozen(eq=False)
class State:
    """One flat `array` on the device, holding this rank's cells.

    `state[name]` is a view [cells..., basis, n, m, p] of a species, and `state.fields` is a view
    [cells..., basis, 6] of Ex, Ey, Ez, Bx, By and Bz. Of a simplex, `state[name]` is a copy with
    zeros in the corner: assign to it whole, or write into `stored(name)`.
    """

    space: PhaseSpace
    bases: Mapping[str, VelocityBasis]
    array: Array = attrs.field(repr=False)
    fits: Mapping[str, Fit] = attrs.field(factory=dict, repr=False, kw_only=True)
    background: float | None = attrs.field(default=None, repr=False, kw_only=True)
    """The charge density of a uniform, immobile background. None cancels the net charge."""
    _views: dict[str, Array] = attrs.field(factory=dict, init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        size = instance("space", self.space, PhaseSpace).size
        for name, basis in by_name("bases", self.bases, "that of another state").items():
            instance(f"the basis of {self.space.block(name).name}", basis, VelocityBasis)
        if tuple(getattr(self.array, "shape", ())) != (size,):
            raise InputError(f"array: expected a flat one of {size}, got {brief(self.array)}.")

    @classmethod
    def zeros(cls, space: PhaseSpace, bases: Mapping[str, VelocityBasis]) -> "State":
        for name in space.species:
            check_basis(space, name, bases.get(name))
        return cls(
            space, {name: bases[name] for name in space.species}, space.backend.zeros([space.size])
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # The views are left behind: they would come back as arrays of their own.
        marked = functools.partial(State, fits=self.fits, background=self.background)
        return marked, (self.space, self.bases, self.array)

    def stored(self, name: str) -> Array:
        """A view of a block. That of a simplex is [cells..., basis, kept mode]."""
        if not isinstance(name, str) or name not in self._views:
            block = self.space.block(name)
            self._views[name] = self.space.xp.reshape(self.array[block.span], block.shape)
        return self._views[name]

    def __getitem__(self, name: str) -> Array:
        values, block, backend = self.stored(name), self.space.blocks[name], self.space.backend
        # What was written into a copy would be lost.
        return backend.read_only(block.boxed(backend, values)) if block.simplex else values

    def __setitem__(self, name: str, values: Array) -> None:
        block, backend = self.space.block(name), self.space.backend
        if block.simplex:
            given = backend.xp.asarray(values, dtype=backend.dtype, device=backend.device)
            whole = backend.xp.broadcast_to(given, block.box_shape)
            values = block.packed(backend, whole)
        self.stored(name)[...] = values

    @property
    def fields(self) -> Array:
        return self.stored(FIELDS)

    def _leading(self, species: str, counts: Sequence[int]) -> Array:
        """The first modes along each axis."""
        values, simplex = self.stored(species), self.space.blocks[species].simplex
        if simplex:
            return simplex.boxed(self.space.backend, values, counts)
        return values[(..., *map(slice, counts))]

    def series(self, species: str, most: Sequence[int | None] = (None,) * 3) -> Array:
        """Hermite coefficients, up to `most` along each axis. A grid gives its first three, which
        hold its fluid moments. In a box with no grid, this is a view."""
        basis, modes = self.bases.get(species), self.space.block(species).modes
        grids = basis.grids if basis else {}
        counts = [n if a in grids else min(most[a] or n, n) for a, n in enumerate(modes)]
        rows = [grids[a].fluid_rows[: most[a]] if a in grids else None for a in range(3)]
        return transformed(self.space.backend, self._leading(species, counts), rows)

    def low_modes(self, species: str) -> Array:
        """The first three Hermite coefficients along each axis, which hold the fluid moments."""
        return self.series(species, (FLUID,) * 3)

    def density(self, species: str) -> Array:
        """[cells..., basis]"""
        return self.series(species, (1, 1, 1))[..., 0, 0, 0]

    def marginal(self, species: str, axes: Sequence[int]) -> Array:
        """The coefficients [cells..., basis, ...] of f integrated over the other velocities."""
        grids, modes = self.bases[species].grids, self.bases[species].modes
        summed = [a in grids and a not in axes for a in range(3)]
        counts = [modes[a] if a in axes or summed[a] else 1 for a in range(3)]
        rows = [grids[a].fluid_rows[:1] if summed[a] else None for a in range(3)]
        values = transformed(self.space.backend, self._leading(species, counts), rows)
        return values[(..., *(slice(None) if a in axes else 0 for a in range(3)))]

    def mean_modes(self, species: str) -> Host:
        """The domain average of the coefficients, as [n, m, p]. All ranks must call."""
        space, block = self.space, self.space.blocks[species]
        cells = space.xp.reshape(self.stored(species), (*space.cells, space.mesh.basis.size, -1))
        mean = space.mean(cells[..., 0, :]).reshape(block.shape[len(space.cells) + 1 :])
        return np.asarray(block.boxed(HOST, mean))

    def mean_series(self, species: str) -> Host:
        """The domain average of the `series`. All ranks must call."""
        rows = [own.fluid_rows for own in self.bases[species].axes]
        return np.asarray(transformed(HOST, self.mean_modes(species), rows))

    def mean_low_modes(self, species: str) -> Host:
        """The domain averages of the first three modes along each axis. All ranks must call."""
        return self.space.mean(self.low_modes(species)[..., 0, :, :, :])

    def background_charge(self) -> float:
        """The `background`, or else the one that cancels the net charge. All ranks must call."""
        if self.background is not None:
            return self.background
        return -sum(
            kind.charge * float(self.space.mean(self.density(name)[..., 0]))
            for name, kind in self.space.species.items()
        )

    def _in_bases(self, bases: Mapping[str, VelocityBasis]) -> "State":
        """The same coefficients, and the same views of them."""
        twin = State(self.space, bases, self.array)
        twin._views.update(self._views)
        return twin

    def copy(self) -> "State":
        twin = attrs.evolve(self, array=State.zeros(self.space, self.bases).array)
        twin.array[...] = self.array
        return twin


class Rate:
    """Where array operators add their part of the time derivative: `rate[name] += ...`.

    Blocks are shaped like a state's. One that no operator touches costs no memory and no time.
    """

    def __init__(self, space: PhaseSpace) -> None:
        self.space = space
        self._buffers: dict[str, Array] = {}
        self.touched: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self.touched:
            # One that Torch has differentiated belongs to that graph.
            if name not in self._buffers or getattr(self._buffers[name], "requires_grad", False):
                self._buffers[name] = self._allocate(self.space.block(name).box_shape)
            self._buffers[name][...] = 0.0
            self.touched[name] = self._buffers[name]
        return self.touched[name]

    def stored(self) -> Mapping[str, Array]:
        """The blocks that were touched, as a state stores them."""
        blocks, backend = self.space.blocks, self.space.backend
        return {name: blocks[name].packed(backend, own) for name, own in self.touched.items()}

    def _allocate(self, shape: Sequence[int]) -> Array:
        return self.space.backend.zeros(shape)

    def __setitem__(self, name: str, values: Array) -> None:
        if values is not self[name]:
            if "complex" in str(getattr(values, "dtype", type(values))):
                raise TypeError("a rate cannot be complex")
            self[name][...] = values

    @property
    def fields(self) -> Array:
        return self[FIELDS]

    @fields.setter
    def fields(self, values: Array) -> None:
        self[FIELDS] = values
