"""Boundary conditions."""

import functools
from typing import ClassVar

import attrs
import numpy as np

from vmdg.backends.backend import Array
from vmdg.errors import InputError
from vmdg.framework.discretisation.boundary import Face, Outside
from vmdg.framework.discretisation.projection import face_quadrature
from vmdg.physics.initial.state import InitialState


@attrs.frozen
class Wall:
    """A perfect conductor that reflects particles specularly."""

    mirrors: ClassVar[bool] = True

    def outside(self, face: Face) -> Outside:
        if face.basis is None:
            normal = np.where(np.arange(3) == face.axis, 1.0, -1.0)
            signs = np.concatenate([normal, -normal])
        else:
            signs = (-1.0) ** np.indices(face.basis.modes)[face.axis].ravel()
        image = face.space.backend.asarray(signs)
        return lambda time, inner: image * inner


@attrs.frozen
class Open:
    """A reservoir held at the initial state. Particles and waves leave freely."""

    mirrors: ClassVar[bool] = False

    def outside(self, face: Face) -> Outside:
        return lambda time, inner: face.initial


@attrs.frozen
class GhostState:
    """A given state outside the boundary, described like an initial one, whose functions may also
    take the time t. A species that it leaves out is absent there. Only what flows in is used."""

    state: InitialState
    mirrors: ClassVar[bool] = False

    def __attrs_post_init__(self) -> None:
        if self.state.E is None:
            raise InputError('a ghost state cannot have E = "gauss". Give its three components.')

    def outside(self, face: Face) -> Outside:
        space = face.space
        for name in self.state.species:
            space.block(name)
        if face.basis is not None and face.block not in self.state.species:
            return lambda time, inner: space.xp.zeros_like(inner)
        rule = face_quadrature(space, face.axis, face.side)

        @functools.lru_cache(maxsize=1)
        def trace(time: float) -> Array:
            values = self.state.project(space.mesh, face.block, face.basis, rule.at(time))
            return space.backend.asarray(values.reshape(face.initial.shape))

        given = self.state
        profiles = [p for part in given.species.get(face.block, ()) for p in part.profiles]
        profiles = profiles or [*(given.E or ()), *given.B, *given.vector_potential]
        steady = not any("t" in profile.variables for profile in profiles)
        return lambda time, inner: trace(0.0 if steady else time)
