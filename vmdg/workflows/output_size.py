"""How much a run will write, and whether that fits."""

import math
import shutil
from pathlib import Path

from vmdg.errors import warn
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.io.deck.deck import Deck
from vmdg.physics.diagnostics.quantities import quantity_names
from vmdg.physics.diagnostics.sampling import sample_points
from vmdg.physics.diagnostics.velocity_space import View

_HEADER_BYTES, _ROW_BYTES, _COLUMN_BYTES = 20e3, 450, 23


def output_bytes(deck: Deck, space: PhaseSpace, steps: int) -> dict[str, float]:
    """A new checkpoint is written before the oldest is removed."""
    output, size = deck.output, space.backend.item_size
    points = math.prod(map(len, sample_points(space).values()))
    snapshots = 1 + math.ceil(deck.end / (output.snapshot_every or deck.end) - 1e-9)
    variables = len(quantity_names(space, output.quantities))
    numbers = points * variables + len(space.species) * sum(
        math.prod(view.shape) * (math.prod(deck.mesh.cells) if len(view.shape) > 1 else points)
        for view in map(View, output.phase_space)
    )
    row = _ROW_BYTES * (1 + len(space.species)) / 2
    row += _COLUMN_BYTES * sum(len(probe.columns) for probe in output.probes)
    rows = 1 + (deck.end / output.history_every if output.history_every else steps)
    return {
        "snapshots": snapshots * (numbers * size + _HEADER_BYTES),
        "checkpoints": (output.checkpoints_kept + 1) * space.coefficients * size,
        "history": rows * row,
    }


def output_report(deck: Deck, space: PhaseSpace, steps: int, folder: Path) -> str:
    """The sizes in words. Warns if they exceed the room where `folder` is, or will be."""
    parts = output_bytes(deck, space, steps)
    existing = next(
        path for path in [folder.absolute(), *folder.absolute().parents] if path.exists()
    )
    total, free = sum(parts.values()), shutil.disk_usage(existing).free
    if total > free:
        warn(
            f"the output will not fit: it may take {_bytes(total)}, and {existing} has "
            f"{_bytes(free)} free. Raise output.snapshot_every, lower output.checkpoints_kept, or "
            "choose another --out."
        )
    each = ", ".join(f"{name} {_bytes(size)}" for name, size in parts.items())
    return f"up to {_bytes(total)}: {each} ({_bytes(free)} is free)"


def _bytes(count: float) -> str:
    power = min(max(int(math.log10(max(count, 1)) // 3), 1), 5)
    return f"{count / 1000**power:.3g} {' kMGTP'[power]}B"
