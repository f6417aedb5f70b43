"""CUDA's driver and runtime, replaced beneath a real CuPy. `install` must come before its import.

CuPy's modules call these through tables of C pointers, which are rewritten here. It compiles its
own kernels to PTX, as it would for a GPU that is newer than its NVRTC.
"""

import ctypes
import importlib
import io
import os
import sys
import traceback
from pathlib import Path

from elftools.elf.elffile import ELFFile

from support.gpu import memory, ptx
from support.gpu.cublas import Cublas

_C_TYPES = {"PyObject *": ctypes.py_object, "int": ctypes.c_int, "unsigned int": ctypes.c_uint}
_C_TYPES |= {"intptr_t": ctypes.c_ssize_t, "size_t": ctypes.c_size_t}
_ATTRIBUTES = {75: 8, 76: 0, 16: 4, 1: 1024}
"""Compute capability 8.0, 4 multiprocessors, and 1024 threads a block."""


class Driver:
    """Its methods have the names of CuPy's bindings. `log` lists launches and copies in order."""

    def __init__(self):
        self.memory, self.log = memory.Memory(), []
        self._handles, self._pinned = [None], []

    def _handle(self, value):
        self._handles.append(value)
        return len(self._handles) - 1

    def _nothing(self, *_):
        return None

    def _zero(self, *_):
        return 0

    def _one(self, *_):
        return 1

    setDevice = _ensure_context = moduleUnload = freeHost = eventRecord = eventDestroy = _nothing
    getDevice = streamIsCapturing = eventQuery = pointerGetMemoryType = _zero
    getDeviceCount = ctxGetCurrent = eventCreateWithFlags = _one

    def driverGetVersion(self):
        return 13000

    runtimeGetVersion = driverGetVersion

    def deviceGetAttribute(self, attribute, device):
        return _ATTRIBUTES[attribute]

    def getDeviceProperties(self, device):
        return {"name": b"the host", "uuid": b"the host", "totalGlobalMem": memory.SIZE}

    def memGetInfo(self):
        return memory.SIZE, memory.SIZE

    def deviceSynchronize(self, *_):
        self.log.append("wait")

    streamSynchronize = eventSynchronize = deviceSynchronize

    def malloc(self, size):
        return self.memory.allocate(size)

    def free(self, address):
        self.memory.free(address)

    def hostAlloc(self, size, flags):
        self._pinned.append(ctypes.create_string_buffer(size))
        return ctypes.addressof(self._pinned[-1])

    def memcpy(self, to, source, size, *_):
        if not (memory.holds(to) and memory.holds(source)):
            self.log.append("upload" if memory.holds(to) else "download")
        self.memory.view(to, size)[...] = self.memory.view(source, size)

    memcpyAsync = memcpy

    def memset(self, to, value, size, *_):
        self.memory.view(to, size)[...] = value

    memsetAsync = memset

    def moduleLoadData(self, image):
        return self._module(ptx.load(image.decode()))

    def _module(self, kernels):
        for kernel in kernels.values():
            self.memory.show_to(kernel.library)
        return self._handle(kernels)

    def moduleLoad(self, path):
        """One of vmdg's cubins. The source beside it stands for its machine code."""
        kernels = ptx.compiled(Path(f"{path.rpartition('-')[0]}.cu").read_text())
        cubin = ELFFile(io.BytesIO(Path(path).read_bytes()))
        assert all(cubin.get_section_by_name(f".text.{name}") for name in kernels)
        return self._module(kernels)

    def moduleGetFunction(self, module, name):
        return self._handle(self._handles[module][name])

    def launchKernel(self, function, *rest):
        kernel, (shared, _, pointers, _) = self._handles[function], rest[6:]
        assert shared == 0
        addresses = (ctypes.c_void_p * len(kernel.parameters)).from_address(pointers)
        sizes = [size for _, size in kernel.parameters]
        self.log.append(kernel.name)
        kernel(rest[:3], rest[3:6], list(map(ctypes.string_at, addresses, sizes)))


def install():
    os.environ |= {"CUPY_COMPILE_WITH_PTX": "1", "CUPY_ACCELERATORS": ""}
    driver = Driver()
    for binding in ("runtime", "driver"):
        module = importlib.import_module(f"cupy_backends.cuda.api.{binding}")
        for name, capsule in module.__pyx_capi__.items():
            if hasattr(driver, name):
                setattr(module, name, getattr(driver, name))
                _redirect(capsule, getattr(driver, name))
    libraries = importlib.import_module("cupy_backends.cuda.libs")
    libraries.cublas = sys.modules[f"{libraries.__name__}.cublas"] = Cublas(driver.memory)
    # With no pool, each array has bounds of its own, and is gone once it is freed.
    importlib.import_module("cupy").cuda.set_allocator(None)
    return driver


def _redirect(capsule, function):
    """A capsule is named by its C signature, to which Cython adds a last argument."""
    result, given = repr(capsule).split('"')[1].rstrip(")").split("(")
    kinds = [_C_TYPES[kind] for kind in given.split(", ")[:-1]]

    def call(*arguments, is_finalizing=sys.is_finalizing):
        if is_finalizing():
            # CuPy frees its last arrays after this module's names are gone.
            return 0
        try:
            return function(*arguments)
        except BaseException:
            # No exception can pass through C.
            traceback.print_exc()
            os._exit(70)

    pointer = ctypes.PYFUNCTYPE(_C_TYPES[result.strip()], *kinds)(call)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(pointer))
    ctypes.pythonapi.PyCapsule_SetPointer(ctypes.py_object(capsule), pointer)
