"""A deck's choice of field model."""

from vmdg.errors import InputError, choice
from vmdg.io.deck.table import Table
from vmdg.physics.field_models.electrostatic import Electrostatic
from vmdg.physics.field_models.fluid_electrons import FluidElectrons
from vmdg.physics.field_models.hybrid import Hybrid
from vmdg.physics.operators.hypercollisions import AUTO, is_auto

_ELECTRON_KEYS = ("temperature", "gamma", "resistivity", "hyper_resistivity")


def read_field_model(deck: Table, fields: Table) -> Electrostatic | Hybrid | None:
    """None is Maxwell's."""
    names = ("maxwell", "electrostatic", "hybrid")
    name, electrons = choice("fields.model", fields.word("model", "maxwell"), names), None
    if table := deck.table("fluid_electrons", _ELECTRON_KEYS, None):
        is_chosen = is_auto(table.values.get("hyper_resistivity", AUTO))
        electrons = FluidElectrons(
            table.number("temperature"),
            gamma=table.number("gamma", 1),
            resistivity=table.number("resistivity", 0),
            hyper_resistivity=AUTO if is_chosen else table.number("hyper_resistivity"),
        )
    if name == "maxwell":
        if electrons:
            raise InputError('[fluid_electrons] needs fields.model = "hybrid" or "electrostatic".')
        return None
    for key, is_given in {
        "fields.flux": "flux" in fields,
        "fields.background_current": fields.flag("background_current", False),
        "external.current": "current" in deck.table("external", None, {}),
        "absorber": "absorber" in deck,
    }.items():
        if is_given:
            raise InputError(
                f"{key} is for Maxwell's equations, and not the {name} model. Remove it."
            )
    if name == "electrostatic":
        return Electrostatic(electrons)
    if electrons is None:
        raise InputError("the hybrid model needs [fluid_electrons], with their temperature.")
    return Hybrid(electrons)
