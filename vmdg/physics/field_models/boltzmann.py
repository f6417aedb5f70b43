"""The potential, with electrons of density exp(phi / (w T)). Importing this loads SciPy."""

import numpy as np
from scipy.sparse import linalg

from vmdg.backends.backend import Host
from vmdg.errors import RunError
from vmdg.framework.equations.assembly import by_cell
from vmdg.physics.field_models.poisson import Poisson

_TOLERANCE, _MOST_STEPS = 1e-12, 200
_QUICK = 0.2
"""While each step shrinks by this factor, the matrix that was factorised once serves."""


class Boltzmann:
    """Solves -div grad phi = source - w n_e. `poisson` is screened as a uniform plasma is."""

    def __init__(self, poisson: Poisson, w: float, temperature: float) -> None:
        self._poisson, self._w, self._thermal = poisson, w, w * temperature
        basis = poisson.mesh.basis
        self._weights = basis.rule((1,) * basis.dimensions)[1]
        self._values = self._weights / self._weights[0]

    def density(self, potential: Host) -> Host:
        """[cell, point]"""
        values = potential.reshape(-1, len(self._values)) @ self._values
        return np.asarray(np.exp(values / self._thermal))

    def charge(self, potential: Host) -> Host:
        """w n_e, as a vector."""
        return np.asarray(self._w * self.density(potential) @ self._weights.T).ravel()

    def energy(self, potential: Host) -> float:
        """T times the integral of n ln n - n + 1."""
        density = self.density(potential)
        each = (density * np.log(density + 1e-300) - density + 1) @ self._weights[0]
        return float(self._thermal / self._w * each @ self._poisson.volumes[:: len(self._values)])

    def potential(self, given: Host, ions: Host) -> Host:
        """By Newton's method, from the potential that makes each cell's average of `ions` neutral.
        `given` is the rest of the source, times the volumes."""
        poisson, guess, last = self._poisson, np.zeros((len(ions), len(self._values))), np.inf
        guess[:, 0] = self._thermal * np.log(np.maximum(ions, 1e-4 * abs(ions).max()))
        potential, is_quick = guess.ravel(), np.ptp(ions) < 2 * _QUICK * ions.mean()
        for _ in range(_MOST_STEPS):
            residual = given - poisson.matrix @ potential - poisson.volumes * self.charge(potential)
            step = poisson.solve(residual) if is_quick else self._newton_step(potential, residual)
            size = float(np.abs(step).max() / self._thermal)
            potential = potential + step / max(size / 2, 1)
            if not size > (_TOLERANCE if is_quick else _TOLERANCE**0.5):
                return potential
            is_quick, last = is_quick and size < _QUICK * last, size
        raise RunError("the Boltzmann electrons' potential did not converge.")

    def _newton_step(self, potential: Host, residual: Host) -> Host:
        poisson, slopes = self._poisson, self._w / self._thermal * self.density(potential)
        blocks = (self._weights * slopes[:, None]) @ self._values.T
        jacobian = poisson.matrix + by_cell(blocks * poisson.volumes.reshape(len(blocks), -1, 1))
        if poisson.mesh.dimensions == 1:
            return np.asarray(linalg.spsolve(jacobian.tocsc(), residual))
        uniform = linalg.LinearOperator(jacobian.shape, poisson.solve, dtype=float)
        return np.asarray(linalg.cg(jacobian, residual, rtol=1e-6, M=uniform)[0])
