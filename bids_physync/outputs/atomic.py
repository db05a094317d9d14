"""Writing so that a kill or a full disk leaves either the old file or the whole new one."""

import errno
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bids_physync.errors import ExitCode, PhysyncError

_PARTIAL = ".partial-"
_CANNOT_CREATE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.ENOENT)


@contextmanager
def output_errors(path: Path) -> Iterator[None]:
    """Turn the system's errors into a message about `path`."""
    try:
        yield
    except OSError as error:
        code = ExitCode.CANNOT_CREATE if error.errno in _CANNOT_CREATE else ExitCode.CANNOT_WRITE
        remedy = "Check the free space and permissions, then run again: finished work is kept."
        raise PhysyncError(
            f"{path}: cannot be written ({error.strerror or error}). {remedy}", code
        ) from error


def write_atomically(path: Path, save: Callable[[Path], object], scratch: Path | None = None) -> None:
    """Have `save` write a hidden file in `scratch` (default: beside `path`), then move it into place."""
    partial = (scratch or path.parent) / f"{_PARTIAL}{secrets.token_hex(4)}-{path.name}"
    with output_errors(path):
        try:
            partial.parent.mkdir(parents=True, exist_ok=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            save(partial)
            with partial.open("rb+") as file:
                os.fsync(file.fileno())  # network file systems report a full disk only now
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()


def write_text(path: Path, text: str, scratch: Path | None = None) -> None:
    """Write UTF-8, unless the file already holds that text."""
    content = text.encode(errors="replace")
    with suppress(OSError):
        if path.read_bytes() == content:
            return
    write_atomically(path, lambda partial: partial.write_bytes(content), scratch)


def scratch_folder(folder: Path) -> Path:
    """A name in `folder` for temporary files, which `exclusive` clears after a kill."""
    return folder / f"{_PARTIAL}scratch"


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Be the only process at work in `folder`, and clear what a killed one left there.

    The lock dies with its process. Where the file system has no locks, work goes on without one.
    """
    with output_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("a")
    with lock:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
        clear_partial(folder)
        try:
            yield
        finally:
            clear_partial(folder)


def clear_partial(folder: Path) -> None:
    """Remove what killed writers left in `folder`."""
    for path in folder.glob(f"{_PARTIAL}*"):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            with suppress(OSError):
                path.unlink()
