"""Where the initial f lies in velocity, for an axis that starts as a grid."""

from collections.abc import Iterator, Sequence

import numpy as np

from vmdg.framework.discretisation.extent import LEFT_OUT, Extent
from vmdg.framework.discretisation.mesh import Mesh, scattered_points
from vmdg.physics.initial.basis_fit import Sample
from vmdg.physics.initial.distributions import Distribution, Population

_PLACES = 512


def first_extent(
    mesh: Mesh, parts: Sequence[Population], inflows: Sequence[Sample], axis: int
) -> Extent:
    inside = Sample(parts, {**scattered_points(mesh, _PLACES), "t": 0.0})
    low, high, speed = zip(
        *(e for own in (inside, *inflows) for e in _extents(own, axis)), strict=True
    )
    return Extent(min(low), max(high), min(speed))


def _extents(sample: Sample, axis: int) -> Iterator[Extent]:
    for part in sample.parts:
        line = part.marginal(axis) if isinstance(part, Distribution) else None
        if line is not None and line.values.any():
            shares = np.abs(line.values).sum(axis=0) * line.weights
            low, high = np.interp(
                [LEFT_OUT, 1 - LEFT_OUT], shares.cumsum() / shares.sum(), line.nodes
            )
            # A Maxwellian's thermal speed, from its peak.
            peak = np.max(line.values.max(axis=1) / (line.values @ line.weights + 1e-300))
            yield Extent(float(low), float(high), float(1 / (np.sqrt(2 * np.pi) * peak)))
        elif isinstance(part, Distribution):
            yield Extent.of_maxwellian(part.drift[axis], part.thermal_speed[axis])
        else:
            fluid = part.fluid(sample.places)
            for drift, speed in np.broadcast(fluid.drift[axis], fluid.thermal_speed[axis]):
                yield Extent.of_maxwellian(float(drift), float(speed))
