"""The kinetic theory of a collisionless plasma between walls, fed by a Maxwellian source of ions,
with Boltzmann electrons: the plasma equation of Bissell and Johnson. It shares no code with vmdg.

With psi = -e phi / T_e from the centre, ions that are born at psi' give a density at psi of
exp(z) K_0(|z|) / sqrt(2 pi tau) for each unit of flux, where z = (psi - psi') / 2 tau and tau is
the source's temperature over T_e. That density must add up to the electrons' exp(-psi).
"""

import numpy as np
from scipy import optimize, special


def ion_flux(tau: float, points: int = 300) -> float:
    """To each wall, in units of the central density times sqrt(T_e / M)."""

    def births(edge: float) -> np.ndarray:
        ends = edge * (1 - np.cos(np.linspace(0, np.pi, points + 1))) / 2
        psi = (ends[1:] + ends[:-1]) / 2
        z = (psi[:, None] - ends) / (2 * tau)
        integral = z * np.exp(z - abs(z)) * (special.k0e(abs(z)) + np.sign(z) * special.k1e(abs(z)))
        kernel = -np.diff(integral, axis=1) * 2 * tau / np.diff(ends) / np.sqrt(2 * np.pi * tau)
        return np.linalg.solve(kernel, np.exp(-psi))

    # The sheath begins where the births per unit of potential fall to zero.
    return float(births(optimize.brentq(lambda edge: births(edge)[-1], 0.02, 1.5)).sum())


def potential_drop(tau: float, mass_ratio: float) -> float:
    """From the centre to the wall, in T_e / e: that at which the electrons' flux is the ions'."""
    return float(np.log(np.sqrt(mass_ratio / (2 * np.pi)) / ion_flux(tau)))
