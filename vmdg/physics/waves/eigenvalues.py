"""Eigenvalues of a linearised system, as complex frequencies: u varies as exp(-i omega t)."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.equations.assembly import Sparse
from vmdg.physics.waves.line import LineFactors
from vmdg.physics.waves.linearised import Linearised
from vmdg.physics.waves.reduction import Reduction, sparse_factors

_ROUNDS = 5
DENSE = 600
"""Up to this many coupled unknowns, every eigenvalue can be had quickly."""


class Root:
    def __init__(self, frequency: complex, find_vector: Callable[[], Host]) -> None:
        self.frequency, self._find_vector = frequency, find_vector

    @functools.cached_property
    def vector(self) -> Host:
        """Scaled so that its squares are free energies, which add up to 1."""
        vector = self._find_vector()
        return np.asarray(vector / np.linalg.norm(vector))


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
        self._is_reduced = self.size > DENSE and not system.is_sheet
        self._static = 1e-12 * abs(self._matrix).max()

    def _reduction(self) -> Reduction:
        modes = {name: basis.modes for name, basis in self.system.state.bases.items()}
        return Reduction(self._matrix, self.system.spans, modes)

    def _roots_of(self, reduction: Reduction) -> list[Root]:
        values, vectors, lift = reduction.eigensystem()
        everything = np.ones(len(self._scales), bool)
        seen = np.linalg.norm(lift(vectors, self.system.observable), axis=0)
        return self._waves(values, seen, lambda k: lift(vectors[:, k], everything))

    def searched(self, choose: Callable[[list[Root]], list[Root]]) -> tuple[list[Root], bool]:
        """The roots that are chosen from all of a large uniform problem, and whether all that
        grow were among those."""
        reduction = self._reduction()
        is_whole, found = reduction.cover(), list[complex]()
        for _ in range(_ROUNDS):
            roots = choose(self._roots_of(reduction))
            moving = [root.frequency for root in roots if _is_new(root.frequency, found)]
            if not moving:
                break
            reduction.match(moving)
            found += moving
        return roots, is_whole

    def roots_at(self, guesses: list[complex], derivatives: int = 2) -> list[Root]:
        """Those of a large uniform problem, which are right near these frequencies."""
        reduction = self._reduction()
        reduction.match(guesses, derivatives)
        return self._roots_of(reduction)

    def all_roots(self) -> list[Root]:
        return [root for group in self._groups for root in self._dense(group)]

    def roots_near(self, guess: complex, count: int) -> list[Root]:
        """At least the `count` nearest, nearest first."""
        if self._is_reduced:
            return self._reduced_near(guess, count)
        roots = [
            root
            for group in self._groups
            for root in (
                self._dense(group) if len(group) < 60 else self._shifted(group, guess, count)
            )
        ]
        return sorted(roots, key=lambda root: abs(root.frequency - guess))

    def _reduced_near(self, guess: complex, count: int) -> list[Root]:
        reduction, found, moving = self._reduction(), list[complex](), [guess]
        for _ in range(_ROUNDS):
            reduction.match(moving, 3)
            found += moving
            roots = sorted(self._roots_of(reduction), key=lambda r: abs(r.frequency - guess))[
                :count
            ]
            if not (moving := [r.frequency for r in roots[:2] if _is_new(r.frequency, found)]):
                break
        return roots

    def _dense(self, group: Host) -> list[Root]:
        return self._within(group, *linalg.eig(self._matrix[group][:, group].toarray()))

    def _shifted(self, group: Host, guess: complex, count: int) -> list[Root]:
        # A little off the guess, which may be an eigenvalue already.
        shift = guess + 1e-4j * abs(guess) or 1e-12j
        shifted = sparse.csc_array(
            self._matrix[group][:, group] - shift * sparse.eye_array(len(group))
        )
        inverse = sparse_linalg.LinearOperator(shifted.shape, self._solver(shifted), dtype=complex)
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
        return self._within(group, shift + 1 / values, vectors)

    def _within(self, group: Host, values: Host, vectors: Host) -> list[Root]:
        def whole(k: int) -> Host:
            vector = np.zeros(len(self._scales), complex)
            vector[group] = vectors[:, k]
            return vector

        seen = np.linalg.norm(vectors[self.system.observable[group]], axis=0)
        return self._waves(values, seen, whole)

    def _waves(self, values: Host, seen: Host, vector: Callable[[int], Host]) -> list[Root]:
        """Without static states, such as those that break Gauss's law, and modes with no field."""
        kept = np.flatnonzero((np.abs(values) > self._static) & (seen > 1e-8)).tolist()
        return [Root(complex(values[k]), functools.partial(vector, k)) for k in kept]

    def shares(self, root: Root) -> dict[str, float]:
        """Each species' part of the growth rate: the free energy that it gives the wave, less what
        it absorbs, over twice the wave's. What it only trades with the fields does not count."""
        vector, fields = root.vector, self.system.spans[FIELDS]
        gains, work = vector.conj() * (self._matrix @ vector), self._matrix[fields]
        if self.system.field_model:
            # The rows that Ampere's law would have.
            work = np.zeros((6, len(vector)), complex)
            work[:3] = -1j * self.system.moments[1:] / self._scales
        shares = {
            name: float(
                (gains[span].sum() + vector[fields].conj() @ (work[:, span] @ vector[span])).imag
            )
            for name, span in self.system.spans.items()
            if name != FIELDS
        }
        # A field model's wave has an energy of its own, which is a common factor.
        unit = root.frequency.imag / (sum(shares.values()) or 1) if self.system.field_model else 1
        return {name: unit * share for name, share in shares.items()}

    def eigenvector(self, root: Root) -> Host:
        """In the state's own units, with the modes that the wave drives but does not feel."""
        if self._is_reduced:
            return self.unscaled(root)
        shift = root.frequency * (1 + 1e-9)
        shifted = sparse.csc_array(self._matrix - shift * sparse.eye_array(len(root.vector)))
        vector = self._solver(shifted)(root.vector)
        return np.asarray(vector / np.linalg.norm(vector) / self._scales)

    def unscaled(self, root: Root) -> Host:
        return np.asarray(root.vector / self._scales)

    def _solver(self, matrix: Sparse) -> Callable[[Host], Host]:
        if self.system.is_sheet:
            return LineFactors(matrix, self.system.state.space).solve
        return sparse_factors(matrix)


def _is_new(omega: complex, matched: list[complex]) -> bool:
    """Whether it is still far enough from those for the reduction to have moved it."""
    return all(abs(omega - other) > 1e-4 * abs(omega) for other in matched)
