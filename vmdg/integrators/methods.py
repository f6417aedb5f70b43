"""The bundled tableaux."""

import numpy as np

from vmdg.integrators.tableau import AdditiveTableau, Tableau

BS3 = Tableau(
    "bs3",
    a=[[], [1 / 2], [0, 3 / 4], [2 / 9, 1 / 3, 4 / 9]],
    b=[2 / 9, 1 / 3, 4 / 9, 0],
    embedded=[7 / 24, 1 / 4, 1 / 3, 1 / 8],
    order=3,
)
"""Bogacki-Shampine 3(2)."""

SSPRK3 = Tableau("ssprk3", a=[[], [1], [1 / 4, 1 / 4]], b=[1 / 6, 1 / 6, 2 / 3], order=3)
"""Shu and Osher's strong-stability-preserving method."""

RK4 = Tableau(
    "rk4", a=[[], [1 / 2], [0, 1 / 2], [0, 0, 1]], b=[1 / 6, 1 / 3, 1 / 3, 1 / 6], order=4
)
"""The classical method."""

FEHLBERG5 = Tableau(
    "fehlberg5",
    a=[
        [],
        [1 / 4],
        [3 / 32, 9 / 32],
        [1932 / 2197, -7200 / 2197, 7296 / 2197],
        [439 / 216, -8, 3680 / 513, -845 / 4104],
        [-8 / 27, 2, -3544 / 2565, 1859 / 4104, -11 / 40],
    ],
    b=[16 / 135, 0, 6656 / 12825, 28561 / 56430, -9 / 50, 2 / 55],
    embedded=[25 / 216, 0, 1408 / 2565, 2197 / 4104, -1 / 5, 0],
    order=5,
)
"""Fehlberg 5(4), advancing with the fifth-order solution."""

DOPRI5 = Tableau(
    "dopri5",
    a=[
        [],
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ],
    b=[35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    embedded=[5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40],
    order=5,
)
"""Dormand-Prince 5(4)."""


def _from_last_two(name: str, rows: list[tuple[float, float, float]], order: int) -> Tableau:
    """The method Y_(i+1) - y = p (Y_(i-1) - y) + q (Y_i - y) + r h f(Y_i), from rows (p, q, r).
    The last Y is the solution."""
    stages = [np.zeros(len(rows))] * 2
    for unit, (p, q, r) in zip(np.eye(len(rows)), rows, strict=True):
        stages.append(p * stages[-2] + q * stages[-1] + r * unit)
    return Tableau(name, stages[1:-1], stages[-1], order)


DG84 = _from_last_two(
    "dg84",
    [
        (0.0, 0.0, 0.11226277013519129),
        (0.0, 0.09411100746970376, 0.1918994606680983),
        (0.41820618071624144, 0.1828182659323232, 0.454256393618563),
        (0.06123454353466775, 0.4697830003040332, 0.3545309397221929),
        (1.063926807007129, -0.21964985964755945, 0.2055638239434055),
        (0.20837876911153985, 0.5130564214341035, 0.46959319196128174),
        (0.6935226506236482, 0.35134917243883007, 0.20861759944614128),
        (0.41877531982634075, 0.5816641258710962, 0.04127952853911556),
    ],
    order=4,
)
"""Eight stages in three arrays. Its stability polynomial was fitted to the largest upwind spectrum
that leaves 4.4 of the imaginary axis, and its other freedom to the smallest fifth-order error."""

_G = 1767732205903 / 4055673282236
_B = [
    1471266399579 / 7840856788654,
    -4482444167858 / 7529755066697,
    11266239266428 / 11593286722821,
    _G,
]
ARK3 = AdditiveTableau(
    "ark3",
    a=[
        [],
        [2 * _G],
        [5535828885825 / 10492691773637, 788022342437 / 10882634858940],
        [
            6485989280629 / 16251701735622,
            -4246266847089 / 9704473918619,
            10755448449292 / 10357097424841,
        ],
    ],
    implicit=[
        [],
        [_G, _G],
        [2746238789719 / 10658868560708, -640167445237 / 6845629431997, _G],
        _B,
    ],
    b=_B,
    embedded=[
        2756255671327 / 12835298489170,
        -10771552573575 / 22201958757719,
        9247589265047 / 10645013368117,
        2193209047091 / 5459859503100,
    ],
    order=3,
)
"""Kennedy and Carpenter's ARK3(2)4L[2]SA."""

METHODS = {method.name: method for method in (BS3, RK4, DG84, SSPRK3, FEHLBERG5, DOPRI5, ARK3)}
