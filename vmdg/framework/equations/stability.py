"""The longest stable step, estimated from the terms themselves.

Each term has a fastest rate: of an oscillation, of upwind transport, or of a decay. Within a block
those of one kind add up, except that one operator's products add as the components of a vector do.
The terms are not all fastest at once, so a large run measures what they do together.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import attrs

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.mesh import Mesh
from vmdg.framework.discretisation.sizes import FieldSize, field_size
from vmdg.framework.discretisation.space import Block, PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import BlockTerms, Field
from vmdg.framework.equations.damping import Damping
from vmdg.framework.equations.gyration import EXPLICIT_SHARE, turned_implicitly
from vmdg.framework.equations.operators import HasFastestRate, Operator, having, label_of
from vmdg.framework.equations.region import Rates
from vmdg.framework.equations.spectrum import SAFETY, Spectrum, StepLimit
from vmdg.framework.equations.symbol import transport_rate
from vmdg.framework.equations.terms import Term, collect, electromagnetic
from vmdg.integrators.runge_kutta import RungeKutta

_SHARP = 0.98
"""The share of the limit that may be taken, where upwind transport and decay alone set it."""
_MANY_CELLS, _MANY_COEFFICIENTS = {2: 1000, 3: 3500}, 1_000_000
"""From this size a run repays the measuring. On a line the sum is nearly sharp as it is."""
_RUNGS = 128


class Stability:
    """The step limit of operators that have `stated` these terms."""

    def __init__(
        self,
        space: PhaseSpace,
        bases: Bases,
        operators: Sequence[Operator],
        stated: list[tuple[str, list[Term]]],
    ) -> None:
        timed = {label_of(op): op for op in having(operators, HasFastestRate)}
        self._fastest_rates = [
            (label_of(op), op.fastest_rate) for op in having(operators, HasFastestRate)
        ]
        self._coupled = {label for label, terms in stated if any(map(_couples, terms))}
        self.damping = {label for label, op in timed.items() if getattr(op, "damps", False)}
        """The operators whose `fastest_rate` is one of decay."""
        self._reached = {
            label: getattr(op, "rate_applies_to", space.blocks) for label, op in timed.items()
        }
        """The blocks on which each operator's `fastest_rate` holds."""
        self._space, self._bases, self.turned = space, bases, turned_implicitly(space, bases)
        own_terms = [(label, [t for t in terms if not _couples(t)]) for label, terms in stated]
        self._stated = [term for _, terms in own_terms for term in terms]
        many = math.prod(space.mesh.cells) >= _MANY_CELLS.get(space.mesh.dimensions, math.inf)
        self._is_large = many and space.coefficients >= _MANY_COEFFICIENTS
        self._outlines: dict[str, tuple[object, Host]] = {}
        self._terms = [
            _Stiffness.of(operator, space.blocks[block], own, space.mesh)
            for operator, terms in own_terms
            if terms
            for block, own in collect(space, terms).items()
            if own.linear or own.fluxes or own.products
        ]
        self._fields = dict.fromkeys(field for item in self._terms for field, _ in item.products)

    def limit(self, time: float, state: State, method: RungeKutta) -> StepLimit:
        """All ranks must call."""
        sizes, frequencies = self.sizes(time, state), self.frequencies(time, state)
        return min(self.limits(sizes, frequencies, method, wanted=method.step or 0.0).values())

    def sizes(self, time: float, state: State) -> dict[Field, FieldSize]:
        backend = state.space.backend
        values = {field: backend.contiguous(field(time, state)) for field in self._fields}
        return {field: field_size(state.space, own) for field, own in values.items()}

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
        sizes: Mapping[Field, FieldSize],
        frequencies: list[tuple[str, float]],
        method: RungeKutta,
        damping: Mapping[str, Damping] | None = None,
        light: bool = True,
        margin: bool = False,
        wanted: float = 0.0,
    ) -> dict[str, StepLimit]:
        """Each block's limit, in fields of these sizes. Without `light`, the fields' fluxes have
        nothing to carry. A `margin` leaves room for the fields to grow. A species that keeps the
        step below the one `wanted` is measured, if the run is large."""
        damping = damping or {}
        if method.is_additive:
            frequencies, light, wanted = self.explicit(frequencies), False, 0.0
        share = (SAFETY if method.is_additive or self.damping else _SHARP) if margin else None
        spectra = self._spectra(sizes, frequencies, method, damping, light)
        limits = {name: own.limit(method, share) for name, own in spectra.items()}
        if self._is_large:
            wanted = min(wanted, limits[FIELDS].step)
            for name in sorted(self._space.species, key=limits.__getitem__):
                if limits[name].step < wanted:
                    measured = self._measured(name, spectra[name], sizes, damping.get(name))
                    limits[name] = max(limits[name], measured.limit(method, share))
                wanted = min(wanted, limits[name].step)
        return limits

    def _spectra(
        self,
        sizes: Mapping[Field, FieldSize],
        frequencies: list[tuple[str, float]],
        method: RungeKutta,
        damping: Mapping[str, Damping],
        light: bool,
    ) -> dict[str, Spectrum]:
        spectra = {name: Spectrum(self._space.mesh.degree) for name in self._space.blocks}
        turned = peaks = {field: size.peak for field, size in sizes.items()}
        if method.is_additive and electromagnetic in peaks:
            electric, magnetic = peaks[electromagnetic][:3], peaks[electromagnetic][3:]
            missed = EXPLICIT_SHARE * max(magnetic) / math.sqrt(3)
            turned = {**peaks, electromagnetic: [*electric, missed, missed, missed]}
        for item in self._terms:
            if light or item.block != FIELDS or not item.only_fluxes:
                products = item.oscillation(turned if item.block in self.turned else peaks)
                spectra[item.block].add_terms(item.cause, item.rates, products)
        for name, chosen in damping.items():
            spectra[name].add_terms(f"Hypercollisions on {name}", Rates(decay=sum(chosen.rates)))
        waves = spectra[FIELDS].terms.oscillation + spectra[FIELDS].products
        for (label, rate), name in itertools.product(frequencies, spectra):
            if label in self.damping:
                added = Rates(decay=rate)
            elif name == FIELDS and label in self._coupled and rate:
                # A plasma raises the frequency of light only to hypot(ck, w_p).
                added = Rates(oscillation=rate**2 / math.hypot(rate, waves))
            else:
                added = Rates(oscillation=rate)
            if name in self._reached[label]:
                spectra[name].add_other(label, added)
        return spectra

    def _measured(
        self, name: str, summed: Spectrum, sizes: Mapping[Field, FieldSize], damping: Damping | None
    ) -> Spectrum:
        """With the fluxes, the linear terms and the gyration about the mean B taken together. An
        external B is left out, since it may grow at any rate."""
        from vmdg.framework.equations.outline import outline

        terms, means = collect(self._space, self._stated)[name], {}
        if not terms.fluxes:
            return summed
        peaks = {field: list(size.peak) for field, size in sizes.items()}
        for field, k in terms.products:
            mean, peak, ripple = (own[k] for own in sizes[field])
            if field is electromagnetic and k >= 3 and abs(mean) > peak / 10:
                # Rounded, so that the outline serves while the mean hardly changes.
                rounded = 2 ** (round(math.log2(abs(mean)) * _RUNGS) / _RUNGS)
                means[field, k], peaks[field][k] = math.copysign(rounded, mean), ripple
        if self._outlines.get(name, [None])[0] != (means, damping):
            block, mesh = self._space.blocks[name], self._space.mesh
            linear = (
                damping.added_to(terms, block, self._bases[name]) if damping else terms
            ).linear
            local = sum((mean * terms.products[key] for key, mean in means.items()), linear)
            self._outlines[name] = (means, damping), outline(mesh, terms.fluxes, local, block.kept)
        rest = sum(item.oscillation(peaks) for item in self._terms if item.block == name)
        return attrs.evolve(summed, outline=self._outlines[name][1], unmeasured=rest)


def _couples(term: Term) -> bool:
    return bool(getattr(term, "source", None))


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
    def of(cls, operator: str, block: Block, terms: BlockTerms, mesh: Mesh) -> "_Stiffness":
        rates = dict.fromkeys(Rates._fields, 0.0)
        if terms.linear:
            offsets, values = terms.linear.diagonals
            # Triangular, or with the negative main diagonal of a diffusion.
            diffuses = 0 in offsets and values[offsets.index(0)].max() < 0
            decays = max(offsets, default=0) == 0 or diffuses
            rates["decay" if decays else "oscillation"] += terms.linear.bound
        if terms.fluxes:
            upwinded = any(dissipation for _, dissipation in terms.fluxes.values())
            rates["upwind" if upwinded else "oscillation"] += transport_rate(
                mesh, *terms.fluxes.items()
            )
        products = {key: matrix.bound for key, matrix in terms.products.items()}
        if block.simplex:
            for key, matrix in terms.products.items():
                products[key] = min(
                    products[key], block.simplex.neighbours(matrix.diagonals).bound()
                )
        only_fluxes = not terms.linear and not products
        return cls(f"{operator} on {block.name}", block.name, Rates(**rates), products, only_fluxes)

    def oscillation(self, peaks: Mapping[Field, Sequence[float]]) -> float:
        return math.hypot(*(rate * peaks[field][k] for (field, k), rate in self.products.items()))
