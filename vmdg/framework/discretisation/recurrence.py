"""The three-term recurrence of the Hermite polynomials h_n = H_n / sqrt(2^n n!)."""

import math
from typing import Any

import numpy as np

from vmdg.backends.backend import Host


def raising(count: int) -> Host:
    """Multiplying a series in h_n(x) by x is this matrix plus its transpose."""
    return np.diag(np.sqrt(np.arange(1, count) / 2), -1)


def recurrence(first: Any, offset: Any, excess: Any, count: int) -> Host:
    """g_(n+1) = (offset g_n + excess sqrt(n) g_(n-1)) / sqrt(n + 1), as [..., n].

    That is `first` times the mean of h_n(x), for a normal x with the mean offset / sqrt(2) and the
    variance (1 + excess) / 2.
    """
    terms, before = np.zeros((count, *np.broadcast(first, offset, excess).shape)), 0.0
    terms[0] = term = first
    with np.errstate(over="ignore", invalid="ignore"):
        for n in range(1, count):
            root = math.sqrt(n)
            before, term = term * (root * excess), (term * offset + before) / root
            terms[n] = term
    return np.moveaxis(terms, 0, -1)
