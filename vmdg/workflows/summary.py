"""How a run ended, as `summary.json` tells it."""

import math
from typing import Any

import attrs

from vmdg.errors import Doubt
from vmdg.framework.simulation import Simulation
from vmdg.framework.steering.long_steps import gear_for
from vmdg.io.history import History, energy_budget
from vmdg.physics.operators.cleaning import Cleaning
from vmdg.version import __version__


def summarise(simulation: Simulation, history: History, status: str, before: int) -> dict[str, Any]:
    space, seconds = simulation.space, simulation.stepping_seconds
    evaluations = simulation.progress.evaluations - before
    method, _ = gear_for(simulation.choices.gears(simulation.integrator), simulation.progress.step)
    drift = None
    if history.columns and len(energy := history["energy_total"]) and energy.max() > 0:
        budget = energy_budget(history)
        drift = float((budget[-1] - budget[0]) / (energy[0] or energy.max()))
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
        "step_limited_by": simulation.choices.cause,
        "hypercollisions": {
            name: {"rates": list(own.rates), "orders": list(own.orders)}
            for name, own in simulation.choices.damping.items()
        },
        "bases": {name: attrs.asdict(own) for name, own in simulation.model.bases.items()},
        "advice": _cleaning_advice(simulation, history),
        "remaps": simulation.remaps,
        "energy_drift": drift if drift is None or abs(drift) < float("inf") else None,
        "updates_per_second": space.coefficients * evaluations / seconds if seconds else None,
    }


def _cleaning_advice(simulation: Simulation, history: History) -> list[str]:
    """Errors that have grown tenfold, to 1% of a species' charge or of B across a cell."""
    space = simulation.space
    cleaned = any(isinstance(op, Cleaning) for op in simulation.model.operators)
    if cleaned or not history.columns or not len(history["time"]):
        return []
    charges = [abs(s.charge) * history[f"particles_{n}"].max() for n, s in space.species.items()]
    field = math.sqrt(2 * history["energy_magnetic"].max() / space.mesh.volume)
    scales = {
        "gauss_error": max(charges, default=0.0) / space.mesh.volume,
        "div_b_error": field / max(widths.max() for widths in space.mesh.widths),
    }
    return [
        f"{column} has grown to {history[column][-1]:.2g}. Set fields.cleaning = true to damp it."
        for column, scale in scales.items()
        if scale
        and history[column][-1] > max(0.01 * space.wpe_over_wce * scale, 10 * history[column][0])
    ]


def verdict(doubts: list[Doubt]) -> dict[str, Any]:
    doubts = sorted({str(doubt): doubt for doubt in doubts}.values(), key=lambda d: d.since)
    return {
        "sound": not doubts,
        "doubt_from": doubts[0].since if doubts else None,
        "doubts": [{"from": d.since, "key": d.key, "reason": str(d)} for d in doubts],
    }
