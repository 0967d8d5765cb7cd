"""The rule for every file that busscope writes: it removes or replaces only what busscope wrote, never an input, and
only once the replacement is complete. `new_file` applies it to one file, and `staging.Staging` to a set of files.

Drafts are never made with `tempfile`: on Windows its folders get a private access list (CPython's `os.mkdir` with mode
0o700), which a file keeps when it is moved out, so that colleagues could not open the result.
"""

from __future__ import annotations

import errno
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path

from busscope.errors import OutputError

HIDDEN = ".busscope-"
"""How the names of locks and drafts begin."""
_DYING = 0.5
"""Seconds for which the children of a killed run may still hold its lock."""


class Inputs:
    """The files that a run reads, known by identity, so that a link or another spelling is the same file."""

    def __init__(self, names: Iterable[object] = ()) -> None:
        self._files = {_identity(name) for name in names if isinstance(name, str | PathLike)} - {None}

    def __contains__(self, path: Path) -> bool:
        return _identity(path) in self._files


NO_INPUTS = Inputs()


def _identity(name: str | PathLike[str]) -> object:
    try:
        status = os.fstat(0) if name == "-" else os.stat(name)
    except (OSError, ValueError):
        return None
    # Some network drives number no file.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(name))


def check_replaceable(path: Path, ours: Callable[[Path], bool], inputs: Inputs, *, overwrite: bool = True) -> None:
    """Raise unless `path` is free, an empty file, or (with `overwrite`) a file that `ours` knows as busscope's."""
    if not os.path.lexists(path):
        return
    if path in inputs:
        raise OutputError(f"{path}: is an input of this run, and busscope never replaces an input; write elsewhere")
    plain = path.is_file() and not path.is_symlink()
    if plain and not path.stat().st_size:
        return
    if not (plain and ours(path)):
        raise foreign(path)
    if not overwrite:
        raise OutputError(f"{path}: exists; pass --overwrite to replace it")


def foreign(path: Path | str) -> OutputError:
    return OutputError(
        f"{path}: exists and is not known as busscope's own, so it is never replaced, not even with --overwrite; "
        "move it or write elsewhere"
    )


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Turn the system's refusal into an `OutputError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path}: cannot write: {cause(error)}") from error


def cause(error: OSError) -> str:
    """Windows refuses to move a file that a program such as Excel holds open."""
    advice = "; if another program has it open, close it there" if isinstance(error, PermissionError) else ""
    return f"{error.strerror or error}{advice}"


@contextmanager
def locked(lock: Path, what: Path) -> Iterator[None]:
    """Keep other runs from writing `what`. The system ends the lock with the process, so a killed run blocks nothing.

    The folders above `lock` are made, and removed again if they stay empty.
    """
    made = [folder for folder in lock.parents if not os.path.lexists(folder)]
    try:
        with writing(what):
            lock.parent.mkdir(parents=True, exist_ok=True)
            handle = _acquire(lock, what)
        try:
            yield
        finally:
            _release(lock, handle)
    finally:
        with suppress(OSError):
            for folder in made:
                folder.rmdir()


def _acquire(lock: Path, what: Path) -> int:
    deadline = time.monotonic() + _DYING
    while True:
        with ExitStack() as stack:
            handle = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, handle)
            if not _try_lock(handle):
                if time.monotonic() < deadline:
                    time.sleep(_DYING / 20)
                    continue
                raise OutputError(f"{what}: another busscope run is writing there; wait for it, or write elsewhere")
            with suppress(FileNotFoundError):  # its last holder may have removed it since it was opened
                if os.path.samestat(os.fstat(handle), os.stat(lock)):
                    stack.pop_all()
                    return handle


def _try_lock(handle: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other error: this file system has no locks
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


def _release(lock: Path, handle: int) -> None:
    with ExitStack() as stack, suppress(OSError):
        if sys.platform == "win32":  # it removes no open file, so neither one that the next run has taken
            os.close(handle)
        else:
            stack.callback(os.close, handle)
        lock.unlink()


def followed(path: Path) -> Path:
    """The file that a name given by the user stands for."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def is_stream(path: Path) -> bool:
    """A device or a pipe, which is written to and never replaced."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def lock_of(file: Path) -> Path:
    return file.with_name(f"{HIDDEN}{file.name}.lock")


def settle(file: Path) -> None:
    """Have `file` reach the disk before its forerunner goes, so that a power cut cannot take both."""
    with file.open("r+b") as handle:
        os.fsync(handle.fileno())


@contextmanager
def new_file(
    path: Path, ours: Callable[[Path], bool], inputs: Inputs = NO_INPUTS, *, overwrite: bool = True
) -> Iterator[Path]:
    """Gives a draft to write, which takes the place of `path` when the block ends without an exception.

    `path` is checked on entry, so enter before any long work. `ours` is one of the tests in `output.ours`.
    """
    with writing(path):
        if is_stream(path):
            yield path
            return
        path = followed(path)
        check_replaceable(path, ours, inputs, overwrite=overwrite)
        with locked(lock_of(path), path):
            draft = path.with_name(f"{HIDDEN}{path.name}.partial")
            try:
                draft.unlink(missing_ok=True)
                yield draft
                check_replaceable(path, ours, inputs, overwrite=overwrite)
                if path.exists():
                    settle(draft)
                draft.replace(path)
            finally:
                with suppress(OSError):
                    draft.unlink(missing_ok=True)
