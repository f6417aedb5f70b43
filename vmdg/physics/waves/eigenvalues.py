"""Eigenvalues of a linearised system, as complex frequencies: u varies as exp(-i omega t)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.equations.assembly import Sparse
from vmdg.physics.waves.line import LineFactors
from vmdg.physics.waves.linearised import Linearised

DENSE = 600
"""Up to this many coupled unknowns, every eigenvalue can be had quickly."""


class Root(NamedTuple):
    frequency: complex
    vector: Host
    """Scaled so that its squares are free energies, which add up to 1."""


class Eigenproblem:
    """One system at one wavenumber.

    Only the unknowns that both drive the fields and are driven by them can shape a wave, so each
    such group is solved on its own. Along B, that leaves a small part of the modes.
    """

    def __init__(self, system: Linearised, k: Host, strength: float = 1.0) -> None:
        self.system, self._scales = system, np.sqrt(system.energies)
        matrix = 1j * system.matrix(k, strength)
        self._matrix = sparse.csr_array(
            sparse.diags_array(self._scales) @ matrix @ sparse.diags_array(1 / self._scales)
        )
        labels = csgraph.connected_components(abs(matrix), connection="strong")[1]
        groups = [np.flatnonzero(labels == n) for n in np.unique(labels[system.observable])]
        groups = [group for group in groups if len(group) > 1]
        # Light that no species answers comes of an axis with one mode.
        self._groups = [g for g in groups if g[0] < system.spans[FIELDS].start] or groups
        if system.is_sheet:
            self._groups = [np.arange(matrix.shape[0])]
        self.size = max(map(len, self._groups), default=0)

    def all_roots(self) -> list[Root]:
        return [root for group in self._groups for root in self._dense(group)]

    def roots_near(self, guess: complex, count: int) -> list[Root]:
        """At least the `count` nearest, nearest first."""
        roots = [
            root
            for group in self._groups
            for root in (
                self._dense(group) if len(group) < 60 else self._shifted(group, guess, count)
            )
        ]
        return sorted(roots, key=lambda root: abs(root.frequency - guess))

    def _dense(self, group: Host) -> list[Root]:
        return self._waves(group, *linalg.eig(self._matrix[group][:, group].toarray()))

    def _shifted(self, group: Host, guess: complex, count: int) -> list[Root]:
        # A little off the guess, which may be an eigenvalue already.
        shift = guess + 1e-4j * abs(guess) or 1e-12j
        shifted = sparse.csc_array(
            self._matrix[group][:, group] - shift * sparse.eye_array(len(group))
        )
        factors = self._factorised(shifted)
        inverse = sparse_linalg.LinearOperator(shifted.shape, factors.solve, dtype=complex)
        start = (
            np.random.default_rng(0).normal(size=len(group)) * self.system.observable[group] + 0j
        )
        try:
            # A sheet's solves are costly, and its root stands well apart from the rest.
            size = 6 + 2 * count if self.system.is_sheet else 20
            values, vectors = sparse_linalg.eigs(
                inverse, count, v0=start, tol=1e-9, maxiter=120 // size, ncv=size
            )
        except sparse_linalg.ArpackNoConvergence as partial:
            values, vectors = partial.eigenvalues, partial.eigenvectors
        return self._waves(group, shift + 1 / values, vectors)

    def _waves(self, group: Host, values: Host, vectors: Host) -> list[Root]:
        """Without static states, such as those that break Gauss's law, and modes with no field."""
        static = 1e-12 * abs(self._matrix[group]).max()
        seen = np.linalg.norm(vectors[self.system.observable[group]], axis=0)
        roots = []
        for k in np.flatnonzero((np.abs(values) > static) & (seen > 1e-8)):
            vector = np.zeros(len(self._scales), complex)
            vector[group] = vectors[:, k] / np.linalg.norm(vectors[:, k])
            roots.append(Root(complex(values[k]), vector))
        return roots

    def eigenvector(self, root: Root) -> Host:
        """In the state's own units, with the modes that the wave drives but does not feel."""
        shift = root.frequency * (1 + 1e-9)
        shifted = sparse.csc_array(self._matrix - shift * sparse.eye_array(len(root.vector)))
        vector = self._factorised(shifted).solve(root.vector)
        return np.asarray(vector / np.linalg.norm(vector) / self._scales)

    def unscaled(self, root: Root) -> Host:
        return np.asarray(root.vector / self._scales)

    def _factorised(self, matrix: Sparse) -> Any:
        if self.system.is_sheet:
            return LineFactors(matrix, self.system.state.space)
        # The pattern is nearly symmetric. Keeping to the diagonal keeps the fill small.
        return sparse_linalg.splu(matrix, "MMD_AT_PLUS_A", 1e-6, options={"SymmetricMode": True})
