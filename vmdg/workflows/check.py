"""What a run would need, and what looks wrong with it, without allocating its state."""

import math

import attrs
import numpy as np

from vmdg.framework.decomposition.grid import process_grid
from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES, Mesh
from vmdg.framework.discretisation.species import Species
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.model import Model
from vmdg.framework.equations.operators import stated_terms
from vmdg.framework.equations.stability import SAFETY, Stability
from vmdg.framework.memory import memory_needed
from vmdg.framework.steering.adaptation import FollowPlasma, wanted_bases
from vmdg.inputs import count
from vmdg.integrators.stepper import require_reachable
from vmdg.io.deck.build import Deck
from vmdg.physics.diagnostics.constraints import Constraints
from vmdg.physics.initial.distributions import Distribution

_SURVEY_POINTS = 500_000
"""Profiles are surveyed on a mesh coarse enough to have about this many quadrature points."""


def check_deck(deck: Deck, ranks: int = 1, precision: str = "float64") -> dict[str, str]:
    """A report, line by line. Warnings and errors are those that a run would give at its start."""
    mesh, space = deck.mesh, deck.space(decomposition="serial", precision=precision)
    require_reachable(deck.integrator, space.backend.epsilon)
    grid = process_grid(mesh.cells, count("--ranks", ranks, 1, 10**6))
    block = [math.ceil(cells / parts) for cells, parts in zip(mesh.cells, grid, strict=True)]
    needed, free = memory_needed(space, deck.integrator, block), space.backend.free_memory()

    coarse = _coarsened(mesh, _survey_points(deck))
    bases = deck.initial.checked_bases(
        attrs.evolve(deck, mesh=coarse).space(decomposition="serial")
    )
    errors = deck.initial.projection_errors(mesh, bases)
    fluid = [
        Species(s.name, s.charge, s.mass, [min(n, 3) for n in s.modes], adapt_basis=s.adapt_basis)
        for s in deck.species
    ]
    state = deck.initial.build_in(
        attrs.evolve(deck, mesh=coarse, species=fluid).space(decomposition="serial"),
        {s.name: attrs.evolve(bases[s.name], modes=s.modes) for s in fluid},
    )
    Model(state, deck.operators, "array").rehearse(state)
    for name, basis in wanted_bases(state, FollowPlasma()).items():
        bases[name] = attrs.evolve(basis, modes=bases[name].modes)
    stability = Stability(space, deck.operators, stated_terms(deck.operators, space, bases))
    limit = stability.limit(0.0, state, deck.integrator)
    limit.check(deck.integrator.step)
    steps = max(deck.end / (deck.integrator.step or SAFETY * limit.step), 1)
    tableau = deck.integrator.tableau
    updates = steps * (len(tableau.b) - tableau.first_same_as_last) * space.coefficients

    widths = np.concatenate(mesh.widths)
    report = {
        "mesh": f"{mesh}; cells {widths.min():.4g} to {widths.max():.4g} wide",
        "coefficients": f"{space.coefficients:,}",
        "ranks": f"{ranks}, as {' x '.join(map(str, grid))}",
        "memory per rank": f"{needed / 1e9:.3g} GB ({free / 1e9:.3g} GB is free on this machine)",
        "stable step": f"{limit.step:.4g}, limited by {limit.cause}",
        "work": f"about {steps:.3g} steps of {tableau.name}, {updates:.2g} updates",
    }
    for name in space.species:
        report[f"species {name}"] = _lengths(state, name, widths.min())
        if name in errors:
            report[f"projection error of {name}"] = f"{errors[name]:.2g}"
    where = (
        "" if coarse is mesh else f" (on a survey of {' x '.join(map(str, coarse.cells))} cells)"
    )
    gauss, div_b = Constraints(state.space).errors(state).values()
    return report | {"Gauss error": f"{gauss:.2g}{where}", "div B error": f"{div_b:.2g}{where}"}


def _survey_points(deck: Deck) -> float:
    """Fewer where f is a formula in position, which takes a velocity quadrature at each point."""
    parts = [part for parts in deck.initial.species.values() for part in parts]
    costs = [
        part.velocity_points ** len(set(part.function.variables) & set(VELOCITIES))
        for part in parts
        if isinstance(part, Distribution) and set(part.function.variables) & set(AXES)
    ]
    return _SURVEY_POINTS / max([1, *(cost / 8 for cost in costs)])


def _coarsened(mesh: Mesh, points: float) -> Mesh:
    cells = list(mesh.cells)
    while math.prod(cells) * (mesh.degree + 3) ** mesh.dimensions > points and max(cells) > 8:
        cells[cells.index(max(cells))] = (max(cells) + 1) // 2
    if tuple(cells) == mesh.cells:
        return mesh
    edges = {
        axis: np.interp(np.linspace(0, 1, n + 1), np.linspace(0, 1, len(fine)), fine)
        for axis, n, fine in zip(AXES, cells, mesh.edges, strict=False)
    }
    closed = {axis: sides for axis, sides in zip(AXES, mesh.boundaries, strict=False) if sides}
    return Mesh(cells, None, mesh.degree, edges=edges, boundaries=closed)


def _lengths(state: State, name: str, cell: float) -> str:
    """The Debye length where the species is densest, and its gyroradius where B is strongest."""
    space, species = state.space, state.space.species[name]
    if not species.charge:
        return "neutral"
    speed = math.sqrt(np.mean(np.square(state.bases[name].scale)) / 2)
    density = state[name][..., 0, 0, 0, 0].max()
    field = np.linalg.norm(state.fields[..., 0, 3:], axis=-1).max()
    lengths = {"Debye length": speed * math.sqrt(species.mass / density) / abs(species.charge)}
    if field > 1e-12:
        lengths["gyroradius"] = (
            speed * species.mass * space.wpe_over_wce / abs(species.charge * field)
        )
    return ", ".join(
        f"{what} {size:.3g} ({size / cell:.3g} cells)" for what, size in lengths.items()
    )
