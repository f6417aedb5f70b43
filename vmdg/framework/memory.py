"""How much memory a run needs."""

import math
from collections.abc import Sequence

from vmdg.errors import InputError
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.integrators.runge_kutta import RungeKutta

_INTERPRETER = 150e6
_FIELD_COPIES = 12
"""Diagnostics and snapshots work on this many arrays the size of the fields."""


def memory_needed(space: PhaseSpace, integrator: RungeKutta, cells: Sequence[int]) -> float:
    """An estimate, in bytes, for a rank that holds a block of `cells`."""
    basis, count = space.mesh.basis, math.prod(cells)
    modes = sum(block.mode_count for block in space.blocks.values())
    numbers: float = count * basis.size * (modes * integrator.arrays + 6 * _FIELD_COPIES)
    outer_traces = sum(4 * count / n for n in cells)
    numbers += outer_traces * basis.face.size * modes
    tables = sum(math.prod(s.modes) * sum(s.modes[: len(cells)]) for s in space.species.values())
    return numbers * space.backend.item_size + 100 * tables + _INTERPRETER


def require_memory(space: PhaseSpace, integrator: RungeKutta) -> None:
    """Refuse a run that cannot fit, before anything is allocated. All ranks must call."""

    def check() -> None:
        needed = memory_needed(space, integrator, space.cells)
        if needed < 1.2 * _INTERPRETER:
            # That is running already, and finding the free memory would slow a small run.
            return
        sharing = math.ceil(space.decomposition.node_size / space.backend.devices)
        free = space.backend.free_memory() / sharing
        if needed > free:
            raise InputError(
                f"this run needs about {needed / 1e9:.3g} GB per rank, and {free / 1e9:.3g} GB is "
                "free. Lower mesh.cells or the modes, use --precision float32, or use more nodes."
            )

    space.decomposition.together(check)
