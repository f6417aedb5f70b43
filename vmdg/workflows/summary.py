"""How a run ended, as `summary.json` tells it."""

from typing import Any

from vmdg.errors import Doubt
from vmdg.framework.simulation import Simulation
from vmdg.io.history import History, energy_budget
from vmdg.version import __version__


def summarise(simulation: Simulation, history: History, status: str, before: int) -> dict[str, Any]:
    space, seconds = simulation.space, simulation.stepping_seconds
    evaluations = simulation.progress.evaluations - before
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
        "method": simulation.integrator.tableau.name,
        "step_limited_by": simulation.choices.cause,
        "hypercollisions": {
            name: {"rates": list(own.rates), "orders": list(own.orders)}
            for name, own in simulation.choices.damping.items()
        },
        "remaps": simulation.remaps,
        "energy_drift": drift if drift is None or abs(drift) < float("inf") else None,
        "updates_per_second": space.coefficients * evaluations / seconds if seconds else None,
    }


def verdict(doubts: list[Doubt]) -> dict[str, Any]:
    doubts = sorted({str(doubt): doubt for doubt in doubts}.values(), key=lambda d: d.since)
    return {
        "sound": not doubts,
        "doubt_from": doubts[0].since if doubts else None,
        "doubts": [{"from": d.since, "key": d.key, "reason": str(d)} for d in doubts],
    }
