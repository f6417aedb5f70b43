"""How a run ended, as `summary.json` tells it."""

from typing import Any

import attrs

from vmdg.errors import Doubt
from vmdg.framework.simulation import Simulation
from vmdg.io.history import History, energy_budget
from vmdg.physics.operators.cleaning import Cleaning, tolerated_error
from vmdg.physics.operators.drivers import BackgroundCurrent
from vmdg.version import __version__


def summarise(simulation: Simulation, history: History, status: str, before: int) -> dict[str, Any]:
    space, seconds = simulation.space, simulation.stepping_seconds
    evaluations = simulation.progress.evaluations - before
    method, _ = simulation.choices.step.method_for(simulation.integrator, simulation.progress.step)
    drift = None
    if history.columns and len(energy := history["energy_total"]) and energy.max() > 0:
        budget = energy_budget(history)
        drift = float((budget[-1] - budget[0]) / energy.max())
    return {
        "status": status,
        "time": simulation.time,
        "steps": simulation.steps,
        "rhs_evaluations": evaluations,
        "coefficients": space.coefficients,
        "stepping_seconds": seconds,
        "backend": space.backend.name,
        "kernels": simulation.model.kernels,
        "decomposition": space.decomposition.name,
        "ranks": space.decomposition.size,
        "version": __version__,
        "device": str(space.backend.device),
        "precision": space.backend.precision,
        "threads": simulation.model.threads,
        "method": method.tableau.name,
        "step_limited_by": simulation.choices.step.cause,
        "hypercollisions": {
            name: {"rates": list(own.rates), "orders": list(own.orders)}
            for name, own in simulation.choices.damping.items()
        },
        "bases": {name: attrs.asdict(own) for name, own in simulation.model.bases.items()},
        "grids": [*simulation.choices.grids, *simulation.choices.refusals.values()],
        "background": backgrounds(simulation),
        "advice": _cleaning_advice(simulation, history),
        "cleaning_started": Cleaning.__name__ in simulation.choices.awake,
        "remaps": simulation.remaps,
        "energy_drift": drift if drift is None or abs(drift) < float("inf") else None,
        "updates_per_second": space.coefficients * evaluations / seconds if seconds else None,
    }


def _cleaning_advice(simulation: Simulation, history: History) -> list[str]:
    """Where cleaning does not start by itself."""
    space = simulation.space
    cleaned = any(isinstance(op, Cleaning) for op in simulation.model.stack)
    if (
        cleaned
        or simulation.model.field_model
        or not history.columns
        or not len(errors := history["gauss_error"])
    ):
        return []
    charges = [abs(s.charge) * history[f"particles_{n}"].max() for n, s in space.species.items()]
    scale = space.wpe_over_wce * max(charges, default=0.0) / space.mesh.volume
    if not (scale and errors[-1] > tolerated_error(scale, errors[0])):
        return []
    return [f"gauss_error has grown to {errors[-1]:.2g}. Set fields.cleaning = true to damp it."]


def backgrounds(simulation: Simulation) -> list[str]:
    """What a run adds to the plasma that it was given."""
    lines = []
    if charge := simulation.background_charge:
        lines.append(
            f"a uniform, immobile charge density of {charge:+.6g} (fields.background_charge)"
        )
    for operator in simulation.model.operators:
        if isinstance(operator, BackgroundCurrent):
            current = ", ".join(f"{component + 0:.6g}" for component in operator.current)
            lines.append(f"a steady, uniform current of [{current}] (fields.background_current)")
    return lines


def verdict(doubts: list[Doubt]) -> dict[str, Any]:
    doubts = sorted({str(doubt): doubt for doubt in doubts}.values(), key=lambda d: d.since)
    return {
        "sound": not doubts,
        "doubt_from": doubts[0].since if doubts else None,
        "doubts": [{"from": d.since, "key": d.key, "reason": str(d)} for d in doubts],
    }
