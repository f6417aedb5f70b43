"""Backends that stand where a GPU would."""

import array_api_compat.numpy
import array_api_strict
import pytest

import vmdg
from support.gpu import ptx
from vmdg.backends.cuda import by_value
from vmdg.backends.libraries import NumpyBackend, get_backend


class HostCuda:
    """Runs the product's CUDA source, as NVRTC compiles it, on NumPy's memory."""

    def __init__(self, edit=lambda source: source):
        self.edit = edit

    def load(self, source):
        kernels = ptx.compiled(self.edit(source))

        def launch(name, blocks, threads, arguments):
            kernels[name]((blocks, 1, 1), (threads, 1, 1), [by_value(arguments).tobytes()])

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
