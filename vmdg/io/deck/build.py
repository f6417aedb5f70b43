"""From a deck's text to a `Deck`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from vmdg.errors import Doubt, InputError, choice, noting, suggestion, warn
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.equations.operators import field_model
from vmdg.inputs import as_path, count, entries, instance, listed
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.io.deck.data_files import DataFiles
from vmdg.io.deck.deck import Accuracy, Deck, Output
from vmdg.io.deck.operators import read_operators
from vmdg.io.deck.plasma import read_initial, read_mesh, read_species, species_tables
from vmdg.io.deck.record import HEADING, MARK, RECORD, kept_files, record_in, unwritten_in
from vmdg.io.deck.scope import Scope
from vmdg.io.deck.table import Table
from vmdg.io.deck.text import file_tables, override, parse, read_text
from vmdg.io.examples import example_paths
from vmdg.physics.diagnostics.probes import Probe
from vmdg.physics.diagnostics.quantities import EXTRAS
from vmdg.physics.diagnostics.velocity_space import View
from vmdg.physics.units import Units

_TABLES = (
    *("constants", "mesh", "boundaries", "fields", "species"),
    *("external", "absorber", "time", "output", "probes", "eigenmode", "collisions", "units"),
    *("accuracy", "fluid_electrons"),
)
FIELD_KEYS = (
    *("wpe_over_wce", "flux", "E", "B", "vector_potential"),
    *("background_charge", "background_current", "cleaning", "model"),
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

    The paths of data files count from the deck, or for a bundled one from the current folder. For
    a run that goes on, the copies in its `run_folder` stand in for files that are gone.
    """
    path = deck_path(source)
    text, folder = read_text(path), Path() if path in example_paths().values() else path.parent
    given, copies, under_way = parse(text, path.stem), {}, text.startswith(MARK)
    if under_way and path.name == RECORD:
        kept = kept_files(folder, text)
        for place, table, key in file_tables(given):
            if kept[place].is_file() and not text.startswith(HEADING):
                table[key] = str(kept[place].relative_to(folder))
    written = _overridden(given, overrides)
    if run_folder is not None and (record := record_in(as_path("run_folder", run_folder))):
        kept, under_way = kept_files(Path(run_folder), record), True
        for place, table, key in file_tables(given):
            if place in kept and kept[place].name.startswith(Path(table[key]).stem[:100]):
                copies[table[key].strip()] = kept[place]
    files = DataFiles([folder.absolute()], copies)
    return _noted(text, given, written, path.stem, files, under_way)


def parse_deck(
    text: str,
    overrides: Sequence[str] = (),
    *,
    name: str = "deck",
    folders: Sequence[str | Path] = (".",),
) -> Deck:
    """A deck from its text. The path of a data file counts from the first of the `folders` that
    has it."""
    given = parse(instance("text", text, str, "the deck as TOML. For a file, use load_deck"), name)
    files = DataFiles([as_path("folders", folder).absolute() for folder in folders])
    return _noted(text, given, _overridden(given, overrides), name, files, text.startswith(MARK))


def _overridden(given: dict[str, Any], overrides: Sequence[str]) -> list[str]:
    """Returns the names of the constants that were there before."""
    written = list(Table("", given, _TABLES, Scope()).table("constants", None, {}).values)
    for assignment in listed("overrides", overrides):
        override(given, assignment)
    return written


def _noted(
    text: str,
    given: dict[str, Any],
    written: list[str],
    name: str,
    files: DataFiles,
    under_way: bool,
) -> Deck:
    for note in unwritten_in(text):
        warn(f"{name}: the run that this deck records had a change that it lacks ({note}).")
    doubts: list[Doubt] = []
    with noting(doubts):
        deck = _build(given, written, name, files, under_way)
    deck.doubts = doubts
    deck._remember()
    return deck


def _build(
    given: dict[str, Any], written: list[str], name: str, files: DataFiles, under_way: bool
) -> Deck:
    deck = _with_constants(given, files)
    tables = species_tables(deck)
    species = [read_species(name, table) for name, table in tables.items()]
    fields = deck.table("fields", FIELD_KEYS, {})
    ratio = (
        deck.scope.units.wpe_over_wce
        if deck.scope.units
        else fields.number("wpe_over_wce", 1, positive=True)
    )
    mesh = read_mesh(deck, {kind.name: kind.mass for kind in species}, ratio)
    initial = read_initial(fields, tables, under_way)
    time = deck.table(
        "time", ("end", "method", "step", "tolerance", "conserve_energy", "step_factor")
    )
    accuracy = deck.table("accuracy", ("estimate", "tolerance"), {})
    end = time.number("end", positive=True)
    plan = PhaseSpace(mesh, species, decomposition="serial")
    operators = read_operators(deck, fields, tables, plan, initial)
    initial = initial._under(field_model(operators))
    integrator = RungeKutta(
        time.word("method", None),
        step=time.number("step", None),
        tolerance=time.number("tolerance", None),
        step_factor=time.number("step_factor", 1),
        conserve_energy=time.flag("conserve_energy", False),
    )
    if integrator.step and end / integrator.step > 1e3 * _MOST_EVENTS:
        raise InputError(f"time.step: {end / integrator.step:.1g} steps would never end. Raise it.")
    # Steps end on rows, and a field model's steps may span thousands of plasma periods.
    output = _output(deck, end, plan, max(end / 500, 1) if field_model(operators) else 1)
    wave = deck.table("eigenmode", ("k", "amplitude", "near"), None)
    wave = wave and {
        "k": wave.numbers("k"),
        "amplitude": wave.number("amplitude", positive=True),
        "near": wave.get("near", deck.scope.frequency, None),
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
        accuracy=Accuracy(
            accuracy.flag("estimate", True), accuracy.number("tolerance", Accuracy().tolerance)
        ),
        units=deck.scope.units,
        data=files,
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


def _output(deck: Table, end: float, space: PhaseSpace, usual_history: float) -> Output:
    keys = ("history_every", "snapshot_every", "checkpoint_every")
    table = deck.table(
        "output", (*keys, "checkpoints_kept", "checkpoint_minutes", "quantities", "phase_space"), {}
    )
    history = table.number(keys[0], usual_history, least=0) or None
    snapshots, checkpoints = (table.number(key, None, positive=True) for key in keys[1:])
    for key, every in zip(keys, (history, snapshots, checkpoints), strict=True):
        if every and end / every > _MOST_EVENTS:
            raise InputError(f"output.{key}: that makes {end / every:.1g} outputs. Raise it.")
    kept = count("output.checkpoints_kept", table.number("checkpoints_kept", 2), 1, 10**6)
    probes, tables = [], deck.table("probes", None, {})

    def path(key: str, given: Any) -> list[Any]:
        places = (deck.scope.profile(key, own, ["t"]) for own in entries(given))
        return [own if own.variables else own.value for own in places]

    for name in tables.values:
        probe = tables.table(name, ("quantity", "mode", "at"))
        mode, at = probe.numbers("mode", None), probe.get("at", path, None)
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
            lambda key, given: tuple(View.of(key, own).name for own in entries(given)),
            [],
        ),
    )


def scope_of(deck: Deck) -> Scope:
    """For values that are given beside a deck, and may use its constants and units."""
    return _with_constants(parse(deck.text, deck.name), DataFiles()).scope
