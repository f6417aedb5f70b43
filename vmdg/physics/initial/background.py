"""The uniform, immobile charge that stands in for the species that a plasma leaves out."""

import math

from vmdg.errors import InputError
from vmdg.framework.discretisation.state import State
from vmdg.physics.diagnostics.constraints import gauss_source

_NEUTRAL = 1e-3
"""A net charge below this share of a species' own is the error of a projection or of a table."""


def background_of(state: State, wanted: bool | None) -> float:
    """Its charge density. All ranks must call."""
    space, cancelling = state.space, state.background_charge()
    charges = [
        abs(kind.charge * space.mean(state.density(name)[..., 0]))
        for name, kind in space.species.items()
    ]
    largest = float(max(charges, default=0.0))
    least = _NEUTRAL * largest
    if abs(cancelling) <= least:
        is_round_off = abs(cancelling) < 100 * space.backend.epsilon * largest
        return 0.0 if wanted is False or is_round_off else cancelling
    if all(space.mesh.periodic) and wanted is False:
        raise InputError(
            f"fields.background_charge: a periodic box cannot hold a net charge, and this one has "
            f"{-cancelling:.3g} per volume. Add a species that cancels it, or remove the key."
        )
    if wanted is None and not all(space.mesh.periodic):
        ripple = math.sqrt(space.mean(gauss_source(state) ** 2).sum()) / space.wpe_over_wce
        if ripple > least:
            raise InputError(
                "fields.background_charge is missing. This closed box has a net charge that is not "
                "uniform. Set that key to true to cancel it with a uniform, immobile charge, or "
                "to false to leave it to the walls."
            )
    return 0.0 if wanted is False else cancelling
