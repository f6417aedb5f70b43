"""Finding the waves that are real: those that stay put as the resolution changes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.species import FIELDS
from vmdg.physics.waves.counts import at_level, counts_for
from vmdg.physics.waves.eigenvalues import DENSE, Eigenproblem, Root
from vmdg.physics.waves.equilibrium import Equilibrium
from vmdg.physics.waves.linearised import Linearised, require_room
from vmdg.physics.waves.wave import Wave

_MOST_MODES = 6
"""How many of the leading modes are reported at a wavenumber, and how many of the slowest."""
_CHEAP = 30_000
"""A root is followed to a finer problem if its own has no more coupled unknowns than this."""
_CONVERGED = 1e-4
"""An error, as a fraction of the frequency."""
NEUTRAL = 1e-5
"""A growth rate below this share of a frequency need not be told from zero."""


class Found(NamedTuple):
    waves: list[Wave]
    gaps: list[str]
    """Why a mode that grows may have been missed."""


class WaveSearch:
    """Level 0 has the modes that the wavenumbers need. Higher levels have more."""

    def __init__(self, equilibrium: Equilibrium, wavenumbers: Host, refine: bool = True) -> None:
        """Without `refine`, roots are those of the equilibrium's own modes."""
        self._equilibrium, mesh = equilibrium, equilibrium.mesh
        self._refine = refine and not equilibrium.is_sheet
        line = mesh.cells[0], mesh.degree + 1, mesh.periodic[0]
        self._sheet = line if equilibrium.is_sheet else (1, 1, False)
        require_room(equilibrium.species(equilibrium.modes, equilibrium.is_sheet), *self._sheet)
        if equilibrium.is_sheet and wavenumbers[:, 0].any():
            raise InputError("k: this equilibrium varies along x, so KX must be 0.")
        self._modes, self._unresolved = counts_for(equilibrium, wavenumbers, refine)
        # With three modes, a current sheet does not tear.
        self._fewest = 4 if equilibrium.is_sheet else 3
        self._systems: dict[tuple[int, bool], Linearised] = {}

    def _problem(self, level: int, k: Host, coarser: bool = False) -> Eigenproblem:
        if (level, coarser) not in self._systems:
            modes = {
                n: tuple(at_level(c, level, self._fewest) for c in own)
                for n, own in self._modes.items()
            }
            require_room(self._equilibrium.species(modes, self._equilibrium.is_sheet), *self._sheet)
            state = self._equilibrium.state(modes, coarser)
            self._systems[level, coarser] = Linearised(state, self._equilibrium.operators)
        # The damping differs from level to level too, so that its own eigenvalues move.
        return Eigenproblem(self._systems[level, coarser], k, 1.15 ** (level % 2))

    def _other(self, level: int) -> int:
        """The level to compare with: the one below, unless that has the same modes."""
        shrinks = any(count > self._fewest for own in self._modes.values() for count in own)
        return level - 1 if level or shrinks else 1

    def at(self, k: Host, near: complex | None = None) -> Found:
        """The one nearest to `near` first, or else the fastest growing."""
        own = self._problem(0, k)
        level = int(self._refine and self._problem(1, k).size <= DENSE) if own.size < DENSE else 0
        own, other = self._problem(level, k), self._problem(self._other(level), k)
        gaps = [
            f"the gyration of {name} is too fine for any count of modes at this k, so it was "
            "taken as unmagnetised"
            for name in self._unresolved
        ]
        if own.size <= DENSE:
            roots, others = own.all_roots(), other.all_roots()
            roots = _apart_from_the_damping(k, roots, own, near)
        elif self._equilibrium.is_sheet:
            guesses = [near] if near is not None else self._guesses(k)
            roots = [root for guess in guesses for root in own.roots_near(guess, 1)[:1]]
            others = [root for guess in guesses for root in other.roots_near(guess, 1)]
            gaps.append("a sheet is searched only near one frequency")
        else:
            roots, is_whole = own.searched(lambda found: _candidates(found, near))
            others = other.roots_at([root.frequency for root in roots])
            steady = [
                r for r in roots if _may_grow(r) or _is_real(_compared(k, r, others, own), near)
            ]
            roots = _apart_from_the_damping(k, steady, own, near)
            gaps += ["the plasma has more resonances than could be searched"] * (not is_whole)
        waves = [_compared(k, root, others, own) for root in roots]
        if self._refine:
            unsure = [wave for wave in waves if _may_grow(wave.root) and not wave.grows]
            for wave in _ranked(unsure, None)[:_MOST_MODES]:
                waves = [w for w in waves if not _same(w, wave)] + [self._refined(wave, level)]
        if unsure := [wave for wave in waves if _may_grow(wave.root) and not wave.grows]:
            worst = max(unsure, key=lambda wave: wave.frequency.imag)
            gaps.append(
                f"the root {worst.frequency:.3g} may grow, with an error of {worst.error:.1g}"
            )
        real = _ranked([wave for wave in waves if _is_real(wave, near)], near)
        if real and self._refine and real[0].problem is own:
            real[0] = self._refined(real[0], level)
        slow = sorted(filter(_is_a_wave, real[_MOST_MODES:]), key=lambda w: abs(w.frequency))
        listed = real[:_MOST_MODES] + slow[:_MOST_MODES]
        listed += [w for w in real[_MOST_MODES:] if w.grows and w not in listed][:1]
        return Found([self._with_mesh_error(wave) for wave in listed], gaps)

    def _guesses(self, k: Host) -> list[complex]:
        """Where a sheet with the fewest modes grows fastest."""
        state = self._problem(0, k).system.state
        transit = np.linalg.norm(k) * max((max(b.scale) for b in state.bases.values()), default=1)
        small = self._problem(-9, k)
        roots = [r for n in range(1, 4) for r in small.roots_near(1j * transit * 0.1**n, 2)]
        fastest = max((r.frequency for r in roots), key=lambda omega: omega.imag, default=0j)
        return [complex(fastest + 0.5j * abs(fastest.imag)) or complex(0.01j * transit)]

    def _refined(self, wave: Wave, start: int) -> Wave:
        for level in range(start + 1, 5):
            aim = abs(wave.frequency) * _CONVERGED
            aim = min(aim, wave.frequency.imag / 2) if _may_grow(wave.root) else aim
            if wave.error < aim or wave.problem.size > _CHEAP:
                break
            finer = self._problem(level, wave.k)
            for root in finer.roots_near(wave.frequency, 1)[:1]:
                # Two levels can agree by chance, so the error falls no faster than this.
                error = max(abs(root.frequency - wave.frequency), wave.error / 3)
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


def _compared(k: Host, root: Root, others: Sequence[Root], problem: Eigenproblem) -> Wave:
    distance = min((abs(other.frequency - root.frequency) for other in others), default=math.inf)
    return Wave(k, root, distance + 1e-9 * abs(root.frequency), problem)


def _apart_from_the_damping(
    k: Host, roots: list[Root], problem: Eigenproblem, near: complex | None
) -> list[Root]:
    """A false mode may stay put between levels by chance, but it follows the damping."""
    damped = [root for root in roots if root.frequency.imag < -NEUTRAL * abs(root.frequency)]
    if not damped:
        return roots
    harder, guesses = Eigenproblem(problem.system, k, 1.4), [root.frequency for root in damped]
    others = harder.all_roots() if harder.size <= DENSE else harder.roots_at(guesses)
    return [r for r in roots if r not in damped or _is_real(_compared(k, r, others, problem), near)]


def _may_grow(root: Root) -> bool:
    return root.frequency.imag > NEUTRAL * abs(root.frequency)


def _candidates(roots: list[Root], near: complex | None) -> list[Root]:
    """Those worth finding exactly: the fastest growing, the least damped, the slowest that last
    for a period or so, and the nearest to `near`."""
    waves = [
        root for root in roots if abs(root.frequency.real) > math.pi * abs(root.frequency.imag)
    ]
    chosen = sorted(roots, key=lambda root: -root.frequency.imag)[:_MOST_MODES]
    chosen += sorted(filter(_may_grow, roots), key=lambda r: -r.frequency.imag)[: 2 * _MOST_MODES]
    chosen += sorted(waves, key=lambda root: abs(root.frequency))[:_MOST_MODES]
    if near is not None:
        chosen += sorted(roots, key=lambda root: abs(root.frequency - near))[:3]
    return list({id(root): root for root in chosen}.values())


def _is_a_wave(wave: Wave) -> bool:
    return abs(wave.frequency.real) > abs(wave.frequency.imag) or wave.grows


def _is_real(wave: Wave, near: complex | None) -> bool:
    """A false mode's decay is the damping's doing, and changes with it by far more than 3%."""
    omega = wave.frequency
    if near is not None and abs(omega - near) < 0.1 * abs(near):
        return wave.error < 0.2 * abs(omega)
    steady = max(0.03 * abs(omega.imag), 1e-3 * abs(omega))
    return wave.grows or wave.error < min(0.01 * abs(omega), steady)


def _same(wave: Wave, other: Wave) -> bool:
    return abs(wave.frequency - other.frequency) <= 1e-6 * abs(wave.frequency)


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
        if not any(_same(wave, other) for other in kept):
            kept.append(wave)
    return kept
