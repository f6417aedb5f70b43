"""A quadrature in velocity that finds where a formula for f lies, and where it jumps."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import doubt

Rule: TypeAlias = tuple[Host, Host]
"""The nodes and weights along one axis."""

Values: TypeAlias = Callable[[Sequence[Host]], Host]
"""f on a grid of speeds along each axis that it uses, as [place, axis, ...]."""

SPAN = 10
"""The plain rule reaches this many thermal speeds either side of the drift."""
_SEARCH_NODES = {1: 8193, 2: 513, 3: 81}
_NODES = {1: 4096, 2: 512, 3: 128}
_REACH, _TAIL_REACH = 3e3, 1e6
"""In thermal speeds: how far f is looked for, and how far a tail that gets there is followed."""
_MOST_JUMPS = 16


def plain_rule(count: int) -> Rule:
    nodes = np.linspace(-SPAN, SPAN, count)
    return nodes, np.full(count, nodes[1] - nodes[0])


def find_rules(values: Values, axes: int, count: int, key: str) -> list[Rule] | None:
    """Rules in units of the thermal speed, or None if the plain one of `count` nodes will do."""
    stretched = np.linspace(-1, 1, _SEARCH_NODES[axes]) * math.asinh(_REACH / SPAN)
    wide = SPAN * np.sinh(stretched), SPAN * np.cosh(stretched) * (stretched[1] - stretched[0])
    lines = marginal_values(np.abs(values([wide[0]] * axes)), [wide] * axes)
    supports, outside = [], 0.0
    for line in lines:
        energy = line.sum(axis=0) * wide[1] * (1 + wide[0] ** 2)
        if not energy.any():
            return None
        if energy[np.abs(wide[0]) > _REACH / 2].sum() > 0.1 * energy.sum():
            doubt(key, "f does not fall off with speed, so it is cut off at 10 thermal speeds.")
            return None
        outside = max(outside, energy[np.abs(wide[0]) > SPAN].sum() / energy.sum())
        first, last = np.flatnonzero(energy > 1e-15 * energy.sum())[[0, -1]]
        padded = np.r_[-_TAIL_REACH, wide[0], _TAIL_REACH]
        supports.append((padded[first], padded[last + 2]))
    if outside < 1e-10:
        first, second = (_moments(values, [plain_rule(n)] * axes) for n in (count, count + 7))
        if first.any() and np.abs(first - second).max() <= 1e-8 * np.abs(first).max():
            return None
    coarse = [_gauss(_edges(*support, 6)) for support in supports]
    rules = []
    for axis, support in enumerate(supports):

        def along(speeds: Host, axis: int = axis) -> Host:
            own = [*coarse[:axis], (speeds, 0 * speeds), *coarse[axis + 1 :]]
            return np.asarray(marginal_values(values([n for n, _ in own]), own)[axis].sum(axis=0))

        edges = _edges(*support, _NODES[axes] // 4)
        rules.append(_gauss(np.sort(np.r_[edges, _jumps(along, _edges(*support, _NODES[axes]))])))
    return rules


def marginal_values(values: Host, rules: Sequence[Rule]) -> list[Host]:
    """For each axis, the integral over the others, as [place, node]."""
    lines = []
    for axis in range(len(rules)):
        line = np.moveaxis(values, 1 + axis, 1)
        for other in reversed([rule for k, rule in enumerate(rules) if k != axis]):
            line = line @ other[1]
        lines.append(line)
    return lines


def _moments(values: Values, rules: Sequence[Rule]) -> Host:
    lines = marginal_values(values([nodes for nodes, _ in rules]), rules)
    pairs = zip(lines, rules, strict=True)
    return np.array([line @ (w * nodes**k) for line, (nodes, w) in pairs for k in range(3)])


def _edges(low: float, high: float, panels: int) -> Host:
    """Evenly spaced, or ever wider along a tail."""
    width = 2.0 if high - low > 40 * SPAN else (high - low) / 10
    even = np.linspace(math.asinh(low / width), math.asinh(high / width), panels + 1)
    return np.asarray(width * np.sinh(even))


def _gauss(edges: Host) -> Rule:
    nodes, weights = np.polynomial.legendre.leggauss(4)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _jumps(line: Callable[[Host], Host], speeds: Host) -> list[float]:
    """Where the line changes far more from one speed to the next than it does on either side."""
    values = line(speeds)
    steps = np.r_[0, np.abs(np.diff(values)), 0]
    sharp = (steps[1:-1] > 3 * np.maximum(steps[:-2], steps[2:])) & (
        steps[1:-1] > 1e-3 * values.max()
    )
    places = []
    for k in sorted(np.flatnonzero(sharp), key=lambda k: -steps[k + 1])[:_MOST_JUMPS]:
        low, high = speeds[k : k + 2]
        for _ in range(9):
            between = np.linspace(low, high, 17)
            step = np.argmax(np.abs(np.diff(line(between))))
            low, high = between[step : step + 2]
        places.append(float(low + high) / 2)
    return places
