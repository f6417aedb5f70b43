"""The potential of a charge between electrodes, on the host. Every rank has all of it."""

import functools

import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.discretisation.profile import Profile
from vmdg.framework.discretisation.projection import face_quadrature
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.physics.field_models.boltzmann import Boltzmann
from vmdg.physics.field_models.poisson import Poisson, Side


def electrodes(mesh: Mesh) -> dict[Side, Profile]:
    """The sides that are held at a potential."""
    return {
        (axis, end): held
        for axis, sides in enumerate(mesh.boundaries)
        for end, side in enumerate(sides or ())
        if (held := getattr(side, "held_at", None)) is not None
    }


class Potential:
    """Charges are [cells..., basis] over the whole mesh, times w. Boltzmann electrons have the
    `temperature`, and the mean `density`."""

    def __init__(self, mesh: Mesh, w: float, temperature: float | None, density: float) -> None:
        self._mesh, self._w, self._electrodes = mesh, w, electrodes(mesh)
        screening = density / temperature if temperature else 0.0
        self._poisson = poisson = Poisson(mesh, self._electrodes, screening)
        self.electrons = Boltzmann(poisson, w, temperature) if temperature else None
        space = PhaseSpace(poisson.mesh, [], decomposition="serial")
        self._rules = {s: face_quadrature(space, *s, [own]) for s, own in self._electrodes.items()}
        self.is_driven = not all(own.is_zero for own in self._electrodes.values())
        self.is_steady = not any("t" in own.variables for own in self._electrodes.values())
        self._sides = functools.lru_cache(maxsize=4)(self._from_the_sides)
        self._counter_charge = self._cancelling() if poisson.is_singular else None

    def _cancelling(self) -> Host:
        """A unit of charge, spread over the closed sides, or else through the box."""
        poisson, charge = self._poisson, np.zeros(self._poisson.shape)
        charge[..., 0] = all(self._mesh.periodic)
        for axis in np.flatnonzero(np.logical_not(self._mesh.periodic)).tolist():
            values = np.zeros((*charge.take([0], axis).shape[:-1], poisson.mesh.basis.face.size))
            values[..., 0] = 1
            for end in (0, 1):
                charge += poisson.lifted((axis, end), values).reshape(charge.shape)
        return np.asarray(charge.ravel() / self._total(charge.ravel()))

    def _total(self, vector: Host) -> float:
        return float((vector * self._poisson.volumes)[:: self._poisson.shape[-1]].sum())

    def _from_the_sides(self, time: float) -> tuple[Host, Host]:
        """What the electrodes add to the gradient along each axis, and to the penalty."""
        poisson = self._poisson
        slopes, pull = np.zeros((self._mesh.dimensions, len(poisson.volumes))), 0 * poisson.volumes
        for (axis, end), profile in self._electrodes.items():
            rule = self._rules[axis, end].at(time)
            lifted = poisson.lifted((axis, end), rule.project(profile(rule.points)))
            slopes[axis] += (2 * end - 1) * lifted
            pull += end * lifted / self._mesh.widths[axis][-1]
        return slopes, pull

    def _source(self, charge: Host) -> Host:
        source = np.zeros(self._poisson.shape)
        source[..., : charge.shape[-1]] = charge
        if self._counter_charge is None:
            return source.ravel()
        return np.asarray(source.ravel() - self._total(source.ravel()) * self._counter_charge)

    def solved(self, charge: Host, time: float | None) -> tuple[Host, Host]:
        """phi, and E as [axis, vector]. With no `time`, the electrodes are grounded."""
        poisson, source = self._poisson, self._source(charge)
        slopes, pull = self._sides(0.0 if self.is_steady or time is None else time)
        given = poisson.volumes * source
        if time is None or not self.is_driven:
            slopes = 0 * slopes
        else:
            pairs = zip(poisson.gradients, slopes, strict=True)
            given += poisson.volumes * pull - sum(g.T @ (poisson.volumes * own) for g, own in pairs)
        if self.electrons:
            potential = self.electrons.potential(given, charge[..., 0].ravel() / self._w)
        else:
            potential = poisson.solve(given)
        return potential, -np.array([own @ potential for own in poisson.gradients]) - slopes

    def field(self, charge: Host, time: float | None) -> Host:
        """E as [cells..., basis, axis], in the basis of the state."""
        field = self.solved(charge, time)[1].T.reshape(*self._poisson.shape, -1)
        return np.asarray(field[..., : self._mesh.basis.size, :])

    def of_electrodes(self, time: float) -> Host:
        """phi with no charge between them."""
        return self.vacuum.solved(np.zeros(self._poisson.shape), time)[0]

    @functools.cached_property
    def vacuum(self) -> "Potential":
        return Potential(self._mesh, self._w, None, 0.0) if self.electrons else self

    def electrons_in(self, applied: Host, potential: Host) -> float:
        """The energy in an `applied` potential of the electrons that follow `potential`."""
        assert self.electrons is not None
        weights = self._poisson.volumes / self._w**2
        return -float((self.electrons.charge(potential) * applied) @ weights)

    def measures(self, charge: Host, field: Host, time: float) -> dict[str, float]:
        """The error in Gauss's law of a stored `field`, with the method's own divergence."""
        poisson, (potential, solved) = self._poisson, self.solved(charge, time)
        shaped = solved.reshape(-1, *poisson.shape)
        shaped[..., : self._mesh.basis.size] = np.moveaxis(field, -1, 0)
        pairs = zip(poisson.gradients, solved, strict=True)
        error = -sum(own.T @ (poisson.volumes * along) for own, along in pairs) / poisson.volumes
        error += poisson.penalty @ potential - self._sides(time)[1] - self._source(charge)
        found = {}
        if self.electrons:
            error += self.electrons.charge(potential)
            found["energy_fluid_electrons"] = self.electrons.energy(potential)
            if self.is_driven:
                applied = self.of_electrodes(time)
                found["energy_fluid_electrons"] += self.electrons_in(applied, potential)
        return {
            "gauss_error": float(np.sqrt(error**2 @ poisson.volumes / self._mesh.volume)),
            **found,
        }
