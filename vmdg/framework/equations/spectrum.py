"""A block's spectrum as a sum of parts, and the limit that it sets to the step."""

import math
from typing import NamedTuple

import attrs

from vmdg.backends.backend import Host
from vmdg.errors import InputError, warn
from vmdg.framework.equations.region import Rates, on_rays, reach, stable_step, step_within
from vmdg.integrators.runge_kutta import RungeKutta

SAFETY = 0.9
"""The automatic step, as a fraction of the limit."""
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


@attrs.define(eq=False)
class Spectrum:
    degree: int
    terms: Rates = Rates()
    """Of the fluxes and the linear terms."""
    products: float = 0.0
    """The oscillation that the fields add."""
    others: Rates = Rates()
    """What operators say of themselves, such as the plasma frequency."""
    outline: Host | None = None
    """Measured eigenvalues, which stand in for the `terms` and some of the `products`."""
    unmeasured: float = 0.0
    """The rest of those."""
    largest: tuple[float, str] = (0.0, "nothing")
    """The size of the largest part, and its cause."""

    def add_terms(self, cause: str, rates: Rates, products: float = 0.0) -> None:
        self.terms, self.products = self.terms.plus(rates), self.products + products
        self._note(sum(rates) + products, cause)

    def add_other(self, cause: str, rates: Rates) -> None:
        self.others = self.others.plus(rates)
        self._note(sum(rates), cause)

    def _note(self, size: float, cause: str) -> None:
        if not size <= self.largest[0]:
            self.largest = size, cause

    def limit(self, method: RungeKutta, share: float | None) -> StepLimit:
        """`share` is the most that may be taken of the limit, if there is to be a margin."""
        if not self.largest[0]:
            return StepLimit(math.inf, "nothing")
        if method.tolerance and share:
            # The error control can catch fields that grow, so only the rest needs the margin.
            step = min(self._step(method, self.products, None), self._step(method, 0.0, share))
        else:
            step = self._step(method, self.products, share)
        return StepLimit(max(step, 1e-100), self.largest[1])

    def _step(self, method: RungeKutta, products: float, share: float | None) -> float:
        rest, radii = self.others, reach(method)
        oscillation, upwind, decay = self.terms
        whole = Rates(oscillation + rest.oscillation + products, upwind, decay + rest.decay)
        if not (total := sum(whole)):
            return math.inf
        if self.outline is None or not math.isfinite(total):
            step = stable_step(whole, self.degree, radii)
        else:
            raised = self.outline + 1j * (rest.oscillation + min(products, self.unmeasured))
            step = step_within(on_rays([*raised.tolist(), *(raised - rest.decay).tolist()]), radii)
        # Enough for the oscillations to double, while they are a small part.
        return step * max(SAFETY, share - whole.oscillation / total) if share else step
