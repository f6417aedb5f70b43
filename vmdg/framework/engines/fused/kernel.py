"""What the CPU and GPU engines share: filling in a kernel's arguments."""

import itertools
import math
import weakref
from collections.abc import Mapping, Sequence

import numpy as np

from vmdg.backends.backend import Array, Host
from vmdg.errors import InputError
from vmdg.framework.decomposition.boxes import Box, extent
from vmdg.framework.discretisation.halo import Halo
from vmdg.framework.discretisation.mode_matrix import Diagonals, ModeMatrix
from vmdg.framework.discretisation.space import Block, PhaseSpace
from vmdg.framework.engines.block_terms import BlockTerms, Field
from vmdg.framework.engines.engine import Call, Operands
from vmdg.framework.engines.fused import simplex_tables, tables
from vmdg.framework.engines.fused.arguments import MOST_FIELDS, Arguments
from vmdg.framework.engines.fused.bands import Factored
from vmdg.framework.engines.fused.layout import Layout, in_cells
from vmdg.integrators.system import Combination

_WORTH_ALIGNING = 256


class FusedEngine:
    def __init__(self, space: PhaseSpace, block: Block) -> None:
        self.space, self.block, self.backend = space, block, space.backend
        self.arguments = Arguments()
        self.arguments.cells[:] = self.cells = [1, 1, *space.cells][-3:]
        self.item_size = self.backend.item_size
        self.layout: Layout | None = None
        self.source = ""
        self.products: list[tuple[Field, int, list[int]]] = []
        self._loaded: dict[int, object] = {}
        self._tables: dict[object, Array] = {}
        self._addresses: dict[int, tuple[weakref.ref[Array], int]] = {}
        for axis in range(space.mesh.dimensions):
            slot = axis + 3 - space.mesh.dimensions
            self.arguments.inverse_width[slot] = self._keep(("width", slot), 1 / space.widths(axis))
        for name, table in zip(
            ("first", "index", "value"), tables.triple_products(space.mesh.basis), strict=True
        ):
            setattr(self.arguments, f"triple_{name}", self._keep(name, table))

    def _keep(self, key: object, table: Host, dtype: str = "int32") -> int | None:
        """Put a table on the device, keep it alive, and return its address."""
        if not table.size:
            return None
        kept = self._tables.get(key)
        if kept is not None and tuple(kept.shape) == table.shape:
            # In place, so that the calls which hold its address stay good.
            kept[...] = self.backend.asarray(table, kept.dtype)
        elif table.dtype.kind == "i":
            self._tables[key] = self.backend.asarray(table, getattr(self.backend.xp, dtype))
        elif table.size < _WORTH_ALIGNING:
            self._tables[key] = self.backend.asarray(table)
        else:
            self._tables[key] = self.backend.zeros(table.shape)
            self._tables[key][...] = self.backend.asarray(table)
        return self.backend.address(self._tables[key])

    def load(self, terms: BlockTerms, halos: Mapping[int, Halo]) -> bool:
        if len(terms.products) > MOST_FIELDS:
            raise InputError(f"{self.block.name} has products with over {MOST_FIELDS} fields.")
        arguments, address = self.arguments, self.backend.address
        before = bytes(arguments), self.layout, self.products
        lanes, rows = self._fit(terms)
        inside = in_cells(terms, self.space, self.block, lanes)
        layout = Layout.of(terms, self.space, self.block, lanes, rows, inside)
        if layout != self.layout:
            self.layout = None
            self._loaded.clear()
            self._compile(layout)
            self.layout = layout
        self.products, first = [], 0
        for field, run in itertools.groupby(terms.products, key=lambda key: key[0]):
            offsets = [component * self.item_size for _, component in run]
            self.products.append((field, first, offsets))
            first += len(offsets)
        for name, table in self._cell_tables(layout, inside).items():
            setattr(arguments, name, self._keep(name, table))
        arguments.band_weights = self._keep("bands", tables.band_weights(layout, inside))
        arguments.coupling_count = 0
        if layout.reduces:
            places, weights = tables.moments(layout, self.space, terms)
            arguments.moment_count = len(places)
            arguments.moment_place = self._keep("moments", places, "int64")
            arguments.moment_weight = self._keep("moment weights", weights)
        if terms.couplings:
            places, weights = tables.couplings(layout, self.space, terms)
            arguments.coupling_count = len(places)
            arguments.coupling_place = self._keep("places", places, "int64")
            arguments.coupling_weight = self._keep("weights", weights)
        for axis, matrices in terms.fluxes.items():
            slot = layout.slot(axis)
            if self._loaded.get(axis) == (matrices, halos[axis]):
                continue
            self._loaded[axis] = None
            if axis in dict(layout.lines):
                arguments.line_matrices[slot] = self._keep(slot, tables.line_matrices(*matrices))
            elif axis in layout.long_lines:
                columns, arguments.line_step[slot] = tables.line_columns(layout, matrices[1])
                arguments.line_matrices[slot] = self._keep(slot, columns)
            else:
                stencil = self._face_stencil(layout, *matrices)
                for name, table in zip(("first", "offset", "weight"), stencil, strict=True):
                    getattr(arguments, f"stencil_{name}")[slot] = self._keep((name, slot), table)
            arguments.inner[2 * slot : 2 * slot + 2] = [address(t) for t in halos[axis].inner]
            arguments.outer[2 * slot : 2 * slot + 2] = [address(t) for t in halos[axis].outer]
            self._loaded[axis] = (matrices, halos[axis])
        return before == (bytes(arguments), self.layout, self.products)

    def _cell_tables(self, layout: Layout, inside: Factored) -> dict[str, Host]:
        if not (simplex := self.block.simplex):
            return {"table": tables.cell_table(layout, inside.values)}
        matrices = [
            simplex.neighbours(Diagonals(tuple(offset for _, offset in places), values))
            for places, values in zip(inside.diagonals, inside.values, strict=True)
        ]
        if self.backend.gpu:
            return simplex_tables.by_lane(layout, matrices)
        names = ("gather_first", "gather_offset", "gather_weight")
        return dict(zip(names, simplex_tables.by_offset(layout, matrices), strict=True))

    def _face_stencil(
        self, layout: Layout, matrix: ModeMatrix, dissipation: ModeMatrix
    ) -> list[Host]:
        if not (simplex := self.block.simplex):
            return tables.face_stencil(layout, matrix, dissipation)
        central, upwind = [simplex.neighbours(own.diagonals) for own in (matrix, dissipation)]
        return simplex_tables.face_stencil(layout, central, upwind, on_gpu=bool(self.backend.gpu))

    def bind(self, operands: Operands) -> "KernelCalls":
        return KernelCalls(self, operands)

    def address(self, array: Array) -> int:
        """Stages meet the same few arrays again and again, and asking for an address is slow."""
        known = self._addresses.get(id(array))
        if known is None or known[0]() is not array:
            self._addresses = {k: own for k, own in self._addresses.items() if own[0]() is not None}
            known = self._addresses[id(array)] = weakref.ref(array), self.backend.address(array)
        return known[1]

    def _outer_faces(self, slot: int) -> int:
        return 2 * math.prod(self.cells) // self.cells[slot]

    def _fit(self, terms: BlockTerms) -> tuple[int, int]:
        """The layout's lanes and most rows on this device."""
        raise NotImplementedError

    def _compile(self, layout: Layout) -> None:
        raise NotImplementedError

    def trace_calls(self, arguments: Arguments) -> list[Call]:
        raise NotImplementedError

    def sweep_calls(self, arguments: Arguments, extent: tuple[int, ...]) -> list[Call]:
        """For a box of this size. The calls read `arguments` when they are made."""
        raise NotImplementedError


class KernelCalls:
    """The fused engines' `Binding`. Each box has arguments of its own."""

    def __init__(self, engine: FusedEngine, operands: Operands) -> None:
        self._engine, address = engine, engine.address
        self._squares = address(operands.squares)
        self._common = arguments = Arguments.from_buffer_copy(engine.arguments)
        arguments.state, arguments.source = address(operands.state.array), address(operands.source)
        arguments.out = address(operands.out)
        arguments.base = None if operands.base is None else address(operands.base)
        arguments.input_count = len(operands.inputs)
        arguments.inputs[: len(operands.inputs)] = [address(array) for array in operands.inputs]
        self._boxes: list[Arguments] = []

    def traces(self) -> list[Call]:
        return self._engine.trace_calls(self._common)

    def sweeps(self, boxes: Sequence[Box]) -> list[Call]:
        calls = []
        for box in boxes:
            # Traces do not read the box, so the first can share their arguments.
            arguments = Arguments.from_buffer_copy(self._common) if self._boxes else self._common
            arguments.low[:] = [0, 0, *(span.start for span in box)][-3:]
            arguments.high[:] = [1, 1, *(span.stop for span in box)][-3:]
            self._boxes.append(arguments)
            calls += self._engine.sweep_calls(arguments, (1, 1, *extent(box))[-3:])
        return calls

    def feed(self, fields: Mapping[Field, Array], extra: Array | None) -> None:
        address = self._engine.backend.address
        for arguments in self._boxes:
            arguments.extra = None if extra is None else address(extra)
            for field, first, offsets in self._engine.products:
                start, places = address(fields[field]), slice(first, first + len(offsets))
                arguments.field[places] = [start + offset for offset in offsets]
                arguments.field_stride[places] = [fields[field].shape[-1]] * len(offsets)

    @property
    def weights(self) -> list[Host]:
        return [np.frombuffer(arguments.weights) for arguments in self._boxes]

    def combine(self, combination: Combination) -> None:
        weights, errors, measure = combination
        for arguments in self._boxes:
            arguments.squares = self._squares if measure else None
            arguments.weights[: len(weights)] = weights
            arguments.has_error = errors is not None
            if errors is not None:
                arguments.errors[: len(errors)] = errors
