"""The three kinds of term in which operators state their physics."""

import math
from collections.abc import Iterable
from typing import TypeAlias

import attrs
import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.errors import InputError
from vmdg.framework.discretisation.mode_matrix import ModeMatrix
from vmdg.framework.discretisation.space import Block, PhaseSpace
from vmdg.framework.discretisation.state import State
from vmdg.framework.engines.block_terms import BlockTerms, Field
from vmdg.inputs import brief


def electromagnetic(time: float, state: State) -> Array:
    """The field whose components are Ex, Ey, Ez, Bx, By and Bz."""
    return state.fields


@attrs.frozen(eq=False)
class Flux:
    """du/dt = -d/dx_axis (A u), with the face flux A (u_L + u_R) / 2 - D (u_R - u_L) / 2.

    A is `matrix` and D is `dissipation`: `abs(matrix)` for upwind, or None for central. A term
    along an axis that the mesh lacks is zero.
    """

    block: str
    axis: int
    matrix: ModeMatrix
    dissipation: ModeMatrix | None = None


@attrs.frozen(eq=False)
class Product:
    """du/dt = g(x) M u, projected exactly, where g is one `component` of a `field`."""

    block: str
    matrix: ModeMatrix
    field: Field
    component: int = 0


@attrs.frozen(eq=False)
class Linear:
    """du/dt = M u. With a `source`, du/dt = M w for that block's coefficients w, and M is an
    array [modes of the block..., modes of the source...]."""

    block: str
    matrix: ModeMatrix | Host
    source: str | None = None


@attrs.frozen(eq=False, kw_only=True)
class FixedDamping(Linear):
    """Damps a species' last modes at the user's `rate`, with these `orders` along its axes."""

    rate: float
    orders: tuple[int, ...]


@attrs.frozen
class ChosenDamping:
    """Asks for a species' last modes to be damped at rates that the run chooses, and at this
    `order` if one is given."""

    block: str
    order: int | None = None


Term: TypeAlias = Flux | Product | Linear | ChosenDamping


def collect(space: PhaseSpace, terms: Iterable[Term]) -> dict[str, BlockTerms]:
    collected = {
        name: BlockTerms(ModeMatrix.zero(block.modes)) for name, block in space.blocks.items()
    }
    for term in terms:
        if not isinstance(term, Term):
            raise InputError(f"an operator gave {term!r}. Expected a Flux, Product or Linear.")
        block = space.block(term.block)
        into, zero = collected[block.name], ModeMatrix.zero(block.modes)
        if isinstance(term, ChosenDamping):
            continue
        if isinstance(term, Linear) and term.source is not None:
            coupling = _coupling(term.matrix, block, space.block(term.source))
            for mode in np.flatnonzero(coupling.any(axis=0)).tolist():
                into.couple(term.source, mode, coupling[:, mode])
        elif not isinstance(term.matrix, ModeMatrix) or term.matrix.shape != block.modes:
            raise InputError(
                f"a term on {block.name} needs a ModeMatrix over the modes {block.modes}, got "
                f"{term.matrix!r}. Build it from that species' own basis."
            )
        elif isinstance(term, Linear):
            into.linear += term.matrix
        elif isinstance(term, Product):
            if not callable(term.field) or not isinstance(term.component, int | np.integer):
                raise InputError(
                    f"a Product on {block.name} needs a field, such as a GivenField, and the "
                    f"number of a component. Got {brief((term.field, term.component))}."
                )
            if term.matrix:
                key = (term.field, term.component)
                into.products[key] = into.products.get(key, zero) + term.matrix
        elif not isinstance(term.dissipation, ModeMatrix | None):
            raise InputError(f"a flux's dissipation must be a ModeMatrix or None, on {block.name}.")
        elif term.axis not in (0, 1, 2):
            raise InputError(f"a flux on {block.name} has axis {term.axis!r}. Use 0, 1 or 2.")
        elif term.axis < space.mesh.dimensions and (term.matrix or term.dissipation):
            matrix, dissipation = into.fluxes.get(term.axis, (zero, zero))
            into.fluxes[term.axis] = matrix + term.matrix, dissipation + (term.dissipation or zero)
    return collected


def _coupling(matrix: ModeMatrix | Host, block: Block, source: Block) -> Host:
    dense = matrix.dense() if isinstance(matrix, ModeMatrix) else np.asarray(matrix, float)
    flat = (math.prod(block.modes), math.prod(source.modes))
    if dense.shape not in (flat, block.modes + source.modes):
        raise InputError(
            f"a term from {source.name} into {block.name} needs a matrix of shape "
            f"{block.modes + source.modes}, got {dense.shape}."
        )
    return dense.reshape(flat)
