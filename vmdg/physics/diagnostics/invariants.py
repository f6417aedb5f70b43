"""Energy, particles and momentum, as integrals over the domain."""

import functools

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.hermite import HermiteBasis
from vmdg.framework.discretisation.mesh import AXES, CYCLIC
from vmdg.framework.discretisation.state import STATE, State
from vmdg.inputs import instance


def invariants(state: State) -> dict[str, float]:
    """The columns of the history that bear these names. All ranks must call.

    The field's energy is (w_ce/w_pe)^2 (E^2 + B^2) / 2 and its momentum (w_ce/w_pe)^2 E x B.
    """
    space, volume = instance("state", state, State, STATE).space, state.space.mesh.volume
    fields = space.backend.widen(state.fields)
    products = (
        space.mean(space.xp.matrix_transpose(fields) @ fields) * volume / space.wpe_over_wce**2
    )
    energies = {
        "energy_electric": np.trace(products[:3, :3]) / 2,
        "energy_magnetic": np.trace(products[3:, 3:]) / 2,
    }
    momentum = np.array([products[b, 3 + c] - products[c, 3 + b] for _, b, c in CYCLIC])
    particles = {}
    for name, basis in state.bases.items():
        totals, mass = state.mean_low_modes(name) * volume, space.species[name].mass
        first, second = _moment_weights(basis, totals.shape) @ totals.ravel()
        energies[f"energy_kinetic_{name}"] = mass * second.sum() / 2
        particles[f"particles_{name}"] = totals[0, 0, 0]
        momentum += mass * first
    values = {
        **energies,
        "energy_total": sum(energies.values()),
        **particles,
        **{f"momentum_{axis}": value for axis, value in zip(AXES, momentum, strict=True)},
    }
    return {name: float(value) for name, value in values.items()}


@functools.lru_cache(maxsize=64)
def _moment_weights(basis: HermiteBasis, modes: tuple[int, ...]) -> Host:
    """[first or second moment, axis, flat mode]"""
    return np.array(
        [[basis.moment(*[a] * k, modes=modes).ravel() for a in range(3)] for k in (1, 2)]
    )


def fluctuation_energies(state: State) -> dict[str, float]:
    """The energies of E and B less their means over the domain. All ranks must call."""
    space, backend = state.space, state.space.backend
    fields = space.xp.astype(state.fields, backend.sum_dtype, copy=True)
    fields[..., 0, :] -= backend.asarray(space.mean(fields[..., 0, :]), backend.sum_dtype)
    energies = (
        space.mean(fields * fields).sum(axis=0) * space.mesh.volume / space.wpe_over_wce**2 / 2
    )
    return {
        "fluctuation_electric": float(energies[:3].sum()),
        "fluctuation_magnetic": float(energies[3:].sum()),
    }
