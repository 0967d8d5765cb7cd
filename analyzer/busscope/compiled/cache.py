"""Keeps each loop's machine code in a file, and has a process in the background make the files that are missing."""

from __future__ import annotations

import atexit
import ctypes
import hashlib
import os
import pickle
import platform
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

ENTRY = "busscope_entry"
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_PATIENCE = 300
"""Seconds after which another run's compiler is taken for dead."""
_LINKING = threading.Lock()


class Code:
    """A function compiled for some kinds of argument."""

    def __init__(self, function: Callable[..., Any], kinds: tuple[Any, ...], results: int) -> None:
        self.failed = False
        """The code cannot be made or loaded in this way."""
        self._order = function.__module__, function.__name__, kinds, results
        made_of = [repr((self._order, sys.platform, platform.machine())).encode(), *_ingredients(function, set())]
        digest = hashlib.sha256(b"".join(made_of) + Path(__file__).with_name("compiler.py").read_bytes()).hexdigest()
        self._name = f"{function.__name__.strip('_')}-{digest[:24]}.code"
        self._entry: Callable[..., None] | None = None
        self._compiler: threading.Thread | None = None
        self._look_at = 0.0

    def entry(self, wait: bool) -> Callable[..., None] | None:
        """The code, if it is ready."""
        if self._entry or self.failed or (not wait and time.monotonic() < self._look_at):
            return self._entry
        self._look_at = time.monotonic() + 0.2
        if not self._load() and not self._compiler:
            self._start(wait)
        if self._compiler and not self._entry:
            self._compiler.join(None if wait else 0)
            self.failed = not self._compiler.is_alive() and not self._load()
        return self._entry

    def _load(self) -> bool:
        for folder in _folders():
            with suppress(OSError):
                content = (folder / self._name).read_bytes()
                if content[:4] == checksum(content[4:]):
                    self._link(content[4:])
                    return not self.failed
        return False

    def _link(self, code: bytes) -> None:
        import llvmlite.binding as llvm

        try:
            with _LINKING:
                llvm.initialize_native_target()
                llvm.initialize_native_asmprinter()
                linker = llvm.create_lljit_compiler()
                builder = llvm.JITLibraryBuilder().add_object_img(code).add_current_process().export_symbol(ENTRY)
                library = builder.link(linker, "loop")
        except RuntimeError:
            self.failed = True
        else:
            self._linked = linker, library  # they own the memory
            self._entry = _SIGNATURE(library[ENTRY])

    def _start(self, wait: bool) -> None:
        """The compiler may outlast this run by some seconds, so that short runs get their code too."""
        if self.failed or getattr(sys, "frozen", False):
            self.failed = True
            return
        try:
            path = _writable_folder() / self._name
            if not _lock(path.with_suffix(".lock")) and not wait:
                return
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "busscope.compiled.compiler"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=Path(sys.executable).anchor or None,  # so that it keeps no folder of the user's busy
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                process_group=0,  # out of the reach of Ctrl-C
                creationflags=sum(getattr(subprocess, name, 0) for name in ("IDLE_PRIORITY_CLASS", "CREATE_NO_WINDOW")),
            )
            if not wait and hasattr(os, "setpriority"):
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, process.pid, 10)
            assert process.stdin
            with process.stdin:
                process.stdin.write(pickle.dumps((path, *self._order)))
        except OSError:
            self.failed = True
        else:
            self._compiler = threading.Thread(target=process.wait, daemon=True)
            self._compiler.start()


def checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(4)


def _lock(path: Path) -> bool:
    """False if another run has this file compiled just now."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        with suppress(FileNotFoundError):
            if abs(time.time() - path.stat().st_mtime) > _PATIENCE:
                path.touch()
                return True
        return False
    return True


@cache
def _folders() -> list[Path]:
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(named).absolute()]
    own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or "~/.cache"
    folders = [Path(__file__).parent / "__pycache__", Path(os.path.expanduser(own), "busscope")]
    return [folder for folder in folders if folder.is_absolute()]


def _writable_folder() -> Path:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    _folders().append(folder := Path(tempfile.mkdtemp(prefix="busscope-")))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _ingredients(value: object, seen: set[FunctionType]) -> Iterator[bytes]:
    """The code and constants that compiling `value` freezes."""
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, int | float | bytes | tuple):
        yield repr(value).encode()
    elif isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        yield from _of_code(value.__code__, value, seen)


def _of_code(code: CodeType, function: FunctionType, seen: set[FunctionType]) -> Iterator[bytes]:
    yield code.co_code + repr(code.co_names).encode()
    for part in code.co_consts:
        yield from _of_code(part, function, seen) if isinstance(part, CodeType) else [repr(part).encode()]
    for name in code.co_names:
        yield from _ingredients(function.__globals__.get(name), seen)
