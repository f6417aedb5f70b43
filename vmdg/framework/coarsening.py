"""The same problem at a lower resolution."""

import math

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

_SHARE, _LEAST_SHARE = 0.75, 0.5
"""Of the cells and the modes along each axis."""
_COST = 0.4
"""The most that it may add to a run's memory, where a lower share can see to that."""


def fewer_modes(count: int, share: float, kind: str, mixed: bool = True) -> int:
    """Where streaming has `mixed` phases, a series keeps a mode to damp. A mere fluid would be
    unstable there."""
    fewest = FEWEST_POINTS if kind == "grid" else min(count, FLUID + mixed)
    return max(min(math.ceil(share * count), count - 1), fewest)


def other_modes(count: int, share: float, kind: str, mixed: bool = True) -> int:
    """A series that cannot be shorter is compared with one that is half as long again."""
    fewer = fewer_modes(count, share, kind, mixed)
    return 3 * count // 2 if FLUID <= fewer == count and kind != "grid" else fewer


def coarser(simulation: Simulation) -> Simulation:
    """It starts from the present state, and chooses its own steps. All ranks must call."""
    fine, method = simulation.asked, simulation.integrator
    own = RungeKutta(
        method.tableau if method.is_additive else None, step_factor=method.step_factor / _SHARE
    )
    allowed, share = _COST * memory_needed(fine, method, fine.mesh.cells), _SHARE
    unmixed = _only_gyrating(simulation)
    planned = _space(fine, share, unmixed, planned=True)
    while (
        share > _LEAST_SHARE and memory_needed(planned, own, planned.mesh.cells, base=0) > allowed
    ):
        planned = _space(fine, share := share - 0.05, unmixed, planned=True)
    space = _space(fine, share, unmixed, planned=False)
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


def _space(
    fine: PhaseSpace, share: float, unmixed: set[tuple[str, int]], planned: bool
) -> PhaseSpace:
    """The shortest series get more modes instead, if the other axes leave room for that."""
    ranks = fine.decomposition
    cells = [
        max(int(share * n), parts) for n, parts in zip(fine.mesh.cells, ranks.grid, strict=True)
    ]
    counts, raised = (
        {
            name: [
                rule(n, share, own.velocity_basis[axis], (name, axis) not in unmixed)
                for axis, n in enumerate(own.modes)
            ]
            for name, own in fine.species.items()
        }
        for rule in (fewer_modes, other_modes)
    )
    modes = sum(attrs.evolve(own, modes=raised[n]).mode_count for n, own in fine.species.items())
    work = modes * math.prod(cells) * share
    counts = raised if work <= _COST * fine.coefficients / fine.mesh.basis.size else counts
    return PhaseSpace(
        with_cells(fine.mesh, cells),
        [attrs.evolve(kind, modes=counts[name]) for name, kind in fine.species.items()],
        wpe_over_wce=fine.wpe_over_wce,
        backend=fine.backend,
        decomposition="serial" if planned else ranks.alike,
    )
