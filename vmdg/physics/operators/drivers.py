"""Operators through which energy enters or leaves. Each reports its power for the history."""

from collections.abc import Iterator, Sequence

from vmdg.backends.backend import Array
from vmdg.backends.replay.tape import recordable
from vmdg.errors import Doubt, InputError
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.given import GivenField, GivenMultiplier
from vmdg.framework.discretisation.profile import (
    Profile,
    ProfileLike,
    Vector,
    as_profile,
    as_vector,
)
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import Rate, State
from vmdg.framework.equations.terms import Product
from vmdg.physics.diagnostics.moments import velocity_moments
from vmdg.physics.diagnostics.traps import one_mode_doubts
from vmdg.physics.operators.vlasov import lorentz_terms


def _integral(space: PhaseSpace, left: Array, right: Array) -> float:
    """The integral over the domain of the dot product of two fields [cells..., basis, k]."""
    products = space.backend.widen(left) * space.backend.widen(right)
    total: float = space.mean(products).sum()
    return total * space.mesh.volume


@recordable
class ExternalFields:
    """The Lorentz force of given fields, functions of x, y, z and t. They act on the particles,
    and are no part of the state's E and B."""

    def __init__(self, *, E: Vector = (0, 0, 0), B: Vector = (0, 0, 0)) -> None:
        self._field = GivenField([*as_vector("external.E", E), *as_vector("external.B", B)])

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[Product]:
        for term in lorentz_terms(space, bases, self._field):
            if not self._field.components[term.component].is_zero:
                yield term

    def doubts(self, time: float, state: State, duration: float) -> Iterator[Doubt]:
        return one_mode_doubts(state, self._field(time, state), duration, self_consistent=False)

    def power(self, time: float, state: State) -> float:
        """(w_ce/w_pe) integral J . E."""
        space, total = state.space, 0.0
        if all(profile.is_zero for profile in self._field.components[:3]):
            return total
        for name in state.bases:
            flux = velocity_moments(state, name, [(0,), (1,), (2,)])
            work = _integral(space, flux, self._field(time, state)[..., :3])
            total += space.species[name].charge / space.wpe_over_wce * work
        return total


@recordable
class Antenna:
    """dE/dt = -(w_pe/w_ce) J for a given `current`, a function of x, y, z and t."""

    def __init__(self, current: Vector) -> None:
        self._current = GivenField(as_vector("external.current", current))

    def add_rate(self, time: float, state: State, rate: Rate) -> None:
        rate[FIELDS][..., :3] -= state.space.wpe_over_wce * self._current(time, state)

    def power(self, time: float, state: State) -> float:
        work = _integral(state.space, self._current(time, state), state.fields[..., :3])
        return -work / state.space.wpe_over_wce


@recordable
class BackgroundCurrent(Antenna):
    """A steady uniform current that cancels the plasma's first one, as the sources of a magnetic
    field outside the box would. Without it, a net current in a periodic box oscillates."""

    def __init__(self, current: Sequence[float]) -> None:
        super().__init__(current)
        self.current = tuple(current)


@recordable
class AbsorbingLayer:
    """dE/dt = -rate E and dB/dt = -rate (B - B_0), where `rate` is a function of position that is
    zero outside the layer, and `B` is the background B_0. Damping both alike reflects least."""

    damps = True

    def __init__(self, rate: ProfileLike | Profile, *, B: Vector = (0, 0, 0)) -> None:
        self._rate = GivenMultiplier([as_profile("absorber.rate", rate)])
        self._background = GivenField([0, 0, 0, *as_vector("absorber.B", B)])

    def _loss(self, time: float, state: State) -> Array:
        times_rate = self._rate(time, state)[..., 0]
        return times_rate @ (state.fields - self._background(0.0, state))

    def add_rate(self, time: float, state: State, rate: Rate) -> None:
        rate[FIELDS] -= self._loss(time, state)

    def fastest_rate(self, time: float, state: State) -> float:
        space, rate = state.space, self._rate(time, state)[..., 0]
        if float(space.xp.min(rate[..., 0, 0])) < 0:
            raise InputError("absorber.rate: must be zero or more, or it would amplify the fields.")
        return float(space.xp.max(space.xp.sum(abs(rate), axis=-1)))

    def power(self, time: float, state: State) -> float:
        loss = _integral(state.space, self._loss(time, state), state.fields)
        return -loss / state.space.wpe_over_wce**2
