"""Energy, particles and momentum, as integrals over the domain."""

import functools
from collections.abc import Sequence

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.basis import Bases, VelocityBasis
from vmdg.framework.discretisation.mesh import AXES, CYCLIC
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import STATE, State
from vmdg.inputs import instance


def invariants(state: State) -> dict[str, float]:
    """The columns of the history that bear these names. All ranks must call.

    The field's energy is (w_ce/w_pe)^2 (E^2 + B^2) / 2 and its momentum (w_ce/w_pe)^2 E x B.
    """
    means = domain_means(instance("state", state, State, STATE))
    return invariants_from(state.space, state.bases, means)


def domain_means(state: State) -> list[Host]:
    """Of the products of the fields' components, and of each species' low modes."""
    space, fields = state.space, state.space.backend.widen(state.fields)
    products = space.mean(space.xp.matrix_transpose(fields) @ fields)
    return [products, *map(state.mean_low_modes, space.species)]


def invariants_from(space: PhaseSpace, bases: Bases, means: Sequence[Host]) -> dict[str, float]:
    """From the `domain_means`."""
    volume = space.mesh.volume
    products, unit = means[0].tolist(), volume / space.wpe_over_wce**2
    energies = {
        "energy_electric": unit * sum([products[a][a] for a in range(3)]) / 2,
        "energy_magnetic": unit * sum([products[a][a] for a in range(3, 6)]) / 2,
    }
    momentum = [unit * (products[b][3 + c] - products[c][3 + b]) for _, b, c in CYCLIC]
    particles = {}
    for (name, species), low in zip(space.species.items(), means[1:], strict=True):
        weight, moments = species.mass * volume, [0.0] * 4
        for moment, mode, factor in _moment_weights(bases[name].series, low.shape):
            moments[moment] += factor * low.item(mode)
        energies[f"energy_kinetic_{name}"] = weight * moments.pop() / 2
        particles[f"particles_{name}"] = low.item(0) * volume
        momentum = [so_far + weight * own for so_far, own in zip(momentum, moments, strict=True)]
    return {
        **energies,
        "energy_total": sum(energies.values()),
        **particles,
        **{f"momentum_{axis}": value for axis, value in zip(AXES, momentum, strict=True)},
    }


@functools.lru_cache(maxsize=64)
def _moment_weights(basis: VelocityBasis, modes: tuple[int, ...]) -> list[tuple[int, int, float]]:
    """(moment, flat mode, weight), for the moments of vx, vy, vz and v^2."""
    weights = [basis.moment(a, modes=modes) for a in range(3)]
    weights.append(np.sum([basis.moment(a, a, modes=modes) for a in range(3)], axis=0))
    rows = np.reshape(weights, (4, -1)).tolist()
    return [(k, mode, own) for k, row in enumerate(rows) for mode, own in enumerate(row) if own]


def ripple_squares(state: State) -> Host:
    """The mean square of each field component less its mean. All ranks must call."""
    space, backend = state.space, state.space.backend
    fields = space.xp.astype(state.fields, backend.sum_dtype, copy=True)
    fields[..., 0, :] -= backend.asarray(space.mean(fields[..., 0, :]), backend.sum_dtype)
    return space.mean(fields * fields).sum(axis=0)  # type: ignore[no-any-return]


def fluctuation_energies(space: PhaseSpace, squares: Sequence[float]) -> dict[str, float]:
    """Those of E and B, from the `ripple_squares`."""
    unit = space.mesh.volume / space.wpe_over_wce**2 / 2
    return {
        "fluctuation_electric": unit * sum(squares[:3]),
        "fluctuation_magnetic": unit * sum(squares[3:]),
    }
