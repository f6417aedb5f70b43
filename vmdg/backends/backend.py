"""What the rest of vmdg needs from an array library, beyond the array API itself."""

import contextlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol, TypeAlias, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from vmdg.backends.host import free_host_memory

Array: TypeAlias = Any
"""An array of any backend."""

Host: TypeAlias = NDArray[Any]
"""A NumPy array."""

Item = TypeVar("Item")
Result = TypeVar("Result")


class Gpu(Protocol):
    """A device that runs CUDA source."""

    def load(self, source: str) -> Callable[[str, int, int, Any], None]:
        """Compile, and return `launch(kernel name, blocks, threads, argument structure)`."""


@attrs.frozen(slots=False, eq=False, repr=False)
class Backend:
    """An array-API namespace `xp` with a device and a precision.

    As it stands, this class serves any library that follows the standard. Subclasses give the
    fused engine access to memory.
    """

    name: str
    xp: Any
    device: Any
    precision: str = "float64"
    threads: int = 1
    on_host: bool = False
    gpu: Gpu | None = None
    has_float64: bool = True
    memory: str = "host"
    """Which of a node's memories holds its arrays: the same name in any process that shares it."""

    def __repr__(self) -> str:
        return f"{self.name} on {self.device}, {self.precision}, {self.threads} thread(s)"

    @property
    def item_size(self) -> int:
        return 8 if self.precision == "float64" else 4

    @property
    def dtype(self) -> Any:
        return getattr(self.xp, self.precision)

    @property
    def sum_dtype(self) -> Any:
        """The type in which integrals are summed."""
        return self.xp.float64 if self.has_float64 else self.dtype

    @cached_property
    def epsilon(self) -> float:
        return float(np.finfo(self.precision).eps)

    @property
    def chunk_size(self) -> int:
        """How many numbers array code should work on at once: a cache-full, or a GPU-full."""
        return 2**16 if self.on_host else 2**24

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        """Host values on the device, in the working precision unless `dtype` is given."""
        dtype = self.dtype if dtype is None else dtype
        return self.xp.asarray(np.array(values, order="C"), dtype=dtype, device=self.device)

    def zeros(self, shape: Sequence[int]) -> Array:
        return self.xp.zeros(tuple(shape), dtype=self.dtype, device=self.device)

    def contiguous(self, array: Array) -> Array:
        """A device array in the working precision and in C order, copied only if need be."""
        return self.xp.astype(array, self.dtype, copy=False)

    def read_only(self, array: Array) -> Array:
        """The array, which then refuses assignments where its library can see to that."""
        return array

    def widen(self, array: Array) -> Array:
        if self.precision == "float64" and array.dtype == self.xp.float64:
            return array
        return self.xp.astype(array, self.sum_dtype, copy=False)

    def to_host(self, array: Array) -> Host:
        """The values as a NumPy array, which shares their memory if that is on the host."""
        return np.from_dlpack(self.xp.asarray(array, device=self.xp.empty(0).device))

    def address(self, array: Array) -> int:
        """Where a contiguous array starts in its device's memory."""
        raise NotImplementedError(f"the {self.name} backend does not expose its memory")

    def free_memory(self, sharing: int = 1) -> float:
        """Bytes that the device can still give to each of the processes that are `sharing` it."""
        return free_host_memory(sharing)

    def synchronize(self) -> None:
        """Wait for the work queued on the device."""

    def map(self, work: Callable[[Item], Result], chunks: Sequence[Item]) -> list[Result]:
        """Do independent chunks of array work, on several threads where that is faster."""
        if not self.on_host or self.threads == 1 or len(chunks) < 4:
            return [work(chunk) for chunk in chunks]

        from concurrent.futures import ThreadPoolExecutor

        def quietly(chunk: Item) -> Result:
            # NumPy's error state is per thread. Callers check their results for overflow.
            with np.errstate(all="ignore"):
                return work(chunk)

        with self.own_threads(), ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(quietly, chunks))

    def own_threads(self) -> contextlib.AbstractContextManager[object]:
        """A context in which library calls use one thread. Their idle threads would spin, and
        take cores from the kernels' and from those of `map`."""
        return self._thread_pools.limit(limits=1, user_api="blas")  # type: ignore[no-any-return]

    @cached_property
    def _thread_pools(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()
