"""Backends that stand where a GPU would."""

import ctypes
from pathlib import Path

import array_api_compat.numpy
import array_api_strict
import pytest

import vmdg
from vmdg.backends.compiler import find_compiler
from vmdg.backends.cuda import by_value
from vmdg.backends.libraries import NumpyBackend, get_backend


class HostCuda:
    """Compiles the product's CUDA source for the host, and launches it as the product asks."""

    def __init__(self, edit=lambda source: source):
        self.edit = edit

    def load(self, source):
        shim = Path(__file__).with_name("cuda_shim.h").read_text()
        library = find_compiler().load(f"{shim}\n{self.edit(source)}\nSHIM_LAUNCHER\n")

        def launch(name, blocks, threads, arguments):
            packed = by_value(arguments).tobytes()
            kernel = ctypes.cast(getattr(library, name), ctypes.c_void_p)
            assert library.launch(kernel, blocks, threads, packed, len(packed)) == 0

        return launch


def cuda_on_host(gpu=None, precision="float64"):
    return NumpyBackend("numpy", array_api_compat.numpy, "cpu", precision, gpu=gpu or HostCuda())


def strict_backend(precision="float64"):
    """Follows the standard to the letter, on a device that NumPy cannot read."""
    return vmdg.Backend("strict", array_api_strict, array_api_strict.Device("device1"), precision)


def real_gpu(name):
    try:
        return get_backend(name, "cuda")
    except vmdg.InputError as error:
        pytest.skip(str(error))
