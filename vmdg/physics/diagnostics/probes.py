"""Single Fourier modes and point values of the fields and moments."""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, suggestion
from vmdg.framework.decomposition.boxes import Box, whole
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.projection import quadrature
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELD_NAMES, check_name
from vmdg.framework.discretisation.state import State
from vmdg.inputs import brief, count, entries, instance, real
from vmdg.physics.diagnostics.quantities import EXTRAS, block_quantities, quantity_names
from vmdg.physics.diagnostics.sampling import sample


@attrs.frozen
class Probe:
    """Extra history columns of a `quantity`, named as in snapshots ("Bz", "density_ions").

    With `at`, the column probe_<name> holds its value at that point. With `mode`, the harmonics
    (n_x, ...) of the box, probe_<name>_re and _im hold the mean of quantity * exp(-i k . x).
    """

    name: str
    quantity: str
    mode: Sequence[int] | None = attrs.field(default=None, kw_only=True)
    at: Sequence[float] | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        check_name("probes", self.name)
        instance(f"probes.{self.name}.quantity", self.quantity, str, 'a name such as "Ex"')
        if (self.mode is None) == (self.at is None):
            raise InputError(f"probes.{self.name}: give either `mode` or `at`, and not both.")

    @property
    def columns(self) -> list[str]:
        return [
            f"probe_{self.name}{part}" for part in ([""] if self.mode is None else ["_re", "_im"])
        ]

    def check(self, space: PhaseSpace) -> tuple[str, list[float]]:
        """The quantity's proper name, and the harmonics or the coordinates."""
        key, mesh = f"probes.{self.name}", space.mesh
        names = {name.lower(): name for name in quantity_names(space, EXTRAS)}
        if self.quantity.lower() not in names:
            hint = suggestion(self.quantity, names.values())
            raise InputError(f"{key}.quantity: unknown quantity {brief(self.quantity)}. {hint}")
        key += ".at" if self.mode is None else ".mode"
        given = entries(self.at if self.mode is None else self.mode)
        if len(given) != mesh.dimensions:
            raise InputError(f"{key}: expected {mesh.dimensions} value(s), got {len(given)}.")
        values = []
        for value, cells, edges in zip(given, mesh.cells, mesh.edges, strict=True):
            slack = 1e-9 * (edges[-1] - edges[0])
            most = cells * (mesh.degree + 1) // 2
            values.append(real(key, value) if self.mode is None else count(key, value, -most, most))
            if self.mode is None and not edges[0] - slack <= value <= edges[-1] + slack:
                raise InputError(f"{key}: {value:g} is outside {edges[0]:g} to {edges[-1]:g}.")
        return names[self.quantity.lower()], values

    def ripple(self, state: State) -> float:
        """How much its quantity varies over the box, as a root mean square. All ranks must call."""
        space, name = state.space, self.check(state.space)[0]
        values = sample(
            state, [quantity_names(space, EXTRAS)[name]], quantities=_extras(space, name)
        )[name]
        count, total = space.decomposition.sum([values.size, values.sum(dtype=float)])
        return math.sqrt(space.decomposition.sum(np.sum((values - total / count) ** 2)) / count)

    def bind(self, space: PhaseSpace) -> Callable[[State], dict[str, float]]:
        """The measurement on this phase space. All ranks must call it."""
        name, values = self.check(space)
        backend, block = space.backend, quantity_names(space, EXTRAS)[name]
        extras = _extras(space, name)
        box, functions, weights = (_point if self.mode is None else _mode)(space, values)
        if name in FIELD_NAMES:
            # Their samples are linear in the coefficients, which can then be weighed directly.
            weights = (weights.reshape(-1, len(functions)) @ functions).reshape(len(weights), -1)
            place = space.block(block).run(box, FIELD_NAMES.index(name))
        functions, weights = backend.asarray(functions), backend.asarray(weights, backend.sum_dtype)
        columns, is_field = self.columns, name in FIELD_NAMES

        def measure(state: State) -> dict[str, float]:
            if is_field:
                values = state.array[place]
            else:
                values = block_quantities(state, block, functions, box, extras)[name]
                values = space.xp.reshape(values, (-1,))
            totals = backend.to_host(weights @ backend.widen(values))
            return dict(zip(columns, space.decomposition.sum(totals).tolist(), strict=True))

        return measure


def _extras(space: PhaseSpace, name: str) -> list[str]:
    return [] if name in quantity_names(space) else [g for g in EXTRAS if name.startswith(g)]


def _mode(space: PhaseSpace, harmonics: list[float]) -> tuple[Box, Host, Host]:
    rule = quadrature(space, whole(space.cells))
    parts = zip(harmonics, space.mesh.length, AXES, strict=False)
    phase = sum(2 * math.pi * n / length * rule.points[axis] for n, length, axis in parts)
    weights = (np.exp(-1j * phase) * rule.volumes / space.mesh.volume).ravel()
    return rule.box, (rule.weights / rule.weights[0]).T, np.array([weights.real, weights.imag])


def _point(space: PhaseSpace, point: list[float]) -> tuple[Box, Host, Host]:
    """A point on a face belongs to the cell above it. Ranks that lack the cell weigh it zero."""
    box, nodes, owned = [], [], True
    for x, edges, span in zip(point, space.mesh.edges, space.decomposition.box, strict=True):
        cell = min(max(int(np.searchsorted(edges, x, "right")), 1), len(edges) - 1) - 1
        nodes.append(np.array([2 * (x - edges[cell]) / (edges[cell + 1] - edges[cell]) - 1]))
        owned &= span.start <= cell < span.stop
        local = cell - span.start if owned else 0
        box.append(slice(local, local + 1))
    return tuple(box), space.mesh.basis.values(nodes), np.array([[float(owned)]])
