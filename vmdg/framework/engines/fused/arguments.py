"""The one structure through which kernels get their data. Its C declaration is generated."""

import ctypes
from typing import Any

from vmdg.integrators.tableau import MOST_STAGES

MOST_FIELDS = 64

MEMBERS: list[tuple[str, str, int, str]] = [
    ("const real *", "source", 0, "the state at which the rate is taken"),
    ("const real *", "extra", 0, "added to the rate, or null"),
    ("const real *", "base", 0, "of the update, or null"),
    ("const real *", "inputs", MOST_STAGES, ""),
    ("real *", "out", 0, ""),
    ("real *", "squares", 0, "[cell][2], or null if the update is not measured"),
    ("double ", "weights", MOST_STAGES + 1, "of the inputs, then of the rate"),
    ("double ", "errors", MOST_STAGES + 1, "likewise, for the error estimate"),
    ("i64 ", "input_count", 0, ""),
    ("i64 ", "has_error", 0, ""),
    ("const real *", "field", MOST_FIELDS, "the DG field of each product"),
    ("i64 ", "field_stride", MOST_FIELDS, ""),
    ("const real *", "table", 0, "[group][diagonal][lane]"),
    ("const int *", "neighbours", 0, "GPU, in a simplex: the offset for each entry of the table"),
    ("const int *", "gather_first", 0, "CPU, in a simplex: [group][matrix], its first entry"),
    ("const int *", "gather_offset", 0, "[entry]"),
    ("const real *", "gather_weight", 0, "[entry][lane]"),
    ("const real *", "state", 0, "all blocks, for linear terms that read another"),
    ("i64 ", "coupling_count", 0, "how many modes they read"),
    ("const i64 *", "coupling_place", 0, "[mode read]: its start in the state, and its stride"),
    ("const real *", "coupling_weight", 0, "[mode read][PADDED]"),
    ("i64 ", "moment_count", 0, "CPU: how many dense moments of other blocks they read"),
    ("const i64 *", "moment_place", 0, "[moment]: its block's start and modes, and the mode fed"),
    ("const real *", "moment_weight", 0, "those of each moment in turn"),
    ("const real *", "band_weights", 0, "CPU: those of each band in turn"),
    ("const real *", "line_matrices", 3, "CPU, per slot: those of a short or a long line"),
    ("i64 ", "line_step", 3, "CPU, per slot: 2 if a long line's D keeps the modes' parity, or 1"),
    ("const int *", "stencil_first", 3, "per slot: where each group's entries start"),
    ("const int *", "stencil_offset", 3, "[entry], and in a simplex on a GPU [lane]"),
    ("const real *", "stencil_weight", 3, "[entry][lane]"),
    ("const int *", "triple_first", 0, "where the triple products of each pair (j, i) start"),
    ("const int *", "triple_index", 0, ""),
    ("const real *", "triple_value", 0, ""),
    ("const real *", "inverse_width", 3, "per slot"),
    ("real *", "inner", 6, "traces on the outer faces: [2 * slot + side]"),
    ("const real *", "outer", 6, ""),
    ("i64 ", "cells", 3, "per slot"),
    ("i64 ", "low", 3, "the box of cells to work on"),
    ("i64 ", "high", 3, ""),
    ("i64 ", "tiles", 3, "CPU: how many tiles the box is cut into"),
    ("real *", "scratch", 0, "zeroed once"),
    ("i64 ", "scratch_size", 0, "CPU: per thread"),
    ("const i64 *", "halted", 0, "GPU: null, or a flag that cancels the launch"),
]
"""(C type, name, length or 0, comment). Every member takes 8 bytes, so there is no padding."""


def _ctype(declaration: str, length: int) -> Any:
    scalars = {"double ": ctypes.c_double, "i64 ": ctypes.c_int64}
    element: Any = scalars.get(declaration, ctypes.c_void_p)
    return element * length if length else element


class Arguments(ctypes.Structure):
    _fields_ = [(name, _ctype(kind, length)) for kind, name, length, _ in MEMBERS]
