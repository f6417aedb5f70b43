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


def hot_plasma(k_along, k_across, species):
    """The determinant of the wave equation in bi-Maxwellians, at any angle to B.

    Each species is (density q^2 / m, signed gyrofrequency, parallel speed, transverse speed),
    and the speeds are sqrt(T/m). The susceptibility is the sum over cyclotron harmonics
    of chapter 10 in Stix, "Waves in Plasmas". `k_along` must be positive.
    """

    def susceptibility(omega, strength, gyration, along, across):
        lam = (k_across * across / gyration) ** 2
        most = int(8 + 7 * np.sqrt(lam))
        n, omega = np.arange(-most, most + 1), omega[..., None]
        bessel = special.ive(n, lam)
        slope = (special.ive(n - 1, lam) + special.ive(n + 1, lam)) / 2
        width, ratio = np.sqrt(2) * k_along * along, (across / along) ** 2
        zeta = (omega - n * gyration) / width
        z = plasma_dispersion(zeta)
        # Far out, 1 + zeta Z would be lost in round-off.
        far = -(1 + (1.5 + 3.75 / zeta**2) / zeta**2) / (2 * zeta**2)
        w = np.where(np.abs(zeta.real) > 100 + 2 * np.abs(zeta.imag), far, 1 + zeta * z)
        a = (ratio * w - 1 + n * gyration * z / width) / omega
        b = w * (ratio + (1 - ratio) * n * gyration / omega) / k_along
        scale, gap = k_across / gyration, bessel - slope
        xx, xy = n**2 * bessel / lam * a, -1j * n * gap * a
        yy = (n**2 * bessel / lam + 2 * lam * gap) * a
        xz, yz = scale * n * bessel / lam * b, 1j * scale * gap * b
        zz = (omega - n * gyration) * bessel * b / (k_along * across**2)
        tensor = np.array([[xx, xy, xz], [-xy, yy, yz], [xz, -yz, zz]]).sum(axis=-1)
        return np.moveaxis(tensor, (0, 1), (-2, -1)) * strength / omega[..., None]

    def relation(omega):
        omega, k = np.asarray(omega, complex), np.array([k_across, 0, k_along])
        curls = (np.outer(k, k) - k @ k * np.eye(3)) / omega[..., None, None] ** 2
        return np.linalg.det(np.eye(3) + curls + sum(susceptibility(omega, *s) for s in species))

    return relation
