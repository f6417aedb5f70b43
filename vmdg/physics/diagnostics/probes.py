"""Single Fourier modes, and values at a point that may move: of fields, moments, or f."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, suggestion
from vmdg.framework.decomposition.boxes import Box, whole
from vmdg.framework.discretisation.mesh import AXES, Mesh
from vmdg.framework.discretisation.profile import Profile, ProfileLike, as_profile
from vmdg.framework.discretisation.projection import quadrature
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELD_NAMES, check_name
from vmdg.framework.discretisation.state import State
from vmdg.inputs import brief, count, entries, instance
from vmdg.physics.diagnostics.quantities import EXTRAS, block_quantities, extras_for, quantity_names
from vmdg.physics.diagnostics.sampling import sample
from vmdg.physics.diagnostics.velocity_space import VIEWS, View

Measure: TypeAlias = Callable[[float, State], Sequence[float]]
"""A probe's columns, from the time and the state. All ranks must call."""

_OF_F = re.compile(rf"f_({'|'.join(VIEWS[::-1])})_(.+)", re.IGNORECASE)


class Samples(NamedTuple):
    """A probe is a weighted sum over points in some of this rank's cells."""

    box: Box
    functions: Host
    """The DG basis there, as [point, basis]."""
    weights: Host
    """[column, each point of each cell]"""


@attrs.frozen
class Probe:
    """Extra history columns of a `quantity`, named as in snapshots ("Bz", "density_ions").

    With `at`, the column probe_<name> holds its value at that point. A coordinate may be a function
    of t, for a probe that moves as a spacecraft does. With `mode`, the harmonics (n_x, ...) of the
    box, probe_<name>_re and _im hold the mean of quantity * exp(-i k . x).

    A quantity such as "f_vx_ions" or "f_vpar_vperp_ions" records f at the point, with E and B.
    """

    name: str
    quantity: str
    mode: Sequence[int] | None = attrs.field(default=None, kw_only=True)
    at: Sequence[ProfileLike | Profile] | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        check_name("probes", self.name)
        instance(f"probes.{self.name}.quantity", self.quantity, str, 'a name such as "Ex"')
        if (self.mode is None) == (self.at is None):
            raise InputError(f"probes.{self.name}: give either `mode` or `at`, and not both.")
        if self.view and self.at is None:
            raise InputError(f"probes.{self.name}: f is recorded at a point. Give `at`.")

    @property
    def view(self) -> View | None:
        """Of f, if that is what it records."""
        return View(found[1].lower()) if (found := _OF_F.fullmatch(self.quantity)) else None

    @property
    def columns(self) -> list[str]:
        parts = [""] if self.mode is None else ["_re", "_im"]
        if view := self.view:
            ends = [f"{velocity}.{end}" for velocity in view.velocities for end in ("low", "high")]
            nodes = (f"{self.quantity}.{k}" for k in range(math.prod(view.shape)))
            parts = [f".{part}" for part in (*FIELD_NAMES, *ends, *nodes)]
        return [f"probe_{self.name}{part}" for part in parts]

    def check(self, space: PhaseSpace) -> str:
        """Returns the quantity's proper name."""
        key, mesh = f"probes.{self.name}", space.mesh
        known = [
            *quantity_names(space, EXTRAS),
            *(f"f_{v}_{s}" for v in VIEWS for s in space.species),
        ]
        names = {name.lower(): name for name in known}
        if self.quantity.lower() not in names:
            hint = suggestion(self.quantity, known)
            raise InputError(f"{key}.quantity: unknown quantity {brief(self.quantity)}. {hint}")
        key += ".at" if self.mode is None else ".mode"
        given = entries(self.at if self.mode is None else self.mode)
        if len(given) != mesh.dimensions:
            raise InputError(f"{key}: expected {mesh.dimensions} value(s), got {len(given)}.")
        for axis, (value, edges) in enumerate(zip(given, mesh.edges, strict=True)):
            if self.mode is not None:
                most = mesh.cells[axis] * (mesh.degree + 1) // 2
                count(key, value, -most, most)
            elif not (path := self._path[axis]).variables and not _inside(x := path({}), edges):
                raise InputError(f"{key}: {x:g} is outside {edges[0]:g} to {edges[-1]:g}.")
        return names[self.quantity.lower()]

    @property
    def _path(self) -> list[Profile]:
        return [as_profile(f"probes.{self.name}.at", own, ["t"]) for own in entries(self.at or ())]

    def ripple(self, state: State) -> float:
        """How much its quantity varies over the box, as a root mean square. All ranks must call."""
        space, name = state.space, self.check(state.space)
        block = quantity_names(space, EXTRAS)[name]
        values = sample(state, [block], quantities=extras_for(space, name))[name]
        count, total = space.decomposition.sum([values.size, values.sum(dtype=float)])
        return math.sqrt(space.decomposition.sum(np.sum((values - total / count) ** 2)) / count)

    def bind(self, space: PhaseSpace) -> Measure:
        """The measurement on this phase space. It is NaN while the probe is outside the box."""
        name, path, missing = self.check(space), self._path, [math.nan] * len(self.columns)
        measure = _of_f if self.view else _of_a_field if name in FIELD_NAMES else _of_a_moment
        if self.mode is not None:
            return measure(space, name, _mode(space, entries(self.mode)))

        def on_its_way(time: float) -> Measure:
            point = _wrapped(space.mesh, [float(own({"t": time})) for own in path])
            return measure(space, name, _point(space, point)) if point else lambda *_: missing

        if not any(own.variables for own in path):
            return on_its_way(0.0)
        return lambda time, state: on_its_way(time)(time, state)


def _summed(space: PhaseSpace, weights: Host, read: Callable[[State], Any]) -> Measure:
    backend = space.backend
    rows = backend.asarray(weights, backend.sum_dtype)
    return lambda _, state: list(
        space.decomposition.sum(backend.to_host(rows @ backend.widen(read(state)))).tolist()
    )


def _of_a_field(space: PhaseSpace, name: str, samples: Samples) -> Measure:
    """Its samples are linear in the coefficients, which can then be weighed directly."""
    box, functions, weights = samples
    weights = (weights.reshape(-1, len(functions)) @ functions).reshape(len(weights), -1)
    place = space.block(quantity_names(space)[name]).run(box, FIELD_NAMES.index(name))
    return _summed(space, weights, lambda state: state.array[place])


def _of_a_moment(space: PhaseSpace, name: str, samples: Samples) -> Measure:
    block, extras = quantity_names(space, EXTRAS)[name], extras_for(space, name)
    functions = space.backend.asarray(samples.functions)

    def read(state: State) -> Any:
        values = block_quantities(state, block, functions, samples.box, extras)[name]
        return space.xp.reshape(values, (-1,))

    return _summed(space, samples.weights, read)


def _of_f(space: PhaseSpace, name: str, samples: Samples) -> Measure:
    found, (box, functions, owned) = _OF_F.fullmatch(name), samples
    assert found
    view, species = View(found[1]), found[2]

    def measure(_: float, state: State) -> list[float]:
        fields = functions @ space.backend.to_host(state.fields[(*box, ...)])
        values = np.r_[fields.ravel(), view.values(state, species, box, functions).ravel()]
        values = space.decomposition.sum(owned[0] * values).tolist()
        ends = [float(own[end]) for own in view.nodes(state.bases[species]) for end in (0, -1)]
        return [*values[:6], *ends, *values[6:]]

    return measure


def _inside(x: Any, edges: Host) -> bool:
    slack = 1e-9 * (edges[-1] - edges[0])
    return bool(edges[0] - slack <= x <= edges[-1] + slack)


def _wrapped(mesh: Mesh, point: list[float]) -> list[float]:
    """Into a periodic box. It is empty if it lies beyond a closed side."""
    for axis, edges in enumerate(mesh.edges):
        if not _inside(point[axis], edges):
            if not mesh.periodic[axis]:
                return []
            point[axis] = edges[0] + (point[axis] - edges[0]) % mesh.length[axis]
    return point


def _mode(space: PhaseSpace, harmonics: Sequence[float]) -> Samples:
    rule = quadrature(space, whole(space.cells))
    parts = zip(harmonics, space.mesh.length, AXES, strict=False)
    phase = sum(2 * math.pi * n / length * rule.points[axis] for n, length, axis in parts)
    weights = (np.exp(-1j * phase) * rule.volumes / space.mesh.volume).ravel()
    functions = (rule.weights / rule.weights[0]).T
    return Samples(rule.box, functions, np.array([weights.real, weights.imag]))


def _point(space: PhaseSpace, point: list[float]) -> Samples:
    """A point on a face belongs to the cell above it. Ranks that lack the cell weigh it zero."""
    box, nodes, owned = [], [], True
    for x, edges, span in zip(point, space.mesh.edges, space.decomposition.box, strict=True):
        cell = min(max(int(np.searchsorted(edges, x, "right")), 1), len(edges) - 1) - 1
        nodes.append(np.array([2 * (x - edges[cell]) / (edges[cell + 1] - edges[cell]) - 1]))
        owned &= span.start <= cell < span.stop
        local = cell - span.start if owned else 0
        box.append(slice(local, local + 1))
    return Samples(tuple(box), space.mesh.basis.values(nodes), np.array([[float(owned)]]))
