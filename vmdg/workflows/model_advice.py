"""When a cheaper field model would serve a deck that solves Maxwell's equations."""

import contextlib
import math
import warnings
from collections.abc import Iterator

import attrs
import numpy as np

from vmdg.errors import InputError, VmdgWarning
from vmdg.framework.discretisation.mesh import AXES
from vmdg.framework.equations.operators import Operator, bare
from vmdg.framework.simulation import Simulation
from vmdg.io.deck.deck import Deck
from vmdg.physics.diagnostics.sampling import sample
from vmdg.physics.field_models.electrostatic import Electrostatic
from vmdg.physics.field_models.fluid_electrons import FluidElectrons
from vmdg.physics.field_models.hybrid import Hybrid
from vmdg.physics.initial.state import InitialState
from vmdg.physics.operators.cleaning import Cleaning
from vmdg.physics.operators.collisions import CollisionsBetween
from vmdg.physics.operators.drivers import AbsorbingLayer, Antenna, BackgroundCurrent
from vmdg.physics.operators.hypercollisions import Hypercollisions
from vmdg.physics.operators.maxwell import MaxwellFlux, PlasmaCurrent
from vmdg.physics.operators.sources import Grounding
from vmdg.physics.operators.vlasov import HermiteTransport, LorentzForce

_SMALL = 0.1
"""What a model leaves out is of the order of the square of a ratio that is below this."""
_WORTH_IT = 1.5
_MAXWELL = (MaxwellFlux, PlasmaCurrent, Cleaning, Grounding, BackgroundCurrent)


def model_advice(deck: Deck, trial: Simulation) -> dict[str, str]:
    """`trial` is the deck's own run, perhaps on fewer cells."""
    needs_light = any(type(bare(op)) in (Antenna, AbsorbingLayer) for op in deck.operators)
    sides = [side for pair in deck.mesh.boundaries for side in pair or ()]
    needs_light |= any(getattr(side, "needs_light", False) for side in sides)
    if trial.model.field_model or needs_light or not deck.species:
        return {}
    lines = []
    for keys, reason, twin in (*_electrostatic(deck, trial), *_hybrid(deck, trial)):
        with (
            warnings.catch_warnings(action="ignore", category=VmdgWarning),
            contextlib.suppress(InputError),
        ):
            other = attrs.evolve(twin, mesh=trial.space.mesh).simulation(decomposition="serial")
            steps = other.choices.step.longest_of_all / trial.choices.step.longest_of_all
            if (gain := _work(trial) / _work(other)) > _WORTH_IT:
                lines.append(
                    f"{keys} would take {steps:.3g} times fewer steps, and {gain:.3g} times fewer "
                    f"updates. It serves since {reason}."
                )
    return {"field model": "\n".join(lines)} if lines else {}


def _work(simulation: Simulation) -> float:
    choice = simulation.choices.step
    method, step = choice.method_for(simulation.integrator, choice.longest_of_all)
    return simulation.space.size * len(method.tableau.b) / step


def _with(deck: Deck, operators: list[Operator], **parts: object) -> Deck:
    return attrs.evolve(deck, operators=operators, integrator=type(deck.integrator)(), **parts)  # type: ignore[arg-type]


def _electrostatic(deck: Deck, trial: Simulation) -> Iterator[tuple[str, str, Deck]]:
    """Currents induce little on scales below the skin depth."""
    found, mesh = sample(trial.state), deck.mesh
    plasma = math.sqrt(
        sum(s.charge**2 / s.mass * found[f"density_{s.name}"].max() for s in deck.species)
    )
    ratio = plasma * max(mesh.length) / (2 * math.pi)
    field = np.array([found[f"B{axis}"].ravel() for axis in AXES])
    is_steady = np.ptp(field, axis=1).max() <= 1e-6 * np.abs(field).max()
    if is_steady and ratio < _SMALL and all(mesh.periodic):
        operators = [op for op in deck.operators if not isinstance(op, _MAXWELL)]
        reason = f"its longest wave has k c / w_p = {1 / ratio:.3g}, and induces almost no B"
        yield 'fields.model = "electrostatic"', reason, _with(deck, [*operators, Electrostatic()])


def _hybrid(deck: Deck, trial: Simulation) -> Iterator[tuple[str, str, Deck]]:
    """The electrons' scales must lie below the mesh, and the run must last for the ions'."""
    ions, electrons = ([s for s in deck.species if sign * s.charge > 0] for sign in (1, -1))
    if (
        not ions
        or len(electrons) != 1
        or any(isinstance(op, CollisionsBetween) for op in deck.operators)
    ):
        return
    found, (light,) = sample(trial.state), electrons
    field = math.sqrt(np.mean(sum(found[f"B{axis}"] ** 2 for axis in AXES))) / deck.wpe_over_wce
    density = found[f"density_{light.name}"].mean()
    pressures = [found[f"pressure_{a}{a}_{light.name}"].mean() for a in AXES]
    temperature, turn = float(np.mean(pressures) / density), field * abs(light.charge) / light.mass
    ion_turn = field * max(own.charge / own.mass for own in ions)
    if not (
        ion_turn * deck.end > 1
        and ion_turn < _SMALL * turn
        and np.ptp(pressures) < _SMALL * max(pressures)
    ):
        return
    scale = max(math.sqrt(light.mass / density), math.sqrt(temperature / light.mass) / turn)
    cell = min(own.min() for own in deck.mesh.widths)
    if cell < scale:
        return
    start = deck.initial
    kept = {name: parts for name, parts in start.species.items() if name != light.name}
    operators: list[Operator] = [
        HermiteTransport(),
        LorentzForce(),
        Hypercollisions(),
        Hybrid(FluidElectrons(temperature)),
    ]
    twin = _with(
        deck,
        operators,
        species=[own for own in deck.species if own is not light],
        initial=InitialState(kept, B=start.B, vector_potential=start.vector_potential),
    )
    keys = f'fields.model = "hybrid", with fluid_electrons.temperature = {temperature:.3g} '
    keys += f"in place of species.{light.name},"
    reason = (
        f"a cell is {cell / scale:.3g} times the electrons' scales. Their Landau damping is lost"
    )
    yield keys, reason, twin
