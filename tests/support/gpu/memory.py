"""The device's memory. None is ever used twice, and it starts out as NaN."""

import ctypes
import mmap

import numpy as np

from support.gpu.ptx import DeviceError

SIZE = 2**30
_DEVICE = 1 << 55
_ALIGNMENT = 256


class Memory:
    def __init__(self):
        self._bytes = np.frombuffer(mmap.mmap(-1, SIZE), np.uint8)
        self._live, self._sizes, self._top = np.zeros(SIZE // 8, bool), {}, _ALIGNMENT

    def show_to(self, library):
        shown = {"memory": self._bytes.ctypes.data, "live": self._live.ctypes.data}
        for name, value in (shown | {"memory_size": SIZE}).items():
            ctypes.c_uint64.in_dll(library, name).value = value

    def allocate(self, size):
        start, self._sizes[self._top] = self._top, size
        self._top += size + -size % _ALIGNMENT + _ALIGNMENT
        if self._top > SIZE:
            raise MemoryError("this test has gone through all the memory that stands for a GPU's")
        self._bytes[start : start + size] = 0xFF
        self._live[_granules(start, size)] = True
        return _DEVICE + start

    def free(self, address):
        start = address - _DEVICE
        self._live[_granules(start, self._sizes.pop(start))] = False

    def view(self, address, size):
        """Bytes of the device, or of the host."""
        if not holds(address):
            return np.frombuffer((ctypes.c_char * size).from_address(address), np.uint8)
        start = address - _DEVICE
        if not self._live[_granules(start, size)].all():
            raise DeviceError(f"{size} bytes at {start} are not all allocated")
        return self._bytes[start : start + size]


def holds(address):
    return address >= _DEVICE


def _granules(start, size):
    return slice(start // 8, -(-(start + size) // 8))
