"""The kernel cache: compiled code and its source, filed by content."""

import atexit
import contextlib
import hashlib
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import platformdirs

from vmdg.errors import InputError, warn


class CacheError(InputError):
    """A kernel could not be stored, as on a full disk."""


def cache_folder() -> Path:
    """VMDG_CACHE if it is set, or else the user's cache folder."""
    return Path(os.environ.get("VMDG_CACHE") or platformdirs.user_cache_dir("vmdg")).absolute()


_waited = threading.local()


def seconds_building() -> float:
    """How long this thread has spent on kernels that were not in the cache."""
    return getattr(_waited, "seconds", 0.0)


@contextlib.contextmanager
def building() -> Iterator[None]:
    started, before = time.perf_counter(), seconds_building()
    try:
        yield
    finally:
        _waited.seconds = before + time.perf_counter() - started


def _place(source: str, toolchain: str) -> tuple[Path, str]:
    name = hashlib.sha256(f"{toolchain}\n{source}".encode()).hexdigest()[:24]
    # In many small folders, since listing a large one would take longer than all the rest.
    return cache_folder() / name[:2], name


def cached(source: str, toolchain: str) -> Path | None:
    """The binary for `source`, unless its checksum is wrong: loading that could crash."""
    folder, name = _place(source, toolchain)
    with contextlib.suppress(OSError):
        for binary in folder.iterdir():
            if binary.name.startswith(f"{name}-") and binary.stem == f"{name}-{_checksum(binary)}":
                return binary
    return None


def cached_build(
    source: str, toolchain: str, suffixes: tuple[str, str], build: Callable[[Path, Path], None]
) -> Path:
    """The binary for `source`, made by `build(source file, binary file)` if it is not cached.

    Builds happen in a private folder and are renamed into place, so that any number of processes
    may share the cache.
    """
    if binary := cached(source, toolchain):
        return binary
    folder, name = _place(source, toolchain)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        workshop = Path(tempfile.mkdtemp(dir=folder))
    except OSError as error:
        warn(f"cannot write the kernel cache {cache_folder()} ({error.strerror}). Set VMDG_CACHE.")
        folder = Path(tempfile.mkdtemp(prefix="vmdg-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        workshop = Path(tempfile.mkdtemp(dir=folder))
    try:
        text, binary = (workshop / f"{name}{suffix}" for suffix in suffixes)
        text.write_text(source)
        with building():
            build(text, binary)
        text.replace(folder / text.name)
        return binary.replace(folder / f"{name}-{_checksum(binary)}{suffixes[1]}")
    except OSError as error:
        raise CacheError(
            f"cannot write the kernel cache {cache_folder()} ({error.strerror}). Make room, or set "
            "VMDG_CACHE to another folder"
        ) from None
    finally:
        shutil.rmtree(workshop, ignore_errors=True)


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12]
