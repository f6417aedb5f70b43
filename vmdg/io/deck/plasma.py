"""The tables that describe the plasma: the mesh, species, fields and boundaries."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from vmdg.errors import InputError, choice
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.mesh import AXES, Boundary, Edges, Mesh
from vmdg.framework.discretisation.profile import SPACE_TIME, Profile
from vmdg.framework.discretisation.species import Species, check_name
from vmdg.inputs import count, entries, real, three
from vmdg.io.deck.table import Table
from vmdg.physics.boundaries import INSULATING, Absorbing, GhostState, Open, Wall
from vmdg.physics.initial.distributions import Distribution, Maxwellian, Population, speed_of
from vmdg.physics.initial.state import InitialState
from vmdg.physics.laser import Laser

MAXWELLIAN_KEYS = ("density", "drift", "thermal_speed", "temperature")
POPULATION_KEYS = (*MAXWELLIAN_KEYS, "maxwellians", "distribution", "velocity_points")
_LASER_KEYS = (
    *("kind", "amplitude", "a0", "frequency", "wavelength", "angle", "envelope"),
    *("polarisation", "polarization"),
)
SPECIES_KEYS = (
    *("charge", "mass", "modes", *POPULATION_KEYS),
    *("hypercollision_rate", "hypercollision_order", "collision_rate", "source"),
    *("basis_scale", "basis_shift", "adapt_basis", "velocity_basis", "velocity_range"),
    *("truncation", "magnetised"),
)


def read_mesh(deck: Table, species: Mapping[str, float], wpe_over_wce: float) -> Mesh:
    """`species` are the masses, by name."""
    table, scope = deck.table("mesh", ("cells", "length", "origin", "degree", "edges")), deck.scope

    def edges(key: str, given: Any) -> Edges:
        if not isinstance(given, str):
            return [scope.number(key, value) for value in entries(given)]
        formula = scope.formula(key, given, ["s"])
        return lambda s: formula(s=s)

    graded = table.table("edges", AXES, {})
    shape = {
        "cells": table.numbers("cells"),
        "length": table.numbers("length", None),
        "degree": table.number("degree", 2),
        "origin": table.numbers("origin", None),
        "edges": {axis: graded.get(axis, edges) for axis in graded.values},
    }
    # Formulas in ghost states need the box, so the mesh is first made without its boundaries.
    scope.mesh = Mesh(**shape)

    def side(key: str, given: Any) -> Boundary | str:
        named = {k.lower(): own for k, own in given.items()} if isinstance(given, dict) else {}
        if str(named.get("kind")).strip().lower() == "laser":
            return _laser(Table(key, given, _LASER_KEYS, scope), wpe_over_wce)
        if isinstance(given, dict) and {"kind", "potential"} & set(named):
            return _electrode(Table(key, given, ("kind", "potential"), scope))
        if isinstance(given, dict):
            return _ghost(Table(key, given, ("E", "B", "species"), scope), species)
        kinds: dict[str, Boundary | str] = {
            "periodic": "periodic",
            "wall": Wall(),
            "open": Open(),
            "absorbing": Absorbing(),
        }
        return kinds[choice(key, given, kinds)]

    def sides(key: str, given: Any) -> list[Boundary | str]:
        if isinstance(given, dict) and {"low", "high"} & {name.lower() for name in given}:
            both = Table(key, given, ("low", "high"), scope)
            return [both.get("low", side), both.get("high", side)]
        return [side(key, value) for value in entries(given)]

    closed = deck.table("boundaries", AXES, {})
    return Mesh(**shape, boundaries={axis: closed.get(axis, sides) for axis in closed.values})


def _electrode(table: Table) -> Boundary:
    kinds = {"wall": Wall, "open": Open, "absorbing": Absorbing}
    kind: Any = kinds[choice(table.key("kind"), table.word("kind"), [*kinds, "laser"])]
    given = table.values.get("potential")
    if given is None or str(given).strip().lower() == INSULATING:
        return kind(potential=given and INSULATING)  # type: ignore[no-any-return]
    return kind(potential=table.profile("potential", SPACE_TIME))  # type: ignore[no-any-return]


def _laser(table: Table, wpe_over_wce: float) -> Laser:
    for pair in (
        ("amplitude", "a0"),
        ("frequency", "wavelength"),
        ("polarisation", "polarization"),
    ):
        if all(key in table for key in pair):
            raise InputError(f"{table.key(pair[0])} cannot stand beside {pair[1]}. Remove one.")
    wavelength = table.number("wavelength", None, positive=True)
    frequency = 2 * math.pi / wavelength if wavelength else table.number("frequency", positive=True)
    return Laser(
        table.number("a0") * frequency * wpe_over_wce
        if "a0" in table
        else table.number("amplitude"),
        frequency,
        polarisation=table.word("polarisation", table.word("polarization", "p")),
        angle=table.number("angle", 0),
        envelope=table.profile("envelope", SPACE_TIME, 1),
    )


def _ghost(table: Table, species: Mapping[str, float]) -> GhostState:
    given = table.table("species", list(species), {})
    populations = {
        name: read_populations(given.table(name, POPULATION_KEYS), SPACE_TIME, species[name])
        for name in given.values
    }
    fields = {name: table.vector(name, SPACE_TIME, None) for name in ("E", "B")}
    return GhostState(InitialState(populations, **fields))


def species_tables(deck: Table) -> dict[str, Table]:
    tables = deck.table("species", None, {})
    for name, given in tables.values.items():
        check_name("species", name)
        if not isinstance(given, dict):
            raise InputError(f"species.{name}: each species is a table, as in [species.electrons].")
    return {name: tables.table(name, SPECIES_KEYS) for name in tables.values}


def read_species(name: str, table: Table) -> Species:
    def ranges(key: str, given: Any) -> list[Any]:
        return [
            [table.scope.number(key, end) for end in own] if isinstance(own, list) else own
            for own in entries(given)
        ]

    return Species(
        name,
        table.number("charge"),
        table.number("mass"),
        table.numbers("modes"),
        basis_scale=table.numbers("basis_scale", None),
        basis_shift=table.numbers("basis_shift", None),
        adapt_basis=table.flag("adapt_basis", None),
        velocity_basis=table.get("velocity_basis", lambda key, given: given, "auto"),
        velocity_range=table.get("velocity_range", ranges, None),
        truncation=table.get("truncation", lambda key, given: given, "box"),
        magnetised=table.flag("magnetised", True),
    )


def read_populations(table: Table, variables: Sequence[str], mass: float) -> list[Population]:
    def refuse(beside: str, keys: Sequence[str]) -> None:
        for key in keys:
            if key in table:
                raise InputError(f"{table.key(key)} cannot stand beside {beside}. Remove one.")

    if "maxwellians" in table:
        refuse("maxwellians", [key for key in POPULATION_KEYS if key != "maxwellians"])
        key, parts = table.key("maxwellians"), entries(table.values["maxwellians"])
        count(f"{key} (how many)", len(parts), 1, 64)
        return [
            _maxwellian(Table(key, part, MAXWELLIAN_KEYS, table.scope), variables, mass)
            for part in parts
        ]
    if "distribution" not in table:
        refuse("a Maxwellian, which needs no quadrature", ["velocity_points"])
        return [_maxwellian(table, variables, mass)]
    refuse("distribution, which includes the density", ["density"])
    return [
        Distribution(
            table.profile("distribution", (*variables, *VELOCITIES)),
            thermal_speed=uniform_thermal_speeds(table, mass),
            drift=three(table.key("drift"), table.numbers("drift", [0, 0, 0])),
            velocity_points=count(
                table.key("velocity_points"), table.number("velocity_points", 96), 16, 4096
            ),
        )
    ]


def _thermal_speeds(table: Table, variables: Sequence[str], mass: float) -> list[Profile]:
    if "temperature" not in table:
        table.get("thermal_speed", lambda key, value: value)
        return list(table.vector("thermal_speed", variables, isotropic=True))
    if "thermal_speed" in table:
        raise InputError(
            f"{table.key('temperature')} cannot stand beside thermal_speed. Remove one."
        )
    return [speed_of(own, mass) for own in table.vector("temperature", variables, isotropic=True)]


def uniform_thermal_speeds(table: Table, mass: float) -> list[float]:
    speeds = _thermal_speeds(table, (), mass)
    return [real(speed.key, speed.value, positive=True) for speed in speeds]


def _maxwellian(table: Table, variables: Sequence[str], mass: float) -> Maxwellian:
    return Maxwellian(
        density=table.profile("density", variables, 1),
        drift=table.vector("drift", variables),
        thermal_speed=_thermal_speeds(table, variables, mass),
    )


def read_initial(fields: Table, species: dict[str, Table], under_way: bool) -> InitialState:
    """A run that is `under_way` has the background that it began with."""
    solved = isinstance(fields.values.get("E"), str)
    return InitialState(
        {
            name: read_populations(table, AXES, table.number("mass"))
            for name, table in species.items()
        },
        E=fields.word("E") if solved else fields.vector("E", AXES),
        B=fields.vector("B", AXES),
        vector_potential=fields.vector("vector_potential", AXES),
        background_charge=fields.flag("background_charge", under_way or None),
    )
