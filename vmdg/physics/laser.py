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

    The side has the impedance of the initial plasma for this frequency and angle, without regard to
    any B, and so does not reflect such light. For particles it is `Open`.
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
        """If an incoming wave has the admittance Y = B/E, the face needs Y E + B = 2 Y E_laser.
        The outgoing characteristic E - B is given, so the incoming one is

            E + B = (4 Y E_laser + (1 - Y) (E - B)) / (1 + Y).
        """
        if face.basis is not None:
            return Open().outside(face)
        space, normal, key = face.space, face.axis, f"boundaries.{AXES[face.axis]}"
        along = int(normal == 0)
        inward, tangent = (1 - 2 * face.side) * np.eye(3)[normal], np.eye(3)[along]
        sideways = self._sideways(key, space.mesh, along)
        kinds = space.species
        squared = sum(
            kinds[n].charge ** 2 / kinds[n].mass * own for n, own in face.densities.items()
        )
        permittivity = np.asarray(1 - squared / self.frequency**2)
        if (permittivity <= (sideways / self.frequency) ** 2).any():
            lowest = math.sqrt(np.max(squared)) / math.cos(math.radians(self.angle))
            raise InputError(
                f"{key}.frequency: light of {self.frequency:g} cannot enter the plasma at this "
                f"side, whose cut-off is {lowest:.4g}. Raise it, or leave a vacuum there."
            )
        index = np.sqrt(permittivity - (sideways / self.frequency) ** 2)
        # For p and for s: the direction of E on the face, its share of the amplitude, and Y.
        pairs = [
            (tangent, index / np.sqrt(permittivity), permittivity / index),
            (np.cross(inward, tangent), 1.0, index),
        ]
        echo, shape = 0.0, 0.0
        for (electric, share, admittance), phase in zip(
            pairs, self._phases(key, normal), strict=True
        ):
            incoming, outgoing = (np.r_[electric, s * np.cross(inward, electric)] for s in (1, -1))
            echo += ((1 - admittance) / (1 + admittance) / 2)[..., None] * np.outer(
                outgoing, incoming
            )
            shape = (
                shape + (2 * admittance / (1 + admittance) * share * phase)[..., None] * incoming
            )
        rule = face_quadrature(space, normal, face.side, [self.envelope])
        shape = (
            self.amplitude * shape * np.exp(-1j * sideways * rule.points[AXES[along]])[..., None]
        )
        reflection = space.backend.asarray(echo)

        def waves(times: Host) -> Host:
            axes = rule.volumes.ndim
            envelope, now = (
                self.envelope.at_times(times, rule.points, axes),
                times.reshape(-1, *[1] * axes),
            )
            if "t" not in self.envelope.variables:
                risen = np.minimum(self.frequency * now / (2 * np.pi * _RISE_PERIODS), 1)
                envelope = envelope * np.sin(np.pi / 2 * risen) ** 2
            values = ((envelope * np.exp(1j * self.frequency * now))[..., None] * shape).imag
            return rule.project_each(values)

        def outside(time: Any, inner: Array) -> Array:
            is_taped = isinstance(time, Tape)
            wave = (
                varying(time, waves) if is_taped else space.backend.asarray(waves(np.r_[time])[0])
            )
            return face.initial + (inner - face.initial) @ reflection + wave

        return outside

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

    def _sideways(self, key: str, mesh: Mesh, axis: int) -> float:
        """The wavenumber along the side."""
        wavenumber = self.frequency * math.sin(math.radians(self.angle))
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
