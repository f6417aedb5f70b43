"""The same problem at a lower resolution."""

import math
from typing import Any, TypeAlias

import attrs

from vmdg.framework.discretisation.axis import FLUID
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.grid_axis import FEWEST_POINTS
from vmdg.framework.discretisation.mesh import with_cells
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.transfer import carried_basis, transferred
from vmdg.framework.memory import memory_needed
from vmdg.framework.simulation import Simulation
from vmdg.framework.steering.adaptation import FollowPlasma
from vmdg.integrators.runge_kutta import RungeKutta

_SHARES = 0.75, 0.7, 0.6, 0.5
"""Of the cells and the modes along each axis. The first is the usual one."""
_COST = 0.4
"""The most that it may add to a run's work and memory, where a lower share can see to that."""

Counts: TypeAlias = dict[str, list[int]]


def other_modes(count: int, share: float, kind: str, mixed: bool = True) -> int:
    """The count to compare with: about this share of it. A series keeps the fluid moments, and
    where streaming has `mixed` phases, a mode to damp too, without which it would be unstable. One
    that cannot be shorter is made half as long again, and has that mode."""
    fewest = FEWEST_POINTS if kind == "grid" else min(count, FLUID + mixed)
    fewer = max(min(math.ceil(share * count), count - 1), fewest)
    return max(3 * count // 2, FLUID + 1) if 1 < fewer == count else fewer


def coarser(simulation: Simulation) -> Simulation:
    """It starts from the present state, and chooses its own steps. All ranks must call."""
    fine, method = simulation.asked, simulation.integrator
    own = RungeKutta(
        method.tableau if method.is_additive else None, step_factor=method.step_factor / _SHARES[0]
    )
    share, counts = _affordable(simulation, own)
    space = _space(fine, share, counts, fine.decomposition.alike)
    bases = carried_bases(simulation, space)
    start = attrs.evolve(
        transferred(simulation.state, space.for_bases(bases), bases),
        fits=simulation.fits,
        background=simulation.background_charge,
    )
    policy = None if simulation.basis_policy == FollowPlasma() else simulation.basis_policy
    coarse = Simulation(
        space,
        simulation.model.stack,
        start,
        own,
        kernels=simulation.model.kernels,
        basis_policy=policy,
    )
    coarse._grids.coarseness = 1 / share
    return coarse


def carried_bases(simulation: Simulation, space: PhaseSpace) -> Bases:
    """Those in which it would go on, if `space` had been asked for."""
    return {
        name: carried_basis(
            simulation.model.bases[name], simulation.asked.species[name].modes, kind
        )
        for name, kind in space.species.items()
    }


def _only_gyrating(simulation: Simulation) -> set[tuple[str, int]]:
    """The species and the axes across B, if the mesh lies along it."""
    look = simulation._integration.controller.survey(simulation.time, simulation.state)
    return {
        (name, axis)
        for name, motion in look.motions.items()
        for axis in motion.across
        if min(motion.across) >= simulation.space.mesh.dimensions and len(motion.across) == 2
    }


def _affordable(simulation: Simulation, method: RungeKutta) -> tuple[float, Counts]:
    """The share, and the modes. Those that cannot be fewer become more, and a lower share pays for
    that. Off the mesh's axes, three or fewer were meant as a fluid: three become more only if there
    is room."""
    fine, unmixed = simulation.asked, _only_gyrating(simulation)
    memory = _COST * memory_needed(fine, simulation.integrator, fine.mesh.cells)
    for share, fluid_too in ((_SHARES[0], True), *((own, False) for own in _SHARES)):
        counts = {
            name: [
                other_modes(n, share, kind.velocity_basis[axis], (name, axis) not in unmixed)
                if n > FLUID or axis < fine.mesh.dimensions or (fluid_too and n == FLUID)
                else n
                for axis, n in enumerate(kind.modes)
            ]
            for name, kind in fine.species.items()
        }
        space = _space(fine, share, counts, "serial")
        has_more = any(
            new > old
            for name, kind in fine.species.items()
            for new, old in zip(counts[name], kind.modes, strict=True)
        )
        is_quick = not has_more or share * space.coefficients <= _COST * fine.coefficients
        if is_quick and memory_needed(space, method, space.mesh.cells, base=0) <= memory:
            break
    return share, counts


def _space(fine: PhaseSpace, share: float, counts: Counts, decomposition: Any) -> PhaseSpace:
    cells = zip(fine.mesh.cells, fine.decomposition.grid, strict=True)
    return PhaseSpace(
        with_cells(fine.mesh, [max(int(share * n), parts) for n, parts in cells]),
        [attrs.evolve(kind, modes=counts[name]) for name, kind in fine.species.items()],
        wpe_over_wce=fine.wpe_over_wce,
        backend=fine.backend,
        decomposition=decomposition,
    )
