"""The Vlasov equation: free streaming and the Lorentz force."""

from collections.abc import Iterator

import attrs

from vmdg.errors import Doubt
from vmdg.framework.discretisation.basis import Bases
from vmdg.framework.discretisation.mesh import CYCLIC
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import Field
from vmdg.framework.equations.terms import Flux, Product, electromagnetic
from vmdg.physics.diagnostics.traps import one_mode_doubts


@attrs.frozen
class HermiteTransport:
    """df/dt = -v . grad f, with the characteristic upwind flux."""

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[Flux]:
        for name, basis in bases.items():
            for axis in range(space.mesh.dimensions):
                velocity = basis.velocity(axis)
                yield Flux(name, axis, velocity, dissipation=abs(velocity))


@attrs.frozen
class LorentzForce:
    """df/dt = -(q/m) (w_ce/w_pe) (E + v x B) . df/dv, in the plasma's own fields."""

    def terms(self, space: PhaseSpace, bases: Bases) -> Iterator[Product]:
        return lorentz_terms(space, bases, electromagnetic)

    def doubts(self, time: float, state: State, duration: float) -> Iterator[Doubt]:
        return one_mode_doubts(state, state.fields, duration, self_consistent=True)


def lorentz_terms(space: PhaseSpace, bases: Bases, field: Field) -> Iterator[Product]:
    """The force of a field whose components are Ex, Ey, Ez, Bx, By and Bz."""
    for name, basis in bases.items():
        species = space.species[name]
        strength = -species.charge / species.mass / space.wpe_over_wce
        v = [basis.velocity(axis) for axis in range(3)]
        d = [basis.derivative(axis) for axis in range(3)]
        for a, b, c in CYCLIC:
            yield Product(name, strength * d[a], field, a)
            if species.magnetised:
                yield Product(name, strength * (v[c] @ d[b] - v[b] @ d[c]), field, 3 + a)
