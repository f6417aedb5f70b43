"""Particles that appear, and the wire that grounds two walls."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from vmdg.backends.backend import Host
from vmdg.backends.replay.tape import recordable
from vmdg.errors import Doubt
from vmdg.framework.discretisation.basis import VelocityBasis
from vmdg.framework.discretisation.given import GivenField
from vmdg.framework.discretisation.profile import Profile, ProfileLike, as_profile
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.spectra import UNDER_RESOLVED, marginals
from vmdg.framework.discretisation.state import Rate, State
from vmdg.inputs import instance, real, three
from vmdg.physics.diagnostics.moments import charge_and_current


@recordable
class Source:
    """Adds a Maxwellian to a species. `rate` is the density added per time, a function of x, y, z
    and t. `thermal_speed` and `drift` are numbers."""

    def __init__(
        self,
        species: str,
        rate: ProfileLike | Profile,
        *,
        thermal_speed: float | Sequence[float],
        drift: Sequence[float] = (0, 0, 0),
    ) -> None:
        self.species, key = instance("species", species, str, "a name"), f"species.{species}.source"
        self._rate = GivenField([as_profile(f"{key}.rate", rate)])
        speeds = three(f"{key}.thermal_speed", thermal_speed, isotropic=True)
        self._speeds = tuple(real(f"{key}.thermal_speed", v, positive=True) for v in speeds)
        self._drift = tuple(real(f"{key}.drift", v) for v in three(f"{key}.drift", drift))

    def _shape(self, state: State) -> tuple[Host, float]:
        return _maxwellian(
            state.bases[state.space.block(self.species).name], self._drift, self._speeds
        )

    def add_rate(self, time: float, state: State, rate: Rate) -> None:
        shape = state.space.backend.asarray(self._shape(state)[0])
        rate[self.species] += self._rate(time, state)[..., None, None] * shape

    def particle_rates(self, time: float, state: State) -> dict[str, float]:
        mean: Any = state.space.mean(self._rate(time, state)[..., 0, 0])
        return {self.species: mean * state.space.mesh.volume}

    def power(self, time: float, state: State) -> float:
        each = state.space.species[self.species].mass * self._shape(state)[1]
        return each * self.particle_rates(time, state)[self.species]

    def doubts(self, time: float, state: State, duration: float) -> Iterator[Doubt]:
        basis, key = state.bases[self.species], f"species.{self.species}.basis_scale"
        for axis, grid in basis.grids.items():
            if grid.spacing > self._speeds[axis]:
                yield Doubt(
                    f"the source of {self.species} is too cold for that species' grid. Raise its "
                    "modes, or make the source a species of its own.",
                    f"species.{self.species}.modes",
                )
        shape = _maxwellian(basis.series, self._drift, self._speeds)[0]
        lines = [line for a, line in enumerate(marginals(shape**2)) if a not in basis.grids]
        if not all(line[max(len(line) - 2, 3) :].sum() < UNDER_RESOLVED for line in lines):
            scales = [float(f"{math.sqrt(2) * speed:.3g}") for speed in self._speeds]
            yield Doubt(
                f"the source of {self.species} is too far from that species' temperature or drift "
                f"for its basis. Make it a species of its own, or set {key} = {scales}.",
                key,
            )


@functools.lru_cache(maxsize=16)
def _maxwellian(
    basis: VelocityBasis, drift: tuple[float, ...], speeds: tuple[float, ...]
) -> tuple[Host, float]:
    """Its coefficients for unit density, and its energy per mass."""
    x, y, z = (basis.maxwellian(axis, drift[axis], speeds[axis]) for axis in range(3))
    shape = x[:, None, None] * y[:, None] * z
    return shape, float(sum((basis.moment(a, a) * shape).sum() for a in range(3)) / 2)


@recordable
@attrs.frozen
class Grounding:
    """The current in a wire between the two ends of a line, which keeps them at one potential:
    dE_x/dt = (w_pe/w_ce) <J_x>. In more dimensions the walls carry it, through B."""

    def add_rate(self, time: float, state: State, rate: Rate) -> None:
        if not state.bases:
            return
        space = state.space
        current = space.mean(charge_and_current(state)[:, 0, 1])
        rate[FIELDS][:, 0, 0] += space.backend.asarray(space.wpe_over_wce * current)
