"""What an engine evaluates: the terms of one block, added up."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.state import State

Field: TypeAlias = Callable[[float, State], Array]
"""DG coefficients [cells..., basis, components] as a function of the time and the state. It is
called once per evaluation, however many terms name it."""


@attrs.define(eq=False)
class BlockTerms:
    """The terms that change one block, with like terms added up and zero ones left out."""

    linear: ModeMatrix
    fluxes: dict[int, tuple[ModeMatrix, ModeMatrix]] = attrs.Factory(dict)
    products: dict[tuple[Field, int], ModeMatrix] = attrs.Factory(dict)
    couplings: dict[str, Host] = attrs.Factory(dict)
    """[modes of this block, modes of the source] for each source."""

    def coupled_modes(self) -> list[tuple[str, Host, Host]]:
        """Each source, the modes of it that are read, and their weights [mode read, mode]."""
        read = {name: np.flatnonzero(m.any(axis=0)) for name, m in self.couplings.items()}
        return [(n, used, self.couplings[n][:, used].T) for n, used in read.items() if used.size]
