"""Finding a C compiler, and turning source into a loaded library."""

import contextlib
import ctypes
import functools
import os
import shlex
import subprocess
import threading
from collections.abc import Callable, Iterable
from pathlib import Path

import attrs

from vmdg.backends.cache import CacheError, building, cached, cached_build
from vmdg.errors import InputError

_FLAGS = ("-O2", "-ffp-contract=fast", "-fno-math-errno")
_STARTED: dict[str, threading.Thread] = {}
_COMPILERS = threading.Semaphore(8)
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

    def start(self, source: str) -> Callable[[], ctypes.CDLL]:
        """Compile it beside whatever comes next. Returns what waits for it, and loads it."""
        if source not in _STARTED and not cached(source, self._toolchain):
            _STARTED[source] = threading.Thread(target=self._try, args=[source])
            _STARTED[source].start()
        return functools.cache(lambda: self.load(source))

    def _try(self, source: str) -> None:
        # `load` meets any error again, in the thread that can report it.
        with contextlib.suppress(CompilerError), _COMPILERS:
            self._built(source)

    @property
    def _toolchain(self) -> str:
        return f"{self.command}{self.macros}"

    def _built(self, source: str) -> Path:
        def build(text: Path, library: Path) -> None:
            _call([*self.command, "-shared", "-fPIC", str(text), "-o", str(library)])

        try:
            return cached_build(source, self._toolchain, (".c", ".so"), build)
        except CacheError as error:
            raise CompilerError(str(error)) from None

    def load(self, source: str) -> ctypes.CDLL:
        _wait_for([source])
        try:
            return ctypes.CDLL(str(self._built(source)))
        except OSError as error:
            raise CompilerError(f"cannot load a compiled kernel ({error})") from error


def _wait_for(sources: Iterable[str]) -> None:
    for source in list(sources):
        if thread := _STARTED.pop(source, None):
            with building():
                thread.join()


# A child would wait for ever for a thread that it does not have.
os.register_at_fork(before=lambda: _wait_for(_STARTED))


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
