"""The electrostatic field of a state's charge."""

import math

import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.derivative import WeakDerivative
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.physics.diagnostics.constraints import gauss_source

_TOLERANCE = 1e-11


class _Laplacian:
    """-div grad by the local discontinuous Galerkin method, with phi = 0 on closed boundaries.

    The gradient takes face values from the left and the divergence from the right, which makes
    the operator symmetric and free of the spurious null modes that mean values would bring.
    """

    def __init__(self, space: PhaseSpace) -> None:
        self._space = space
        self._derivatives = [WeakDerivative(space, a, 1) for a in range(space.mesh.dimensions)]

    def gradient(self, potential: Host) -> list[Host]:
        return [derivative(potential, lean=0, edge=0) for derivative in self._derivatives]

    def __call__(self, potential: Host) -> Host:
        space, result = self._space, np.zeros_like(potential)
        for axis, slope in enumerate(self.gradient(potential)):
            result -= self._derivatives[axis](slope, lean=1, edge=1)
            if 1 in space.decomposition.closed_sides(axis):
                # No face value uses the last cell's high trace, so a penalty ties it to zero.
                last = (*[slice(None)] * axis, slice(-1, None))
                trace = space.mesh.basis.trace(axis, 1)
                result[last] += trace.T @ trace @ potential[last] / space.widths(axis)[-1] ** 2
        return result


def electrostatic_field(state: State) -> Host:
    """E = -grad phi as [cells..., basis, axis], by conjugate gradients. All ranks must call.

    phi has one degree more than the state, so that its gradient has the state's full order.
    """
    ranks, mesh = state.space.decomposition, state.space.mesh.one_degree_higher()
    space = PhaseSpace(mesh, [], decomposition=lambda _: ranks)
    laplacian = _Laplacian(space)
    diagonal = sum(space.along(a, space.widths(a), 2) ** -2 for a in range(mesh.dimensions))

    def dot(left: Host, right: Host) -> float:
        return float(space.mean((left * right).sum(axis=(-2, -1))))

    source = state.space.backend.to_host(gauss_source(state))
    residual, held = np.zeros((*space.cells, mesh.basis.size, 1)), source.shape[-1]
    residual[..., :held, 0] = source
    if all(mesh.periodic):
        # Round-off in the background leaves a mean charge, for which there is no solution.
        residual[..., 0, :] -= space.mean(residual[..., 0, :])
    potential, direction = np.zeros_like(residual), residual / diagonal
    size = first = dot(residual, direction)
    spans = sum(
        length / widths.min() for length, widths in zip(mesh.length, mesh.widths, strict=True)
    )
    for _ in range(math.ceil(1000 + 50 * (mesh.degree + 1) ** 2 * min(spans, 1e6))):
        if size <= _TOLERANCE**2 * first + 1e-60:
            return -np.concatenate(laplacian.gradient(potential), axis=-1)[..., :held, :]
        image = laplacian(direction)
        length = size / dot(direction, image)
        potential += length * direction
        residual -= length * image
        size, previous = dot(residual, residual / diagonal), size
        direction = residual / diagonal + size / previous * direction
    raise InputError('fields.E: the "gauss" solve did not converge. Grade the mesh more gently.')
