"""From what the user named to logs that can be opened: files, pipes and the members of archives."""

from __future__ import annotations

import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, cast

from busscope.errors import InputError
from busscope.sources import recognition
from busscope.sources.io import compression, workbook
from busscope.sources.io.streams import PATIENCE, BrokenStream, Chunks, Stream, file_chunks, pipe_chunks
from busscope.sources.reader import HEAD_SIZE, Log, ReadOptions

STDIN = "standard input"
_USUAL_RATIO = 6
_HEAD_PAUSES = round(1 / PATIENCE)


@dataclass(eq=False)
class Input:
    """One log as it is stored, perhaps compressed."""

    name: str
    aliases: frozenset[str]
    """What the user may call it in an offset."""
    chunks: Callable[[], Chunks]
    size: int | None
    """None for a pipe, whose chunks can be had only once."""
    path: Path | None = None
    archive: str | None = None
    fault: str | None = None
    """Damage to the bytes themselves, as far as they have been read."""
    done: int = 0

    @contextmanager
    def open(self, options: ReadOptions) -> Iterator[Log]:
        with ExitStack() as stack:
            self.done = 0
            stream, compressed = compression.unwrapped(Stream(self._counted(_closing(self.chunks(), stack))))
            head = stream.peek(HEAD_SIZE, _Recognisable(options))
            self.fault = stream.fault or self.fault
            if not head:
                raise InputError(f"{self.name}: {stream.fault or 'it is empty'}")

            @cache
            def as_file() -> Path:
                if self.path and not compressed:
                    return self.path
                if not stream.tell():
                    return _spool(self.name, stream.rest(), stack)
                if self.size is None:
                    raise InputError(f"{self.name}: this format cannot be read from a pipe; save it to a file first")
                return _spool(self.name, compression.unwrapped(Stream(_closing(self.chunks(), stack)))[0].rest(), stack)

            size = self.size * _USUAL_RATIO if self.size and compressed else self.size
            if stream.ended:
                size = len(head)
            try:
                yield Log(self.name, head, cast(IO[bytes], stream), options, size, as_file)
            finally:
                self.fault = stream.fault or self.fault

    def _counted(self, chunks: Chunks) -> Chunks:
        for chunk in chunks:
            self.done += len(chunk)
            yield chunk


class _Recognisable:
    """Whether a slow pipe has given enough to start on: a second's worth, if that shows its format."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._pauses = 0
        self._tried = 0

    def __call__(self, head: bytes) -> bool:
        self._pauses += 1
        if self._pauses < _HEAD_PAUSES or len(head) == self._tried:
            return False
        self._tried = len(head)
        with suppress(InputError):
            log = Log("", head, cast(IO[bytes], None), self._options, None, Path)
            return recognition.choose(log)[1] >= 0.5 or bool(self._options.format and len(head) >= 1024)
        return False


def find(name: str, stack: ExitStack) -> list[Input]:
    """The logs under one name. What has to stay open for them goes on `stack`."""
    try:
        if name == "-":
            if sys.stdin is None:
                raise InputError(f"{STDIN}: it is closed")
            return _from_pipe(STDIN, frozenset((name, STDIN)), sys.stdin.buffer, stack)
        path = Path(name)
        aliases = frozenset((name, str(path), path.name, str(path.resolve())))
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{name}: it is a folder; name the logs in it, or convert each with busscope batch")
        if not stat.S_ISREG(status.st_mode):
            return _from_pipe(name, aliases, stack.enter_context(path.open("rb")), stack)
        with path.open("rb") as file:
            if file.read(4) in compression.ZIP:
                return _from_archive(name, aliases, path, stack)
        return [Input(name, aliases, partial(_read, path), status.st_size, path)]
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: {getattr(error, 'strerror', None) or error}") from error


def _read(path: Path) -> Chunks:
    try:
        file = path.open("rb")
    except OSError as error:
        raise BrokenStream(error.strerror) from error
    with file:
        yield from file_chunks(file)


def _closing(chunks: Chunks, stack: ExitStack) -> Chunks:
    if close := getattr(chunks, "close", None):
        stack.callback(close)
    return chunks


def _from_pipe(name: str, aliases: frozenset[str], file: IO[bytes], stack: ExitStack) -> list[Input]:
    stream = Stream(_closing(pipe_chunks(file), stack))
    if stream.peek(4) in compression.ZIP:
        return _from_archive(name, aliases, _spool(name, stream.rest(), stack), stack)
    return [Input(name, aliases, stream.rest, None)]


def _from_archive(name: str, aliases: frozenset[str], path: Path, stack: ExitStack) -> list[Input]:
    members, fault = compression.members(path, stack)
    if any(member.name == workbook.MARK for member in members):
        members, fault = workbook.sheets(path, stack), None
    elif any(member.name == "content.xml" for member in members):
        raise InputError(f"{name}: it is an OpenDocument file; save it as CSV or as .xlsx")
    if not members:
        raise InputError(f"{name}: {fault or 'the zip archive is empty'}")
    if len(members) > compression.MAX_MEMBERS:
        raise InputError(f"{name}: the zip archive has more than {compression.MAX_MEMBERS:,} members")
    inputs = []
    for inner, size, chunks in members:
        whole = f"{name}/{inner}"
        inputs.append(Input(whole, aliases | {whole, inner, inner.rpartition("/")[2]}, chunks, size, archive=name))
    inputs[-1].fault = fault
    return inputs


def _spool(name: str, chunks: Chunks, stack: ExitStack) -> Path:
    """A temporary file with as much as can be read."""
    try:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="busscope-", ignore_cleanup_errors=True))
        path = Path(folder, "log")
        with path.open("wb") as file, suppress(BrokenStream):
            file.writelines(chunks)
    except OSError as error:
        raise InputError(f"{name}: cannot unpack it into {tempfile.gettempdir()}: {error.strerror}") from error
    return path
