"""Compiling CUDA with NVRTC and launching it through CuPy."""

import ctypes
import functools
import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from vmdg.backends.cache import cached_build
from vmdg.backends.compiler import CompilerError

INSTALL_CUPY = 'pip install "cupy-cuda13x[ctk]" (for CUDA 12, "cupy-cuda12x[ctk]")'
_OLDEST_FOR_CUDA_13 = 75
"""The compute capability of Turing."""


def cuda_obstacle(driver: int, runtime: int, capability: int | None = None) -> str | None:
    """Why CuPy cannot run, with the fix. A version is 1000 major + 10 minor, or 0 for none."""
    older = 'pip uninstall cupy-cuda13x, then pip install "cupy-cuda12x[ctk]"'
    if not driver:
        return "there is no NVIDIA driver. Run on a GPU node, or use --backend numpy."
    if driver // 1000 < runtime // 1000:
        fix = f"Run: {older}" if driver // 1000 == 12 else "Update the driver"
        return (
            f"the driver is for CUDA {driver // 1000}, and this CuPy for {runtime // 1000}. {fix}."
        )
    if capability and capability < _OLDEST_FOR_CUDA_13 and runtime >= 13000:
        return f"CUDA 13 has dropped GPUs of compute capability {capability / 10}. Run: {older}."
    return None


def architecture_for(capability: int, known: Sequence[int]) -> str:
    """That of the card, or for one that this NVRTC does not know, the PTX that its driver can
    compile."""
    if capability in known or capability < min(known):
        return f"sm_{capability}"
    return f"compute_{max(own for own in known if own < capability)}"


def compile_cuda(source: str, architecture: str) -> tuple[bytes, str]:
    """The cubin for an architecture such as "sm_80", or the PTX for "compute_80", and the
    assembler's log. Needs no GPU."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    try:
        options = [f"--gpu-architecture={architecture}", "--ptxas-options=-v"]
        nvrtc.compileProgram(program, options)
        is_ptx = architecture.startswith("compute")
        code = nvrtc.getPTX(program) if is_ptx else _whole(nvrtc.getCUBIN(program))
        return code, nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise CompilerError(f"NVRTC failed ({nvrtc.getProgramLog(program)})") from error
    finally:
        nvrtc.destroyProgram(program)


def _whole(cubin: bytes) -> bytes:
    """CuPy takes a cubin for text, and drops its last byte: the zero that ends its last header."""
    programs, sections = struct.unpack_from("<QQ", cubin, 32)
    program_size, program_count, section_size, section_count = struct.unpack_from("<4H", cubin, 54)
    end = max(programs + program_size * program_count, sections + section_size * section_count)
    return cubin.ljust(end, b"\0")


@attrs.frozen
class _Stream:
    """Another library's stream, as the CUDA stream protocol shows it."""

    pointer: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.pointer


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
        try:
            known = cupy.cuda.nvrtc.getSupportedArchs()
            architecture = architecture_for(int(device.compute_capability), known)
            toolchain = f"whole ELF {architecture} {cupy.cuda.nvrtc.getVersion()}"
        except (RuntimeError, OSError) as error:
            raise CompilerError(f"CuPy finds no NVRTC. Run: {INSTALL_CUPY}") from error

        def build(_: Path, cubin: Path) -> None:
            cubin.write_bytes(compile_cuda(source, architecture)[0])

        suffixes = ".cu", ".cubin" if architecture.startswith("sm") else ".ptx"
        module = cupy.RawModule(path=str(cached_build(source, toolchain, suffixes, build)))
        kernel = functools.cache(module.get_function)

        @functools.cache
        def stream(pointer: int) -> Any:
            return cupy.cuda.Stream.from_external(_Stream(pointer))

        def launch(name: str, blocks: int, threads: int, arguments: Any) -> None:
            with device, stream(self.stream()):
                kernel(name)((blocks,), (threads,), (by_value(arguments),))

        return launch
