"""The bundled tableaux."""

from vmdg.integrators.tableau import Tableau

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

METHODS = {method.name: method for method in (BS3, RK4, SSPRK3, FEHLBERG5, DOPRI5)}
