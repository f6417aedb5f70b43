"""Compiling CUDA with NVRTC and launching it through CuPy."""

import ctypes
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from vmdg.backends.cache import cached_build
from vmdg.backends.compiler import CompilerError


def compile_cuda(source: str, architecture: str) -> tuple[bytes, str]:
    """The cubin for an architecture such as "sm_80", and the assembler's log. Needs no GPU."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    try:
        options = [f"--gpu-architecture={architecture}", "--ptxas-options=-v"]
        nvrtc.compileProgram(program, options)
        return nvrtc.getCUBIN(program), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise CompilerError(f"NVRTC failed ({nvrtc.getProgramLog(program)})") from error
    finally:
        nvrtc.destroyProgram(program)


def by_value(arguments: ctypes.Structure) -> Any:
    """A structure as CuPy passes it by value: a NumPy array of one element."""
    return np.frombuffer(bytes(arguments), dtype=[("bytes", np.uint8, ctypes.sizeof(arguments))])


@attrs.frozen
class CudaDevice:
    """A GPU, with the stream on which its array library is working."""

    index: int
    stream: Callable[[], int]

    def load(self, source: str) -> Callable[[str, int, int, Any], None]:
        import cupy

        device = cupy.cuda.Device(self.index)
        architecture = f"sm_{device.compute_capability}"
        try:
            toolchain = f"{architecture} {cupy.cuda.nvrtc.getVersion()}"
        except (RuntimeError, OSError) as error:
            raise CompilerError("no NVRTC (run: pip install nvidia-cuda-nvrtc)") from error

        def build(_: Path, cubin: Path) -> None:
            cubin.write_bytes(compile_cuda(source, architecture)[0])

        module = cupy.RawModule(path=str(cached_build(source, toolchain, (".cu", ".cubin"), build)))
        kernel = functools.cache(module.get_function)

        def launch(name: str, blocks: int, threads: int, arguments: Any) -> None:
            with device, cupy.cuda.ExternalStream(self.stream()):
                kernel(name)((blocks,), (threads,), (by_value(arguments),))

        return launch
