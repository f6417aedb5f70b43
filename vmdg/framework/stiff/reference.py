"""The density and B about which the stiff part is linearised."""

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State

_MOVED = 0.05
"""It is renewed when either has changed by this fraction."""


def reference_of(state: State) -> Host:
    """[cells..., basis, (Bx, By, Bz, each species' density)], on the host."""
    parts = [state.fields[..., 3:], *(state.density(name)[..., None] for name in state.bases)]
    return np.array(state.space.backend.to_host(state.space.xp.concat(parts, axis=-1)), float)


def has_moved(space: PhaseSpace, old: Host, new: Host) -> bool:
    """All ranks must call."""
    sizes, changes = (np.abs(own[..., 0, :]).reshape(-1, own.shape[-1]) for own in (old, new - old))
    largest = space.decomposition.max(sizes.max(axis=0))
    # B counts once it can turn a particle, and a thin species against its own peak.
    field = max(largest[:3].max(), 1e-3 * space.wpe_over_wce if not largest[:3].any() else 0)
    allowed = _MOVED * np.c_[np.full((len(sizes), 3), field), sizes[:, 3:] + 0.01 * largest[3:]]
    return space.decomposition.any(bool((changes > allowed).any()))
