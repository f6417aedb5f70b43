"""A distribution along one velocity axis, and how well a Hermite basis holds it."""

import math

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.basis import VelocityBasis

_SMOOTHING = 1e-5
"""How much a least-squares fit is held back from large coefficients, which would be unstable."""


@attrs.frozen(eq=False)
class Marginal:
    """f integrated over the other velocities, as `values` [place, node] on a quadrature."""

    axis: int
    nodes: Host
    weights: Host
    values: Host

    def error(self, basis: VelocityBasis, coefficients: Host) -> float:
        """The relative L2 distance from the expansion with these coefficients [place, mode]."""
        with np.errstate(all="ignore"):
            difference = coefficients @ basis.functions(self.axis, self.nodes).T - self.values
            squares = np.sum(difference**2 @ self.weights) / np.sum(self.values**2 @ self.weights)
        return math.sqrt(squares) if squares < math.inf else math.inf

    def integrals(self, basis: VelocityBasis) -> Host:
        """[node, mode]: from values to the coefficients of the Hermite series."""
        with np.errstate(all="ignore"):
            return np.asarray(basis.duals(self.axis, self.nodes) * self.weights[:, None])

    def least_squares(self, basis: VelocityBasis) -> Host:
        """[node, mode]: from values to the nearest expansion of the same density, momentum and
        energy. It serves where the series diverges, as it does for any power law."""
        fluid, functions = self.integrals(basis)[:, :3], basis.functions(self.axis, self.nodes)
        weighted = functions[:, 3:].T * self.weights * basis.scale[self.axis]
        normal = weighted @ functions[:, 3:] + _SMOOTHING * np.eye(len(weighted))
        rest = np.linalg.solve(normal, weighted - weighted @ functions[:, :3] @ fluid.T)
        return np.hstack([fluid, rest.T])

    def series_fails(self, basis: VelocityBasis) -> bool:
        with np.errstate(all="ignore"):
            error = self.error(basis, self.values @ self.integrals(basis))
        if error < 0.02 or basis.modes[self.axis] <= 3:
            return False
        return error > 2 * self.error(basis, self.values @ self.least_squares(basis))

    def reach(self, basis: VelocityBasis, coefficients: Host) -> tuple[float, float]:
        """How far from the shift the expansion stays within 20% of f, and the share of the
        particles beyond that."""
        exact = self.values.sum(axis=0)
        fitted = basis.functions(self.axis, self.nodes) @ coefficients.sum(axis=0)
        distance = np.abs(self.nodes - basis.shift[self.axis])
        reach = distance[np.abs(fitted - exact) > 0.2 * np.abs(exact)].min(initial=distance.max())
        return float(reach), float(
            (exact * (distance >= reach)) @ self.weights / (exact @ self.weights)
        )
