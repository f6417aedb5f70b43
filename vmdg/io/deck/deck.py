"""A run's description, as the same objects that a script would build."""

import collections
import inspect
import json
import zlib
from typing import Any

import attrs
import numpy as np
import tomli_w

from vmdg.errors import Doubt, InputError, suggestion
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import Species
from vmdg.framework.equations.operators import Operator
from vmdg.framework.judging.findings import TOLERANCE
from vmdg.framework.simulation import Simulation
from vmdg.inputs import flag, fraction, one_line
from vmdg.integrators.methods import METHODS
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.io.deck.data_files import DataFiles
from vmdg.io.deck.record import UNWRITTEN
from vmdg.io.deck.text import file_tables, override, parse
from vmdg.physics.diagnostics.probes import Probe
from vmdg.physics.initial.state import InitialState
from vmdg.physics.units import Units
from vmdg.physics.waves.eigenmode import Eigenmode


@attrs.frozen
class Output:
    """Intervals in simulation time. A history of None is written after each step; snapshots and
    checkpoints of None only at the ends of the run."""

    history_every: float | None
    snapshot_every: float | None
    checkpoint_every: float | None
    checkpoints_kept: int
    probes: tuple[Probe, ...]
    checkpoint_minutes: float = 30.0
    """Of wall time between checkpoints. 0 writes none by the clock."""
    quantities: tuple[str, ...] = ()
    """The groups of further quantities that snapshots hold."""
    phase_space: tuple[str, ...] = ()
    """The velocities, or the planes of two, in which they hold f."""


@attrs.frozen
class Accuracy:
    """Whether a run is to `estimate` its error with a coarser companion, and the relative
    difference from which it is doubted."""

    estimate: bool = True
    tolerance: float = TOLERANCE

    def __attrs_post_init__(self) -> None:
        flag("accuracy.estimate", self.estimate)
        fraction("accuracy.tolerance", self.tolerance)


@attrs.define(repr=False)
class Deck:
    """A run's description. Change any part, such as the list of `operators`, before running it."""

    name: str
    text: str = attrs.field(repr=False)
    """The deck as TOML, with overrides applied."""
    mesh: Mesh
    species: list[Species]
    wpe_over_wce: float
    operators: list[Operator]
    initial: InitialState = attrs.field(repr=False)
    integrator: RungeKutta
    end: float
    output: Output
    eigenmode: dict[str, Any] | None = attrs.field(default=None, kw_only=True)
    """The `k`, `amplitude` and `near` of a wave to start from, in place of the seed."""
    accuracy: Accuracy = attrs.field(default=Accuracy(), kw_only=True)
    units: Units | None = attrs.field(default=None, kw_only=True)
    data: DataFiles = attrs.field(factory=DataFiles, repr=False, kw_only=True)
    """The files that it names."""
    doubts: list[Doubt] = attrs.field(factory=list, repr=False, kw_only=True)
    """Those that arose as it was read."""

    as_read: dict[str, Any] = attrs.field(factory=dict, repr=False, kw_only=True)
    """What the parts were when they were read, by which later changes are noticed."""

    def _remember(self) -> None:
        """Take the parts as they are now to be what `text` says."""
        self.as_read = self._settings() | self._parts()

    def __repr__(self) -> str:
        kinds = ", ".join(f"{kind.name} {list(kind.modes)}" for kind in self.species)
        names = ", ".join(type(operator).__name__ for operator in self.operators)
        return (
            f"Deck {self.name!r}: {self.mesh}\n  species: {kinds or 'none'}\n  operators: {names}\n"
            f"  {self.integrator.tableau.name} to t = {self.end:g}"
        )

    def record(self) -> str:
        """The deck as it now stands, naming the copies of its data files that a run folder keeps.
        What TOML cannot say stands in comments at the top."""
        given, notes = self._as_it_stands()
        for _, table, key in file_tables(given):
            table[key] = self.data.loaded[table[key].strip()].copy
        return "".join(f"{UNWRITTEN}{note}\n" for note in notes) + tomli_w.dumps(given)

    def _as_it_stands(self) -> tuple[dict[str, Any], list[str]]:
        """Its tables, and the changes that they cannot say."""
        settings, parts = self._settings(), self._parts()
        given, notes = parse(self.text, self.name), []
        for key, value in settings.items():
            if value != self.as_read.get(key):
                override(given, f"{key}=0")
                override(given, f"{key}={'' if value is None else json.dumps(value)}")
        for name, lines in parts.items():
            before = collections.Counter(self.as_read.get(name, ()))
            now = collections.Counter(lines)
            notes += [f"{name}: removed {line[:2000]}" for line in before - now]
            notes += [f"{name}: added {line[:2000]}" for line in now - before]
        return given, notes

    def _settings(self) -> dict[str, Any]:
        method, output = self.integrator, self.output
        return {
            "fields.wpe_over_wce": float(self.wpe_over_wce),
            "time.end": float(self.end),
            "time.method": method.tableau.name
            if method.is_named and self._bundled_method
            else None,
            "time.step": method.step,
            "time.tolerance": method.tolerance,
            "time.step_factor": method.step_factor,
            "accuracy.estimate": self.accuracy.estimate,
            "accuracy.tolerance": self.accuracy.tolerance,
            "time.conserve_energy": method.conserve_energy,
            "output.history_every": output.history_every or 0,
            "output.snapshot_every": output.snapshot_every,
            "output.checkpoint_every": output.checkpoint_every,
            "output.checkpoints_kept": output.checkpoints_kept,
            "output.quantities": list(output.quantities),
            "output.phase_space": list(output.phase_space),
            "output.checkpoint_minutes": output.checkpoint_minutes,
        }

    @property
    def _bundled_method(self) -> bool:
        return self.integrator.tableau == METHODS.get(self.integrator.tableau.name)

    def _parts(self) -> dict[str, list[str]]:
        mesh, start = self.mesh, self.initial
        edges = zlib.crc32(np.concatenate(mesh.edges).tobytes())
        parts: dict[str, Any] = {
            "mesh": [f"{mesh}, boundaries {mesh.boundaries}, checksum of the edges {edges}"],
            "species": self.species,
            "operators": self.operators,
            "initial": [start, self.eigenmode],
            "integrator": [] if self._bundled_method else [self.integrator.tableau],
            "probes": self.output.probes,
        }
        return {name: [one_line(item) for item in items] for name, items in parts.items()}

    def space(self, **options: Any) -> PhaseSpace:
        """`options` are those of `PhaseSpace`: backend, precision, decomposition and so on."""
        known = set(inspect.signature(PhaseSpace).parameters) - {"mesh", "species", "wpe_over_wce"}
        for name in options.keys() - known:
            raise InputError(f"{name}: unknown option. {suggestion(name, sorted(known))}")
        return PhaseSpace(self.mesh, self.species, wpe_over_wce=self.wpe_over_wce, **options)

    def simulation(self, *, kernels: str = "auto", **options: Any) -> Simulation:
        return self._simulation(self.space(**options), kernels)

    def _simulation(self, space: PhaseSpace, kernels: str) -> Simulation:
        start = (
            Eigenmode(self.initial, self.operators, **self.eigenmode)
            if self.eigenmode
            else self.initial
        )
        return Simulation(space, self.operators, start, self.integrator, kernels=kernels)
