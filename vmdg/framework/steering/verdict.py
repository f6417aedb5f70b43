"""Whether a run can be trusted, judged by its perturbation. docs/method.md has the reasoning."""

import functools
import math
import operator
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from vmdg.backends.backend import Array
from vmdg.errors import Doubt
from vmdg.framework.discretisation.hermite import VELOCITIES
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.sizes import variations
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import Fit, State
from vmdg.framework.equations.damping import damping_profile
from vmdg.framework.equations.operators import methods
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.damping_choice import FORCING_FACTOR, damping_order, streaming_factor
from vmdg.framework.steering.finding import TOLERANCE, Finding
from vmdg.framework.steering.forcing import Forcing
from vmdg.framework.steering.mesh_error import felt_widths, mesh_findings
from vmdg.framework.steering.reflection import reflection
from vmdg.framework.steering.resolution import (
    UNDER_RESOLVED,
    advice,
    marginals,
    more_modes,
    perturbation_spectrum,
    tail,
)
from vmdg.framework.steering.round_off import RoundOff
from vmdg.framework.steering.survey import Survey
from vmdg.framework.steering.trapping import Winding, too_few_modes
from vmdg.framework.steering.wear import passed_over, wear
from vmdg.integrators.runge_kutta import RungeKutta
from vmdg.integrators.stepper import Progress

_FADED = 1e-3
"""The share of the perturbation's peak energy below which what is left of it does not count."""


@attrs.frozen
class Ledger:
    """What the judge remembers. Energies are free energies of the perturbation, per volume."""

    time: float = 0.0
    peak: float = 0.0
    """The most that the fields and the fluid moments have held."""
    absorbed: Mapping[str, float] = attrs.Factory(dict)
    """What each species has sent up its spectrum along each axis, by "name/axis", and the most
    that the mesh has got wrong, by its axis. Also the sums of the other checks."""
    since: Mapping[str, float] = attrs.Factory(dict)
    """When each of the present doubts arose, by the key to change."""
    reasons: Mapping[str, str] = attrs.Factory(dict)
    lasting: Sequence[str] = ()
    """The keys of the doubts that stay, whatever happens later."""

    @property
    def doubts(self) -> list[Doubt]:
        return [Doubt(self.reasons[key], key, time) for key, time in self.since.items()]


class Judge:
    """The perturbation is what varies in space and was not there at the start, so that neither a
    background nor a static profile hides it."""

    def __init__(self, initial: State, forcing: Forcing) -> None:
        self._forcing = forcing
        self.start = {
            name: initial.space.xp.asarray(_profile(initial, name), copy=True)
            for name in initial.space.blocks
        }
        self._tails, self._winding, self._round_off = {}, Winding(initial), RoundOff(initial)
        for name in initial.bases:
            first = tail(initial, name)
            self._tails[name] = first.share * first.total, initial.fits.get(name, Fit()).inflow[0]

    def judged(
        self,
        ledger: Ledger,
        model: Equations,
        method: RungeKutta,
        progress: Progress,
        state: State,
        look: Survey,
    ) -> Ledger:
        """The ledger brought up to this time. All ranks must call."""
        space, time = state.space, progress.time
        weights = {name: _weight(state, name, look) for name in space.blocks}
        spectra = {name: perturbation_spectrum(state, name) for name in space.species}
        energies, waves = {}, {}
        changes = {name: _profile(state, name) - start for name, start in self.start.items()}
        varied = variations(space, changes)
        for name in changes:
            change = sum(varied[name].ripple)
            fluid = float(spectra[name][:3, :3, :3].sum()) if name in spectra else 0.0
            energies[name] = weights[name] * (change + fluid)
            waves[name] = min(energies[name], weights[name] * sum(look.variations[name].ripple))
        background = sum(weights[n] * m * m for n, own in look.variations.items() for m in own.mean)
        noise = background * (100 * space.backend.epsilon) ** 2 / TOLERANCE
        peak = max(1e-300, ledger.peak, sum(energies.values()), noise)

        absorbed, elapsed = dict(ledger.absorbed), time - ledger.time
        widths = felt_widths(space, changes, varied, weights)
        findings = list(mesh_findings(state, look, widths, waves, peak, absorbed))
        findings += self._round_off.findings(state, look, progress.steps, absorbed)
        held = sum(weights[name] * sum(own.ripple) for name, own in look.variations.items())
        held = max(1e-300, held, noise)
        findings += wear(model, method, progress, state, look, held, elapsed, absorbed)
        findings += passed_over(self._forcing, progress, elapsed, absorbed) if method.step else ()
        lasting: list[Doubt] = []
        for name, spectrum in spectra.items():
            linear = model.damped_terms(name).linear
            for axis, line in enumerate(own.tolist() for own in marginals(spectrum)):
                if len(line) == 1:
                    continue
                place, damping = f"{name}/{axis}", _artificial_damping(linear, axis)
                loss = 2 * weights[name] * sum(map(operator.mul, damping, line))
                absorbed[place] = absorbed.get(place, 0.0) + loss * elapsed
                at_the_end = weights[name] * sum(line[max(len(line) - 2, min(len(line) - 1, 3)) :])
                reaching = (absorbed[place] + at_the_end) / peak
                findings += _streaming(
                    state, name, axis, look, damping, reaching, name in model.damping
                )
                lasting += too_few_modes(state, name, axis, look, line)
            findings += self._overflow(state, name)
        present = max(sum(waves.values()), _FADED * peak)
        lasting += self._winding.doubts(state, look, elapsed, absorbed, present, ledger.lasting)
        for _, doubts in methods(model.operators, "doubts"):
            lasting += doubts(time, state, time)
        findings += (Finding(math.inf, doubt.key, str(doubt)) for doubt in lasting)
        return _entered(attrs.evolve(ledger, peak=peak, absorbed=absorbed), time, findings)

    def _overflow(self, state: State, name: str) -> Iterator[Finding]:
        """The last modes of the whole f fill up before a blow-up."""
        worst, (first, inflow) = tail(state, name), self._tails[name]
        if worst.share * worst.total > UNDER_RESOLVED * (worst.total + inflow**2) + 4 * first:
            yield Finding(math.inf, f"species.{name}.modes", advice(state, worst))


def _entered(ledger: Ledger, time: float, findings: list[Finding]) -> Ledger:
    """A doubt is dropped once the signal has outgrown the error, as a mode does its seed."""
    reasons = {key: ledger.reasons[key] for key in ledger.lasting}
    lasting = list(ledger.lasting)
    for excess, key, reason in sorted(findings, reverse=True):
        if excess > (0.5 if key in ledger.since else 1):
            reasons.setdefault(key, reason)
            lasting += [key] if math.isinf(excess) and key not in lasting else []
    since = {key: ledger.since.get(key, ledger.time) for key in reasons}
    return attrs.evolve(ledger, time=time, since=since, reasons=reasons, lasting=lasting)


def _profile(state: State, block: str) -> Array:
    """The fields, or a species' density, as [cells..., basis, component]."""
    return state.fields if block == FIELDS else state[block][..., 0, 0, :1]


def _weight(state: State, block: str, look: Survey) -> float:
    """The free energy per squared coefficient."""
    if block == FIELDS:
        return state.space.wpe_over_wce**-2
    temperature = state.space.species[block].mass * state.bases[block].scale[0] ** 2 / 2
    return float(temperature / max(abs(look.variations[block].mean[0]), 1e-100))


@functools.lru_cache(maxsize=32)
def _artificial_damping(linear: ModeMatrix, axis: int) -> list[float]:
    """The rate of each mode along an axis, less the part linear in n, which is real collisions."""
    diagonal = dict(zip(*linear.diagonals, strict=True)).get(0, np.zeros(math.prod(linear.shape)))
    rates = -np.moveaxis(diagonal.reshape(linear.shape), axis, 0)[:, 0, 0]
    rates = rates - rates[0] - np.arange(len(rates)) * np.diff(rates[:2]).sum()
    return list(np.maximum(rates, 0).tolist())


def _streaming(
    state: State,
    name: str,
    axis: int,
    look: Survey,
    damping: list[float],
    reaching: float,
    auto: bool,
) -> Iterator[Finding]:
    """The share of the perturbation that reaches the last modes, times the share sent back."""
    motion, modes = look.motions[name], len(damping)
    streaming, forcing = motion.streaming[axis], motion.forcing[axis]
    if not streaming > forcing or reaching < TOLERANCE / 2:
        return
    climb = streaming + FORCING_FACTOR * forcing / streaming_factor(modes)
    error = reflection(np.multiply(damping, math.sqrt((modes - 1) / 2) / climb)) * min(reaching, 1)
    key, fix = f"species.{name}.modes", more_modes(state, name, axis)
    if not auto and error > TOLERANCE / 2 > _least_reflection(modes):
        key = f"species.{name}.hypercollision_rate"
        fix = f'set {key} = "auto", and leave out its order'
    yield Finding(
        error / TOLERANCE,
        key,
        f"species {name} phase-mixes along {VELOCITIES[axis]} further than its modes can follow, "
        f"so rates may be off by {error:.0%} or more. To cure it, {fix}.",
    )


@functools.cache
def _least_reflection(modes: int) -> float:
    """That of the automatic damping."""
    best = streaming_factor(modes) * damping_profile(modes, damping_order(modes, 0))
    return reflection(best * math.sqrt((modes - 1) / 2))
