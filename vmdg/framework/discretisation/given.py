"""Fields that the user gives as functions of position and time."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.backends.replay.tape import Tape, recordable
from vmdg.backends.replay.taped import varying
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.discretisation.profile import Profile, ProfileLike, as_profile
from vmdg.framework.discretisation.projection import Quadrature, quadratures
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.discretisation.thin import find_thin
from vmdg.inputs import listed


@recordable
class GivenField:
    """Functions of x, y, z and t as a field for `Product` terms and array operators.

    Calling it with (time, state) gives the projections, [cells..., basis, component], on the
    device. They are computed once if no component depends on t.
    """

    def __init__(self, components: Sequence[ProfileLike | Profile]) -> None:
        values = listed("a GivenField's components", components)
        self.components = [as_profile("a field's component", value) for value in values]
        self._steady = not any("t" in profile.variables for profile in self.components)
        self._projectors: list[_Projector] = []
        """Of the last two phase spaces, since a run and its companion take turns."""
        self._last: tuple[PhaseSpace, float, Array] | None = None

    def __repr__(self) -> str:
        return repr([profile.value for profile in self.components])

    def __call__(self, time: float, state: State) -> Array:
        space, time = state.space, 0.0 if self._steady else time
        projector = next((own for own in self._projectors if own.space is space), None)
        if projector is None:
            projector = _Projector(space, self.components, self._project)
            self._projectors = [*self._projectors[-1:], projector]
        if isinstance(time, Tape):
            return varying(time, projector)
        if self._last is None or self._last[:2] != (space, time):
            values = projector(np.array([time], float))[0]
            self._last = (space, time, space.backend.asarray(values))
        return self._last[2]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_projectors": [], "_last": None}

    @staticmethod
    def _project(rule: Quadrature, values: Host) -> Host:
        return rule.project(values)


@recordable
class GivenMultiplier(GivenField):
    """Gives [cells..., basis, basis, component]: the matrices that multiply by each function and
    project. Unlike those of a projected function, they are positive where it is."""

    @staticmethod
    def _project(rule: Quadrature, values: Host) -> Host:
        return rule.project_each(values[..., None] * (rule.weights / rule.weights[0]).T)


class _Projector:
    """A function that is a shape times a function of t has its shape projected once."""

    def __init__(
        self,
        space: PhaseSpace,
        components: Sequence[Profile],
        project: Callable[[Quadrature, Host], Host],
    ) -> None:
        self.space, self._project = space, project
        self._shape = (
            *space.cells,
            *project(next(quadratures(space)), np.zeros(())).shape[len(space.cells) :],
        )
        self._steady = np.zeros((*self._shape, len(components)))
        self._factors: dict[int, Profile] = {}
        self._moving: dict[int, tuple[Profile, list[Quadrature]]] = {}
        for k, profile in enumerate(components):
            shape, factor = profile.factors
            if set(factor.variables) & set(AXES):
                self._moving[k] = profile, list(self._rules(profile))
            elif not profile.is_zero:
                for rule in self._rules(shape):
                    self._steady[..., k][rule.box] = project(rule, shape(rule.points))
                self._factors |= {k: factor} if factor.variables else {}

    def _rules(self, profile: Profile) -> Iterator[Quadrature]:
        per_point = math.prod(self._shape[len(self.space.cells) + 1 :])
        return quadratures(self.space, per_point, find_thin(self.space.mesh, [profile]))

    def __call__(self, times: Host) -> Host:
        values = np.repeat(self._steady[None], len(times), axis=0)
        for k, factor in self._factors.items():
            flat = values.reshape(len(times), -1, values.shape[-1])
            flat[..., k] *= factor.at_times(times, {}, 1)
        for k, (profile, rules) in self._moving.items():
            for rule in rules:
                sampled = profile.at_times(times, rule.points, rule.volumes.ndim)
                values[..., k][(slice(None), *rule.box)] = self._project(rule, sampled)
        return values
