"""Quantities that vary in space, time or velocity, as users give them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.tabulated import Tabulated
from vmdg.inputs import LARGEST, real, three

ProfileLike: TypeAlias = float | Callable[..., Any]
"""A number, or a NumPy function whose parameters are named among x, y, z and t."""

Points: TypeAlias = Mapping[str, Any]
"""Coordinates by name, as arrays that broadcast together."""

SPACE_TIME = ("x", "y", "z", "t")


@attrs.frozen
class Profile:
    """A number or a function, with the coordinates it uses and the key that messages call it."""

    key: str = attrs.field(repr=False)
    value: ProfileLike
    variables: tuple[str, ...] = attrs.field(repr=False)

    @property
    def is_zero(self) -> bool:
        return not callable(self.value) and self.value == 0

    def __call__(self, points: Points) -> Host:
        if not callable(self.value):
            return np.asarray(self.value)
        values = self.unchecked(points)
        if values.dtype.kind not in "biuf":
            raise InputError(f"{self.key}: expected real numbers, got {values.dtype}.")
        self.require(np.abs(values) <= LARGEST, values, points, "finite on the mesh")
        return values.astype(float, copy=False)

    def at_times(self, times: Host, points: Points, axes: int) -> Host:
        """[time, ...], for points with this many axes. A formula takes all the times at once."""
        if hasattr(self.value, "separated"):
            return self({**points, "t": times.reshape(-1, *[1] * axes)})
        values = np.broadcast_arrays(*(self({**points, "t": time}) for time in times.tolist()))
        return np.expand_dims(values, tuple(range(1, 1 + axes - values[0].ndim)))

    def unchecked(self, points: Points) -> Host:
        if not callable(self.value):
            return np.asarray(self.value)
        with np.errstate(all="ignore"):
            return np.asarray(self.value(**{name: points[name] for name in self.variables}))

    @property
    def factors(self) -> tuple["Profile", "Profile"]:
        """A factor without t, and the rest. A function splits itself if it has `separated()`."""
        one = Profile(self.key, 1.0, ())
        if "t" not in self.variables:
            return self, one
        if parts := getattr(self.value, "separated", lambda: None)():
            steady, varying = (Profile(self.key, part, tuple(part.variables)) for part in parts)
            return steady, varying
        return one, self

    def require(self, holds: Any, values: Host, points: Points, what: str) -> None:
        """Raise, naming the first place where the condition `holds` fails."""
        if np.all(holds):
            return
        holds, values, *where = np.broadcast_arrays(
            holds, values, *(points[name] for name in self.variables)
        )
        first = int(np.argmin(holds))
        place = ", ".join(
            f"{name} = {at.flat[first]:.4g}" for name, at in zip(self.variables, where, strict=True)
        )
        found = f"{values.flat[first]:.4g}" + (f" at {place}" if place else "")
        raise InputError(f"{self.key}: must be {what}, but is {found}. Correct its value there.")


Vector: TypeAlias = Sequence[ProfileLike | Profile]


def as_profile(
    key: str, value: ProfileLike | Profile, names: Sequence[str] = SPACE_TIME
) -> Profile:
    if isinstance(value, Profile):
        return value
    if isinstance(value, Tabulated):
        return Profile(key, value.named(key, names), value.variables)
    if isinstance(value, np.ndarray) and value.size > 1:
        raise InputError(f"{key}: an array needs its coordinates. Write Tabulated(values, x=x).")
    if not callable(value):
        return Profile(key, real(key, value), ())
    try:
        parameters = list(inspect.signature(value).parameters.values())
    except ValueError:
        parameters = [inspect.Parameter("argument", inspect.Parameter.POSITIONAL_ONLY)]
    for parameter in parameters:
        named = parameter.name in names and parameter.kind != parameter.POSITIONAL_ONLY
        if not named and parameter.default is parameter.empty:
            raise InputError(
                f"{key}: cannot supply the parameter '{parameter.name}'. Name a function's "
                f"parameters among {', '.join(names)}, as in `lambda x: np.cos(x)`."
            )
    return Profile(key, value, tuple(p.name for p in parameters if p.name in names))


def as_vector(key: str, values: Any, *, isotropic: bool = False) -> tuple[Profile, ...]:
    return tuple(as_profile(key, value) for value in three(key, values, isotropic=isotropic))
