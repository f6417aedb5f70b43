"""The equilibrium that a state stands for: uniform, or varying along x alone."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from vmdg.errors import InputError, VmdgWarning, warn
from vmdg.framework.discretisation.basis import VelocityBasis
from vmdg.framework.discretisation.hermite_axis import HermiteAxis
from vmdg.framework.discretisation.mesh import Mesh, with_cells
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS, Species
from vmdg.framework.discretisation.spectra import line_along
from vmdg.framework.discretisation.state import State
from vmdg.framework.discretisation.transfer import transferred
from vmdg.framework.equations.operators import FieldModel, Operator, bare, field_model, having
from vmdg.framework.memory import require_memory
from vmdg.framework.model import Model, evaluate
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.physics.initial.state import InitialState
from vmdg.physics.operators.cleaning import Cleaning
from vmdg.physics.operators.drivers import BackgroundCurrent
from vmdg.physics.operators.hypercollisions import Hypercollisions

Modes: TypeAlias = Mapping[str, tuple[int, ...]]
"""The counts of modes of each species."""

_VARIES = 0.1
"""A density or a field that changes by this fraction of its scale is a profile, and no seed."""
_BALANCED = 0.1
_SEED_CELLS = 8
"""Along an axis that is averaged over, this many cells integrate a seed well enough."""


class Equilibrium:
    """`build(mesh, modes)` gives the whole state, of which this takes averages. A `fixed` one can
    be had only on its own mesh."""

    def __init__(
        self,
        mesh: Mesh,
        species: Sequence[Species],
        build: Callable[[Mesh, Modes], State],
        operators: Sequence[Operator],
        fixed: bool = False,
    ) -> None:
        self.operators = [
            op
            for op in operators
            if not isinstance(op, Hypercollisions | BackgroundCurrent | Cleaning)
        ]
        self._model = field_model(self.operators)
        for inner in map(bare, self.operators):
            if hasattr(inner, "add_rate") and inner is not self._model:
                raise InputError(
                    f"{type(inner).__name__} is array code, which cannot be linearised. Remove it "
                    "from the operators, or state it as terms."
                )
        self._held = [op for op in operators if isinstance(op, BackgroundCurrent)]
        self.mesh, self._build, self.fixed = mesh, build, fixed
        self.modes = {kind.name: kind.modes for kind in species}
        self._species = species
        fluid = {name: tuple(min(n, 3) for n in modes) for name, modes in self.modes.items()}
        sheet = self._averaged(fluid, mesh.cells[0], True)
        self.is_sheet = _varies(sheet) and (
            self._imbalance(sheet) < _BALANCED or not mesh.periodic[0]
        )
        if self.is_sheet and self._model:
            raise InputError("the waves of a state that varies along x need Maxwell's field model.")
        if _varies(sheet) and not self.is_sheet:
            warn(
                "the state varies along x, but not in balance. These are the waves of its average."
            )
        imbalance = self._imbalance(sheet if self.is_sheet else self._averaged(fluid, 1, False))
        if imbalance > (_BALANCED if self.is_sheet else 1e-3):
            warn(
                f"this state is no equilibrium: {imbalance:.0%} of its forces or currents is "
                "unbalanced, so it will change by itself, and its waves hold only until it has."
            )

    def state(self, modes: Modes, coarser: bool = False) -> State:
        """On a line of cells along x, or on one cell of degree 0."""
        return self._averaged(modes, max(self.mesh.cells[0] // (1 + coarser), 1), self.is_sheet)

    def species(self, modes: Modes, on_a_line: bool) -> list[Species]:
        """A sheet keeps its truncation. A uniform plasma can afford the whole box."""
        return [
            attrs.evolve(
                kind.in_series(modes[kind.name]), truncation=kind.truncation if on_a_line else "box"
            )
            for kind in self._species
        ]

    def _averaged(self, modes: Modes, cells: int, keep_x: bool) -> State:
        mesh = self.mesh
        if not self.fixed:
            along_x = cells if keep_x else min(mesh.cells[0], 4 * _SEED_CELLS)
            mesh = with_cells(mesh, [along_x, *(min(n, _SEED_CELLS) for n in mesh.cells[1:])])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VmdgWarning)
            # The modes that only a wave needs hold nothing of the equilibrium.
            held = {
                name: tuple(
                    min(n, max(2 * own, 16))
                    for n, own in zip(counts, self.modes[name], strict=True)
                )
                for name, counts in modes.items()
            }
            whole = self._build(mesh, held)
        closed = {"x": mesh.boundaries[0]} if mesh.boundaries[0] else None
        line = Mesh(1, mesh.length[0], 0, origin=mesh.edges[0][0])
        if keep_x:
            line = Mesh(
                mesh.cells[0], None, mesh.degree, edges={"x": mesh.edges[0]}, boundaries=closed
            )
        kinds = self.species(modes, keep_x)
        space = PhaseSpace(
            line, kinds, wpe_over_wce=whole.space.wpe_over_wce, decomposition="serial"
        )
        bases = {n: attrs.evolve(basis, modes=modes[n]) for n, basis in whole.bases.items()}
        state = State.zeros(space, bases)
        functions = np.flatnonzero(~mesh.basis.powers[:, 1:].any(axis=1))[: line.degree + 1]
        for name in space.blocks:
            values = whole.space.backend.to_host(whole[name]).take(functions, mesh.dimensions)
            for axis in range(mesh.dimensions - 1, keep_x - 1, -1):
                values = np.tensordot(mesh.widths[axis] / mesh.length[axis], values, (0, axis))
                values = values if axis else values[None]
            common: Any = (..., *map(slice, np.minimum(values.shape[2:], state[name].shape[2:])))
            # What a seed leaves in the average is round-off, and would couple modes that are apart.
            floor = 1e-11 * max(np.abs(values).max(), name == FIELDS)
            box = np.zeros(space.blocks[name].box_shape)
            box[common] = (values * (np.abs(values) > floor))[common]
            state[name] = box
        for model in having(self.operators, FieldModel):
            Model(state, [model], "array")
        return state

    def _imbalance(self, state: State) -> float:
        """The largest rate of a block, over what its operators give one by one."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VmdgWarning)
            rates = [evaluate(operator, state) for operator in [*self.operators, *self._held]]
        worst = 0.0
        for name in state.space.blocks:
            # Cell averages of the fluid moments: the rest holds the mesh's own error.
            parts = np.array(
                [r[name][:, 0] if name == FIELDS else r.low_modes(name)[:, 0] for r in rates]
            )
            scale = max(np.abs(parts).max(initial=0), _natural_rate(state, name))
            # Where each operator leaves the state as it is, the parts themselves are round-off.
            noise = 1e3 * state.space.backend.epsilon * np.abs(state[name]).max()
            worst = max(
                worst, float((np.abs(parts.sum(axis=0)).max(initial=0) - noise) / (scale or 1))
            )
        return worst


def _natural_rate(state: State, name: str) -> float:
    """For the fields, the current at the thermal speed. For a species, its density gyrating."""
    space = state.space
    densities = {n: np.abs(state[n][:, 0, 0, 0, 0]).max() for n in space.species}
    if name == FIELDS:
        currents = [
            abs(kind.charge) * densities[n] * min(state.bases[n].scale)
            for n, kind in space.species.items()
        ]
        return float(0.1 * space.wpe_over_wce * max(currents, default=0.0))
    kind, field = space.species[name], np.abs(state.fields[:, 0, 3:]).max()
    return float(0.1 * densities[name] * abs(kind.charge) / kind.mass / space.wpe_over_wce * field)


def _varies(state: State) -> bool:
    space, thermal = state.space, 0.0
    for name, kind in space.species.items():
        fluid = state.low_modes(name)[:, 0]
        if np.ptp(fluid, axis=0).max() > 2 * _VARIES * fluid[:, 0, 0, 0].max():
            return True
        thermal += kind.mass * max(state.bases[name].scale) ** 2 * fluid[:, 0, 0, 0].max()
    fields = state.fields[:, 0]
    scale = max(space.wpe_over_wce * math.sqrt(thermal), np.abs(fields.mean(axis=0)).max())
    return bool(space.species and np.ptp(fields, axis=0).max() > 2 * _VARIES * scale)


def in_series(kind: Species) -> Species:
    """A small wave needs no grid, and a series shows it with half as many numbers."""
    pairs = zip(kind.modes, kind.velocity_basis, strict=True)
    series = kind.in_series([n // 2 if own == "grid" else n for n, own in pairs])
    return attrs.evolve(series, truncation=kind.truncation)


def of_initial_state(
    space: PhaseSpace, initial: InitialState, operators: Sequence[Operator]
) -> Equilibrium:
    """It is projected anew for each set of modes, in the Hermite series that a run would have."""
    species, cells = [in_series(kind) for kind in space.species.values()], space.mesh.cells

    def on(mesh: Mesh, kinds: Sequence[Species]) -> PhaseSpace:
        return PhaseSpace(mesh, kinds, wpe_over_wce=space.wpe_over_wce, decomposition="serial")

    bases = initial.bases(
        on(with_cells(space.mesh, [cells[0], *(min(n, _SEED_CELLS) for n in cells[1:])]), species)
    )

    def build(mesh: Mesh, modes: Modes) -> State:
        own = on(mesh, [kind.in_series(modes[kind.name]) for kind in species])
        require_memory(own, RungeKutta())
        return initial._under(field_model(operators)).build_in(
            own, {n: attrs.evolve(b, modes=modes[n]) for n, b in bases.items()}
        )

    return Equilibrium(space.mesh, species, build, operators)


def _series_for(state: State, name: str) -> VelocityBasis:
    basis, means, axes = state.bases[name], state.mean_low_modes(name), {}
    for axis, grid in basis.grids.items():
        flow, variance = basis.mean_and_variance(axis, line_along(means, axis).tolist())
        flow *= not state.space.mesh.mirrors(axis)
        axes[axis] = HermiteAxis(min(grid.count // 2, 32), math.sqrt(2 * variance), flow)
    return basis._with(axes)


def of_model(model: Model) -> Equilibrium:
    """About the state that it was made with. Further modes of that are taken as zero."""
    if model.space.decomposition.size > 1:
        raise InputError("waves are found on one rank. Use decomposition='serial'.")
    species, start = list(model.space.species.values()), model.start
    if start is None:
        raise InputError("case: this model belongs to a simulation. Pass the simulation itself.")
    bases = {n: _series_for(start, n) for n, basis in start.bases.items() if basis.grids}
    if bases:
        bases = {**start.bases, **bases}
        species = [kind.in_series(bases[kind.name].modes) for kind in species]
        start = transferred(start, model.space.with_species(species), bases)
    return Equilibrium(model.space.mesh, species, lambda *_: start, model.operators, fixed=True)
