"""The Vlasov equation in one space dimension, by Fourier splitting on a grid. It shares no code
with vmdg."""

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
    """(times, energies), with one velocity and Poisson's equation."""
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


def weibel_energy(speeds, k, seed, end, step=0.1, points=(24, 128, 32)):
    """(times, magnetic energies) of electrons with these thermal speeds along x and y, from
    Bz = seed sin(kx). Each electron keeps its p = vy - Ay, so f(x, vx, p) never moves along p."""
    nx, nv, streams = points
    x = np.linspace(0, 2 * np.pi / k, nx, endpoint=False)[:, None, None]
    kx = k * np.arange(nx // 2 + 1)[:, None, None]
    p = 5 * speeds[1] * np.linspace(-1, 1, streams)[:, None]
    v, dv = np.linspace(-1, 1, nv, endpoint=False, retstep=True)
    v, kv = 4 * speeds[1] * v, 2 * np.pi * fft.rfftfreq(nv, 4 * speeds[1] * dv)
    potential = -seed / k * np.cos(k * x)
    f = np.exp(-((v / speeds[0]) ** 2 + ((p + potential) / speeds[1]) ** 2) / 2)
    f /= f.sum() / nx
    a, ey, energies = fft.rfft(potential, axis=0), 0, []
    for count in range(round(end / step)):
        flight, kept = step if count else step / 2, smoothing(kx)
        f = fft.irfft(fft.rfft(f, axis=0) * kept * np.exp(-1j * flight * kx * v), axis=0)
        cosine, sine = kept * np.cos(kx * flight), kept * flight * np.sinc(kx * flight / np.pi)
        a, ey = cosine * a - sine * ey, cosine * ey + kx**2 * sine * a
        vy, bz = p + fft.irfft(a, axis=0), fft.irfft(1j * kx * a, axis=0)
        by_stream = f.sum(axis=2, keepdims=True)
        density = fft.rfft(by_stream.sum(axis=1, keepdims=True), axis=0)
        ex = fft.irfft(np.concatenate([[[[0]]], 1j * density[1:] / kx[1:]]), axis=0)
        ey = ey + step * fft.rfft((by_stream * vy).sum(axis=1, keepdims=True), axis=0)
        f = fft.irfft(fft.rfft(f) * smoothing(kv) * np.exp(1j * step * kv * (ex + vy * bz)))
        energies.append(np.pi / k * np.mean(bz**2))
    return step * (np.arange(len(energies)) + 0.5), np.array(energies)
