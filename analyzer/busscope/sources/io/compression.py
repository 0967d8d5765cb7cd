"""gzip, zstd and zip, unpacked as far as they can be read and a bounded piece at a time."""

from __future__ import annotations

import mmap
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from busscope.sources.io.streams import CHUNK_SIZE, BrokenStream, Chunks, Stream

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
MAX_MEMBERS = 100_000
_GZIP = b"\x1f\x8b\x08"
_ZSTD = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")  # the second is the skippable frame that pzstd starts with
_CUT = "the compressed data is cut short"
_CORRUPT = "the compressed data is corrupt, so the rest is lost and frames before this place may be wrong"
_STEP = 1 << 14
_ZSTD_STEP = 1 << 10  # zstandard cannot limit its output; this much input makes at most 32 MB
_LOCAL_HEADER = struct.Struct("<4s2xHH8xI4xHH")


def unpacker(head: bytes) -> Callable[[Chunks], Chunks] | None:
    """What unpacks a stream that starts with `head`, if it is compressed."""
    return _gunzip if head.startswith(_GZIP) else _unzstd if head.startswith(_ZSTD) else None


def _steps(chunks: Chunks, size: int) -> Chunks:
    for chunk in chunks:
        for start in range(0, len(chunk) or 1, size):
            yield chunk[start : start + size]


def _inflate(inflater: Any, data: bytes) -> Chunks:
    before = inflater.copy()
    try:
        plain = inflater.decompress(data)
    except zlib.error:
        # zlib withholds all of a step that fails, so take it again up to the byte at fault.
        try:
            for at in range(len(data)):
                if plain := before.decompress(data[at : at + 1]):
                    yield plain
        except zlib.error:
            pass
        raise BrokenStream(_CORRUPT) from None
    if plain:
        yield plain


def _joined(steps: Chunks, start: Callable[[], Any], unpack: Callable[[Any, bytes], Chunks]) -> Chunks:
    """Compressed streams one after another, as `cat a.gz b.gz` makes them, perhaps padded with zeros."""
    state = start()
    for data in steps:
        if not data:
            yield data
        while data := data.lstrip(b"\0") if state.eof else data:
            if state.eof:
                state = start()
            yield from unpack(state, data)
            data = state.unused_data if state.eof else b""
    if not state.eof:
        raise BrokenStream(_CUT)


def _gunzip(chunks: Chunks) -> Chunks:
    return _joined(_steps(chunks, _STEP), partial(zlib.decompressobj, 31), _inflate)


def _unzstd(chunks: Chunks) -> Chunks:
    import zstandard

    def unpack(state: Any, data: bytes) -> Chunks:
        try:
            if plain := state.decompress(data):
                yield plain
        except zstandard.ZstdError as error:
            large = "too much memory" in str(error)
            raise BrokenStream("its zstd window is over 128 MB; unpack it first" if large else _CORRUPT) from None

    return _joined(_steps(chunks, _ZSTD_STEP), zstandard.ZstdDecompressor().decompressobj, unpack)


class Member(NamedTuple):
    name: str
    size: int
    chunks: Callable[[], Chunks]


def members(path: Path, stack: ExitStack) -> tuple[list[Member], str | None]:
    """The files in a zip archive, and what is wrong with the archive as a whole."""
    try:
        archive = stack.enter_context(zipfile.ZipFile(path))
        found = [Member(info.filename, info.file_size, partial(_unzip, archive, info)) for info in archive.infolist()]
        fault = None
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError, OverflowError):
        file = stack.enter_context(path.open("rb"))
        found = list(_salvage(stack.enter_context(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))))
        fault = "the zip archive is cut short, or its directory is corrupt"
    return [member for member in found if not member.name.endswith("/") and not _is_clutter(member.name)], fault


def _is_clutter(name: str) -> bool:
    return name.startswith("__MACOSX/") or name.rpartition("/")[2] in (".DS_Store", "Thumbs.db", "desktop.ini")


def _unzip(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Chunks:
    if info.flag_bits & 1:
        raise BrokenStream("it is encrypted; unpack it first")
    try:
        with archive.open(info) as member:
            # A wrong checksum costs the last piece, so it is checked here instead.
            member._expected_crc, checksum = None, 0  # type: ignore[attr-defined]
            while chunk := member.read1(_STEP):  # type: ignore[attr-defined]
                checksum = zlib.crc32(chunk, checksum)
                yield chunk
    except NotImplementedError as error:
        raise BrokenStream("its compression method is not supported; unpack it first") from error
    except Exception as error:  # each of zipfile's decompressors has errors of its own
        raise BrokenStream(_CORRUPT) from error
    if checksum != info.CRC:
        raise BrokenStream("its checksum is wrong, so some frames may be wrong too")


def _salvage(data: mmap.mmap) -> Iterator[Member]:
    """The members of an archive that has lost its directory, from the header before each."""
    at = 0
    for _ in range(MAX_MEMBERS):
        at = data.find(ZIP[0], at)
        if at < 0 or at + _LOCAL_HEADER.size > len(data):
            return
        _, flags, method, size, name_size, extra_size = _LOCAL_HEADER.unpack_from(data, at)
        at += _LOCAL_HEADER.size
        name = data[at : at + name_size].decode("utf-8" if flags & 0x800 else "cp437", "replace")
        at += name_size + extra_size
        if flags & 8 or size == 0xFFFFFFFF:  # the size comes after the data
            after = data.find(b"PK\x07\x08", at) if method == zipfile.ZIP_STORED else -1
            end = after if after >= 0 else len(data)
            size = 0
        else:
            end = at + size
        if not flags & 1 and method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            estimate = (min(end, len(data)) - at) * (6 if method else 1)
            yield Member(name, max(estimate, 0), partial(_local, data, at, end, bool(method)))
        at += size


def _local(data: mmap.mmap, start: int, end: int, deflated: bool) -> Chunks:
    inflater, step = zlib.decompressobj(-15), _STEP if deflated else CHUNK_SIZE
    for at in range(start, min(end, len(data)), step):
        piece = data[at : min(at + step, end)]
        yield from _inflate(inflater, piece) if deflated else (piece,)
        if inflater.eof:
            return
    if deflated or end > len(data):
        raise BrokenStream(_CUT)


def unwrapped(stream: Stream) -> tuple[Stream, bool]:
    """`stream` without its layers of compression, and whether it had any."""
    plain = stream
    for _ in range(3):
        if not (unpack := unpacker(plain.peek(4))):
            break
        plain = Stream(unpack(plain.rest()))
    return plain, plain is not stream
