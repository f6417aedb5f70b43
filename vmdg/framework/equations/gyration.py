"""Which species' gyration an additive method takes implicitly."""

from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.space import PhaseSpace

EXPLICIT_SHARE = 0.12
"""Of B, what the implicit part may miss before it is renewed, and so leaves explicit."""
_FASTER, _MOST_MODES = 50, 400


def turned_implicitly(space: PhaseSpace, bases: Bases) -> set[str]:
    """Those that gyrate far faster than the slowest. All their modes join the solve, which pays
    only on a line of cells, and for few modes."""
    turns = {name: abs(s.charge) / s.mass for name, s in space.species.items() if s.charge}
    return {
        name
        for name, turn in turns.items()
        if space.mesh.dimensions == 1
        and not bases[name].grids
        and turn > _FASTER * min(turns.values())
        and max(space.species[name].modes) < space.blocks[name].mode_count <= _MOST_MODES
    }
