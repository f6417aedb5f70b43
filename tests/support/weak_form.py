"""The weak form of the Vlasov-Maxwell system by brute-force quadrature, on a periodic mesh.

It shares with vmdg only the order of the DG functions. Velocity is handled by values at
Gauss-Hermite nodes, with no recurrence and no mode matrix.
"""

import functools
import itertools
import math

import numpy as np
from scipy import linalg, special


def _outer(factors):
    return functools.reduce(np.kron, factors, np.ones((1, 1)))


def _dg_functions(powers, nodes, slope_axis=None):
    """[point, basis] on the grid of nodes per axis."""
    columns = []
    for power in powers:
        factors = []
        for axis, (k, points) in enumerate(zip(power, nodes, strict=True)):
            polynomial = np.polynomial.Legendre.basis(k) * math.sqrt(2 * k + 1)
            factors.append(
                (polynomial.deriv() if axis == slope_axis else polynomial)(points)[:, None]
            )
        columns.append(_outer(factors))
    return np.hstack(columns)


class _Velocity:
    """Integrals against the dual functions, over the flattened modes."""

    def __init__(self, basis):
        values, duals, slopes, speeds, self.upwind_1d = [], [], [], [], []
        for count, scale, shift in zip(basis.modes, basis.scale, basis.shift, strict=True):
            xi, weights = special.roots_hermite(count + 2)
            norms = [math.sqrt(2**n * math.factorial(n)) for n in range(count)]
            hermite = [np.polynomial.Hermite.basis(n) / norms[n] for n in range(count)]
            duals.append(np.array([h(xi) for h in hermite]))
            slopes.append(np.array([h.deriv()(xi) / scale for h in hermite]))
            values.append((duals[-1] * weights / math.sqrt(math.pi)).T)
            speeds.append(shift + scale * xi)
            matrix = duals[-1] * speeds[-1] @ values[-1]
            eigenvalues, vectors = linalg.eigh(matrix)
            self.upwind_1d.append(vectors * abs(eigenvalues) @ vectors.T)
        self.values, self.duals = _outer(values), _outer(duals)
        self.slopes = [_outer([*duals[:a], slopes[a], *duals[a + 1 :]]) for a in range(3)]
        self.v = np.array([grid.ravel() for grid in np.meshgrid(*speeds, indexing="ij")])
        self.identities = [np.eye(count) for count in basis.modes]

    def flux(self, axis):
        upwind = _outer(
            [*self.identities[:axis], self.upwind_1d[axis], *self.identities[axis + 1 :]]
        )
        return self.duals * self.v[axis] @ self.values, upwind


def _maxwell_flux(axis, upwind):
    normal = np.eye(3)[axis]
    matrix = np.array(
        [np.r_[-np.cross(normal, u[3:]), np.cross(normal, u[:3])] for u in np.eye(6)]
    ).T
    return matrix, np.diag(np.tile(1 - normal, 2)) * upwind


def right_hand_side(state, upwind, collision_rate):
    """The time derivative of each block, as [cells..., basis, flat modes]."""
    space, mesh = state.space, state.space.mesh
    powers, dimensions = mesh.basis.powers, mesh.dimensions
    nodes, line = special.roots_legendre(2 * mesh.degree + 2)
    grid, weights = [nodes] * dimensions, _outer([line[:, None] / 2] * dimensions)
    phi, face_weights = _dg_functions(powers, grid), _outer([line[:, None] / 2] * (dimensions - 1))
    blocks = {name: state[name].reshape(*mesh.cells, len(powers), -1) for name in space.blocks}
    rates = {name: np.zeros_like(values) for name, values in blocks.items()}
    velocity = {name: _Velocity(basis) for name, basis in state.bases.items()}
    cells = list(itertools.product(*map(range, mesh.cells)))

    for axis, name in itertools.product(range(dimensions), blocks):
        A, D = _maxwell_flux(axis, upwind) if name == "fields" else velocity[name].flux(axis)
        slope, u = _dg_functions(powers, grid, axis), blocks[name]
        low, high = (
            _dg_functions(powers, [*grid[:axis], np.array([end]), *grid[axis + 1 :]])
            for end in (-1, 1)
        )
        for cell in cells:
            after = (*cell[:axis], (cell[axis] + 1) % mesh.cells[axis], *cell[axis + 1 :])
            widths = np.diff(mesh.edges[axis])
            left, right = high @ u[cell], low @ u[after]
            flux = face_weights * ((left + right) @ A.T - (right - left) @ D.T) / 2
            volume = 2 * slope.T @ (weights * (phi @ u[cell] @ A.T))
            rates[name][cell] += (volume - high.T @ flux) / widths[cell[axis]]
            rates[name][after] += low.T @ flux / widths[after[axis]]

    for (name, species), cell in itertools.product(space.species.items(), cells):
        rule, fields = velocity[name], phi @ blocks["fields"][cell]
        f = phi @ blocks[name][cell] @ rule.values.T
        force = fields[:, None, :3] + np.cross(rule.v.T[None], fields[:, None, 3:])
        force *= species.charge / species.mass / space.wpe_over_wce
        for a in range(3):
            rates[name][cell] += phi.T @ (weights * f * force[..., a]) @ rule.slopes[a].T
        current = species.charge * f @ rule.v.T
        rates["fields"][cell][:, :3] -= space.wpe_over_wce * phi.T @ (weights * current)
        for n, count in zip(np.indices(species.modes).reshape(3, -1), species.modes, strict=True):
            if count > 3:
                damping = n * (n - 1) * (n - 2) / ((count - 1) * (count - 2) * (count - 3))
                rates[name][cell] -= collision_rate * damping * blocks[name][cell]
    return rates


def jump_dissipation(state):
    """(w_ce/w_pe)^2 / 2 times the integral over faces of the tangential fields' squared jumps."""
    mesh, total = state.space.mesh, 0.0
    nodes, line = special.roots_legendre(mesh.degree + 1)
    weights = _outer([line[:, None] / 2] * (mesh.dimensions - 1))
    for axis in range(mesh.dimensions):
        low, high = (
            _dg_functions(
                mesh.basis.powers,
                [np.array([end]) if a == axis else nodes for a in range(mesh.dimensions)],
            )
            for end in (-1, 1)
        )
        jump = np.roll(low @ state.fields, -1, axis) - high @ state.fields
        area = mesh.volume / math.prod(mesh.cells) / (mesh.length[axis] / mesh.cells[axis])
        total += area * (weights * np.delete(jump, [axis, 3 + axis], -1) ** 2).sum() / 2
    return total / state.space.wpe_over_wce**2
