"""The operators that a deck asks for, or that its physics calls for."""

import numpy as np

from vmdg.errors import InputError, doubt, warn
from vmdg.framework.discretisation.mesh import AXES, Mesh, scattered_points
from vmdg.framework.discretisation.profile import SPACE_TIME
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import Species
from vmdg.framework.discretisation.thin import unshown
from vmdg.framework.equations.operators import Operator
from vmdg.inputs import brief, entries
from vmdg.io.deck.field_model import read_field_model
from vmdg.io.deck.plasma import uniform_thermal_speeds
from vmdg.io.deck.table import Table
from vmdg.physics.boundaries import Absorbing
from vmdg.physics.initial.basis_choice import mean_moments
from vmdg.physics.initial.state import InitialState
from vmdg.physics.operators.cleaning import Cleaning
from vmdg.physics.operators.collisions import CollisionsBetween, DoughertyCollisions
from vmdg.physics.operators.drivers import (
    AbsorbingLayer,
    Antenna,
    BackgroundCurrent,
    ExternalFields,
)
from vmdg.physics.operators.hypercollisions import (
    AUTO,
    Hypercollisions,
    hypercollision_order,
    is_auto,
)
from vmdg.physics.operators.maxwell import MaxwellFlux, PlasmaCurrent
from vmdg.physics.operators.sources import Grounding, Source
from vmdg.physics.operators.vlasov import HermiteTransport, LorentzForce

_ROUGH = 1e-3
"""An antenna that loses this share of its variance to the mesh is rough at the cell's scale."""


def read_operators(
    deck: Table, fields: Table, tables: dict[str, Table], space: PhaseSpace, initial: InitialState
) -> list[Operator]:
    if model := read_field_model(deck, fields):
        return [
            HermiteTransport(),
            LorentzForce(),
            model,
            *_collisions(list(space.species.values()), tables),
            *_drivers(deck, initial, space.mesh),
            *_sources(tables, space, must_be_neutral=False),
            *_between(deck, space),
        ]
    return [
        HermiteTransport(),
        LorentzForce(),
        MaxwellFlux(fields.word("flux", None) or _default_flux(deck, space.mesh)),
        PlasmaCurrent(),
        *_collisions(list(space.species.values()), tables),
        *_drivers(deck, initial, space.mesh),
        *_background_current(fields, space, initial),
        *_sources(tables, space, must_be_neutral=True),
        *_between(deck, space),
        *([Grounding()] if space.mesh.boundaries == ((Absorbing(),) * 2,) else []),
        *_cleaning(fields, space.mesh),
    ]


def _cleaning(fields: Table, mesh: Mesh) -> list[Operator]:
    if is_auto(fields.values.get("cleaning", AUTO)):
        return [Cleaning(when_needed=True)] if mesh.dimensions > 1 else []
    return [Cleaning()] if fields.flag("cleaning", None) else []


def _sources(tables: dict[str, Table], space: PhaseSpace, must_be_neutral: bool) -> list[Operator]:
    operators: list[Operator] = []
    times = np.r_[0, 0.37 * 2.0 ** np.arange(12)][:, None]
    places, charges = (
        {**scattered_points(space.mesh, 256), "t": times},
        [np.zeros((len(times), 256))],
    )
    for name, species in tables.items():
        if table := species.table(
            "source", ("rate", "thermal_speed", "temperature", "drift"), None
        ):
            speed = uniform_thermal_speeds(table, space.species[name].mass)
            rate = table.profile("rate", SPACE_TIME)
            operators.append(
                Source(name, rate, thermal_speed=speed, drift=table.numbers("drift", [0, 0, 0]))
            )
            charges.append(
                charges[0] + space.species[name].charge * np.nan_to_num(rate.unchecked(places))
            )
    if must_be_neutral and np.abs(sum(charges)).max() > 1e-9 * np.abs(charges).max():
        doubt(
            "species",
            "the sources make net charge, which no current brings, so they break Gauss's law. "
            "Give a species of the opposite charge a source to match.",
        )
    return operators


def _between(deck: Table, space: PhaseSpace) -> list[Operator]:
    operators: list[Operator] = []
    for given in entries(deck.values.get("collisions", [])):
        table = Table("collisions", given, ("between", "rate"), deck.scope)
        names = table.get("between", lambda key, value: entries(value))
        if len(names) != 2:
            raise InputError(
                f"collisions.between: expected the names of 2 species, got {brief(names)}."
            )
        first, second = (space.block(name).name for name in names)
        operators.append(CollisionsBetween(first, second, table.number("rate", least=0)))
    return operators


def _default_flux(deck: Table, mesh: Mesh) -> str:
    """The central flux has false waves at the cell's scale, which a rough antenna would launch."""
    current = deck.table("external", ("E", "B", "current"), {}).vector("current", SPACE_TIME)
    shapes = [shape for profile in current for shape in profile.factors]
    return "upwind" if max(unshown(mesh, p) for p in shapes) > _ROUGH else "central"


def _background_current(fields: Table, space: PhaseSpace, initial: InitialState) -> list[Operator]:
    """An electrostatic deck in which electrons drift through ions means that drift to last."""
    asked = fields.flag("background_current", None)
    populations = sum(map(len, initial.species.values()))
    if asked is False or (asked is None and (initial.E is not None or populations < 2)):
        return []
    current, scale = np.zeros(3), 0.0
    for name, kind in space.species.items():
        moments = mean_moments(space, initial.parts(space.mesh, name))
        current += kind.charge * moments.flux
        scale += abs(kind.charge) * moments.density * moments.largest[0, 0]
    current *= [*space.mesh.periodic, False, False][:3] if asked is None else 1
    if not asked and np.abs(current).max() < 0.1 * scale:
        return []
    charges = [kind.charge for kind in space.species.values()]
    if asked or min(charges) < 0 < max(charges):
        return [BackgroundCurrent((-current).tolist())]
    warn(
        "the plasma carries a net current, so all of it will oscillate at the plasma frequency. "
        "To hold the drifts steady, set fields.background_current = true; to keep this, false."
    )
    return []


def _collisions(species: list[Species], tables: dict[str, Table]) -> list[Operator]:
    damping: dict[str, float | str] = {}
    orders, rates = {}, {}
    for kind in species:
        table, key = tables[kind.name], tables[kind.name].key("hypercollision_order")
        if (order := table.number("hypercollision_order", None)) is not None:
            orders[kind.name] = order = hypercollision_order(key, order)
            if order > 3 and max(kind.modes) <= order:
                warn(f"{key}: no axis has more than {order} modes, so none is damped. Lower it.")
        if is_auto(rate := table.values.get("hypercollision_rate", AUTO)) or (
            rate := table.number("hypercollision_rate", least=0)
        ):
            damping[kind.name] = rate
        if rate := table.number("collision_rate", 0, least=0):
            rates[kind.name] = rate
    operators: list[Operator] = [Hypercollisions(damping, orders)] if damping else []
    return [*operators, DoughertyCollisions(rates)] if rates else operators


def _drivers(deck: Table, initial: InitialState, mesh: Mesh) -> list[Operator]:
    operators: list[Operator] = []
    external = deck.table("external", ("E", "B", "current"), {})
    if "E" in external or "B" in external:
        fields = {name: external.vector(name, SPACE_TIME) for name in ("E", "B")}
        operators.append(ExternalFields(**fields))
    if "current" in external:
        operators.append(Antenna(external.vector("current", SPACE_TIME)))
    if absorber := deck.table("absorber", ("rate", "B"), None):
        background = absorber.vector("B", AXES, None) or initial.total_magnetic_field(mesh)
        operators.append(AbsorbingLayer(absorber.profile("rate", SPACE_TIME), B=background))
    return operators
