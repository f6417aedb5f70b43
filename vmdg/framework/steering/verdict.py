"""Whether a run can be trusted, judged by its perturbation. docs/method.md has the reasoning."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs

from vmdg.backends.backend import Array, Host
from vmdg.errors import Doubt
from vmdg.framework.discretisation.sizes import variations
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import Fit, State
from vmdg.framework.equations.operators import methods
from vmdg.framework.evaluation.model import Equations
from vmdg.framework.steering.absorption import absorbed_by, absorption
from vmdg.framework.steering.finding import TOLERANCE, Finding, Span
from vmdg.framework.steering.forcing import Forcing
from vmdg.framework.steering.mesh_error import felt_widths, mesh_findings, mesh_wear
from vmdg.framework.steering.resolution import (
    UNDER_RESOLVED,
    advice,
    marginals,
    perturbation_spectrum,
    tail,
)
from vmdg.framework.steering.round_off import RoundOff
from vmdg.framework.steering.saturation import saturation_doubts
from vmdg.framework.steering.survey import Survey
from vmdg.framework.steering.trapping import Winding, too_few_modes
from vmdg.framework.steering.wear import flux_wear, passed_over, step_wear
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


class _Perturbation(NamedTuple):
    weights: dict[str, float]
    """Each block's free energy per squared coefficient."""
    spectra: dict[str, Host]
    energy: float
    """In the fields and the fluid moments."""
    waves: dict[str, float]
    """Each block's part of that, less what only shows that a first ripple has gone."""
    widths: list[float]
    """Of the cells that hold it."""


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
        light: bool,
    ) -> Ledger:
        """The ledger brought up to this time, by steps of this method. All ranks must call."""
        time, sums = progress.time, dict(ledger.absorbed)
        own = self._perturbation(state, look)
        span = _span(ledger, progress, state, look, own)
        sums["free"], sums["waves"], elapsed = span.now, span.strongest, span.elapsed
        sums["wear/peak"] = span.most_held
        findings = [
            *mesh_findings(state, look, own.widths, own.waves, span.peak, sums),
            *mesh_wear(model, look, own.widths, own.waves, span, sums),
            *self._round_off.findings(state, look, progress.steps, sums),
            *step_wear(model, method, progress, state, look, light, span, sums),
            *flux_wear(state, progress, span),
            *(passed_over(self._forcing, progress, elapsed, sums) if method.step else ()),
        ]
        lasting: list[Doubt] = []
        for name, spectrum in own.spectra.items():
            lines = {a: line for a, line in enumerate(marginals(spectrum)) if len(line) > 1}
            weighed = {axis: (own.weights[name] * line).tolist() for axis, line in lines.items()}
            findings += absorption(model, state, name, look, weighed, span, sums)
            findings += self._overflow(state, name)
            lasting += saturation_doubts(state, name, look, span, sums)
            for axis, line in lines.items():
                lasting += too_few_modes(state, name, axis, look, line.tolist())
        present = max(sum(own.waves.values()), _FADED * span.peak)
        lasting += self._winding.doubts(state, look, elapsed, sums, present, ledger.lasting)
        for _, doubts in methods(model.operators, "doubts"):
            lasting += doubts(time, state, time)
        findings += (Finding(math.inf, doubt.key, str(doubt)) for doubt in lasting)
        return _entered(attrs.evolve(ledger, peak=span.peak, absorbed=sums), time, findings)

    def _perturbation(self, state: State, look: Survey) -> _Perturbation:
        space, energies, waves = state.space, {}, {}
        weights = {name: _weight(state, name, look) for name in space.blocks}
        spectra = {name: perturbation_spectrum(state, name) for name in space.species}
        changes = {name: _profile(state, name) - start for name, start in self.start.items()}
        varied = variations(space, changes)
        for name in changes:
            fluid = float(spectra[name][:3, :3, :3].sum()) if name in spectra else 0.0
            energies[name] = weights[name] * (sum(varied[name].ripple) + fluid)
            waves[name] = min(energies[name], weights[name] * sum(look.variations[name].ripple))
        widths = felt_widths(space, changes, varied, weights)
        return _Perturbation(weights, spectra, sum(energies.values()), waves, widths)

    def _overflow(self, state: State, name: str) -> Iterator[Finding]:
        """The last modes of the whole f fill up before a blow-up."""
        worst, (first, inflow) = tail(state, name), self._tails[name]
        if worst.share * worst.total > UNDER_RESOLVED * (worst.total + inflow**2) + 4 * first:
            yield Finding(math.inf, f"species.{name}.modes", advice(state, worst))


def _span(
    ledger: Ledger, progress: Progress, state: State, look: Survey, own: _Perturbation
) -> Span:
    space, weights, sums = state.space, own.weights, ledger.absorbed
    background = sum(weights[n] * m * m for n, found in look.variations.items() for m in found.mean)
    noise = max(background * (100 * space.backend.epsilon) ** 2 / TOLERANCE, 1e-300)
    held = max(noise, sum(weights[n] * sum(found.ripple) for n, found in look.variations.items()))
    higher = (weights[n] * (s.sum() - s[:3, :3, :3].sum()) for n, s in own.spectra.items())
    free = held + max(float(sum(higher)), 0)
    taken = sum(absorbed_by(name, sums) for name in own.spectra)
    return Span(
        end=progress.time,
        elapsed=progress.time - ledger.time,
        held=held,
        most_held=max(sums.get("wear/peak", 0.0), held),
        before=sums.get("free", free),
        now=free,
        peak=max(noise, ledger.peak, own.energy),
        strongest=max(noise, sums.get("waves", ledger.peak), sum(own.waves.values())),
        passed=max(taken, 2 * abs(progress.work) / space.mesh.volume),
    )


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
