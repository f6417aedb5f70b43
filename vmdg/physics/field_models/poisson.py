"""Poisson's equation on the whole mesh, by the local discontinuous Galerkin method.

The potential has one degree more than the state, so that its gradient has the state's order. The
gradient takes face values from the left and the divergence from the right, which makes the matrix
symmetric: Cockburn and Shu, "The local discontinuous Galerkin method for time-dependent
convection-diffusion systems". Importing this loads SciPy.
"""

import functools
import math
from collections.abc import Callable, Collection

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.equations.assembly import Sparse

Side = tuple[int, int]
"""An axis, and 0 for its low end or 1 for its high one."""


class Poisson:
    """-div grad phi + `screening` phi = source, with phi given on the sides that are `held`, and no
    normal field on the other closed ones. Vectors run over [cells..., basis] of `self.mesh`."""

    def __init__(self, mesh: Mesh, held: Collection[Side], screening: float = 0.0) -> None:
        self.mesh, self._held = mesh.one_degree_higher(), held
        self.shape = (*mesh.cells, self.mesh.basis.size)
        cells = functools.reduce(np.multiply.outer, mesh.widths).ravel()
        self.volumes: Host = np.repeat(cells, self.shape[-1])
        self.gradients, self.penalty = self._operators({})
        self.matrix = self._matrix(self.gradients, self.penalty, self.volumes)
        self.is_singular = not held and not screening
        self._screening = screening

    def _along(self, axis: int, cells: Sparse, functions: Host, counts: list[int]) -> Sparse:
        before, after = (
            sparse.eye_array(math.prod(n)) for n in (counts[:axis], counts[axis + 1 :])
        )
        factors = [before, cells, after, sparse.coo_array(functions)]
        return sparse.csr_array(
            functools.reduce(functools.partial(sparse.kron, format="coo"), factors)
        )

    def _operators(self, phases: dict[int, Host]) -> tuple[list[Sparse], Sparse]:
        """The gradient along each axis, and what ties the last cell to a high side that is held.
        Along an axis with `phases`, they act on the waves that turn by those from cell to cell."""
        mesh, basis, gradients = self.mesh, self.mesh.basis, []
        counts = [len(phases.get(a, widths)) for a, widths in enumerate(mesh.widths)]
        penalty = sparse.csr_array((math.prod(counts) * basis.size,) * 2)
        for axis, count in enumerate(counts):
            low, high = basis.trace(axis, 0), basis.trace(axis, 1)
            inverse, (first, last) = 1 / mesh.widths[axis][:count], np.zeros((2, count))
            before = sparse.eye_array(count, k=-1)
            if axis in phases:
                before = sparse.diags_array(np.exp(-1j * phases[axis]))
            elif mesh.periodic[axis]:
                before = before + sparse.eye_array(count, k=count - 1)
            else:
                first[0], last[-1] = (axis, 0) not in self._held, (axis, 1) in self._held
            pieces = [
                (sparse.diags_array(inverse), -basis.stiffness(axis)),
                (sparse.diags_array(inverse * (1 - last)), high.T @ high),
                (sparse.diags_array(inverse) @ before, -low.T @ high),
                (sparse.diags_array(inverse * first), -low.T @ low),
            ]
            gradients.append(sum(self._along(axis, *piece, counts) for piece in pieces))
            penalty += self._along(
                axis, sparse.diags_array(last * inverse**2), high.T @ high, counts
            )
        return gradients, penalty

    @staticmethod
    def _matrix(gradients: list[Sparse], penalty: Sparse, volumes: Host) -> Sparse:
        mass = sparse.diags_array(volumes)
        return sparse.csr_array(
            sum((own.T.conj() @ mass @ own for own in gradients), mass @ penalty)
        )

    def lifted(self, side: Side, values: Host) -> Host:
        """A vector whose integral with any function is that of `values` [cells..., face basis] with
        the function's trace on this side."""
        (axis, end), lifted = side, np.zeros(self.shape)
        trace = self.mesh.basis.trace(axis, end) / self.mesh.widths[axis][-end]
        np.moveaxis(lifted, axis, 0)[-end] = values.take(0, axis) @ trace
        return lifted.ravel()

    @functools.cached_property
    def solve(self) -> Callable[[Host], Host]:
        """From `volumes` times the source to phi. The matrix is factorised once, in Fourier space
        along the even periodic axes, where each wave is apart from the others."""
        mesh = self.mesh
        even = [
            a
            for a, own in enumerate(mesh.widths)
            if mesh.periodic[a] and np.ptp(own) < 1e-9 * own[0]
        ]
        phases = {a: 2 * np.pi * np.fft.fftfreq(mesh.cells[a]) for a in even}
        phases |= {a: 2 * np.pi * np.fft.rfftfreq(mesh.cells[a]) for a in even[-1:]}
        kept = [slice(len(phases.get(a, own))) for a, own in enumerate(mesh.widths)]
        volumes = self.volumes.reshape(self.shape)[tuple(kept)].ravel()
        matrix = self._matrix(*self._operators(phases), volumes)
        diagonal = self._screening * volumes
        # This fixes the constant that phi is otherwise free to have.
        diagonal[0] += self.is_singular * volumes[0] / mesh.widths[0][0] ** 2
        matrix = sparse.csc_array(matrix + sparse.diags_array(diagonal))
        factors = linalg.splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        if not even:
            return factors.solve  # type: ignore[no-any-return]

        def solve(source: Host) -> Host:
            waves = np.fft.rfftn(source.reshape(self.shape), axes=even)
            waves = factors.solve(waves.ravel()).reshape(waves.shape)
            return np.fft.irfftn(waves, [mesh.cells[a] for a in even], even).ravel()

        return solve
