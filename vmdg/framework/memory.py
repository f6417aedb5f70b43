"""How much memory a run needs."""

import math
from collections.abc import Sequence

from vmdg.errors import InputError
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.integrators.runge_kutta import RungeKutta

_INTERPRETER = 150e6
_FIELD_COPIES = 12
"""Diagnostics and snapshots work on this many arrays the size of the fields."""


_SCRATCH_CHUNKS = 17
"""The array engine holds about this many temporaries at once."""


def memory_needed(
    space: PhaseSpace,
    integrator: RungeKutta,
    cells: Sequence[int],
    kernels: str = "auto",
    base: float = _INTERPRETER,
) -> float:
    """An estimate, in bytes, for a rank that holds a block of `cells`. Python needs the `base`."""
    basis, count = space.mesh.basis, math.prod(cells)
    modes = sum(block.mode_count for block in space.blocks.values())
    numbers: float = count * basis.size * (modes * integrator.arrays + 6 * _FIELD_COPIES)
    outer_traces = sum(4 * count / n for n in cells)
    numbers += outer_traces * basis.face.size * modes
    if kernels == "array" or not (space.backend.on_host or space.backend.gpu):
        per_cell = basis.size * max(block.mode_count for block in space.blocks.values())
        chunk = min(max(space.backend.chunk_size, per_cell), count * per_cell)
        numbers += _SCRATCH_CHUNKS * chunk * (space.backend.threads if space.backend.on_host else 1)
    tables = sum(math.prod(s.modes) * sum(s.modes[: len(cells)]) for s in space.species.values())
    return numbers * space.backend.item_size + 100 * tables + base


def ranks_sharing(space: PhaseSpace) -> int:
    """How many keep their arrays in the same memory as this one. All ranks must call."""
    own = space.decomposition.node, space.backend.memory
    return space.decomposition.gather(own).count(own)


def fits_in_memory(space: PhaseSpace, integrator: RungeKutta) -> bool:
    """Beside what is allocated already. All ranks must call."""
    try:
        require_memory(space, integrator)
    except InputError:
        return False
    return True


def require_memory(space: PhaseSpace, integrator: RungeKutta, kernels: str = "auto") -> None:
    """Refuse a run that cannot fit, before anything is allocated. All ranks must call."""
    sharing = ranks_sharing(space)

    def check() -> None:
        needed = memory_needed(space, integrator, space.cells, kernels)
        if needed < 1.2 * _INTERPRETER:
            # That is running already, and finding the free memory would slow a small run.
            return
        free = space.backend.free_memory(sharing)
        if needed > free:
            raise InputError(
                f"this run needs about {needed / 1e9:.3g} GB per rank, and {free / 1e9:.3g} GB is "
                "free. Lower mesh.cells or the modes, use --precision float32, or use more nodes."
            )

    space.decomposition.together(check)
