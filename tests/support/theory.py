"""Kinetic dispersion relations, and a grid solver for one space and one velocity dimension."""

import numpy as np
from scipy import optimize, special


def plasma_dispersion(zeta):
    return 1j * np.sqrt(np.pi) * special.wofz(zeta)


def dielectric(omega, k, beams):
    """Of electron beams (density, drift, thermal speed)."""
    total = 1
    for density, drift, speed in beams:
        zeta = (omega / k - drift) / (np.sqrt(2) * speed)
        total += density / (k * speed) ** 2 * (1 + zeta * plasma_dispersion(zeta))
    return total


def electrostatic_root(k, beams, guess):
    return optimize.newton(dielectric, guess, args=(k, beams))


def transverse_root(k, species, guess):
    """A circular wave along B, for (density / mass, gyrofrequency, parallel, transverse speed)."""

    def relation(omega):
        total = omega**2 - k**2
        for strength, gyration, along, across in species:
            width = np.sqrt(2) * k * along
            zeta = (omega - gyration) / width
            z = plasma_dispersion(zeta)
            total += strength * (omega / width * z + ((across / along) ** 2 - 1) * (1 + zeta * z))
        return total

    return optimize.newton(relation, guess)


def grid_electric_energy(initial, length, fastest, end, step=0.05):
    """(times, electric energy) of electrons with f = initial(x, v), by Fourier splitting."""
    x = np.linspace(0, length, 64, endpoint=False)[:, None]
    v = np.linspace(-fastest, fastest, 512, endpoint=False)
    kx = 2 * np.pi * np.fft.rfftfreq(64, length / 64)[:, None]
    kv = 2 * np.pi * np.fft.rfftfreq(512, v[1] - v[0])
    f, drift, energies = initial(x, v), np.exp(-0.5j * step * kx * v), []
    for _ in range(round(end / step)):
        f = np.fft.irfft(np.fft.rfft(f, axis=0) * drift, axis=0)
        charge = -np.fft.rfft(f.sum(axis=1, keepdims=True) * (v[1] - v[0]), axis=0)
        field = np.fft.irfft(np.r_[[[0]], charge[1:] / (1j * kx[1:])], axis=0)
        energies.append(length * np.mean(field**2) / 2)
        f = np.fft.irfft(np.fft.rfft(f, axis=1) * np.exp(1j * step * kv * field), axis=1)
        f = np.fft.irfft(np.fft.rfft(f, axis=0) * drift, axis=0)
    return step * (np.arange(len(energies)) + 0.5), np.array(energies)


def first_peak(times, energies):
    """The first local maximum that is over half of the largest."""
    middle = energies[1:-1]
    peaks = (middle > energies[:-2]) & (middle >= energies[2:]) & (middle > energies.max() / 2)
    index = 1 + np.flatnonzero(peaks)[0]
    return times[index], energies[index]
