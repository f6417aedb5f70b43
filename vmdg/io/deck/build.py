"""From a deck's text to a `Deck`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from vmdg.errors import Doubt, InputError, choice, noting, suggestion, warn
from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.inputs import as_path, complex_number, count, entries, instance, listed
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.io.deck.data_files import DATA, DataFiles
from vmdg.io.deck.deck import Deck, Output
from vmdg.io.deck.operators import read_operators
from vmdg.io.deck.plasma import read_initial, read_mesh, read_species, species_tables
from vmdg.io.deck.record import unwritten_in
from vmdg.io.deck.table import Scope, Table
from vmdg.io.deck.text import override, parse, read_text
from vmdg.io.examples import example_paths
from vmdg.physics.diagnostics.probes import Probe
from vmdg.physics.diagnostics.quantities import EXTRAS
from vmdg.physics.units import Units

_TABLES = (
    *("constants", "mesh", "boundaries", "fields", "species"),
    *("external", "absorber", "time", "output", "probes", "eigenmode", "collisions", "units"),
)
_MOST_EVENTS = 1e9


def deck_path(source: str | Path) -> Path:
    path, examples = as_path("source", source), example_paths()
    if not os.path.exists(path) or os.path.isdir(path):
        if str(source).lower() not in examples:
            hint = suggestion(path.stem[:60], examples)
            raise InputError(f"{source}: no such deck file or bundled example. {hint}")
        path = examples[str(source).lower()]
    return path


def load_deck(
    source: str | Path, overrides: Sequence[str] = (), *, run_folder: str | Path | None = None
) -> Deck:
    """A deck file, or a bundled example by name, with overrides such as "mesh.cells=[16]".

    Data files are looked for beside the deck, but first among the copies in a `run_folder`.
    """
    path = deck_path(source)
    folders = [path.parent, path.parent / DATA]
    if run_folder is not None or path.name == "deck.toml":
        folders.insert(0, as_path("run_folder", run_folder or path.parent) / DATA)
    return parse_deck(read_text(path), overrides, name=path.stem, folders=folders)


def parse_deck(
    text: str,
    overrides: Sequence[str] = (),
    *,
    name: str = "deck",
    folders: Sequence[str | Path] = (".",),
) -> Deck:
    """A deck from its text. Data files are looked for in the `folders`."""
    instance("text", text, str, "the deck as TOML. For a file, use load_deck")
    doubts: list[Doubt] = []
    with noting(doubts):
        deck = _parse(
            text, listed("overrides", overrides), name, [as_path("folders", f) for f in folders]
        )
    deck.doubts = doubts
    deck._remember()
    return deck


def _parse(text: str, overrides: Sequence[str], name: str, folders: list[Path]) -> Deck:
    for note in unwritten_in(text):
        warn(f"{name}: the run that this deck records had a change that it lacks ({note}).")
    given = parse(text, name)
    written = list(Table("", given, _TABLES, Scope()).table("constants", None, {}).values)
    for assignment in overrides:
        override(given, assignment)
    deck = _with_constants(given, DataFiles(folders))
    tables = species_tables(deck)
    species = [read_species(name, table) for name, table in tables.items()]
    mesh = read_mesh(deck, {kind.name: kind.mass for kind in species})
    fields = deck.table(
        "fields",
        ("wpe_over_wce", "flux", "E", "B", "vector_potential", "background_current", "cleaning"),
        {},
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
    ratio = (
        deck.scope.units.wpe_over_wce
        if deck.scope.units
        else fields.number("wpe_over_wce", 1, positive=True)
    )
    output = _output(deck, end, plan)
    wave = deck.table("eigenmode", ("k", "amplitude", "near"), None)
    wave = wave and {
        "k": wave.numbers("k"),
        "amplitude": wave.number("amplitude", positive=True),
        "near": wave.get("near", complex_number, None),
    }
    for constant in deck.scope.constants.keys() - deck.scope.used - set(written):
        hint = suggestion(constant, written)
        raise InputError(f"--set constants.{constant}: no formula uses that name. {hint}")
    as_run = tomli_w.dumps(given)
    return Deck(
        name,
        as_run,
        mesh,
        species,
        ratio,
        operators,
        initial,
        integrator,
        end,
        output,
        eigenmode=wave,
        units=deck.scope.units,
        data=deck.scope.files.loaded,
    )


def _with_constants(given: dict[str, Any], files: DataFiles) -> Table:
    deck = Table("", given, _TABLES, Scope(files=files))
    if table := deck.table("units", ("density", "magnetic_field"), None):
        fields = {
            key.lower(): value for key, value in deck.table("fields", None, {}).values.items()
        }
        if "magnetic_field" in table and "wpe_over_wce" in fields:
            raise InputError("fields.wpe_over_wce follows from [units]. Remove it.")
        ratio = deck.scope.number("fields.wpe_over_wce", fields.get("wpe_over_wce", 1))
        density = table.get("density", lambda key, value: value)
        deck.scope.units = Units(density, table.values.get("magnetic_field"), ratio)
    deck.scope.define(deck.table("constants", None, {}).values)
    return deck


def _output(deck: Table, end: float, space: PhaseSpace) -> Output:
    keys = ("history_every", "snapshot_every", "checkpoint_every")
    table = deck.table(
        "output", (*keys, "checkpoints_kept", "checkpoint_minutes", "quantities", "phase_space"), {}
    )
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
    return Output(
        history,
        snapshots,
        checkpoints,
        kept,
        tuple(probes),
        table.number("checkpoint_minutes", 30, least=0),
        table.get(
            "quantities",
            lambda key, given: tuple(choice(key, q, EXTRAS) for q in entries(given)),
            [],
        ),
        table.get(
            "phase_space",
            lambda key, given: tuple(choice(key, v, VELOCITIES) for v in entries(given)),
            [],
        ),
    )


def read_numbers(deck: Deck, key: str, text: str) -> list[float]:
    """Numbers or formulas between commas, which may use the deck's constants."""
    given = _with_constants(parse(deck.text, deck.name), DataFiles())
    return [given.scope.number(key, part) for part in text.strip("[]").split(",")]
