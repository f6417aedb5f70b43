"""Boundary conditions."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.tape import Tape, recordable
from vmdg.backends.replay.taped import varying
from vmdg.errors import InputError, choice, doubt
from vmdg.framework.discretisation.boundary import Face, Image, Outside
from vmdg.framework.discretisation.mesh import AXES, CYCLIC, scattered_points
from vmdg.framework.discretisation.profile import Profile, as_profile
from vmdg.framework.discretisation.projection import face_quadrature
from vmdg.framework.discretisation.simplex import taken
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.inputs import instance
from vmdg.physics.diagnostics.moments import velocity_moments
from vmdg.physics.initial.distributions import Population
from vmdg.physics.initial.state import InitialState

INSULATING = "insulating"


def _potential(given: Any) -> Profile | str | None:
    if given is None or isinstance(given, str):
        return given and choice("potential", given, [INSULATING])
    return as_profile("potential", given)


@attrs.frozen
class _Side:
    """In the electrostatic model, its `potential` is a function of x, y, z and t, or "insulating"
    for no normal field."""

    potential: Profile | str | None = attrs.field(default=None, converter=_potential, kw_only=True)
    grounded: ClassVar[bool] = False

    @property
    def held_at(self) -> Profile | None:
        if self.potential is None and self.grounded:
            return as_profile("potential", 0.0)
        return self.potential if isinstance(self.potential, Profile) else None

    @property
    def profiles(self) -> list[Profile]:
        return [self.potential] if isinstance(self.potential, Profile) else []


@recordable
@attrs.frozen
class Wall(_Side):
    """A perfect conductor that reflects particles specularly. In the electrostatic model it is
    insulating, unless it has a `potential`."""

    mirrors: ClassVar[bool] = True

    def outside(self, face: Face) -> Outside:
        asarray = face.space.backend.asarray
        if face.basis is None:
            normal = np.where(np.arange(3) == face.axis, 1.0, -1.0)
            return Image(asarray(np.concatenate([normal, -normal])))
        modes, (order, signs) = face.basis.modes, face.basis.axes[face.axis].reflection()
        block = face.space.blocks[face.block]
        signs = asarray(signs[np.indices(modes)[face.axis].ravel()[block.kept]])
        if (np.diff(order) > 0).all():
            return Image(signs)
        if block.simplex:
            images = block.simplex.places.reshape(modes).take(order, face.axis).ravel()[block.kept]
            return lambda time, inner: signs * taken(face.space.backend, inner, images)
        matrix, trailing = np.eye(len(order))[order], math.prod(modes[face.axis + 1 :])
        return Image(signs, asarray(matrix), trailing, face.space.xp)


@recordable
@attrs.frozen
class Absorbing(_Side):
    """A perfect conductor that takes every particle and gives none. In the electrostatic model it
    is grounded, unless it has another `potential`."""

    grounded: ClassVar[bool] = True
    mirrors: ClassVar[bool] = False
    conducts: ClassVar[bool] = True

    def outside(self, face: Face) -> Outside:
        if face.basis is None:
            return Wall().outside(face)
        nothing = face.space.xp.zeros_like(face.initial)
        return lambda time, inner: nothing


@recordable
@attrs.frozen
class Open(_Side):
    """A reservoir held at the initial state. Particles and waves leave freely. In the electrostatic
    model it has no normal field, unless it has a `potential`."""

    mirrors: ClassVar[bool] = False

    def outside(self, face: Face) -> Outside:
        if face.basis is None and (laser := getattr(face.opposite, "exit", None)):
            return laser(face)  # type: ignore[no-any-return]
        return lambda time, inner: face.initial

    def check(self, state: State, axis: int, side: int) -> None:
        """Warn if the initial fields hold a wave at this side. All ranks must call."""
        space, (_, b, c) = state.space, CYCLIC[axis]
        names = [n for n in space.species if space.species[n].charge]
        currents = sum(
            (space.species[n].charge * velocity_moments(state, n, [(b,), (c,)]) for n in names),
            0 * state.fields[..., :2],
        )
        tangential = space.xp.stack([state.fields[..., k] for k in (b, c, 3 + b, 3 + c)], axis=-1)
        lines = _along(space, space.xp.concat([tangential, currents], axis=-1), axis)
        near = slice(-max(len(lines) // 8, 2), None) if side else slice(max(len(lines) // 8, 2))
        edge = (
            1.5 * lines[-side] - 0.5 * lines[min(1, len(lines) - 1) - 3 * side * (len(lines) > 1)]
        )[:4]
        fields, variation = lines[:, :4], np.ptp(lines[:, :4], axis=0)
        held = (np.ptp(fields[near], axis=0) > 0.05 * variation) & (
            np.abs(edge - fields.mean(axis=0)) > 0.1 * variation
        )
        held &= variation > 1e3 * space.backend.epsilon * np.abs(fields).max()
        # A B that varies is static if the plasma carries its current.
        carried = (
            space.wpe_over_wce * np.abs(lines[near, 4:]).max() * space.mesh.widths[axis][near].sum()
        )
        if held[:2].any() or (held[2:] & (np.ptp(fields[near, 2:], axis=0) > 3 * carried)).any():
            doubt(
                f"boundaries.{AXES[axis]}",
                "an open boundary is a reservoir held at the initial state, and the initial fields "
                "have a wave there, which it will feed in for ever. Let the wave die out before "
                "the boundary, or give the background as a ghost state: `{ B = [0, 0, 0] }`.",
            )


def _along(space: PhaseSpace, values: Array, axis: int) -> Host:
    """The cell averages of [cells..., basis, k], summed across an axis: [all its cells, k]."""
    averages = np.moveaxis(space.backend.to_host(values[..., 0, :]), axis, 0)
    lines = np.zeros((space.mesh.cells[axis], values.shape[-1]))
    lines[space.decomposition.box[axis]] = averages.reshape(
        len(averages), -1, values.shape[-1]
    ).sum(axis=1)
    return space.decomposition.sum(lines)


@recordable
@attrs.frozen
class GhostState:
    """A given state outside the boundary, described like an initial one, whose functions may also
    take the time t. Only what flows in is used.

    A species that it leaves out is absent there. If it gives no B, that keeps its initial value,
    and so does E if it gives neither.
    """

    state: InitialState
    mirrors: ClassVar[bool] = False

    def __attrs_post_init__(self) -> None:
        if instance("state", self.state, InitialState, "an InitialState").E is None:
            raise InputError('a ghost state cannot have E = "gauss". Give its three components.')

    @property
    def profiles(self) -> list[Profile]:
        blocks = [*self.state.species, FIELDS]
        return [profile for block in blocks for profile in self.state.profiles(block)]

    @property
    def inflow(self) -> Mapping[str, Sequence[Population]]:
        return self.state.species

    def check(self, state: State, axis: int, side: int) -> None:
        """Refuse a B that gives a wave and lacks the background. All ranks must call."""
        space, mesh = state.space, state.space.mesh
        if "B" in self.state.left_out:
            return
        places = {**scattered_points(mesh, 64), AXES[axis]: mesh.edges[axis][-side], "t": 0.0}
        lines = (
            _along(space, state.fields[..., 3:], axis) * mesh.cells[axis] / math.prod(mesh.cells)
        )
        given = [np.mean(profile(places)) for profile in self.state.total_magnetic_field(mesh)]
        for k in CYCLIC[axis][1:]:
            inside, ripple = lines[-side, k], np.abs(lines[:, k] - lines[-side, k])
            if abs(given[k]) < abs(inside) / 2 and np.median(ripple) < abs(inside) / 2:
                raise InputError(
                    f"boundaries.{AXES[axis]}: a ghost state's B is the whole field. Its "
                    f"B{AXES[k]} starts at {given[k]:.3g} beside a background of {inside:.3g}, "
                    "which would drain away. Add the background to it, or leave B out."
                )

    def outside(self, face: Face) -> Outside:
        space = face.space
        for name in self.state.species:
            space.block(name)
        if face.basis is not None and face.block not in self.state.species:
            return Absorbing().outside(face)
        profiles = self.state.profiles(face.block)
        rule, held = face_quadrature(space, face.axis, face.side, profiles), 0.0
        if face.basis is None and "B" in self.state.left_out:
            kept = np.repeat(["E" in self.state.left_out, True], 3)
            held = face.initial * space.backend.asarray(kept)

        @functools.lru_cache(maxsize=1)
        def trace(time: float) -> Array:
            values = self.state.project(space.mesh, face.block, face.basis, rule.at(time))
            values = space.blocks[face.block].packed(space.backend, space.backend.asarray(values))
            return space.xp.reshape(values, face.initial.shape) + held

        if not any("t" in profile.variables for profile in profiles):
            return lambda time, inner: trace(0.0)

        def traces(times: Host) -> Host:
            return np.array([trace(time) for time in times.tolist()])

        return lambda time, inner: varying(time, traces) if isinstance(time, Tape) else trace(time)
