"""Choosing an engine."""

from collections.abc import Callable

from vmdg.backends.backend import Backend
from vmdg.backends.compiler import CompilerError, find_compiler
from vmdg.backends.cuda import INSTALL_CUPY
from vmdg.errors import choice, warn
from vmdg.framework.discretisation.space import Block, PhaseSpace
from vmdg.framework.engines.array import ArrayEngine
from vmdg.framework.engines.engine import Engine
from vmdg.framework.engines.fused.cpu import CpuEngine
from vmdg.framework.engines.fused.gpu import GpuEngine

KERNELS = ("auto", "fused", "array")
INSTALL_COMPILER = "Install a C compiler (apt install gcc), or name one in CC."


def choose_engine(
    backend: Backend, kernels: str
) -> tuple[str, Callable[[PhaseSpace, Block], Engine]]:
    """The name of the engine that will really run, and its class."""
    kernels = choice("kernels", kernels, KERNELS)
    if kernels == "array":
        return "array", ArrayEngine
    try:
        if backend.gpu is not None:
            return "fused", GpuEngine
        if not backend.on_host:
            fix = f"On CUDA, run: {INSTALL_CUPY}"
            raise CompilerError(f"no fused kernel for {backend.name} on {backend.device}. {fix}")
        try:
            if backend.threads > 1 and not find_compiler().has_openmp:
                warn("the C compiler has no OpenMP, so the kernels use one thread. Name gcc in CC.")
            find_compiler()
        except CompilerError as error:
            raise CompilerError(f"{error}. {INSTALL_COMPILER}") from error
        return "fused", CpuEngine
    except CompilerError as error:
        if kernels == "fused":
            raise CompilerError(f"kernels fused: {error}") from error
        warn(f"taking the slower array engine: {error}")
        return "array", ArrayEngine
