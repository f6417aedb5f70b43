"""A row of the history: read from the state at once, and worked out at leisure."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.spectra import tail_from, tail_sums
from vmdg.framework.discretisation.state import State
from vmdg.framework.equations.damping import Damping
from vmdg.framework.evaluation.budget import flow_names
from vmdg.framework.evaluation.meter import metered
from vmdg.framework.simulation import Simulation
from vmdg.physics.diagnostics.constraints import Constraints, errors_from
from vmdg.physics.diagnostics.invariants import (
    domain_means,
    fluctuation_energies,
    invariants_from,
    ripple_squares,
)
from vmdg.physics.diagnostics.probes import Probe


class Reading(NamedTuple):
    """All that a row needs of a simulation."""

    time: float
    steps: int
    step: float
    work: float
    totals: Sequence[float]
    bases: Bases
    damping: Mapping[str, Damping]
    sums: Host
    shapes: list[tuple[int, ...]]
    """Of the domain means among those."""
    probed: list[Sequence[float]]
    of_the_model: Mapping[str, float]


class Rows:
    """Those of one simulation."""

    def __init__(self, simulation: Simulation, probes: Sequence[Probe]) -> None:
        self._simulation, self._given = simulation, probes
        self._columns = [probe.columns for probe in probes]
        self._constraints = Constraints(simulation.space)
        self._bind()

    def _bind(self) -> None:
        """To the simulation's present counts."""
        simulation = self._simulation
        self._space, self._model = simulation.space, simulation.model
        self._probes = [probe.bind(self._space) for probe in self._given]
        self._shapes = [means.shape for means in domain_means(simulation.state)]
        self._sums = metered(self._all_sums, simulation.model, simulation.state)

    def _all_sums(self, state: State) -> Host:
        """End to end in one array."""
        parts: list[Any] = [
            *domain_means(state),
            self._constraints.squares(state, self._simulation.background_charge),
            ripple_squares(state),
            *(total for name in self._space.species for total in tail_sums(state, name)),
        ]
        return np.concatenate([np.reshape(part, [-1]) for part in parts])

    def reading(self) -> Reading:
        """All ranks must call."""
        state, progress = self._simulation.state, self._simulation.progress
        if self._simulation.model is not self._model:
            self._bind()
        with np.errstate(all="ignore"):
            return Reading(
                progress.time,
                progress.steps,
                progress.step,
                progress.work,
                progress.totals,
                state.bases,
                self._simulation.choices.damping,
                self._sums(state),
                self._shapes,
                [measure(progress.time, state) for measure in self._probes],
                fields.measures(progress.time, state)
                if (fields := self._model.field_model)
                else {},
            )

    def row(self, reading: Reading) -> dict[str, float]:
        space, means, rest = self._space, [], reading.sums
        for shape in reading.shapes:
            means.append(rest[: math.prod(shape)].reshape(shape))
            rest = rest[math.prod(shape) :]
        constraints, ripples, tails = rest[:2].tolist(), rest[2:8].tolist(), rest[8:].reshape(-1, 4)
        row = {"time": reading.time, "step": reading.steps, "dt": reading.step}
        row |= invariants_from(space, reading.bases, means)
        row |= errors_from(constraints)
        row |= {"external_work": reading.work, **fluctuation_energies(space, ripples)}
        for name, sums in zip(space.species, tails.tolist(), strict=True):
            basis, columns = reading.bases[name], _by_axis("basis", ("scale", "shift"), name)
            row.update(zip(columns, basis.scale + basis.shift, strict=True))
            row[f"hermite_tail_{name}"] = tail_from(name, sums).share
        for name, damping in reading.damping.items():
            columns = _by_axis("hypercollision", ("rate", "order"), name)
            row.update(zip(columns, damping.rates + damping.orders, strict=True))
        names = flow_names(space)
        row.update(zip(names, reading.totals or [0.0] * len(names), strict=True))
        energies = [own for name, own in reading.of_the_model.items() if name.startswith("energy_")]
        row |= {**reading.of_the_model, "energy_total": row["energy_total"] + sum(energies)}
        for columns, probed in zip(self._columns, reading.probed, strict=True):
            row.update(zip(columns, probed, strict=True))
        return row


@functools.cache
def _by_axis(prefix: str, kinds: tuple[str, ...], species: str) -> list[str]:
    return [f"{prefix}_{kind}_{axis}_{species}" for kind in kinds for axis in AXES]
