"""The outline of a block's spectrum, measured by Arnoldi's method. Importing this loads SciPy."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.mesh import Mesh, width_ranges
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.equations.assembly import Sparse, as_sparse
from vmdg.framework.equations.symbol import symbols

_PHASES, _ITERATIONS = (16, 8, 6), 24
_BETWEEN_PHASES = 1.04
"""How much higher the spectrum may reach between the waves that are tried."""


def outline(
    mesh: Mesh, fluxes: Mapping[int, tuple[ModeMatrix, ModeMatrix]], local: ModeMatrix, kept: Host
) -> Host:
    """The outer eigenvalues of the fluxes plus a `local` matrix among the `kept` modes, on a
    uniform mesh of the smallest cells, reflected into the upper half plane. Growth is left out: no
    step can cure it."""
    functions, axes = mesh.basis.size, list(fluxes)
    scaled = [matrix / width_ranges(mesh)[axis][0] for axis in axes for matrix in fluxes[axis]]
    among = [as_sparse(matrix)[kept][:, kept] for matrix in (*scaled, local)]
    matrices = sparse.vstack(among, format="csr")
    start = np.random.default_rng(0).normal(size=(matrices.shape[1], functions))
    found = []
    for wave in symbols(mesh.basis, axes, _PHASES[len(axes) - 1]):
        factors = np.array([*wave.reshape(-1, functions, functions), np.eye(functions)])
        found.append(_ritz_values(matrices, factors, start))
    values = np.concatenate(found)
    return np.asarray(np.minimum(values.real, 0) + 1j * _BETWEEN_PHASES * np.abs(values.imag))


def _ritz_values(matrices: Sparse, factors: Host, start: Host) -> Host:
    """Of u -> sum_k M_k u F_k^T, for u [mode, basis]. They approach the outer eigenvalues first.
    ARPACK would converge a few of those, and this needs a rough idea of them all."""
    vectors = np.zeros((_ITERATIONS + 1, start.size), complex)
    hessenberg = np.zeros((_ITERATIONS + 1, _ITERATIONS), complex)
    vectors[0] = start.ravel() / np.linalg.norm(start)
    for k in range(_ITERATIONS):
        images = (matrices @ vectors[k].reshape(start.shape).view(float)).view(complex)
        new = (images.reshape(-1, *start.shape) @ factors.swapaxes(1, 2)).sum(axis=0).ravel()
        hessenberg[: k + 1, k] = (vectors[: k + 1] @ new.conj()).conj()
        new -= hessenberg[: k + 1, k] @ vectors[: k + 1]
        hessenberg[k + 1, k] = size = np.linalg.norm(new)
        if size <= 1e-6 * np.abs(hessenberg).max():
            break
        vectors[k + 1] = new / size
    return np.asarray(np.linalg.eigvals(hessenberg[: k + 1, : k + 1]))
