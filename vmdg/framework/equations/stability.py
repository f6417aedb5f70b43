"""The longest stable step, estimated from the terms themselves.

Each term has a fastest rate: of an oscillation, of upwind transport, or of a decay. Within a block
those of one kind add up, except that one operator's products add as the components of a vector do.
"""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.errors import InputError, warn
from vmdg.framework.discretisation.legendre import LegendreBasis
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.sizes import field_size
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import BlockTerms, Field
from vmdg.framework.equations.damping import Damping
from vmdg.framework.equations.gyration import EXPLICIT_SHARE, turned_implicitly
from vmdg.framework.equations.operators import Operator, methods
from vmdg.framework.equations.region import Rates, reach, stable_step
from vmdg.framework.equations.terms import Term, collect, electromagnetic
from vmdg.integrators.runge_kutta import RungeKutta

_LARGEST_SYMBOL = 130
SAFETY, _SHARP = 0.9, 0.98
"""The automatic step, as a fraction of the limit; and where that is all due to upwind transport and
decay, which are known exactly."""
DOUBTFUL, _HOPELESS = 1.1, 3.0
"""A fixed step this many times the limit gets a warning, or is refused."""


class StepLimit(NamedTuple):
    step: float
    cause: str
    """The operator that does most to limit the step, and the block on which it does."""

    def too_long(self, step: float) -> str:
        return (
            f"time.step: {step:g} is above the stable step, about {self.step:.3g} (set by "
            f"{self.cause}). Lower it, or remove it to have a stable step chosen."
        )

    def check(self, step: float | None) -> None:
        if step and step > _HOPELESS * self.step:
            raise InputError(self.too_long(step))
        if step and step > DOUBTFUL * self.step:
            warn(self.too_long(step))


class Stability:
    """The step limit of operators that have `stated` these terms."""

    def __init__(
        self, space: PhaseSpace, operators: Sequence[Operator], stated: list[tuple[str, list[Term]]]
    ) -> None:
        self._fastest_rates = methods(operators, "fastest_rate")
        self._coupled = {
            label for label, terms in stated if any(getattr(t, "source", None) for t in terms)
        }
        self.damping = {label for label, damps in methods(operators, "damps") if damps}
        """The operators whose `fastest_rate` is one of decay."""
        self._reached = dict(methods(operators, "rate_applies_to"))
        """The blocks on which some operators' `fastest_rate` holds. The others' holds on all."""
        self._blocks, self._turned = list(space.blocks), turned_implicitly(space)
        self._degree = space.mesh.degree
        self._terms = [
            _Stiffness.of(operator, block, own, space.mesh)
            for operator, terms in stated
            for block, own in collect(space, terms).items()
            if own.linear or own.fluxes or own.products
        ]
        self._fields = dict.fromkeys(field for item in self._terms for field, _ in item.products)

    def limit(self, time: float, state: State, method: RungeKutta) -> StepLimit:
        """All ranks must call."""
        peaks, frequencies = self.peaks(time, state), self.frequencies(time, state)
        return min(self.limits(peaks, frequencies, method).values())

    def peaks(self, time: float, state: State) -> dict[Field, Host]:
        backend = state.space.backend
        values = {field: backend.contiguous(field(time, state)) for field in self._fields}
        return {field: field_size(state.space, own).peak for field, own in values.items()}

    def frequencies(self, time: float, state: State) -> list[tuple[str, float]]:
        """What the operators' own `fastest_rate` say, over all ranks."""
        rates = [float(fastest(time, state)) for _, fastest in self._fastest_rates]
        labels = [label for label, _ in self._fastest_rates]
        return list(zip(labels, state.space.decomposition.max(rates).tolist(), strict=True))

    def explicit(self, frequencies: list[tuple[str, float]]) -> list[tuple[str, float]]:
        """Without those that come of couplings between blocks, as the plasma frequency does."""
        return [(label, rate) for label, rate in frequencies if label not in self._coupled]

    def limits(
        self,
        peaks: Mapping[Field, Host],
        frequencies: list[tuple[str, float]],
        method: RungeKutta,
        damping: Mapping[str, Damping] | None = None,
        light: bool = True,
        margin: bool = False,
    ) -> dict[str, StepLimit]:
        """Each block's limit, in fields of these sizes. Without `light`, the fields' fluxes have
        nothing to carry. A `margin` leaves room for the fields to grow."""
        if method.is_additive:
            frequencies, light = self.explicit(frequencies), False
        blocks: dict[str, list[tuple[Rates, str]]] = {name: [] for name in self._blocks}
        turned_peaks = dict(peaks)
        if method.is_additive and electromagnetic in peaks:
            electric, magnetic = np.split(peaks[electromagnetic], 2)
            missed = EXPLICIT_SHARE * magnetic.max() / math.sqrt(3)
            turned_peaks[electromagnetic] = np.r_[electric, missed, missed, missed]
        for item in self._terms:
            if light or item.block != FIELDS or not item.only_fluxes:
                own = turned_peaks if method.is_additive and item.block in self._turned else peaks
                products = math.hypot(*(r * own[f][k] for (f, k), r in item.products.items()))
                swing, upwind, decay = item.rates
                blocks[item.block].append((Rates(swing + products, upwind, decay), item.cause))
        for name, chosen in (damping or {}).items():
            blocks[name].append((Rates(decay=sum(chosen.rates)), f"Hypercollisions on {name}"))
        waves = sum(rates.swing for rates, _ in blocks[FIELDS])
        for (label, rate), name in itertools.product(frequencies, self._blocks):
            if label in self.damping:
                added = Rates(decay=rate)
            elif name == FIELDS and label in self._coupled and rate:
                # A plasma raises the frequency of light only to hypot(ck, w_p).
                added = Rates(swing=rate**2 / math.hypot(rate, waves))
            else:
                added = Rates(swing=rate)
            if name in self._reached.get(label, [name]):
                blocks[name].append((added, label))
        radii, exact = reach(method), not (method.is_additive or self.damping)
        share = (_SHARP if exact else SAFETY) if margin else None
        return {
            name: _combined(causes, self._degree, radii, share) for name, causes in blocks.items()
        }


def _combined(
    causes: list[tuple[Rates, str]], degree: int, radii: list[float], share: float | None
) -> StepLimit:
    """`share` is the most that may be taken of the limit, if there is to be a margin."""
    swing = upwind = decay = largest = 0.0
    for rates, name in causes:
        swing, upwind, decay = swing + rates[0], upwind + rates[1], decay + rates[2]
        if not sum(rates) <= largest:
            largest, cause = sum(rates), name
    if not largest:
        return StepLimit(math.inf, "nothing")
    step = stable_step(Rates(swing, upwind, decay), degree, radii)
    if share:
        # Enough for the oscillations to double, while they are a small part.
        step *= max(SAFETY, share - swing / (swing + upwind + decay))
    return StepLimit(max(step, 1e-100), cause)


@attrs.frozen(eq=False)
class _Stiffness:
    """The fastest rates of one operator's terms on one block."""

    cause: str
    block: str
    rates: Rates
    products: Mapping[tuple[Field, int], float]
    """The oscillation per unit of each field."""
    only_fluxes: bool

    @classmethod
    def of(cls, operator: str, block: str, terms: BlockTerms, mesh: Mesh) -> "_Stiffness":
        rates = dict.fromkeys(Rates._fields, 0.0)
        if terms.linear:
            only_lowers = max(terms.linear.diagonals.offsets, default=0) == 0
            rates["decay" if only_lowers else "swing"] += terms.linear.bound
        if terms.fluxes:
            upwinded = any(dissipation for _, dissipation in terms.fluxes.values())
            rates["upwind" if upwinded else "swing"] += _transport_rate(mesh, *terms.fluxes.items())
        products = {key: matrix.bound for key, matrix in terms.products.items()}
        only_fluxes = not terms.linear and not products
        return cls(f"{operator} on {block}", block, Rates(**rates), products, only_fluxes)


@functools.lru_cache(maxsize=8)
def _transport_rate(mesh: Mesh, *by_axis: tuple[int, tuple[ModeMatrix, ModeMatrix]]) -> float:
    """The spectral radius of the flux terms on a uniform mesh of the smallest cells.

    The six fields are analysed as they are. A species stands in as its fastest characteristic.
    """
    fluxes, modes = dict(by_axis), by_axis[0][1][0].shape
    exact = len(modes) == 1 and modes[0] * mesh.basis.size <= _LARGEST_SYMBOL
    scaled = np.array(
        [
            [(m.dense() if exact else [[m.radius]]) / mesh.widths[axis].min() for m in pair]
            for axis, pair in fluxes.items()
        ]
    )
    # Rounded, so that a slowly changing basis finds its symbol in the cache.
    unit = float(np.abs(scaled).max()) or 1.0
    rounded = np.sign(scaled) * np.ceil(np.abs(scaled) / unit * 128 - 1e-6) / 128
    return unit * _symbol_radius(mesh.basis, tuple(fluxes), rounded.shape, rounded.tobytes())


@functools.lru_cache(maxsize=256)
def _symbol_radius(
    basis: LegendreBasis, axes: tuple[int, ...], shape: tuple[int, ...], matrices: bytes
) -> float:
    samples = (16, 8, 4)[len(axes) - 1]
    phases = np.exp(2j * np.pi * np.arange(samples) / samples)
    pairs, symbols = np.frombuffer(matrices).reshape(shape), []
    for axis, (matrix, dissipation) in zip(axes, pairs, strict=True):
        low, high = basis.trace(axis, 0), basis.trace(axis, 1)
        along = []
        for phase in phases:
            lift = low.T / phase - high.T
            central = basis.stiffness(axis) + lift @ (high + phase * low) / 2
            jump = lift @ (phase * low - high) / 2
            along.append(np.kron(central, matrix) - np.kron(jump, dissipation))
        symbols.append(along)
    # Opposite wavenumbers have conjugate eigenvalues.
    symbols[0] = symbols[0][: samples // 2 + 1]
    sums = np.array([sum(choice) for choice in itertools.product(*symbols)])
    conservative = np.allclose(sums, -sums.conj().swapaxes(1, 2))
    values = np.linalg.eigvalsh(1j * sums) if conservative else np.linalg.eigvals(sums)
    return float(np.abs(values).max())
