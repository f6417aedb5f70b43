"""Ohm's law and Faraday's, in array code. Products are taken at the Gauss points.

Derivatives use the mean value on faces, so the curl is symmetric and the Hall and flow terms only
trade energy between B and the ions. The pressure's field is a gradient, and is left out of dB/dt.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vmdg.backends.backend import Array
from vmdg.framework.discretisation.boundary import Face, is_image
from vmdg.framework.discretisation.derivative import WeakDerivative
from vmdg.framework.discretisation.mesh import CYCLIC
from vmdg.framework.discretisation.sizes import highest_wavenumber
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.evaluation.block_system import closed_traces
from vmdg.physics.diagnostics.moments import charge_and_current
from vmdg.physics.field_models.fluid_electrons import FluidElectrons

_DIP = 0.2
"""The least density within a cell, over its average. A polynomial undershoots at a jump."""
_ONE_SIDED = 1.5
"""How much further a one-sided derivative reaches than a centred one."""

Outside = Mapping[tuple[int, int], Array]
"""B beyond each open side of this rank, by axis and side."""


class Ions(NamedTuple):
    """Each is [cells..., point]."""

    density: Array
    """Of charge, and never near zero."""
    current: Sequence[Array]


class Induction(NamedTuple):
    electric: Array
    """Without the pressure's part."""
    rate: Array
    """dB/dt"""
    curl: Array
    resistive: Array
    """The part of E that dissipates."""
    divergence: Array


class OhmsLaw:
    """div B diffuses at the rate of `cleaning`. All ranks must call."""

    def __init__(
        self, initial: State, electrons: FluidElectrons, floor: float, hyper: float, cleaning: float
    ) -> None:
        self.space = space = initial.space
        self._electrons, self.floor, self.hyper_resistivity, self._cleaning = (
            electrons,
            floor,
            hyper,
            cleaning,
        )
        mesh, asarray, axes = space.mesh, space.backend.asarray, range(space.mesh.dimensions)
        values = mesh.basis.at_gauss_points
        line = np.polynomial.legendre.leggauss(mesh.degree + 1)[1] / 2
        weights = np.prod(np.meshgrid(*[line] * mesh.dimensions, indexing="ij"), axis=0).ravel()
        self._values, self._weights = asarray(values), asarray((values * weights).T)
        self._slopes = {width: [WeakDerivative(space, a, width) for a in axes] for width in (1, 3)}
        self._curls = [asarray(np.cross(np.eye(3)[a], np.eye(3))) for a in axes]
        self._tangential = [asarray(1 - np.eye(3)[a]) for a in axes]
        self._open: dict[tuple[int, int], Any] = {}
        self.is_open = False
        traces = closed_traces(initial.space, initial.fields)
        for axis, sides in enumerate(mesh.boundaries):
            for end, side in enumerate(sides or ()):
                self.is_open |= not side.mirrors
                if (axis, end) in traces and not is_image(side, FIELDS):
                    face = Face(space, FIELDS, axis, end, None, traces[axis, end])
                    self._open[axis, end] = side.outside(face), face.initial
        k = highest_wavenumber(mesh)
        # An open side draws B towards what lies beyond it, at about the Alfven speed.
        self._pull = hyper * k**3 + electrons.resistivity * k
        self.fastest_decay = (
            electrons.resistivity + cleaning + hyper * (_ONE_SIDED * k) ** 2
        ) * k**2
        self.fastest_decay += self.is_open * self._pull * k

    def at_points(self, fields: Array) -> list[Array]:
        """Each component of [cells..., basis, k], as [cells..., point]."""
        return [self._times(fields[..., k], self._values) for k in range(fields.shape[-1])]

    def _projected(self, components: Sequence[Array]) -> Array:
        return self.space.xp.stack([self._times(own, self._weights) for own in components], axis=-1)

    def _times(self, values: Array, matrix: Array) -> Array:
        product = self.space.xp.reshape(values, (-1, matrix.shape[0])) @ matrix
        return self.space.xp.reshape(product, (*values.shape[:-1], -1))

    def ions(self, state: State) -> Ions:
        xp, moments = self.space.xp, charge_and_current(state)
        (density, *current), mean = self.at_points(moments), moments[..., :1, 0]
        return Ions(xp.maximum(density, xp.maximum(_DIP * mean, 0 * mean + self.floor)), current)

    def outside(self, time: float) -> Outside:
        return {side: own(time, first)[..., 3:] for side, (own, first) in self._open.items()}

    def induction(self, magnetic: Array, ions: Ions, outside: Outside) -> Induction:
        w, derivatives = self.space.wpe_over_wce, self._slopes[3]
        traces: dict[tuple[int, int], Array] = {}

        def of_b(axis: int) -> Any:
            def face(end: int, inner: Array) -> Array:
                traces[axis, end] = inner = 1 * inner
                if (axis, end) not in outside:
                    return inner
                # A jump in the normal component would be a sheet of magnetic charge.
                return inner + self._tangential[axis] * (outside[axis, end] - inner)

            return face

        def of_e(axis: int) -> Any:
            def face(end: int, inner: Array) -> Array:
                if (axis, end) not in outside:
                    return 0 * inner
                jump = self._times(traces[axis, end] - outside[axis, end], self._curls[axis])
                return inner - (2 * end - 1) * self._pull * jump

            return face

        slopes = [own(magnetic, edge=of_b(axis)) for axis, own in enumerate(derivatives)]
        curl, divergence = (
            self._curl(slopes),
            _total([own[..., a : a + 1] for a, own in enumerate(slopes)]),
        )
        b, j = self.at_points(magnetic), self.at_points(curl / w)
        u = [(own - total) / ions.density for own, total in zip(ions.current, j, strict=True)]
        resistive = self._electrons.resistivity * curl
        for own in derivatives if self.hyper_resistivity else ():
            resistive = resistive - self.hyper_resistivity * own(own(curl, lean=0), lean=1, edge=0)
        electric = resistive + self._projected([u[c] * b[k] - u[k] * b[c] for _, k, c in CYCLIC])
        rate = -self._curl([own(electric, edge=of_e(axis)) for axis, own in enumerate(derivatives)])
        if self._cleaning:
            rate = rate + self._cleaning * self._gradient(divergence, 0.0)
        return Induction(electric, rate, curl, resistive, divergence)

    def _curl(self, slopes: Sequence[Array]) -> Array:
        return _total([self._times(*pair) for pair in zip(slopes, self._curls, strict=True)])

    def _gradient(self, values: Array, edge: float) -> Array:
        slopes = [own(values, edge=edge) for own in self._slopes[1]]
        return self.space.xp.concat([*slopes, *[0 * values] * (3 - len(slopes))], axis=-1)

    def _enthalpy(self, ions: Ions) -> Array:
        return self._projected([self._electrons.enthalpy(self.space.xp, ions.density)])

    def pressure_field(self, ions: Ions) -> Array:
        """-w grad p / n."""
        if not self._electrons.temperature:
            return 0.0
        return -self.space.wpe_over_wce * self._gradient(self._enthalpy(ions), 1.0)

    def _integral(self, values: Array) -> Any:
        return self.space.mean(self.space.backend.widen(values)).sum() * self.space.mesh.volume

    def electrons_energy(self, state: State) -> float:
        """Below the least density, their enthalpy is constant."""
        xp, density = self.space.xp, self.ions(state).density
        below = self.at_points(charge_and_current(state)[..., :1])[0] - density
        energy = self._electrons.energy(xp, density) + below * self._electrons.enthalpy(xp, density)
        return float(self._integral(self._projected([energy])[..., 0, :]))

    def losses(self, state: State, last: Induction) -> tuple[Any, Any]:
        """The energy that leaves the box with B and the electrons, and that which is dissipated.
        The first is what is left of their rates on summing by parts."""
        w = self.space.wpe_over_wce
        cleaned = self._cleaning * self._integral(last.divergence * last.divergence) / w**2
        dissipated = cleaned + self._integral(last.resistive * last.curl) / w**2
        if not self.is_open:
            return 0 * dissipated, dissipated
        outflow = (
            -self._integral(state.fields[..., 3:] * last.rate + last.electric * last.curl) / w**2
        )
        current, enthalpy = charge_and_current(state)[..., 1:], self._enthalpy(self.ions(state))
        spread = _total([own(current[..., a : a + 1]) for a, own in enumerate(self._slopes[1])])
        outflow = outflow + self._integral(enthalpy * spread)
        return outflow - cleaned + self._integral(
            current * self._gradient(enthalpy, 1.0)
        ), dissipated


def _total(parts: Sequence[Array]) -> Array:
    return sum(parts[1:], parts[0])
