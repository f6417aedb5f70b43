"""A deck as the same objects that a script would build."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import tomli_w

from vmdg.errors import Doubt, InputError, noting, suggestion
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import Species
from vmdg.framework.equations.operators import Operator
from vmdg.framework.simulation import Simulation
from vmdg.inputs import count, listed
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.io.deck.operators import read_operators
from vmdg.io.deck.plasma import read_initial, read_mesh, read_species, species_tables
from vmdg.io.deck.table import Scope, Table
from vmdg.io.deck.text import override, parse, read_text
from vmdg.io.examples import example_paths
from vmdg.physics.diagnostics.probes import Probe
from vmdg.physics.initial.state import InitialState

_TABLES = (
    *("constants", "mesh", "boundaries", "fields", "species"),
    *("external", "absorber", "time", "output", "probes"),
)
_MOST_EVENTS = 1e9


@attrs.frozen
class Output:
    """Intervals in simulation time. A history of None is written after each step; snapshots and
    checkpoints of None only at the ends of the run."""

    history_every: float | None
    snapshot_every: float | None
    checkpoint_every: float | None
    checkpoints_kept: int
    probes: tuple[Probe, ...]


@attrs.define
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
    doubts: list[Doubt] = attrs.field(factory=list, repr=False, kw_only=True)
    """Those that arose as it was read."""

    def space(self, **options: Any) -> PhaseSpace:
        """`options` are those of `PhaseSpace`: backend, precision, decomposition and so on."""
        return PhaseSpace(self.mesh, self.species, wpe_over_wce=self.wpe_over_wce, **options)

    def simulation(self, *, kernels: str = "auto", **options: Any) -> Simulation:
        space = self.space(**options)
        return Simulation(space, self.operators, self.initial, self.integrator, kernels=kernels)


def load_deck(source: str | Path, overrides: Sequence[str] = ()) -> Deck:
    """A deck file, or a bundled example by name, with overrides such as "mesh.cells=[16]"."""
    path, examples = Path(source), example_paths()
    if not os.path.exists(path) or os.path.isdir(path):
        if str(source).lower() not in examples:
            hint = suggestion(path.stem[:60], examples)
            raise InputError(f"{source}: no such deck file or bundled example. {hint}")
        path = examples[str(source).lower()]
    return parse_deck(read_text(path), overrides, name=path.stem)


def parse_deck(text: str, overrides: Sequence[str] = (), *, name: str = "deck") -> Deck:
    """A deck from its text."""
    doubts: list[Doubt] = []
    with noting(doubts):
        deck = _parse(text, listed("overrides", overrides), name)
    deck.doubts = doubts
    return deck


def _parse(text: str, overrides: Sequence[str], name: str) -> Deck:
    given = parse(text, name)
    written = list(Table("", given, _TABLES, Scope()).table("constants", None, {}).values)
    for assignment in overrides:
        override(given, assignment)
    deck = Table("", given, _TABLES, Scope())
    deck.scope.define(deck.table("constants", None, {}).values)
    tables = species_tables(deck)
    mesh = read_mesh(deck, list(tables))
    species = [read_species(name, table) for name, table in tables.items()]
    fields = deck.table(
        "fields", ("wpe_over_wce", "flux", "E", "B", "vector_potential", "background_current"), {}
    )
    initial = read_initial(fields, tables)
    time = deck.table("time", ("end", "method", "step", "tolerance", "conserve_energy"))
    end = time.number("end", positive=True)
    plan = PhaseSpace(mesh, species, decomposition="serial")
    operators = read_operators(deck, fields, tables, plan, initial)
    integrator = RungeKutta(
        time.word("method", None),
        step=time.number("step", None),
        tolerance=time.number("tolerance", None),
        conserve_energy=time.flag("conserve_energy", False),
    )
    if integrator.step and end / integrator.step > 1e3 * _MOST_EVENTS:
        raise InputError(f"time.step: {end / integrator.step:.1g} steps would never end. Raise it.")
    ratio = fields.number("wpe_over_wce", 1, positive=True)
    output = _output(deck, end, plan)
    for constant in deck.scope.constants.keys() - deck.scope.used - set(written):
        hint = suggestion(constant, written)
        raise InputError(f"--set constants.{constant}: no formula uses that name. {hint}")
    as_run = tomli_w.dumps(given)
    return Deck(name, as_run, mesh, species, ratio, operators, initial, integrator, end, output)


def _output(deck: Table, end: float, space: PhaseSpace) -> Output:
    keys = ("history_every", "snapshot_every", "checkpoint_every")
    table = deck.table("output", (*keys, "checkpoints_kept"), {})
    history = table.number(keys[0], 1, least=0) or None
    snapshots, checkpoints = (table.number(key, None, positive=True) for key in keys[1:])
    for key, every in zip(keys, (history, snapshots, checkpoints), strict=True):
        if every and end / every > _MOST_EVENTS:
            raise InputError(f"output.{key}: that makes {end / every:.1g} outputs. Raise it.")
    kept = count("output.checkpoints_kept", table.number("checkpoints_kept", 2), 1, 10**6)
    probes, tables = [], deck.table("probes", None, {})
    for name in tables.values:
        probe = tables.table(name, ("quantity", "mode", "at"))
        mode, at = probe.numbers("mode", None), probe.numbers("at", None)
        probes.append(Probe(name, probe.word("quantity"), mode=mode, at=at))
        probes[-1].check(space)
    return Output(history, snapshots, checkpoints, kept, tuple(probes))
