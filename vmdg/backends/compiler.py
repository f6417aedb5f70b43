"""Finding a C compiler, and turning source into a loaded library."""

import ctypes
import functools
import os
import shlex
import subprocess
from pathlib import Path

import attrs

from vmdg.backends.cache import CacheError, cached_build
from vmdg.errors import InputError

_FLAGS = ("-O2", "-ffp-contract=fast", "-fno-math-errno")
_PAUSE_HARD = 2
_OPENMP_PROBE = """#ifdef _OPENMP
#include <omp.h>
int threads(void) { return omp_get_max_threads(); }
void go_on_alone(void) { omp_set_max_active_levels(0); }
#endif
int one(void) { return 1; }
"""


class CompilerError(InputError):
    """There is no compiler, or it does not work."""


@attrs.frozen(slots=False)
class Compiler:
    """A C compiler with its flags. `macros` are its predefined ones: version and CPU features."""

    command: tuple[str, ...]
    macros: str = attrs.field(repr=False)

    @functools.cached_property
    def vector_bytes(self) -> int:
        return 64 if "__AVX512F__" in self.macros else 32 if "__AVX__" in self.macros else 16

    @functools.cached_property
    def vector_registers(self) -> int:
        return 32 if "__AVX512F__" in self.macros or "__aarch64__" in self.macros else 16

    @property
    def has_openmp(self) -> bool:
        return "-fopenmp" in self.command

    def load(self, source: str) -> ctypes.CDLL:
        def build(text: Path, library: Path) -> None:
            _call([*self.command, "-shared", "-fPIC", str(text), "-o", str(library)])

        try:
            toolchain = f"{self.command}{self.macros}"
            return ctypes.CDLL(str(cached_build(source, toolchain, (".c", ".so"), build)))
        except CacheError as error:
            raise CompilerError(str(error)) from None
        except OSError as error:
            raise CompilerError(f"cannot load a compiled kernel ({error})") from error


def find_compiler() -> Compiler:
    """The compiler CC (default cc), tuned for this CPU, with VMDG_CFLAGS added."""
    return _probe(os.environ.get("CC") or "cc", os.environ.get("VMDG_CFLAGS", ""))


@functools.cache
def _probe(name: str, extra: str) -> Compiler:
    tunings = (("-march=native", "-mprefer-vector-width=512"), ("-mcpu=native",), ())
    for tuning in tunings:
        command = (*shlex.split(name), *_FLAGS, *tuning, *shlex.split(extra))
        try:
            macros = _call([*command, "-dM", "-E", "-x", "c", os.devnull])
            break
        except CompilerError:
            if not tuning:
                raise
    macros = "\n".join(sorted(macros.splitlines()))
    compiler = Compiler((*command, "-fopenmp"), macros)
    try:
        _guard_forks(compiler.load(_OPENMP_PROBE))
    except CompilerError:
        compiler = Compiler(command, macros)
        compiler.load(_OPENMP_PROBE)
    return compiler


def _guard_forks(probe: ctypes.CDLL) -> None:
    """A forked child has none of its parent's threads, and would wait for them for ever. OpenMP 5
    can dismiss them first. With an older runtime, as in some Torches, the child works alone."""
    # The process's own symbols come first, as they do for the kernels.
    runtime = next(
        (own for own in (ctypes.CDLL(None), probe) if hasattr(own, "GOMP_parallel")), probe
    )
    if hasattr(runtime, "omp_pause_resource_all"):
        os.register_at_fork(before=functools.partial(runtime.omp_pause_resource_all, _PAUSE_HARD))
    else:
        os.register_at_fork(after_in_child=probe.go_on_alone)


def _call(command: list[str]) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    except OSError as error:
        raise CompilerError(f"no C compiler ('{command[0]}': {error.strerror})") from error
    if done.returncode:
        lines = done.stderr.splitlines()
        reason = next((line for line in lines if "error" in line), f"status {done.returncode}")
        raise CompilerError(f"the C compiler '{command[0]}' failed ({reason})")
    return done.stdout
