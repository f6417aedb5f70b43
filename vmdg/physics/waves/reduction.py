"""A uniform plasma's eigenproblem, reduced to the part of each species that the fields can reach.

A species answers the fields through (omega - A)^-1 B, for its own matrix A and the few columns B
that push it. The answers at some frequencies span a small space, on which the whole problem is
projected: Ruhe, "Rational Krylov sequence methods for eigenvalue computation". Frequencies are
added wherever the residual is largest, along a line just above the real axis. The answer has no
poles above that line, so the residual is then small wherever a mode could grow, and every
eigenvalue of the small problem can be found.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from vmdg.backends.backend import Host
from vmdg.framework.equations.assembly import Sparse

Lift: TypeAlias = Callable[[Host, Host], Host]
"""From vectors of the small space, and a mask of the unknowns, to those unknowns."""

_RESIDUAL = 0.03
"""Of a species' answer, anywhere on the line. The error of its current is about the square."""
_POLISHED, _EXACT = 1e-7, 1e-10
"""The residual at a root, and the size below which a direction is round-off."""
_WHOLE, _LARGEST = 100, 900
"""A species with up to the first count of modes is kept whole. No space outgrows the second."""
_DERIVATIVES, _AT_ONCE, _SKETCH = 3, 4, 16


def sparse_factors(matrix: Sparse) -> Callable[[Host], Host]:
    """The pattern is nearly symmetric. Keeping to the diagonal keeps the fill small."""
    options = {"SymmetricMode": True}
    factors = sparse_linalg.splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 1e-3, options=options)
    return factors.solve  # type: ignore[no-any-return]


def _shifted_solver(
    matrix: Sparse, modes: tuple[int, ...]
) -> Callable[[complex], Callable[[Host], Host]]:
    """For A - omega. Motion along B is apart from that across it, so A is often a Kronecker sum.
    A Schur form along B then leaves a few small problems in the plane across it."""
    for axis in range(3) if min(modes) > 1 else ():
        order = np.moveaxis(np.arange(math.prod(modes)).reshape(modes), axis, 0)
        order = order.reshape(modes[axis], -1)
        along, across = matrix[order[:, 0]][:, order[:, 0]], matrix[order[0]][:, order[0]]
        across = across - matrix[0, 0] * sparse.eye_array(order.shape[1])
        rest = matrix[order.ravel()][:, order.ravel()] - sparse.kronsum(across, along)
        if abs(rest).max() <= 1e-13 * abs(matrix).max():
            break
    else:
        return lambda omega: sparse_factors(matrix - omega * sparse.eye_array(matrix.shape[0]))
    triangle, rotation = linalg.schur(along.toarray(), "complex")

    def solver(omega: complex) -> Callable[[Host], Host]:
        unit = sparse.eye_array(order.shape[1])
        planes = [sparse_factors(across + (own - omega) * unit) for own in np.diag(triangle)]

        def solve(columns: Host) -> Host:
            parts = np.tensordot(rotation.conj().T, columns[order], 1)
            for n in reversed(range(len(planes))):
                parts[n] = planes[n](
                    parts[n] - np.tensordot(triangle[n, n + 1 :], parts[n + 1 :], 1)
                )
            solution = np.empty_like(columns, complex)
            solution[order] = np.tensordot(rotation, parts, 1)
            return solution

        return solve

    return solver


def _span(columns: Host, least: float) -> Host:
    directions, sizes, _ = linalg.svd(columns, full_matrices=False, check_finite=False)
    return np.asarray(directions[:, sizes > least])


class _Answers:
    """The space of one species. `rows` are its orthonormal vectors, and `matrix` is A in it."""

    def __init__(self, own: Sparse, ports: Host, modes: tuple[int, ...]) -> None:
        self._own, self._solver = own, _shifted_solver(own, modes)
        self._inputs = _span(ports / np.linalg.norm(ports, axis=0), _EXACT)
        self._memory = np.empty((0, own.shape[0]), complex)
        self.rows, self.matrix = self._memory, np.zeros((0, 0), complex)
        self._sketch = (
            np.random.default_rng(0).normal(size=(_SKETCH, own.shape[0])) / _SKETCH**0.5 + 0j
        )
        self._sketched = np.zeros((2, _SKETCH, 0), complex)
        # With the density, the continuity equation and so Gauss's law stay exact.
        density = np.eye(own.shape[0], 1)
        self._add(np.c_[self._inputs, density])
        self._pushed = self.within(self._inputs)
        self.height = 0.01 * float(np.linalg.norm(own @ density) or abs(own).max() or 1.0)
        """Of the line, as a share of the rate at which thermal particles cross the wave."""

    def within(self, columns: Host) -> Host:
        return np.asarray((self.rows @ columns.conj()).conj())

    def _add(self, columns: Host) -> Host:
        new = columns / np.linalg.norm(columns, axis=0)
        for least in (_EXACT, 0.5):
            new = _span(new - self.rows.T @ self.within(new), least) if new.size else new
        old, size = len(self.rows), len(self.rows) + new.shape[1]
        if size > len(self._memory):
            self._memory = np.empty((min(4 * size, 2 * _LARGEST) + size, len(new)), complex)
            self._memory[:old] = self.rows
        self._memory[old:size] = new.T
        image, self.rows = self._own @ new, self._memory[:size]
        self.matrix = np.pad(self.matrix, (0, size - old))
        both = self.within(np.c_[image, self._own.T.conj() @ new])
        self.matrix[:, old:], self.matrix[old:] = (
            both[:, : size - old],
            both[:, size - old :].conj().T,
        )
        self._sketched = np.concatenate(
            [self._sketched, [self._sketch @ new, self._sketch @ image]], 2
        )
        return np.asarray(new)

    def match(self, omega: complex, derivatives: int = 1, least: float = _POLISHED) -> None:
        """Make the answer exact at this frequency."""
        pushed = np.pad(self._pushed, ((0, len(self.rows) - len(self._pushed)), (0, 0)))
        answer = self.rows.T @ np.linalg.solve(self.matrix - omega * np.eye(len(pushed)), pushed)
        new = _span(self._own @ answer - omega * answer - self._inputs, least)
        solve = self._solver(omega) if new.size else None
        for _ in range(derivatives):
            new = self._add(solve(new)) if solve and new.size else new

    def cover(self) -> bool:
        """Match it all along the line. Returns whether that fits in the largest space."""
        self.match(1j * self.height, 2 * _DERIVATIVES)
        while len(self.rows) < _LARGEST:
            triangle, rotation = linalg.schur(self.matrix, "complex")
            poles, pushed = (
                np.diag(triangle).copy(),
                rotation[: len(self._pushed)].conj().T @ self._pushed,
            )
            outside = (self._sketched[1] - self._sketched[0] @ self.matrix) @ rotation
            line = np.unique(np.round(poles.real / self.height)) * self.height + 1j * self.height
            residuals = np.zeros(len(line))
            for n, omega in enumerate(line):
                np.fill_diagonal(triangle, poles - omega)
                answer = linalg.solve_triangular(triangle, pushed, check_finite=False)
                residuals[n] = np.linalg.norm(outside @ answer)
            if residuals.max() <= _RESIDUAL:
                return True
            padded = np.r_[0, residuals, 0]
            peaks = (residuals >= padded[:-2]) & (residuals > padded[2:]) & (residuals > _RESIDUAL)
            before = len(self.rows)
            for omega in line[peaks][np.argsort(-residuals[peaks])][: _AT_ONCE + before // 50]:
                self.match(omega, _DERIVATIVES, _RESIDUAL / 4)
            if len(self.rows) == before:
                return False
        return False


class Reduction:
    """Of a matrix whose blocks lie in these `spans`. `modes` are those of the species."""

    def __init__(
        self, matrix: Sparse, spans: Mapping[str, slice], modes: Mapping[str, tuple[int, ...]]
    ) -> None:
        self._matrix, self._spans = matrix, spans
        self._answers: dict[str, _Answers] = {}
        for name, counts in modes.items():
            span, others = spans[name], np.ones(matrix.shape[0], bool)
            others[span] = False
            ports = sparse.hstack(
                [matrix[span][:, others], matrix[others][:, span].T.conj()], "csc"
            )
            ports = ports[:, np.flatnonzero(np.diff(ports.indptr))].toarray()
            if math.prod(counts) > _WHOLE:
                ports = ports if ports.size else np.eye(len(ports), 1)
                self._answers[name] = _Answers(matrix[span][:, span], ports, counts)

    def cover(self) -> bool:
        """Returns whether the small problem now holds every mode that grows."""
        return all([answers.cover() for answers in self._answers.values()])  # noqa: C419

    def match(self, frequencies: Iterable[complex], derivatives: int = 1) -> None:
        for omega in frequencies:
            for answers in self._answers.values():
                # A little off it, since it may be a pole.
                answers.match(omega + 1e-6j * (abs(omega) or answers.height), derivatives)

    def eigensystem(self) -> tuple[Host, Host, Lift]:
        """The eigenvalues, and the eigenvectors in the small space."""
        rows = []
        for name, span in self._spans.items():
            rows.append([self._block(name, other, span, own) for other, own in self._spans.items()])
        values, vectors = linalg.eig(np.block(rows), check_finite=False)
        return values, vectors, self._lift()

    def _block(self, name: str, other: str, rows: slice, columns: slice) -> Host:
        left, right, part = (
            self._answers.get(name),
            self._answers.get(other),
            self._matrix[rows][:, columns],
        )
        if left and left is right:
            return left.matrix
        written, read = (np.unique(index) for index in part.nonzero())
        sides = [
            own.rows[:, used] if own else np.eye(size)[:, used]
            for own, used, size in zip((left, right), (written, read), part.shape, strict=True)
        ]
        return np.asarray(sides[0].conj() @ part[written][:, read].toarray() @ sides[1].T)

    def _lift(self) -> Lift:
        bases = {name: answers.rows for name, answers in self._answers.items()}

        def lift(vectors: Host, kept: Host) -> Host:
            parts = []
            for name, span in self._spans.items():
                size = len(bases[name]) if name in bases else span.stop - span.start
                own, vectors = vectors[:size], vectors[size:]
                parts.append(
                    bases[name][:, kept[span]].T @ own if name in bases else own[kept[span]]
                )
            return np.concatenate(parts)

        return lift
