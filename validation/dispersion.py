"""Kinetic dispersion relations of Maxwellian plasmas. Nothing here comes from vmdg."""

import numpy as np
from scipy import special


def plasma_dispersion(zeta):
    return 1j * np.sqrt(np.pi) * special.wofz(zeta)


def longitudinal(k, beams):
    """The dielectric function of electron beams (density, drift, thermal speed)."""

    def relation(omega):
        total = 1
        for density, drift, speed in beams:
            zeta = (omega / k - drift) / (np.sqrt(2) * speed)
            total = total + density / (k * speed) ** 2 * (1 + zeta * plasma_dispersion(zeta))
        return total

    return relation


def transverse(k, species):
    """A circular wave along B, for (density / mass, gyrofrequency, parallel, transverse speed)."""

    def relation(omega):
        total = omega**2 - k**2
        for strength, gyration, along, across in species:
            width = np.sqrt(2) * k * along
            zeta = (omega - gyration) / width
            z = plasma_dispersion(zeta)
            total = total + strength * (
                omega / width * z + ((across / along) ** 2 - 1) * (1 + zeta * z)
            )
        return total

    return relation


def fastest_root(relation, guesses):
    """The least damped of the roots that Newton's method finds from the guesses, or None."""
    roots = np.array(guesses, complex).ravel()
    with np.errstate(all="ignore"):
        for _ in range(60):
            change = 1e-7 * roots
            step = relation(roots) * change / (relation(roots + change) - relation(roots))
            roots = roots - step
    roots = roots[np.abs(step) < 1e-9 * np.abs(roots)]
    return max(roots, key=np.imag, default=None)


def bernstein_wave(k_rho, wpe_over_wce, end, step=0.01):
    """(times, density) of a unit ripple across B in Maxwellian electrons, which is electrostatic.

    n(t) = S(t) - integral of S(s) sin(W s) / W n(t - s) ds, where W is the gyrofrequency, and
    S = exp(-(k rho)^2 (1 - cos W t)) is what gyration alone makes of the ripple.
    """
    times = np.arange(0, end + step, step)
    density = np.exp(-(k_rho**2) * (1 - np.cos(times / wpe_over_wce)))
    kernel = step * density * np.sin(times / wpe_over_wce) * wpe_over_wce
    for n in range(1, len(times)):
        density[n] -= kernel[n:0:-1] @ density[:n] - kernel[n] / 2
    return times, density
