"""The NumPy, Torch and CuPy backends, and how one is chosen."""

import ctypes
import functools
import importlib
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from vmdg.backends.backend import Array, Backend, Host
from vmdg.backends.cuda import INSTALL_CUPY, CudaDevice, cuda_obstacle
from vmdg.backends.host import default_threads
from vmdg.backends.replay.taped import Taped
from vmdg.errors import InputError, choice
from vmdg.inputs import count

BACKENDS = ("numpy", "torch", "cupy")
_INSTALL = {"torch": "pip install torch", "cupy": INSTALL_CUPY}
_CACHE_LINE, _PAGE, _MANY_PAGES = 64, 4096, 2**18
_PLACES = itertools.count(0, 21 * _CACHE_LINE)
"""Where large arrays start in a page. A load waits for a store to the same place in any page."""


class _Library(Backend):
    def __reduce__(self) -> tuple[Any, ...]:
        """A module cannot be pickled, so the backend is asked for again."""
        device = "cpu" if self.on_host else "mps" if str(self.device) == "mps" else "cuda"
        return get_backend, (self.name, device, self.precision, self.threads)


class NumpyBackend(_Library):
    def zeros(self, shape: Sequence[int]) -> Array:
        size, item = math.prod(shape), self.item_size
        period, place = _CACHE_LINE, 0
        if size * item > _MANY_PAGES:
            period, place = _PAGE, next(_PLACES)
        memory = np.zeros(size + period // item, self.precision)
        start = (place - memory.ctypes.data) % period // item
        return memory[start : start + size].reshape(shape)

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        if isinstance(values, Taped):
            return values
        return np.array(values, dtype or self.precision, order="C")

    def contiguous(self, array: Array) -> Array:
        if isinstance(array, Taped):
            return array.contiguous()
        return np.ascontiguousarray(array, self.precision)

    def read_only(self, array: Array) -> Array:
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
        return array

    def to_host(self, array: Array) -> Any:
        return array if isinstance(array, Taped) else np.asarray(array)

    def address(self, array: Array) -> int:
        if not array.flags.writeable:
            return int(array.ctypes.data)
        # Several times quicker than the line above, which matters in small runs.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))


HOST = NumpyBackend("numpy", np, "cpu", "float64")
"""For array code on small tables."""


class TorchBackend(_Library):
    def zeros(self, shape: Sequence[int]) -> Array:
        if not self.on_host:
            return super().zeros(shape)
        # NumPy asks the system for huge pages, which Torch's allocator does not.
        return self.xp.asarray(NumpyBackend("numpy", np, "cpu", self.precision).zeros(shape))

    def contiguous(self, array: Array) -> Array:
        return array.to(self.device, self.dtype).contiguous()

    def read_only(self, array: Array) -> Array:
        return _locked(array.as_subclass(_lockable(_library("torch").Tensor)))

    def to_host(self, array: Array) -> Host:
        return np.asarray(array.detach().cpu().numpy())

    def address(self, array: Array) -> int:
        return int(array.data_ptr())

    def free_memory(self, sharing: int = 1) -> float:
        if self.device.type != "cuda":
            return super().free_memory(sharing)
        cuda = _library("torch").cuda
        cached = cuda.memory_reserved(self.device) - cuda.memory_allocated(self.device)
        return float(cuda.mem_get_info(self.device)[0] / sharing + cached)

    def synchronize(self) -> None:
        if not self.on_host:
            getattr(_library("torch"), self.device.type).synchronize()

    @contextmanager
    def own_threads(self) -> Iterator[None]:
        torch = _library("torch")
        before = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with super().own_threads():
                yield
        finally:
            torch.set_num_threads(before)


class CupyBackend(_Library):
    def contiguous(self, array: Array) -> Array:
        return self.xp.ascontiguousarray(array, self.dtype)

    def read_only(self, array: Array) -> Array:
        return _locked(array.view(type=_lockable(self.xp.ndarray)))

    def to_host(self, array: Array) -> Host:
        return np.asarray(array.get())

    def address(self, array: Array) -> int:
        return int(array.data.ptr)

    def free_memory(self, sharing: int = 1) -> float:
        cached = self.xp.get_default_memory_pool().free_bytes()
        return float(self.device.mem_info[0] / sharing + cached)

    def synchronize(self) -> None:
        self.device.synchronize()


@functools.cache
def _lockable(kind: Any) -> type:
    """Torch and CuPy have no read-only arrays. What is computed from one of these is not locked."""

    class Lockable(kind):  # type: ignore[misc]
        is_locked = False

        def __setitem__(self, index: Any, values: Any) -> None:
            if self.is_locked:
                raise ValueError("assignment destination is read-only")
            super().__setitem__(index, values)

    return Lockable


def _locked(array: Array) -> Array:
    array.is_locked = True
    return array


def get_backend(
    name: str = "numpy",
    device: str | None = None,
    precision: str = "float64",
    threads: int | None = None,
    node_rank: int = 0,
) -> Backend:
    """The backend `name` on `device`: "cpu", "cuda", "cuda:N" or "mps".

    A plain "cuda" deals the node's GPUs out by `node_rank`. Whatever is missing raises
    `InputError` with the fix: nothing falls back to the CPU.
    """
    name = choice("backend", name, BACKENDS)
    precision = choice("precision", precision, ("float64", "float32"))
    threads = default_threads() if threads is None else threads
    threads = count("threads", threads, 1, 1024)
    kinds = {"numpy": ["cpu"], "torch": ["cpu", "cuda", "mps"], "cupy": ["cuda"]}[name]
    kind, _, number = str(device or kinds[0]).partition(":")
    kind = choice(f"device of the {name} backend", kind, kinds)
    if number and not (kind == "cuda" and number.isdecimal()):
        raise InputError(f"device: cannot read {device!r}. Write, for example, cuda:0.")
    library = _library(name)
    # NumPy follows the standard by itself from 2.1, and the wrapper is slow to import.
    standard = name == "numpy" and getattr(np, "__array_api_version__", "") >= "2023.12"
    xp = np if standard else importlib.import_module(f"array_api_compat.{name}")
    if name == "numpy":
        return NumpyBackend(name, xp, "cpu", precision, threads, on_host=True)
    if kind == "cpu":
        return TorchBackend(name, xp, library.device("cpu"), precision, threads, on_host=True)
    if kind == "mps":
        if not library.backends.mps.is_available():
            raise InputError("device mps: Torch finds no Apple GPU. Use --device cpu.")
        if precision != "float32":
            raise InputError("device mps has no float64. Add --precision float32.")
        return TorchBackend(name, xp, library.device("mps"), precision, threads, has_float64=False)
    if name == "cupy":
        _require_cuda(library, None)
    gpus = _gpu_count(name, library)
    index = int(number) if number else node_rank % gpus
    if index >= gpus:
        raise InputError(f"device {device}: there are {gpus} GPUs. Use cuda:0 to {gpus - 1}.")
    if name == "cupy":
        _require_cuda(library, index)
        library.cuda.Device(index).use()
        gpu = CudaDevice(index, lambda: library.cuda.get_current_stream().ptr)
        card, memory = (
            library.cuda.Device(index),
            library.cuda.runtime.getDeviceProperties(index)["uuid"],
        )
        return CupyBackend(name, xp, card, precision, threads, gpu=gpu, memory=repr(memory))
    library.cuda.set_device(index)
    try:
        _require_cuda(_library("cupy"), index)
        shared = CudaDevice(index, lambda: library.cuda.current_stream(index).cuda_stream)
    except (InputError, RuntimeError):
        shared = None
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "")
    memory = str(getattr(library.cuda.get_device_properties(index), "uuid", (visible, index)))
    card = library.device("cuda", index)
    return TorchBackend(name, xp, card, precision, threads, gpu=shared, memory=memory)


def is_out_of_memory(error: BaseException) -> bool:
    """Torch raises a RuntimeError, of a class of its own on a GPU."""
    return isinstance(error, MemoryError) or (
        type(error).__name__ == "OutOfMemoryError" or "can't allocate memory" in str(error)
    )


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"backend {name} is not installed. Run: {_INSTALL[name]}") from error


def _require_cuda(cupy: Any, device: int | None) -> None:
    if int(cupy.__version__.split(".")[0]) < 14:
        raise InputError(
            f"backend cupy needs CuPy 14 or later, and this is {cupy.__version__}. "
            f"Run: {INSTALL_CUPY.replace('install', 'install --upgrade')}"
        )
    runtime = cupy.cuda.runtime
    capability = None if device is None else int(cupy.cuda.Device(device).compute_capability)
    if obstacle := cuda_obstacle(
        runtime.driverGetVersion(), runtime.runtimeGetVersion(), capability
    ):
        raise InputError(f"backend cupy: {obstacle}")
    if device is not None:
        # CuPy compiles its own kernels when they are first used, and loads cuBLAS likewise.
        try:
            with cupy.cuda.Device(device):
                (cupy.ones((2, 2)) @ cupy.ones((2, 2)) + 1).sum().get()
        except MemoryError:
            raise InputError(
                f"backend cupy: GPU {device} is full. Choose another --device."
            ) from None
        except Exception as error:
            reason = (str(error).strip() or repr(error)).splitlines()[0][:200]
            raise InputError(
                f"backend cupy cannot run its own kernels ({reason}). Run: {INSTALL_CUPY}"
            ) from error


def _gpu_count(name: str, library: Any) -> int:
    if name == "torch" and library.version.cuda is None:
        raise InputError(
            "device cuda: this Torch was built without CUDA. "
            "Run: pip install --force-reinstall torch (a CUDA build), or use --device cpu."
        )
    reason = "none is visible"
    try:
        cuda = library.cuda
        count = cuda.device_count() if name == "torch" else cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        count, reason = 0, str(error).splitlines()[0]
    if not count:
        raise InputError(
            f"backend {name} finds no CUDA device ({reason}). Run nvidia-smi to check the driver "
            "and the GPU, or use --backend numpy."
        )
    return int(count)
