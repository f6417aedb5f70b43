"""Weak space derivatives of small DG fields, for diagnostics and for solving Gauss's law."""

from collections.abc import Callable

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.taped import live
from vmdg.framework.discretisation.halo import Halo
from vmdg.framework.discretisation.space import PhaseSpace

Edge = float | Callable[[int, Array], Array]


class WeakDerivative:
    """d/dx_axis of fields [cells..., basis, width]. All ranks must build it and call it."""

    def __init__(self, space: PhaseSpace, axis: int, width: int) -> None:
        backend, basis = space.backend, space.mesh.basis
        self._xp, self._axis = space.xp, axis
        self._halo = Halo(space, axis, width)

        def widened(matrix: Host) -> Array:
            return backend.asarray(np.kron(matrix, np.eye(width)).T)

        self._traces = [widened(basis.trace(axis, side)) for side in (0, 1)]
        self._lifts = [widened(basis.trace(axis, side).T) for side in (0, 1)]
        self._stiffness = widened(basis.stiffness(axis))
        self._inverse_widths = backend.asarray(space.along(axis, 1 / space.widths(axis), 2))

    def __call__(self, field: Array, lean: float = 0.5, edge: Edge = 1.0) -> Array:
        """The value on a face is (1 - lean) u_L + lean u_R. On a closed boundary it is `edge` u, or
        `edge(side, u)`."""
        xp, halo = self._xp, self._halo
        low, high = (self._times(trace, field) for trace in self._traces)
        inner, outer = ([live(field, own) for own in sides] for sides in (halo.inner, halo.outer))
        inner[0][...] = low[self._layers(0, 1)]
        inner[1][...] = high[self._layers(-1, None)]
        halo.start()
        halo.finish()
        left = xp.concat([outer[0], high], axis=self._axis)
        right = xp.concat([low, outer[1]], axis=self._axis)
        faces = (1 - lean) * left + lean * right
        for side in halo.closed:
            faces[self._layers(-1, None) if side else self._layers(0, 1)] = (
                edge(side, inner[side]) if callable(edge) else edge * inner[side]
            )
        lifted = self._times(self._lifts[1], faces[self._layers(1, None)])
        lifted -= self._times(self._lifts[0], faces[self._layers(0, -1)])
        return (lifted - self._times(self._stiffness, field)) * self._inverse_widths

    def _times(self, matrix: Array, field: Array) -> Array:
        """One large product, which is several times quicker than a small one for each cell."""
        product = self._xp.reshape(field, (-1, matrix.shape[0])) @ matrix
        return self._xp.reshape(product, (*field.shape[:-2], -1, field.shape[-1]))

    def _layers(self, start: int, stop: int | None) -> tuple[object, ...]:
        return (*[slice(None)] * self._axis, slice(start, stop), ...)
