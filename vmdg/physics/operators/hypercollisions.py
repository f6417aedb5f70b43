"""The artificial damping of the last Hermite modes."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.grid_axis import DAMPING_ORDER
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.equations.damping import HIGHEST_ORDER, damping_matrix
from vmdg.framework.equations.terms import ChosenDamping, FixedDamping
from vmdg.inputs import count, real
from vmdg.physics.operators.collisions import per_species

AUTO = "auto"


def is_auto(rate: object) -> bool:
    return isinstance(rate, str) and rate.strip().lower() == AUTO


def hypercollision_order(key: str, order: float) -> int:
    """Orders below 3 would damp momentum or energy."""
    return count(key, order, 3, HIGHEST_ORDER)


@attrs.frozen
class Hypercollisions:
    """dC_n/dt = -rate n (n-1) ... (n-k+1) / (N (N-1) ... (N-k+1)) C_n along each velocity axis,
    where N is the last mode and k the `order`. An axis with k modes or fewer is not damped. On a
    grid it is -rate D^T D f / 4^k, for the difference D of order k. In a simplex, the rate rises
    towards the slanted face as it does along an axis.

    A rate of "auto" lets the simulation choose the rate on each axis as the run goes, and the
    order unless one is given. With a number, the order is 3 by default. `rate` and `order` are
    each one value for all species, or a mapping from their names.
    """

    rate: float | str | Mapping[str, float | str] = AUTO
    order: int | Mapping[str, int] | None = None

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[FixedDamping | ChosenDamping]:
        orders: dict[str, Any] = per_species(space, bases, self.order)
        rates: dict[str, Any] = per_species(space, bases, self.rate)
        for name, rate in rates.items():
            key, order = f"species.{name}.hypercollision", orders.get(name)
            order = None if order is None else hypercollision_order(f"{key}_order", order)
            if is_auto(rate):
                yield ChosenDamping(name, order)
            else:
                rate = real(f"{key}_rate", rate, least=0)
                usual = [
                    order or (DAMPING_ORDER if a in bases[name].grids else 3) for a in range(3)
                ]
                matrix = damping_matrix(bases[name], space.blocks[name].simplex, (rate,) * 3, usual)
                yield FixedDamping(name, matrix, rate=rate, orders=tuple(usual))
