"""The outer layer of a BLF file: its header, and containers whose contents join into one stream of objects."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from datetime import datetime

from busscope.batch import Batch
from busscope.sources.binary import MAX_INFLATED, Assembler, StreamBuffer, inflate
from busscope.sources.formats.blf.objects import CONTAINER, MAX_OBJECT, Objects
from busscope.sources.reader import Log

_FILE = struct.Struct("<4sI8xQ16x8H16x")
_USUAL_HEADER = 144
_OBJECT = struct.Struct("<8xII")
_PACKING = struct.Struct("<16xH6xI4x")
_STORED, _ZLIB = 0, 2
_SIGNATURE = re.compile(rb"LOBJ.\0[\0-\3]\0", re.DOTALL)
_NEXT_CONTAINER = re.compile(rb"LOBJ.\0\x01\0....\n\0\0\0", re.DOTALL)


def read(log: Log) -> Iterator[Batch]:
    out = Assembler(log)
    return out.deliver(_batches(log, out))


def _batches(log: Log, out: Assembler) -> Iterator[Batch]:
    buffer = StreamBuffer(log.stream)
    if not b"LOGG".startswith(buffer.peek(4)):
        log.refuse("not a BLF file")
    if not buffer.has(_FILE.size):
        out.cut(f"byte {buffer.left}")
        return
    _, header_size, stated_size, *date = _FILE.unpack_from(buffer.data)
    objects = Objects(out, _origin(log, date), 48 * log.options.batch_frames)
    buffer.at = _FILE.size
    # Whatever size the header states, it ends where the first object begins.
    expected = header_size if _USUAL_HEADER <= header_size <= 4096 else _USUAL_HEADER
    previous = 0
    while buffer.find(_SIGNATURE, 8):
        start = buffer.position
        if start > expected + 3:
            # Too little garbage to have been a container leaves the object that spans it whole.
            yield from objects.flush(broken=start - expected > previous // 2)
            out.damage(f"byte {expected:,}", f"{start - expected:,} bytes belong to no object")
        if not buffer.has(_OBJECT.size):
            break
        size, kind = _OBJECT.unpack_from(buffer.data, buffer.at)
        try:
            contents = _contents(buffer, size, kind)
        except ValueError as error:
            yield from objects.flush(broken=True)
            out.damage(f"byte {start:,}", str(error))
            buffer.at += 4
            buffer.find(_SIGNATURE, 8)
            expected = buffer.position
            continue
        yield from objects.add(contents, start, packed=kind == CONTAINER)
        expected, previous = start + size, size
        buffer.at += min(size, buffer.left)

    end = buffer.position + buffer.left
    cut = max(expected, stated_size) > end or end - expected > 3
    yield from objects.flush(broken=cut, last=True)
    if end - expected >= _OBJECT.size:
        out.damage(f"byte {expected:,}", f"{end - expected:,} bytes belong to no object")
    elif cut:
        out.cut(f"byte {end:,}")


def _origin(log: Log, date: list[int]) -> int:
    """The start of the measurement, from a Windows SYSTEMTIME."""
    year, month, _, day, hour, minute, second, milliseconds = date
    try:
        if 1970 <= year <= 2100:
            return log.local_time(datetime(year, month, day, hour, minute, second, milliseconds * 1000))
    except ValueError:
        pass
    if any(date):
        log.note("its start date is not valid, so times count from 1970")
    return 0


def _contents(buffer: StreamBuffer, size: int, kind: int) -> bytes:
    """What the object at the buffer's position adds to the stream of objects; less if the file ends inside it."""
    container = kind == CONTAINER
    limit = MAX_INFLATED if container else MAX_OBJECT
    if size > limit:
        raise ValueError(f"an object of {size:,} bytes is over the limit of {limit:,}")
    if size < (_PACKING if container else _OBJECT).size:
        raise ValueError(f"an object cannot have {size} bytes")
    whole = buffer.has(size)
    if not container and whole:
        buffer.has(size + _OBJECT.size)
    following = _NEXT_CONTAINER if container or whole else _SIGNATURE
    if following.search(buffer.data, buffer.at + 4, buffer.at + size + _OBJECT.size - 1):
        raise ValueError(f"an object does not have the {size:,} bytes that it states")
    if not container:  # the oldest files have no containers
        return buffer.peek(size)
    if not buffer.has(_PACKING.size):
        return b""
    method, stated = _PACKING.unpack_from(buffer.data, buffer.at)
    if method not in (_STORED, _ZLIB):
        raise ValueError(f"a container is compressed in an unknown way ({method})")
    if stated > MAX_INFLATED:
        raise ValueError(f"a container that inflates to {stated:,} bytes is over the limit of {MAX_INFLATED:,}")
    body = buffer.peek(size)[_PACKING.size :]
    if method == _STORED:
        return body
    contents, ended = inflate(body, stated or MAX_OBJECT)
    if whole and not ended:
        raise ValueError("a container does not inflate to the size that it states")
    return contents
