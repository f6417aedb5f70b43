"""The calls of cuBLAS that CuPy's matrix products and batched solves make."""

import types

import numpy as np
import scipy.linalg

_TYPES = {0: np.float32, 1: np.float64}


class Cublas(types.ModuleType):
    def __init__(self, memory):
        super().__init__("cublas")
        self._memory, self._constants = memory, {"CUBLAS_OP_N": 0, "CUBLAS_OP_T": 1}

    def __getattr__(self, name):
        if not name.startswith("CUBLAS_"):
            raise AttributeError(name)
        return self._constants.setdefault(name, len(self._constants))

    def create(self):
        return 1

    def destroy(self, handle):
        pass

    def getVersion(self, handle):
        """That of the driver's CUDA. CuPy picks its batched product by it."""
        return 130000

    def _matrix(self, address, kind, rows, columns, lead, transposed=False):
        """Stored by columns."""
        rows, columns = (columns, rows) if transposed else (rows, columns)
        assert lead >= rows
        item = np.dtype(_TYPES[kind]).itemsize
        data = self._memory.view(address, item * (lead * (columns - 1) + rows))
        stored = np.ndarray((rows, columns), _TYPES[kind], data, strides=(item, item * lead))
        return stored.T if transposed else stored

    def gemmEx(
        self, _, turn_a, turn_b, m, n, k, alpha, a, kind_a, lead_a, b, kind_b, lead_b, beta, c,
        kind, lead_c, *how
    ):  # fmt: skip
        factors = [self._matrix(factor, kind, 1, 1, 1).item() for factor in (alpha, beta)]
        assert factors == [1, 0] and kind_a == kind_b == kind
        left = self._matrix(a, kind, m, k, lead_a, turn_a)
        right = self._matrix(b, kind, k, n, lead_b, turn_b)
        self._matrix(c, kind, m, n, lead_c)[...] = left @ right

    def gemmStridedBatchedEx(
        self, _, turn_a, turn_b, m, n, k, alpha, a, kind_a, lead_a, step_a, b, kind_b, lead_b,
        step_b, beta, c, kind, lead_c, step_c, count, *how
    ):  # fmt: skip
        for place in np.dtype(_TYPES[kind]).itemsize * np.arange(count, dtype=object):
            left, right = (a + place * step_a, kind_a, lead_a), (b + place * step_b, kind_b, lead_b)
            out = (c + place * step_c, kind, lead_c)
            self.gemmEx(_, turn_a, turn_b, m, n, k, alpha, *left, *right, beta, *out)

    def dgemmBatched(
        self, _, turn_a, turn_b, m, n, k, alpha, a, lead_a, b, lead_b, beta, c, lead_c, count,
        kind=1
    ):  # fmt: skip
        for left, right, out in zip(
            *(self._addresses(own, count) for own in (a, b, c)), strict=True
        ):
            factors = left, kind, lead_a, right, kind, lead_b
            self.gemmEx(_, turn_a, turn_b, m, n, k, alpha, *factors, beta, out, kind, lead_c)

    def sgemmBatched(self, *arguments):
        self.dgemmBatched(*arguments, kind=0)

    def _addresses(self, pointers, count):
        return self._memory.view(pointers, 8 * count).view(np.uint64).tolist()

    def _each(self, pointers, count, *shape):
        return [self._matrix(address, 1, *shape) for address in self._addresses(pointers, count)]

    def dgetrfBatched(self, _, n, matrices, lead, pivots, status, count):
        rows = self._memory.view(pivots, 4 * n * count).view(np.int32).reshape(count, n)
        for matrix, row in zip(self._each(matrices, count, n, n, lead), rows, strict=True):
            matrix[...], row[...] = scipy.linalg.lu_factor(matrix)
        self._memory.view(status, 4 * count)[...] = 0

    def dgetrsBatched(self, _, turn, n, width, factors, lead, pivots, sides, lead_b, status, count):
        rows = self._memory.view(pivots, 4 * n * count).view(np.int32).reshape(count, n)
        systems = zip(self._each(factors, count, n, n, lead), rows, strict=True)
        for system, side in zip(systems, self._each(sides, count, n, width, lead_b), strict=True):
            side[...] = scipy.linalg.lu_solve(system, side, turn)
        self._memory.view(status, 4)[...] = 0
