"""The same steps on several backends and engines."""

import math
import warnings
from collections.abc import Sequence

import attrs
import numpy as np

from vmdg.backends.backend import Backend
from vmdg.backends.libraries import BACKENDS, get_backend
from vmdg.errors import Doubt, InputError, RunError, choice
from vmdg.framework.discretisation.space import PhaseSpace
from vmdg.framework.discretisation.species import FIELDS
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.choose import choose_engine
from vmdg.framework.equations.operators import Operator
from vmdg.framework.equations.spectrum import SAFETY
from vmdg.framework.simulation import Simulation
from vmdg.inputs import count, each, instance, real
from vmdg.io.deck.deck import Deck

TOLERANCES = {"float64": 1e-12, "float32": 1e-4}


@attrs.frozen
class Trial:
    backend: str
    kernels: str
    differences: dict[str, float]
    """The largest difference from the reference in each block, relative to the block's size."""
    updates_per_second: float


@attrs.frozen
class Comparison:
    """True if every trial agrees with the reference: NumPy's array engine in float64."""

    tolerance: float
    trials: list[Trial]
    skipped: dict[str, str]

    def __bool__(self) -> bool:
        return all(d <= self.tolerance for trial in self.trials for d in trial.differences.values())


def compare_backends(
    case: Deck | Simulation,
    backends: Sequence[str] | None = None,
    *,
    operators: Sequence[Operator] | None = None,
    steps: int = 20,
    precision: str = "float64",
    tolerance: float | None = None,
) -> Comparison:
    """Take `steps` fixed steps from the state of `case`, with both engines of each backend.

    A backend may name its device, as in "torch:cuda". One that is named must work; by default,
    those that do not are skipped. `operators` replaces the case's own stack.
    """
    start = (
        case.simulation(kernels="array", decomposition="serial") if isinstance(case, Deck) else case
    )
    instance("case", start, Simulation, "a Deck or a Simulation")
    precision = choice("precision", precision, TOLERANCES)
    tolerance = TOLERANCES[precision] if tolerance is None else real("tolerance", tolerance)
    stack = start.model.operators if operators is None else operators
    steps = count("steps", steps, 1, 10**9)
    chosen, skipped = {}, {}
    for name in BACKENDS if backends is None else each("backends", backends, str, "names"):
        library, _, device = name.strip().partition(":")
        try:
            chosen[name] = get_backend(library, device or None, precision)
        except InputError as error:
            if backends is not None:
                raise
            skipped[name] = str(error)
    limit = _twin(start, stack, get_backend(), "array", None).step_limit().step
    step = start.integrator.step or min(SAFETY * limit, 1.0)

    def advanced(backend: Backend, kernels: str) -> Simulation:
        twin = _twin(start, stack, backend, kernels, step)
        # Whether so short a run is resolved has no bearing on whether backends agree.
        with warnings.catch_warnings(action="ignore", category=Doubt):
            twin.run(steps * step)
        return twin

    reference, trials = advanced(get_backend(), "array"), []
    for name, backend in chosen.items():
        for kernels in dict.fromkeys(["array", choose_engine(backend, "auto")[0]]):
            same = (backend.name, backend.precision, kernels) == ("numpy", "float64", "array")
            try:
                twin = reference if same else advanced(backend, kernels)
            except RunError as error:
                raise RunError(f"on {name} with the {kernels} engine, {error}") from error
            speed = twin.space.coefficients * twin.progress.evaluations / twin.stepping_seconds
            trials.append(Trial(name, kernels, _differences(twin.state, reference.state), speed))
    return Comparison(tolerance, trials, skipped)


def _twin(
    start: Simulation, stack: Sequence[Operator], backend: Backend, kernels: str, step: float | None
) -> Simulation:
    own = start.space
    space = PhaseSpace(
        own.mesh,
        list(own.species.values()),
        wpe_over_wce=own.wpe_over_wce,
        backend=backend,
        decomposition=lambda mesh: own.decomposition,
    )
    state = State(
        space,
        start.state.bases,
        backend.asarray(own.backend.to_host(start.state.array)),
        fits=start.fits,
        background=start.background_charge,
    )
    method = attrs.evolve(start.integrator, step=step, tolerance=None)
    return Simulation(space, stack, state, method, kernels=kernels, basis_policy=start.basis_policy)


def _differences(state: State, reference: State) -> dict[str, float]:
    """Fields inherit the round-off of the plasma's current, however weak they are. So their size
    is taken as at least 1% of the field whose energy equals the plasma's thermal energy."""
    space, differences = reference.space, {}
    thermal = sum(
        space.species[name].mass * max(basis.scale) ** 2 * reference.mean_low_modes(name)[0, 0, 0]
        for name, basis in reference.bases.items()
    )
    for name in space.blocks:
        error = np.abs(
            state.space.backend.to_host(state.stored(name)) - reference.stored(name)
        ).max()
        error, size = space.decomposition.max([error, np.abs(reference[name]).max()])
        floor = 0.01 * space.wpe_over_wce * math.sqrt(abs(thermal)) if name == FIELDS else 0
        differences[name] = float(error / max(size, floor, 1e-300))
    return differences
