"""A side through which a laser shines, and light leaves."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.tape import Tape, recordable
from vmdg.backends.replay.taped import varying
from vmdg.errors import InputError, choice
from vmdg.framework.discretisation.boundary import Face, Outside
from vmdg.framework.discretisation.mesh import AXES, Mesh
from vmdg.framework.discretisation.profile import Profile, ProfileLike, as_profile
from vmdg.framework.discretisation.projection import face_quadrature
from vmdg.inputs import real
from vmdg.physics.boundaries import Open

_POLARISATIONS = ("p", "s", "left", "right", *AXES)
_RISE_PERIODS = 3


@recordable
@attrs.frozen(init=False)
class Laser:
    """It launches the wave `amplitude` * `envelope` * sin(`frequency` t - k . x). The amplitude is
    the peak E inside the box. The envelope is a function of t and of the place on the side. One
    without t is turned on over three periods.

    `angle` is that of incidence in vacuum, in degrees from the normal towards the next axis of the
    mesh: towards y on a side of x, and towards x otherwise. E lies in that plane for the
    `polarisation` "p", and across it for "s". An axis names one of those. "right" and "left" are
    circular, by the hand that E turns with about the direction of travel.

    The side does not reflect the light of a laser that faces it, or if there is none its own: it
    has the impedance of the initial plasma, taken as unmagnetised, for that frequency and angle.
    So has an `Open` side that faces it. For particles it is `Open`.
    """

    amplitude: float
    frequency: float
    polarisation: str
    angle: float
    envelope: Profile
    mirrors: ClassVar[bool] = False
    needs_light: ClassVar[bool] = True

    def __init__(
        self,
        amplitude: float,
        frequency: float,
        *,
        polarisation: str = "p",
        angle: float = 0.0,
        envelope: ProfileLike | Profile = 1.0,
    ) -> None:
        if not abs(angle := real("laser.angle", angle)) < 90:
            raise InputError(f"laser.angle: must be between -90 and 90 degrees, got {angle:g}.")
        self.__attrs_init__(
            real("laser.amplitude", amplitude),
            real("laser.frequency", frequency, positive=True),
            choice("laser.polarisation", polarisation, _POLARISATIONS),
            angle,
            as_profile("laser.envelope", envelope),
        )

    @property
    def profiles(self) -> list[Profile]:
        """What the step must resolve."""
        return [self.envelope, Profile("the laser", lambda t: np.sin(self.frequency * t), ("t",))]

    def outside(self, face: Face) -> Outside:
        """The outgoing characteristic E - B is given. For light of the admittance Y = B/E to leave,
        while the laser's enters with Y_L, the incoming one must be

            E + B = (2 (Y + Y_L) E_L + (1 - Y) (E - B)) / (1 + Y).
        """
        if face.basis is not None:
            return Open().outside(face)
        space, key, opposite = face.space, f"boundaries.{AXES[face.axis]}", face.opposite
        sideways, own = self._sideways(key, space.mesh, face.axis), self._admittances(face)
        if not own.all():
            lowest = math.sqrt(_plasma_frequency_squared(face).max()) / self._cosine
            raise InputError(
                f"{key}.frequency: light of {self.frequency:g} cannot enter the plasma at this "
                f"side, whose cut-off is {lowest:.4g}. Raise it, or leave a vacuum there."
            )
        arriving = opposite if isinstance(opposite, Laser) and opposite.amplitude else self
        leaving, quiet = arriving._matched(face), arriving.exit(face)
        # Of p, only a part of E lies on the face.
        shares = np.stack([np.sqrt(own[..., 1] / own[..., 0]), 1 + 0 * own[..., 0]], axis=-1)
        sizes = (leaving + own) / (1 + leaving) * shares * self._phases(key, face.axis)
        rule = face_quadrature(space, face.axis, face.side, [self.envelope])
        phase = np.exp(-1j * sideways * rule.points[AXES[face.axis == 0]])
        shape = (
            self.amplitude * phase[..., None] * (sizes @ _characteristics(face, 1))[..., None, :]
        )

        def waves(times: Host) -> Host:
            envelope = self.envelope.at_times(times, rule.points, rule.volumes.ndim)
            turns = self.frequency * times.reshape(-1, *[1] * rule.volumes.ndim)
            if "t" not in self.envelope.variables:
                envelope = envelope * np.sin(np.minimum(turns / _RISE_PERIODS, 2 * np.pi) / 4) ** 2
            return rule.project_each(((envelope * np.exp(1j * turns))[..., None] * shape).imag)

        def outside(time: Any, inner: Array) -> Array:
            if isinstance(time, Tape):
                return quiet(0.0, inner) + varying(time, waves)
            return quiet(time, inner) + space.backend.asarray(waves(np.r_[time])[0])

        return outside

    def exit(self, face: Face) -> Outside:
        """The fields beyond a side through which this light leaves."""
        admittances = self._matched(face)
        echoes = (1 - admittances) / (1 + admittances) / 2
        matrices = _characteristics(face, -1).T @ (echoes[..., None] * _characteristics(face, 1))
        reflection = face.space.backend.asarray(matrices)
        return lambda time, inner: face.initial + (inner - face.initial) @ reflection

    @property
    def _cosine(self) -> float:
        return math.cos(math.radians(self.angle))

    def _admittances(self, face: Face) -> Host:
        """[cells..., (p, s)]: the tangential B over the tangential E, or 0 past the cut-off."""
        ratio = _plasma_frequency_squared(face) / self.frequency**2
        index = np.sqrt(np.maximum(self._cosine**2 - ratio, 0))
        return np.concatenate([(1 - ratio) / np.where(index, index, np.inf), index], axis=-1)

    def _matched(self, face: Face) -> Host:
        """Those of a vacuum, where this light cannot come."""
        return np.where(own := self._admittances(face), own, 1.0)

    def _phases(self, key: str, normal: int) -> tuple[complex, complex]:
        """The complex amplitudes of p and s."""
        in_plane, across = (name for name in AXES if name != AXES[normal])
        known = {"p": (1, 0), "s": (0, 1), "right": (1, -1j), "left": (1, 1j)}
        known |= {in_plane: known["p"], across: known["s"]}
        if self.polarisation not in known:
            raise InputError(
                f'{key}.polarisation: light has no E along its way. Write "{in_plane}" or '
                f'"{across}".'
            )
        return known[self.polarisation]

    def _sideways(self, key: str, mesh: Mesh, normal: int) -> float:
        """The wavenumber along the side."""
        axis, wavenumber = int(normal == 0), self.frequency * math.sin(math.radians(self.angle))
        if wavenumber and axis >= mesh.dimensions:
            raise InputError(f"{key}.angle: oblique light needs a mesh with a y axis. Add one.")
        if wavenumber and mesh.periodic[axis] and AXES[axis] not in self.envelope.variables:
            count = wavenumber * mesh.length[axis] / (2 * math.pi)
            if abs(count - round(count)) > 1e-3:
                fitting = mesh.length[axis] * max(abs(round(count)), 1) / abs(count)
                raise InputError(
                    f"{key}.angle: {abs(count):.4g} wavelengths lie along the periodic "
                    f"{AXES[axis]}, which is no whole number. Make the box {fitting:.6g} long, or "
                    f"give an envelope in {AXES[axis]}."
                )
        return wavenumber


def _plasma_frequency_squared(face: Face) -> Host:
    """[cells..., 1]"""
    kinds, zeros = face.space.species, np.zeros((*face.initial.shape[:-2], 1))
    parts = (kinds[n].charge ** 2 / kinds[n].mass * own for n, own in face.densities.items())
    return sum(parts, zeros)


def _characteristics(face: Face, way: int) -> Host:
    """[(p, s), 6]: the tangential E and B of light that enters (1) or leaves (-1) a vacuum."""
    inward, tangent = (1 - 2 * face.side) * np.eye(3)[face.axis], np.eye(3)[int(face.axis == 0)]
    electric = np.array([tangent, np.cross(inward, tangent)])
    return np.hstack([electric, way * np.cross(inward, electric)])
