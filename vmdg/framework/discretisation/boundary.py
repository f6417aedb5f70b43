"""What a boundary condition is: a way to fill the outer traces of a closed face."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.discretisation.basis import VelocityBasis
from vmdg.framework.discretisation.mesh import Boundary
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS

Outside: TypeAlias = Callable[[float, Array], Array]
"""The outer trace from the time and the inner trace, both [cells..., face basis, stored modes]."""


@attrs.frozen(eq=False)
class Face:
    """One block on this rank's part of one side of the domain."""

    space: PhaseSpace
    block: str
    axis: int
    side: int
    basis: VelocityBasis | None
    """The species' present basis, or None for the fields."""
    initial: Array
    """The inner trace of the initial state, in the present basis."""
    densities: Mapping[str, Host] = attrs.Factory(dict)
    """For the fields, each species' initial density on the face, as [cells..., 1]."""

    @property
    def opposite(self) -> Boundary | None:
        sides = self.space.mesh.boundaries[self.axis]
        return sides[1 - self.side] if sides else None


@attrs.frozen(eq=False)
class Image:
    """The `Outside` that is the inner trace, with a sign for each mode, and perhaps a `matrix`
    that reorders the modes along one axis."""

    signs: Array
    matrix: Array = None
    trailing: int = 1
    """The count of modes in the axes after that one."""
    xp: Any = None

    def __call__(self, time: float, inner: Array) -> Array:
        if self.matrix is None:
            return self.signs * inner
        lines = self.xp.reshape(inner, (-1, self.matrix.shape[0], self.trailing))
        return self.signs * self.xp.reshape(self.matrix @ lines, inner.shape)


def incoming_only(outside: Outside, face: Face, matrix: ModeMatrix) -> Outside:
    """Make a central flux take only the incoming waves from an outside state.

    The central flux with the outer trace u + 2 P (g - u), where P projects on the incoming
    characteristics, is the upwind flux between u and g. Without this, waves would reflect.
    """
    axis, speeds, vectors = matrix.eigensystem()
    incoming = (speeds if face.side == 0 else -speeds) > 1e-12 * abs(speeds).max()
    projector = ModeMatrix.along(matrix.shape, axis, (vectors * incoming) @ vectors.T)
    kept = face.space.blocks[face.block].kept
    twice = face.space.backend.asarray(2 * projector.dense()[np.ix_(kept, kept)].T)
    return lambda time, inner: inner + (outside(time, inner) - inner) @ twice


def is_image(boundary: Boundary, block: str) -> bool:
    """Whether the outside of this block is an image of its inside, so that nothing crosses."""
    return boundary.mirrors or (block == FIELDS and getattr(boundary, "conducts", False))
