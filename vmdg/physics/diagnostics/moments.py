"""Velocity moments of a species."""

import functools
from collections.abc import Iterable

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.discretisation.axis import transposed
from vmdg.framework.discretisation.basis import VelocityBasis
from vmdg.framework.discretisation.simplex import Simplex
from vmdg.framework.discretisation.state import State

Order = tuple[int, ...]
"""The axes a, b, ... of the moment integral v_a v_b ... f dv."""


@functools.lru_cache(maxsize=256)
def _weights(
    basis: VelocityBasis, simplex: Simplex | None, orders: tuple[Order, ...], about_shift: bool
) -> tuple[Host | None, Host]:
    """The flat modes that are read, unless that is all, and their weights [mode, moment]."""
    basis = attrs.evolve(basis, shift=(0, 0, 0)) if about_shift else basis
    weights = np.stack([basis.moment(*order).ravel() for order in orders], axis=1)
    weights = weights[simplex.kept] if simplex else weights
    if basis.grids:
        return None, weights
    # Mode 0 is always read. np.union1d would import numpy.ma, which slows the start of a run.
    used = np.flatnonzero(weights.any(axis=1) | (np.arange(len(weights)) == 0))
    return used, weights[used]


def charge_and_current(state: State) -> Array:
    """[cells..., basis, (rho, J_x, J_y, J_z)] of the kinetic species."""
    first, *rest = (
        state.space.species[name].charge * velocity_moments(state, name, [(), (0,), (1,), (2,)])
        for name in state.bases
    )
    return sum(rest, first)


def velocity_moments(
    state: State, species: str, orders: Iterable[Order], *, about_shift: bool = False
) -> Array:
    """The DG coefficients [cells..., basis, moment], on the device. With `about_shift` the
    velocities are measured from the basis's shift. A mode that the basis lacks counts as zero."""
    space, xp, backend = state.space, state.space.xp, state.space.backend
    block, basis = space.block(species), state.bases[species]
    used, weights = _weights(basis, block.simplex, tuple(orders), about_shift)
    rows = xp.reshape(state.stored(species), (-1, block.mode_count))
    rows = rows if used is None else xp.take(rows, backend.asarray(used, xp.int64), axis=1)
    moments = rows @ (transposed(backend, weights.T) if used is None else backend.asarray(weights))
    return xp.reshape(moments, (*space.cells, space.mesh.basis.size, weights.shape[1]))
