"""The linear modes of a deck or a model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vmdg.backends.backend import Host
from vmdg.backends.libraries import get_backend
from vmdg.errors import RunError, warn
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.species import FIELD_NAMES
from vmdg.framework.model import Model
from vmdg.framework.simulation import Simulation
from vmdg.inputs import LARGEST, complex_number, instance, real, three
from vmdg.inputs import count as checked_count
from vmdg.io.deck.build import scope_of
from vmdg.io.deck.deck import Deck

if TYPE_CHECKING:
    import xarray

    from vmdg.physics.waves.search import WaveSearch
    from vmdg.physics.waves.wave import Wave

_MOST_BRANCHES = 4


class Branches(NamedTuple):
    waves: list[list["Wave"]]
    stable: bool | None
    """None if nothing was found to grow, but the search could have missed a mode."""
    searched: str


def waves(
    case: Deck | Model | Simulation,
    k: Sequence[float],
    *,
    to: Sequence[float] | None = None,
    count: int = 20,
    near: complex | str | None = None,
) -> "xarray.Dataset":
    """The linear modes of the equilibrium of `case`, which vary as exp(i k.x - i omega t).

    The result runs along `mode`. The first is the one nearest to the complex frequency `near`, or
    else the fastest growing. With `to`, branches are followed over `count` wavenumbers from `k` to
    there, and listed one after another. A model is taken at the state that it was made with.
    The attribute `stable` is 1 only if no mode can grow, and `searched` says what was searched.
    """
    from vmdg.analysis.modes import as_dataset

    return as_dataset(*find_branches(case, k, to, count, near))


def find_branches(
    case: Deck | Model | Simulation, k: Any, to: Any, count: int, near: Any
) -> Branches:
    from vmdg.physics.waves import equilibrium
    from vmdg.physics.waves.search import NEUTRAL, WaveSearch

    read = scope_of(case).frequency if isinstance(case, Deck) else complex_number
    start, near = _vector("k", k), read("near", near)
    line = (
        start[None]
        if to is None
        else np.linspace(start, _vector("to", to), checked_count("count", count, 2, 10**4))
    )
    if isinstance(case, Deck):
        about = equilibrium.of_initial_state(
            case.space(decomposition="serial"), case.initial, case.operators
        )
    elif isinstance(case, Simulation):
        about = equilibrium.of_model(Model(case.state, case.model.operators, "array"))
    else:
        about = equilibrium.of_model(
            instance("case", case, Model, "a Deck, a Model or a Simulation")
        )
    with get_backend().own_threads():
        search = WaveSearch(about, line)
        if to is None:
            found, gaps = search.at(start, near)
            branches = [[wave] for wave in found]
        else:
            branches = _followed(search, line, near)
            gaps = ["between the first, middle and last k, only the listed branches were followed"]
            gaps = gaps if near is None else ["only the branch through `near` was followed"]
    if not branches:
        raise RunError(
            "no root stays put as the modes change, so none can be trusted. Raise the modes."
        )
    worst = max(branches[0], key=lambda wave: wave.error / abs(wave.frequency))
    if worst.advice:
        warn(
            f"the root {worst.frequency:.4g} has an error of {worst.error:.1g}: it has not "
            f"converged. {worst.advice}"
        )
    searched = "; ".join(gaps) or f"all frequencies, for growth above {NEUTRAL:g} of the frequency"
    for name, modes in about.modes.items():
        if still := [v for v, n in zip(VELOCITIES, modes, strict=True) if n == 1]:
            searched += f"; {name} cannot move along {' or '.join(still)}, with one mode"
    grows = any(wave.grows for branch in branches for wave in branch)
    return Branches(branches, False if grows else None if gaps else True, searched)


def _followed(search: "WaveSearch", line: Host, near: complex | None) -> list[list["Wave"]]:
    """The branch through `near`. Or else those that lead at the start, and any that grows faster
    further on."""
    branches: list[list[Wave]] = []
    for place in [0] if near is not None else dict.fromkeys([0, len(line) // 2, len(line) - 1]):
        found = search.at(line[place], near).waves
        growing = [wave for wave in found if wave.grows]
        seeds = (
            found[:1]
            if near is not None
            else growing[:1]
            if place or growing
            else found[:_MOST_BRANCHES]
        )
        for seed in seeds:
            known = [w for branch in branches for w in branch if (w.k == seed.k).all()]
            if all(abs(w.frequency - seed.frequency) > 3 * (w.error + seed.error) for w in known):
                before = search.follow(seed, line[:place][::-1])[::-1]
                branches.append([*before, seed, *search.follow(seed, line[place + 1 :])])
    return sorted(branches, key=lambda branch: -max(w.frequency.imag * w.grows for w in branch))


def _vector(key: str, value: Any) -> Host:
    return np.array([real(key, component) for component in three(key, value)])


def as_records(branches: Sequence[Sequence["Wave"]]) -> list[dict[str, Any]]:
    """Plain numbers for each mode. The polarisation is E and B, scaled to a largest part of 1."""
    records = []
    for number, branch in enumerate(branches):
        for wave in branch:
            records.append(
                {
                    "k": wave.k.tolist(),
                    "frequency": wave.frequency.real,
                    "growth_rate": wave.frequency.imag,
                    "error": min(wave.error, LARGEST),
                    "branch": number,
                    "polarisation": {
                        n: [c.real, c.imag]
                        for n, c in zip(FIELD_NAMES, wave.polarisation.tolist(), strict=True)
                    },
                    "growth_from": wave.growth_from,
                }
            )
    return records
