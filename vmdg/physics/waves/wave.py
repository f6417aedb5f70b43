"""A root of the linearised equations, with its error."""

import attrs
import numpy as np

from vmdg.backends.backend import Host
from vmdg.framework.discretisation.species import FIELD_NAMES, FIELDS
from vmdg.framework.discretisation.spectra import marginals
from vmdg.physics.diagnostics.sampling import sample_functions
from vmdg.physics.waves.eigenvalues import Eigenproblem, Root

_DOUBTFUL = 1e-2
"""An error, as a fraction of the frequency."""


@attrs.frozen(eq=False)
class Wave:
    k: Host
    root: Root
    error: float
    problem: Eigenproblem

    @property
    def frequency(self) -> complex:
        return self.root.frequency

    @property
    def grows(self) -> bool:
        return self.frequency.imag > max(self.error, 1e-9 * abs(self.frequency))

    @property
    def fields(self) -> Host:
        """E and B at the sample points along x, as [point, component], with a peak of 1."""
        system = self.problem.system
        coefficients = system.block(self.problem.unscaled(self.root), FIELDS)
        values = (sample_functions(system.state.space) @ coefficients).reshape(-1, len(FIELD_NAMES))
        return np.asarray(values / (values.flat[np.abs(values).argmax()] or 1))

    @property
    def polarisation(self) -> Host:
        """Those at the point where they are strongest."""
        return np.asarray(self.fields[np.abs(self.fields).max(axis=1).argmax()])

    @property
    def growth_from(self) -> dict[str, float]:
        return self.problem.shares(self.root)

    @property
    def advice(self) -> str | None:
        """If the root has not converged: the mode count whose last modes hold the most of it."""
        growth = max(abs(self.frequency.imag), 0.01 * abs(self.frequency))
        if self.error <= min(_DOUBTFUL * abs(self.frequency), 0.1 * growth):
            return None
        system, tails = self.problem.system, []
        for name in system.state.bases:
            power = np.abs(system.block(self.root.vector, name)) ** 2
            for axis, line in enumerate(marginals(power.sum(axis=(0, 1)))):
                tails.append((line[max(len(line) - 2, 2) :].sum(), name, axis, len(line)))
        if not tails:
            return "Raise mesh.cells along x."
        _, name, axis, count = max(tails)
        mesh = ", or mesh.cells along x" if system.is_sheet else ""
        return f"Raise entry {axis + 1} of species.{name}.modes above {count}{mesh}."
