"""Kinetic dispersion relations, and a grid solver for one space and one velocity dimension."""

import numpy as np
from dispersion import longitudinal, transverse
from grid_solver import Plasma, electric_energy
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
    """(times, electric energy) of electrons with f = initial(x, v)."""
    return electric_energy([Plasma(initial, fastest)], length, end, step)


def first_peak(times, energies):
    """The first local maximum that is over half of the largest."""
    middle = energies[1:-1]
    peaks = (middle > energies[:-2]) & (middle >= energies[2:]) & (middle > energies.max() / 2)
    index = 1 + np.flatnonzero(peaks)[0]
    return times[index], energies[index]
