"""Kinetic dispersion relations, and a grid solver for one space and one velocity dimension."""

import numpy as np
from dispersion import longitudinal, transverse
from scipy import optimize


def dielectric(omega, k, beams):
    """Of electron beams (density, drift, thermal speed)."""
    return longitudinal(k, beams)(omega)


def electrostatic_root(k, beams, guess):
    return optimize.newton(longitudinal(k, beams), guess)


def transverse_root(k, species, guess):
    """A circular wave along B, for (density / mass, gyrofrequency, parallel, transverse speed)."""
    return optimize.newton(transverse(k, species), guess)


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
