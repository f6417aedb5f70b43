"""Finding the waves that are real: those that stay put as the resolution changes."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.mesh import CYCLIC
from vmdg.framework.discretisation.species import FIELD_NAMES, FIELDS, MOST_MODES_PER_AXIS
from vmdg.framework.steering.resolution import marginals
from vmdg.physics.diagnostics.sampling import sample_functions
from vmdg.physics.waves.eigenvalues import DENSE, Eigenproblem, Root
from vmdg.physics.waves.equilibrium import Equilibrium, Modes
from vmdg.physics.waves.linearised import Linearised, require_room

_MOST_MODES = 6
"""How many modes are reported at a wavenumber."""
_CHEAP = 2500
"""A finer problem is tried if it has no more coupled unknowns than this."""
_CONVERGED, _DOUBTFUL = 1e-4, 1e-2
"""Errors, as fractions of the frequency."""


@attrs.frozen(eq=False)
class Wave:
    k: Host
    root: Root
    error: float
    problem: Eigenproblem

    @property
    def frequency(self) -> complex:
        return self.root.frequency

    @property
    def grows(self) -> bool:
        return self.frequency.imag > max(self.error, 1e-9 * abs(self.frequency))

    @property
    def fields(self) -> Host:
        """E and B at the sample points along x, as [point, component], with a peak of 1."""
        system = self.problem.system
        coefficients = system.block(self.problem.unscaled(self.root), FIELDS)
        values = (sample_functions(system.state.space) @ coefficients).reshape(-1, len(FIELD_NAMES))
        return np.asarray(values / (values.flat[np.abs(values).argmax()] or 1))

    @property
    def polarisation(self) -> Host:
        """Those at the point where they are strongest."""
        return np.asarray(self.fields[np.abs(self.fields).max(axis=1).argmax()])

    @property
    def growth_from(self) -> dict[str, float]:
        return self.problem.system.shares(self.problem.unscaled(self.root))

    @property
    def advice(self) -> str | None:
        """If the root has not converged: the mode count whose last modes hold the most of it."""
        growth = max(abs(self.frequency.imag), 0.01 * abs(self.frequency))
        if self.error <= min(_DOUBTFUL * abs(self.frequency), 0.1 * growth):
            return None
        system, tails = self.problem.system, []
        for name in system.state.bases:
            power = np.abs(system.block(self.root.vector, name)) ** 2
            for axis, line in enumerate(marginals(power.sum(axis=(0, 1)))):
                tails.append((line[max(len(line) - 2, 2) :].sum(), name, axis, len(line)))
        if not tails:
            return "Raise mesh.cells along x."
        _, name, axis, count = max(tails)
        mesh = ", or mesh.cells along x" if system.is_sheet else ""
        return f"Raise entry {axis + 1} of species.{name}.modes above {count}{mesh}."


class WaveSearch:
    """Level 0 has the equilibrium's own modes. Each level up has more, and each one down fewer."""

    def __init__(self, equilibrium: Equilibrium, wavenumbers: Host) -> None:
        self._equilibrium, mesh = equilibrium, equilibrium.mesh
        line = mesh.cells[0], mesh.degree + 1, mesh.periodic[0]
        self._sheet = line if equilibrium.is_sheet else (1, 1, False)
        require_room(equilibrium.modes, *self._sheet)
        if equilibrium.is_sheet and wavenumbers[:, 0].any():
            raise InputError("k: this equilibrium varies along x, so KX must be 0.")
        self._modes = _enough(equilibrium, np.abs(wavenumbers).max(axis=0))
        # With three modes, a current sheet does not tear.
        self._fewest = 4 if equilibrium.is_sheet else 3
        self._systems: dict[tuple[int, bool], Linearised] = {}

    def _problem(self, level: int, k: Host, coarser: bool = False) -> Eigenproblem:
        if (level, coarser) not in self._systems:
            modes = {
                n: tuple(_count(c, level, self._fewest) for c in own)
                for n, own in self._modes.items()
            }
            require_room(modes, *self._sheet)
            state = self._equilibrium.state(modes, coarser)
            self._systems[level, coarser] = Linearised(state, self._equilibrium.operators)
        # The damping differs from level to level too, so that its own eigenvalues move.
        return Eigenproblem(self._systems[level, coarser], k, 1.15 ** (level % 2))

    def _other(self, level: int) -> int:
        """The level to compare with: the one below, unless that has the same modes."""
        shrinks = any(count > self._fewest for own in self._modes.values() for count in own)
        return level - 1 if level or shrinks else 1

    def at(self, k: Host, near: complex | None = None, refine: bool = True) -> list[Wave]:
        """The one nearest to `near` first, or else the fastest growing."""
        own = self._problem(0, k)
        finer = refine and not self._equilibrium.is_sheet and own.size < _CHEAP / 2
        pair = (self._problem(1, k), own) if finer else (own, self._problem(self._other(0), k))
        if pair[0].size <= DENSE:
            roots, others = (problem.all_roots() for problem in pair)
            waves = [_compared(k, root, others, pair[0]) for root in roots]
            # A false mode may stay put between levels by chance, but it follows the damping.
            harder = Eigenproblem(pair[0].system, k, 1.4).all_roots()
            moved = [_compared(k, root, harder, pair[0]) for root in roots]
            waves = [wave for wave, own in zip(waves, moved, strict=True) if _is_real(own, near)]
        else:
            waves = self._by_shifts(k, near, *pair)
        waves = _ranked([wave for wave in waves if _is_real(wave, near)], near)[:_MOST_MODES]
        if waves and finer:
            waves[0] = self._refined(waves[0])
        return [self._with_mesh_error(wave) for wave in waves]

    def _by_shifts(
        self, k: Host, near: complex | None, own: Eigenproblem, other: Eigenproblem
    ) -> list[Wave]:
        count = 1 if self._equilibrium.is_sheet else 3
        guesses = [near] if near is not None else self._guesses(k)
        roots = [root for guess in guesses for root in own.roots_near(guess, count)[:count]]
        others = [root for guess in guesses for root in other.roots_near(guess, 2 * count - 1)]
        return [_compared(k, root, others, own) for root in roots]

    def _guesses(self, k: Host) -> list[complex]:
        """Where a much smaller problem has its least damped waves."""
        if self._equilibrium.is_sheet:
            state = self._problem(0, k).system.state
            transit = np.linalg.norm(k) * max(
                (max(b.scale) for b in state.bases.values()), default=1
            )
            small = self._problem(-9, k)
            roots = [r for n in range(1, 4) for r in small.roots_near(1j * transit * 0.1**n, 2)]
            fastest = max((r.frequency for r in roots), key=lambda omega: omega.imag, default=0j)
            return [complex(fastest + 0.5j * abs(fastest.imag)) or complex(0.01j * transit)]
        level = next((n for n in range(0, -9, -1) if self._problem(n, k).size <= DENSE), -9)
        small = self._problem(level, k)
        roots, others = small.all_roots(), self._problem(level - 1, k).all_roots()
        waves = [_compared(k, root, others, small) for root in roots]
        growing = [wave for wave in waves if wave.frequency.imag > 1e-4 * abs(wave.frequency)]
        chosen = (
            _ranked(growing, None)[:2] or _ranked([w for w in waves if _is_real(w, None)], None)[:4]
        )
        return [wave.frequency for wave in chosen]

    def _refined(self, wave: Wave) -> Wave:
        for level in range(2, 5):
            if wave.error < _CONVERGED * abs(wave.frequency) or wave.problem.size > _CHEAP / 2:
                break
            finer = self._problem(level, wave.k)
            for root in finer.roots_near(wave.frequency, 1)[:1]:
                # Two levels can agree by chance, so the error falls no faster than this.
                error = max(abs(root.frequency - wave.frequency), wave.error / 10)
                wave = Wave(wave.k, root, error, finer)
        return wave

    def _with_mesh_error(self, wave: Wave) -> Wave:
        if not self._equilibrium.is_sheet or self._equilibrium.fixed:
            return wave
        others = self._problem(0, wave.k, coarser=True).roots_near(wave.frequency, 1)
        return attrs.evolve(
            wave, error=wave.error + _compared(wave.k, wave.root, others, wave.problem).error
        )

    def follow(self, start: Wave, wavenumbers: Host) -> list[Wave]:
        """The branch through `start`, by the likeness of its eigenvectors, which tells branches
        apart where their frequencies cross. It ends where it is lost among the false modes."""
        level = next(n for (n, _), own in self._systems.items() if own is start.problem.system)
        branch, last, slope = [], start, 0j
        for k in wavenumbers:
            found = self._carried(last, slope, k, level, depth=0)
            if found is None:
                break
            distance = float(np.linalg.norm(k - last.k))
            slope = (found.frequency - last.frequency) / distance if distance else slope
            others = self._problem(self._other(level), k).roots_near(found.frequency, 1)
            branch.append(
                last := self._with_mesh_error(_compared(k, found.root, others, found.problem))
            )
        return branch

    def _carried(self, last: Wave, slope: complex, k: Host, level: int, depth: int) -> Wave | None:
        problem = self._problem(level, k)
        guess = last.frequency + slope * float(np.linalg.norm(k - last.k))
        roots = problem.roots_near(guess, 4)[:12]
        likeness = [_likeness(problem.system, root, last.root) for root in roots]
        if not roots:
            return None
        # Among those that look alike, such as the damping's own, the frequency decides.
        best = next(r for r, own in zip(roots, likeness, strict=True) if own > max(likeness) - 0.02)
        jump = abs(best.frequency - guess) > 0.2 * abs(last.frequency)
        if depth < 3 and (max(likeness) < 0.95 or jump):
            middle = self._carried(last, slope, (k + last.k) / 2, level, depth + 1)
            if middle is not None:
                slope = (middle.frequency - last.frequency) / float(
                    np.linalg.norm(middle.k - last.k)
                )
                return self._carried(middle, slope, k, level, depth + 1)
        return Wave(k, best, 0.0, problem) if max(likeness) > 0.5 else None


def _likeness(system: Linearised, first: Root, second: Root) -> float:
    """Of the fields and the fluid modes alone. A damped wave's high modes all look the same."""
    a, b = (
        np.concatenate(
            [system.block(root.vector, FIELDS).ravel()]
            + [
                system.block(root.vector, name)[..., :3, :3, :3].ravel()
                for name in system.state.bases
            ]
        )
        for root in (first, second)
    )
    return float(abs(np.vdot(a, b)) / (np.linalg.norm(a) * np.linalg.norm(b)))


def _count(modes: int, level: int, fewest: int) -> int:
    for _ in range(abs(level) * (modes > 1)):
        change = max(modes // 8 * 2, 2)
        modes = (
            min(modes + change, MOST_MODES_PER_AXIS)
            if level > 0
            else max(modes - change, min(modes, fewest))
        )
    return modes


def _enough(equilibrium: Equilibrium, k: Host) -> Modes:
    """The equilibrium's modes, with more on an axis that k or B needs and a run would not."""
    fluid = {name: tuple(min(n, 3) for n in own) for name, own in equilibrium.modes.items()}
    field = np.abs(equilibrium.state(fluid).fields[:, 0, 3:]).max(axis=0) > 0
    turned = [field[b] or field[c] for _, b, c in CYCLIC]
    return {
        name: tuple(
            n if n > 2 else 16 if k[a] else 4 if turned[a] else n for a, n in enumerate(own)
        )
        for name, own in equilibrium.modes.items()
    }


def _compared(k: Host, root: Root, others: Sequence[Root], problem: Eigenproblem) -> Wave:
    distance = min((abs(other.frequency - root.frequency) for other in others), default=math.inf)
    return Wave(k, root, distance + 1e-9 * abs(root.frequency), problem)


def _is_real(wave: Wave, near: complex | None) -> bool:
    omega = wave.frequency
    if omega.imag > 1e-3 * abs(omega) and wave.error < 0.7 * omega.imag:
        return True
    asked_for = near is not None and abs(omega - near) < 0.1 * abs(near)
    tolerance = (
        0.2 * abs(omega)
        if asked_for
        else min(0.01 * abs(omega), max(0.03 * abs(omega.imag), 1e-4 * abs(omega)))
    )
    return wave.error < tolerance


def _ranked(waves: list[Wave], near: complex | None) -> list[Wave]:
    """Of two that are equally damped, the slower comes first, and then the one with omega > 0."""

    def rank(wave: Wave) -> tuple[float, ...]:
        omega = wave.frequency
        if near is not None:
            return (abs(omega - near),)
        growth = omega.imag if abs(omega.imag) > max(wave.error, 1e-9 * abs(omega)) else 0.0
        return -float(f"{growth:.5g}"), float(f"{abs(omega.real):.5g}"), -omega.real

    kept: list[Wave] = []
    for wave in sorted(waves, key=rank):
        if all(
            abs(wave.frequency - other.frequency) > 1e-6 * abs(wave.frequency) for other in kept
        ):
            kept.append(wave)
    return kept
