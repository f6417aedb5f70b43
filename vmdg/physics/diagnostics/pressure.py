"""What follows from the pressure tensor, with the local B or with the gradients of the flow."""

from collections.abc import Sequence
from typing import TypeAlias
from weakref import WeakKeyDictionary

from vmdg.backends.backend import Array
from vmdg.framework.discretisation.derivative import WeakDerivative
from vmdg.framework.discretisation.space import PhaseSpace

Tensor: TypeAlias = Sequence[Sequence[Array]]

_DERIVATIVES: WeakKeyDictionary[PhaseSpace, list[WeakDerivative]] = WeakKeyDictionary()
_PAIRS = [(a, b) for a in range(3) for b in range(3)]


def trace(tensor: Tensor) -> Array:
    return tensor[0][0] + tensor[1][1] + tensor[2][2]


def ratio(space: PhaseSpace, top: Array, bottom: Array) -> Array:
    """Zero unless the bottom is positive."""
    where = space.xp.where
    return where(bottom > 0, top / where(bottom > 0, bottom, 1 + 0 * bottom), 0 * bottom)


def parallel_pressure(space: PhaseSpace, pressure: Tensor, magnetic: Array) -> Array:
    """b . P . b, or P_xx where there is no B."""
    strength = space.xp.sum(magnetic**2, axis=-1)
    along = sum(pressure[a][b] * magnetic[..., a] * magnetic[..., b] for a, b in _PAIRS)
    return space.xp.where(strength > 0, ratio(space, along, strength), pressure[0][0])


def agyrotropy(space: PhaseSpace, pressure: Tensor, magnetic: Array) -> Array:
    """The root of Q = (P_12^2 + P_13^2 + P_23^2) / (P_perp^2 + 2 P_perp P_par), in axes along B
    with P_22 = P_33. It is 0 for a gyrotropic tensor, and at most 1 (Swisdak, "Quantifying
    gyrotropy in magnetic reconnection")."""
    parallel = parallel_pressure(space, pressure, magnetic)
    across = (trace(pressure) - parallel) / 2
    squares = sum(pressure[a][b] ** 2 for a, b in _PAIRS)
    off_diagonal = abs(squares - parallel**2 - 2 * across**2) / 2
    return space.xp.sqrt(ratio(space, off_diagonal, across * (across + 2 * parallel)))


def gradients(space: PhaseSpace, fluid: Array) -> list[Array]:
    """Along each axis of the mesh, of [cells..., basis, (n, n u)]. All ranks must call."""
    if space not in _DERIVATIVES:
        _DERIVATIVES[space] = [WeakDerivative(space, axis, 4) for axis in range(len(space.cells))]
    return [derivative(fluid) for derivative in _DERIVATIVES[space]]


def pressure_strain(pressure: Tensor, slopes: Tensor) -> list[Array]:
    """Pi-D = -Pi : D and p-theta = -p div u, from `slopes` [a][b] = du_b/dx_a. Their sum,
    -P : grad u, is the rate at which the flow heats the species (Yang and others, "Energy transfer,
    pressure tensor, and heating of kinetic plasma")."""
    whole = -sum(pressure[a][b] * own[b] for a, own in enumerate(slopes) for b in range(3))
    compression = -trace(pressure) / 3 * sum(own[a] for a, own in enumerate(slopes))
    return [whole - compression, compression]
