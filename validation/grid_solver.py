"""Vlasov-Poisson in one space and one velocity dimension, by Fourier splitting on a grid. It shares
no code with vmdg."""

from typing import NamedTuple

import numpy as np
from scipy import fft


class Plasma(NamedTuple):
    """A species with f = initial(x, v), which must stay within |v| < fastest."""

    initial: object
    fastest: float
    charge: float = -1
    mass: float = 1


def smoothing(wavenumbers):
    """It takes away only what is about to fall between the points."""
    return np.exp(-36 * (wavenumbers / wavenumbers.max()) ** 36)


def electric_energy(species, length, end, step=0.05, points=(64, 512)):
    """(times, energies)"""
    nx, nv = points
    x = np.linspace(0, length, nx, endpoint=False)[:, None]
    kx = 2 * np.pi * fft.rfftfreq(nx, length / nx)[:, None]
    fastest, charge, mass = (
        np.array(own)[:, None, None] for own in [*zip(*species, strict=True)][1:]
    )
    v, dv = fastest * np.linspace(-1, 1, nv, endpoint=False), 2 * fastest / nv
    kv = 2 * np.pi * fft.rfftfreq(nv) / dv
    f = np.array([own.initial(x, speeds) for own, speeds in zip(species, v, strict=True)])
    half, damped, energies = np.exp(-0.5j * step * kx * v), smoothing(fft.rfftfreq(nv)), []
    whole = half**2 * smoothing(kx)
    for count in range(round(end / step)):
        f = fft.irfft(fft.rfft(f, axis=1) * (whole if count else half), axis=1)
        density = fft.rfft((charge * dv * f).sum(axis=(0, 2))[:, None], axis=0)
        field = fft.irfft(np.r_[[[0]], density[1:] / (1j * kx[1:])], axis=0)
        energies.append(length * np.mean(field**2) / 2)
        f = fft.irfft(fft.rfft(f) * damped * np.exp(-1j * step * charge / mass * kv * field))
    return step * (np.arange(len(energies)) + 0.5), np.array(energies)
