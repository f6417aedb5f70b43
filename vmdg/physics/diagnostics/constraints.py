"""Gauss's law and div B = 0, which the scheme watches but never enforces."""

import math
from collections.abc import Sequence

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.taped import live
from vmdg.errors import doubt
from vmdg.framework.discretisation.derivative import WeakDerivative
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State


def gauss_source(state: State, background: float | None = None) -> Array:
    """(w_pe/w_ce) rho as [cells..., basis], with this `background` charge, or the state's."""
    space = state.space
    charge = live(state.array, space.backend.widen(space.backend.zeros(state.fields.shape[:-1])))
    charge[...] = 0.0
    for name, species in space.species.items():
        charge += species.charge * space.backend.widen(state.density(name))
    charge[..., 0] += state.background_charge() if background is None else background
    return space.wpe_over_wce * charge


def errors_from(squares: Sequence[float]) -> dict[str, float]:
    return {"gauss_error": math.sqrt(squares[0]), "div_b_error": math.sqrt(squares[1])}


class Constraints:
    """Measures with the weak divergence that takes the mean value on faces. All ranks must call."""

    def __init__(self, space: PhaseSpace) -> None:
        self._derivatives = [WeakDerivative(space, a, 2) for a in range(space.mesh.dimensions)]

    def _terms(self, state: State, background: float | None) -> Array:
        """[term, cells..., basis, (Gauss, div B)], where each law says its terms sum to zero."""
        xp, widen = state.space.xp, state.space.backend.widen
        source = gauss_source(state, background)
        slopes = [widen(d(state.fields[..., a::3])) for a, d in enumerate(self._derivatives)]
        return xp.stack([*slopes, xp.stack([-source, 0 * source], axis=-1)])

    def squares(self, state: State, background: float | None = None) -> Host:
        """The mean squares of div E - (w_pe/w_ce) rho and of div B."""
        residual = state.space.xp.sum(self._terms(state, background), axis=0)
        return state.space.mean(residual * residual).sum(axis=0)  # type: ignore[no-any-return]

    def errors(self, state: State, background: float | None = None) -> dict[str, float]:
        return errors_from(self.squares(state, background).tolist())

    def warn_if_broken(self, state: State, gauss: bool = True) -> None:
        """Compares cell averages, allowing for what a coarse mesh does to sound data."""
        space, mesh, xp = state.space, state.space.mesh, state.space.xp
        terms = self._terms(state, None)[..., 0, :]
        residual = np.sqrt(space.mean(xp.sum(terms, axis=0) ** 2))
        size = np.sqrt(space.mean(xp.max(terms * terms, axis=0)))
        finest = min(1.0, *(widths.min() for widths in mesh.widths))
        scale = math.sqrt(space.mean(state.fields**2).sum()) / finest + space.wpe_over_wce
        coarseness = 2 * math.pi / min((cells for cells in mesh.cells if cells > 1), default=1)
        allowed = min(0.03 + coarseness ** (2 + 2 * (mesh.degree // 2)) / 2, 0.5)
        broken = residual > allowed * size + 100 * space.backend.epsilon * scale
        if gauss and broken[0]:
            doubt(
                "fields.E",
                f"the initial data break Gauss's law: div E and the charge differ by "
                f"{residual[0] / size[0]:.0%} of their size, so E is not that of the charge. "
                'Set fields.E = "gauss" to solve for the field of the initial charge.',
            )
        if broken[1]:
            doubt(
                "fields.B",
                f"the initial data break div B = 0, by {residual[1] / size[1]:.0%} of its terms. "
                "Correct fields.B, or give its "
                "fields.vector_potential.",
            )
