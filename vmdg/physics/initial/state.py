"""The state from which a run starts."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, choice, doubt
from vmdg.framework.discretisation.basis import Bases, VelocityBasis
from vmdg.framework.discretisation.extent import Extent
from vmdg.framework.discretisation.mesh import AXES, CYCLIC, Mesh
from vmdg.framework.discretisation.profile import (
    SPACE_TIME,
    Points,
    Profile,
    Vector,
    as_vector,
)
from vmdg.framework.discretisation.projection import Quadrature, quadratures
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import Fit, State
from vmdg.framework.discretisation.thin import find_thin
from vmdg.framework.equations.operators import FieldModel
from vmdg.inputs import brief, by_name, entries, flag
from vmdg.physics.diagnostics.constraints import Constraints
from vmdg.physics.initial.background import background_of
from vmdg.physics.initial.basis_choice import (
    POOR_PROJECTION,
    choose_basis,
    extent_of,
    is_plain,
    projection_error,
    warn_of_tails,
)
from vmdg.physics.initial.distributions import Population
from vmdg.physics.initial.electrostatics import electrostatic_field


@attrs.frozen(init=False)
class InitialState:
    """Each species' `Maxwellian` or `Distribution`, or a list of them to add up, and the fields.

    Components of the fields are numbers, or functions whose parameters are named among x, y and z.
    `E="gauss"` solves for the field of the charge. The curl of `vector_potential` is added to B.

    With `background_charge`, a uniform, immobile charge cancels the net one. That is the default,
    except in a closed box whose net charge is not uniform, where it must be given.
    """

    species: Mapping[str, tuple[Population, ...]]
    E: tuple[Profile, ...] | None
    B: tuple[Profile, ...]
    vector_potential: tuple[Profile, ...]
    background_charge: bool | None
    left_out: str = attrs.field(repr=False)
    """Which of "E" and "B" were not given."""
    _model: Any = attrs.field(default=None, repr=False, eq=False)

    def __init__(
        self,
        species: Mapping[str, Population | Sequence[Population]] | None = None,
        *,
        E: Vector | str | None = None,
        B: Vector | None = None,
        vector_potential: Vector | None = None,
        background_charge: bool | None = None,
    ) -> None:
        solved = isinstance(E, str) and choice("fields.E", E, ["gauss"])
        given = by_name("species", species, '{"electrons": Maxwellian(thermal_speed=0.1)}')
        self.__attrs_init__(
            {name: _populations(name, parts) for name, parts in given.items()},
            None if solved else _field("fields.E", E),
            _field("fields.B", B),
            _field("fields.vector_potential", vector_potential),
            None if background_charge is None else flag("background_charge", background_charge),
            "E" * (E is None) + "B" * (B is None and vector_potential is None),
        )

    def _under(self, model: FieldModel | None) -> "InitialState":
        """For a field model that finds E itself."""
        twin = copy.copy(self)
        object.__setattr__(twin, "_model", model)
        return twin

    def bases(self, space: PhaseSpace) -> dict[str, VelocityBasis]:
        """The bases that the run starts in. This allocates no state."""
        return self._chosen_bases(space)[0]

    def _chosen_bases(
        self, space: PhaseSpace, given: Bases | None = None
    ) -> tuple[dict[str, VelocityBasis], dict[str, Fit]]:
        """The same, with the grids of any that are `given`, and which of them were fitted."""
        grids = {name: basis.grids for name, basis in (given or {}).items()}
        if set(self.species) != set(space.species):
            raise InputError(
                f"the initial state is for the species {list(self.species)}, but the phase space "
                f"has {list(space.species)}. Give one distribution for each."
            )
        chosen = {
            n: choose_basis(space, kind, self.parts(space.mesh, n), grids.get(n, {}))
            for n, kind in space.species.items()
        }
        fits = {name: fit for name, (_, fit) in chosen.items() if fit}
        return {name: basis for name, (basis, _) in chosen.items()}, fits

    def parts(self, mesh: Mesh, species: str) -> list[Population]:
        return [part.on(mesh) if hasattr(part, "on") else part for part in self.species[species]]

    def profiles(self, block: str) -> list[Profile]:
        """The functions of position and time that make up one block."""
        if block == FIELDS:
            return [*(self.E or ()), *self.B, *self.vector_potential]
        return [profile for part in self.species[block] for profile in part.profiles]

    def projection_errors(self, mesh: Mesh, bases: Bases) -> dict[str, float]:
        """How far each species lies from its expansion, unless it is one Maxwellian of a uniform
        temperature and drift."""
        return {
            name: projection_error(mesh, bases[name], self.parts(mesh, name))
            for name, parts in self.species.items()
            if bases[name].grids or not is_plain(parts)
        }

    def build(self, space: PhaseSpace) -> State:
        """Project on the phase space, and warn of anything that looks wrong."""
        return self._build(space, {})

    def _unheld(
        self, mesh: Mesh, name: str, basis: VelocityBasis, axes: Sequence[int]
    ) -> list[int]:
        """Those of these axes along which the series fails."""
        parts = self.parts(mesh, name)
        if not axes or is_plain(parts) or projection_error(mesh, basis, parts) <= POOR_PROJECTION:
            return []
        lines = [
            basis.series.resized([n if a == own else 1 for a, n in enumerate(basis.modes)])
            for own in axes
        ]
        errors = [projection_error(mesh, line, parts) for line in lines]
        return [
            a for a, error in zip(axes, errors, strict=True) if not error < POOR_PROJECTION / 10
        ]

    def _extent(self, mesh: Mesh, name: str, axis: int) -> Extent:
        return extent_of(mesh, name, self.parts(mesh, name), axis)

    def _build(self, space: PhaseSpace, given: Bases) -> State:
        bases, fits = self._chosen_bases(space, given)
        self._check_bases(space.mesh, bases)
        return attrs.evolve(self.build_in(space, bases), fits=fits)

    def checked_bases(
        self, space: PhaseSpace, given: Bases | None = None
    ) -> dict[str, VelocityBasis]:
        self._check_bases(space.mesh, bases := self._chosen_bases(space, given)[0])
        return bases

    def _check_bases(self, mesh: Mesh, bases: Bases) -> None:
        for name, error in self.projection_errors(mesh, bases).items():
            warn_of_tails(name, bases[name], self.parts(mesh, name))
            if not error <= POOR_PROJECTION:
                doubt(
                    f"species.{name}.modes",
                    f"the basis cannot represent the initial distribution (projection error "
                    f"{error:.2g}), though its density, momentum and energy are kept. Raise the "
                    "modes, smooth any sharp edge, or make a far beam a species of its own.",
                )

    def build_in(self, space: PhaseSpace, bases: Bases) -> State:
        state = State.zeros(space, bases)

        def fill() -> None:
            for name, block in space.blocks.items():
                thin = find_thin(space.mesh, self.profiles(name))
                for rule in quadratures(space, math.prod(block.modes), thin):
                    values = self.project(space.mesh, name, bases.get(name), rule)
                    values = block.packed(space.backend, space.backend.asarray(values))
                    state.stored(name)[(*rule.box, ...)] = values

        space.decomposition.together(fill)
        is_neutral = getattr(self._model, "fluid_electrons", None) is not None
        background = 0.0 if is_neutral else background_of(state, self.background_charge)
        state = attrs.evolve(state, background=background)
        if self._model and not hasattr(self._model, "add_rate"):
            _require_no_mean_field(state)
        if self.E is None and not self._model:
            field = space.backend.asarray(electrostatic_field(state))
            state.fields[..., : space.mesh.dimensions] = field
        Constraints(space).warn_if_broken(state, gauss=self.E is not None and not self._model)
        return state

    def project(
        self, mesh: Mesh, block: str, basis: VelocityBasis | None, rule: Quadrature
    ) -> Host:
        """One block's coefficients [cells..., basis, modes...]. A solved E is left at zero."""
        if block == FIELDS:
            electric = [p(rule.points) for p in self.E] if self.E else [np.zeros(())] * 3
            components = [*electric, *(p(rule.points) for p in self.total_magnetic_field(mesh))]
            return np.stack([rule.project(values) for values in components], axis=-1)
        assert basis is not None
        with np.errstate(all="ignore"):
            first, *rest = (part.project(basis, rule) for part in self.parts(mesh, block))
            values = sum(rest, first)
        if not max(values.max(), -values.min()) < 1e30:
            raise InputError(
                f"species.{block}: the Hermite coefficients overflow, because the distribution "
                "lies far outside the basis. Widen basis_scale, or move basis_shift to the drift."
            )
        return values

    def total_magnetic_field(self, mesh: Mesh) -> list[Profile]:
        """B + curl A."""
        steady = not any("t" in profile.variables for profile in (*self.B, *self.vector_potential))
        variables = AXES if steady else SPACE_TIME
        return [
            Profile("fields.B", functools.partial(self._magnetic, mesh, *axes), variables)
            for axes in CYCLIC
        ]

    def _magnetic(self, mesh: Mesh, a: int, b: int, c: int, **points: Any) -> Any:
        A, points = self.vector_potential, {"t": 0.0, **points}
        return self.B[a](points) + _slope(A[c], b, mesh, points) - _slope(A[b], c, mesh, points)


def _require_no_mean_field(state: State) -> None:
    space = state.space
    means, squares = space.mean(state.fields[..., 0, :3]), space.mean(state.fields[..., :3] ** 2)
    for axis in range(space.mesh.dimensions):
        if space.mesh.periodic[axis] and means[axis] ** 2 > 1e-2 * squares[:, axis].sum():
            raise InputError(
                f"fields.E: no potential gives a mean field along a periodic {AXES[axis]}. Give it "
                "as external.E."
            )


def _field(key: str, given: Any) -> tuple[Profile, ...]:
    return as_vector(key, (0, 0, 0) if given is None else given)


def _populations(name: str, given: Any) -> tuple[Population, ...]:
    if not entries(given) or not all(hasattr(part, "project") for part in entries(given)):
        raise InputError(
            f"species {name}: expected a Maxwellian, a Distribution or a list of them, got "
            f"{brief(given)}."
        )
    return tuple(entries(given))


def _slope(profile: Profile, axis: int, mesh: Mesh, points: Points) -> Any:
    """A sixth-order central difference, over a small fraction of the smallest cell."""
    name = AXES[axis]
    if name not in profile.variables:
        return 0.0
    step = 2e-3 * (mesh.widths[axis].min() if axis < mesh.dimensions else 1.0)

    def at(k: int) -> Host:
        return profile({**points, name: points[name] + k * step})

    return (45 * (at(1) - at(-1)) - 9 * (at(2) - at(-2)) + (at(3) - at(-3))) / (60 * step)
