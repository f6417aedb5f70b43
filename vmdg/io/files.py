"""Writing files so that they appear whole or not at all."""

import contextlib
import io
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from vmdg.errors import RunError

PARTIAL = ".partial"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the file system into a message."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. Earlier files are whole. Make room "
            "or mend the folder, then go on with --resume."
        ) from error


def flush_to_disk(path: Path) -> None:
    """A file's contents, or a folder's list of names."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError) if path.is_dir() else contextlib.nullcontext():
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def flush_together(paths: Iterable[Path]) -> None:
    """Quicker than one after another, since the disk is asked for all before any is waited for."""
    paths = list(paths)
    for path in paths if hasattr(os, "posix_fadvise") else ():
        with contextlib.suppress(OSError), path.open("rb", buffering=0) as file:
            # This advice makes Linux start to write.
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    for path in paths:
        with writing(path):
            flush_to_disk(path)


class Unflushed:
    """Files that need not reach the disk before the next checkpoint does. Iterating gives the
    `growing` one, once `complete` has brought it up to date, and those that were added since the
    last time."""

    def __init__(self, growing: Path, complete: Callable[[], None]) -> None:
        self._growing, self._complete, self._added = growing, complete, list[Path]()

    def add(self, path: Path) -> None:
        self._added.append(path)

    def __iter__(self) -> Iterator[Path]:
        self._complete()
        yield self._growing
        yield from filter(Path.exists, self._added)
        self._added.clear()


@contextlib.contextmanager
def whole_file(path: Path, unflushed: Unflushed | None = None) -> Iterator[BinaryIO]:
    """A new file that takes the name `path` only once it is complete, and on disk unless it may
    join the `unflushed`."""
    partial = path.with_name(f".{path.name}{PARTIAL}")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("w+b") as file:
                yield file
                file.flush()
                if unflushed is None:
                    os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            with contextlib.suppress(OSError):
                partial.unlink()
            raise
    if unflushed is not None:
        unflushed.add(path)


class _Forgiving(io.RawIOBase):
    """A file that keeps a failed write to itself, and drops the writes that follow."""

    def __init__(self, descriptor: int) -> None:
        self._file = io.FileIO(descriptor, "r+", closefd=False)
        self.error: OSError | None = None

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer) or 0

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        while rest and self.error is None:
            try:
                rest = rest[self._file.write(rest) :]
            except OSError as error:
                self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextlib.contextmanager
def whole_hdf5_file(path: Path, start: bytes | bytearray = b"") -> Iterator[Any]:
    """Like `whole_file`, for the HDF5 library to write to, beginning with the bytes `start`. That
    library cannot close a file after a failed write, so a full disk is reported once it has."""
    with whole_file(path) as file:
        file.write(start)
        file.flush()
        target = _Forgiving(file.fileno())
        try:
            yield target
        finally:
            if target.error:
                raise target.error
