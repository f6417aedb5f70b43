"""The shape of the process grid."""

import itertools
import math
from collections.abc import Sequence

from vmdg.errors import InputError


def process_grid(cells: Sequence[int], ranks: int) -> tuple[int, ...]:
    """Ranks per axis: the least work on the busiest rank, a face counting as half a cell."""
    divisors = [n for n in range(1, ranks + 1) if ranks % n == 0]
    grids = [
        (*leading, ranks // math.prod(leading))
        for leading in itertools.product(divisors[::-1], repeat=len(cells) - 1)
        if ranks % math.prod(leading) == 0
    ]
    fitting = [grid for grid in grids if all(p <= n for p, n in zip(grid, cells, strict=True))]
    if not fitting:
        raise InputError(
            f"{ranks} ranks cannot share {' x '.join(map(str, cells))} cells so that each has a "
            "block of at least one. Use fewer ranks, or more cells."
        )

    def work(grid: tuple[int, ...]) -> float:
        block = [math.ceil(n / p) for n, p in zip(cells, grid, strict=True)]
        return math.prod(block) * (
            1 + sum(1 / n for n, p in zip(block, grid, strict=True) if p > 1)
        )

    return min(fitting, key=work)
