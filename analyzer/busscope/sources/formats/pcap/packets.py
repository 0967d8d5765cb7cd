"""The two file formats, read into runs of packets (IETF drafts "PCAP Capture File Format" and "PCAP Now Generic")."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from busscope import compiled
from busscope.batch import Array
from busscope.sources.binary import Assembler, StreamBuffer, column, gather
from busscope.sources.formats.pcap import MAGICS, SECTION, SECTION_ORDERS
from busscope.sources.reader import Log

MAX_PACKET = 1 << 18
"""libpcap's own limit on what is captured of a packet."""
MAX_BLOCK = 16 << 20
MAX_INTERFACES = 4096
COMPILE_FROM = 4 << 20

_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_NAME, _RESOLUTION, _OFFSET = 2, 9, 14  # options of an interface
_FLAGS = 2  # option of a packet
_RUN = 1 << 15
_YEAR = 366 * 86_400


@dataclass(frozen=True, slots=True)
class Interface:
    link: int
    name: str
    per_second: int = 10**6
    offset: int = 0
    named: bool = False


@dataclass(slots=True)
class Packets:
    """Packets that follow one another in a file."""

    data: bytes
    position: int
    """Where `data` begins in the file."""
    order: str
    """The byte order of the machine that captured them."""
    interfaces: list[Interface]
    interface: Array
    time: Array
    starts: Array
    sizes: Array
    direction: Array
    """1 for inbound, 2 for outbound, 0 if not stated."""
    timed: bool = True


def walk(data: bytes, at: int, big: bool, per_second: int, starts: Array) -> tuple[int, int]:
    """Note the whole, sound records from `at` on: of pcap, or of pcapng's packets if `per_second` is 0."""
    a, b, c, d = (3, 2, 1, 0) if big else (0, 1, 2, 3)

    def word(at: int) -> int:
        return data[at + a] + 256 * (data[at + b] + 256 * (data[at + c] + 256 * data[at + d]))

    count = 0
    while count < len(starts) and at + 16 <= len(data):
        if per_second:
            size = word(at + 8)
            if not 0 < size <= min(word(at + 12), MAX_PACKET) or word(at + 12) > MAX_BLOCK or word(at + 4) > per_second:
                break
            size += 16
        else:
            size = word(at + 4)
            if word(at) != _PACKET or size < 32 or at + size > len(data):
                break
            if word(at + size - 4) != size or word(at + 20) > size - 32:
                break
        if at + size > len(data):
            break
        starts[count] = at
        count += 1
        at += size
    return count, at


_WALK = compiled.Loop(walk)


class Capture:
    def __init__(self, log: Log, out: Assembler) -> None:
        self._log = log
        self._out = out
        self._buffer = StreamBuffer(log.stream)
        self._order = "<"
        self._interfaces: list[Interface] = []

    def __iter__(self) -> Iterator[Packets]:
        magic = self._buffer.peek(4)
        if magic not in MAGICS and magic != SECTION:
            self._log.refuse("not a pcap or pcapng file")
        return self._pcapng() if magic == SECTION else self._pcap(*MAGICS[magic])

    def _walk(self, per_second: int) -> Array:
        """The starts of the next records, which are then passed."""
        buffer, starts = self._buffer, np.empty(_RUN, np.int64)
        arguments = buffer.data, buffer.at, self._order == ">", per_second, starts
        fast = compiled.repays(self._log.size, buffer.position, COMPILE_FROM) and _WALK(*arguments)
        count, buffer.at = fast or walk(*arguments)
        return starts[:count]

    def _packets(self, interface: Array, time: Array, starts: Array, sizes: Array, direction: Array) -> Packets:
        buffer = self._buffer
        columns = (interface, time, starts, sizes.astype(np.int64), direction)
        return Packets(buffer.data, buffer.position - buffer.at, self._order, self._interfaces, *columns)

    def _skip(self, cause: str, pattern: re.Pattern[bytes], size: int, sound: Callable[[], bool]) -> None:
        """Report what is at the buffer's position, and move on to where `pattern` matches and `sound` agrees."""
        buffer = self._buffer
        start = buffer.position
        buffer.at += 1
        while buffer.find(pattern, size):
            if sound():
                self._out.damage(
                    f"byte {start:,}", f"{cause or 'not a packet'}; {buffer.position - start:,} bytes skipped"
                )
                return
            buffer.at += 1
        self._out.cut(f"byte {start:,}", cause or "the last packet is cut short")

    def _pcap(self, order: str, per_second: int) -> Iterator[Packets]:
        buffer, self._order = self._buffer, order
        if not buffer.has(24):
            self._out.cut(f"byte {buffer.left}")
            return
        self._interfaces = [Interface(struct.unpack_from(f"{order}I", buffer.data, 20)[0] & 0xFFFF, "0")]
        buffer.at = 24
        lengths = rb"..[\0-\4]\0...\0" if order == "<" else rb"\0[\0-\4]..\0..."
        pattern = re.compile(rb".{8}(?!\0{4})" + lengths, re.DOTALL)
        latest = None

        def sound() -> bool:
            """Three records in a row, or all that are left, whose times are near those before."""
            buffer.has(3 * (MAX_PACKET + 16))
            starts = np.empty(3, np.int64)
            count, end = walk(buffer.data, buffer.at, order == ">", per_second, starts)
            seconds = [struct.unpack_from(f"{order}I", buffer.data, start)[0] for start in starts[:count]]
            if not count or (count < 3 and end < len(buffer.data) and latest is None):
                return False
            near = 86_400 if count == 3 or end == len(buffer.data) else 60
            return max(seconds) - min(seconds) <= near and (
                latest is None or abs(seconds[0] - latest) <= (_YEAR if count == 3 else near)
            )

        while buffer.has(16) or buffer.left:
            size = struct.unpack(f"{order}8xI", buffer.peek(12).ljust(12, b"\0"))[0]
            buffer.has(16 + min(size, MAX_PACKET))
            if len(starts := self._walk(per_second)):
                seconds, fraction, sizes = gather(buffer.data, starts, 12).view(f"{order}u4").astype(np.int64).T
                latest, none = int(seconds[-1]), np.zeros(len(starts), np.uint8)
                yield self._packets(none, seconds * 10**9 + fraction * (10**9 // per_second), starts + 16, sizes, none)
            else:
                cause = f"a packet of {size:,} bytes is over the limit of {MAX_PACKET:,}" if size > MAX_PACKET else ""
                self._skip(cause, pattern, 16, sound)

    def _pcapng(self) -> Iterator[Packets]:
        buffer = self._buffer
        pattern = re.compile(rb"[\1\3\6]\0\0\0...\0|\0\0\0[\1\3\6]\0...|\n\r\r\n....", re.DOTALL)
        while buffer.has(1):
            if len(starts := self._walk(0)):
                yield from self._enhanced(starts, "u4")
                continue
            kind, size = self._block()
            if not kind:
                cause = f"a block of {size:,} bytes is over the limit of {MAX_BLOCK:,}" if size > MAX_BLOCK else ""
                self._skip(cause, pattern, 8, lambda: bool(self._block()[0]))
                continue
            here = np.array([buffer.at])
            if buffer.peek(4) == SECTION:
                self._order, self._interfaces = SECTION_ORDERS[buffer.peek(12)[8:]], []
            elif kind == _INTERFACE:
                self._describe(buffer.peek(size - 4)[8:])
            elif kind in (_PACKET, _OLD_PACKET):
                yield from self._enhanced(here, "u4" if kind == _PACKET else "u2")
            elif kind == _SIMPLE_PACKET and self._interfaces:
                sizes = np.minimum(np.frombuffer(buffer.peek(12)[8:], f"{self._order}u4"), size - 16)
                yield replace(self._packets(here * 0, here * 0, here + 12, sizes, here * 0), timed=False)
            buffer.at += size

    def _block(self) -> tuple[int, int]:
        """The type and size of the block at the buffer's position. The type is 0 unless it is whole and sound."""
        buffer = self._buffer
        head = buffer.peek(24).ljust(24, b"\0")
        order = SECTION_ORDERS.get(head[8:12]) if head[:4] == SECTION else self._order
        kind, size, captured = struct.unpack(f"{order or '<'}II12xI", head)
        least = {_INTERFACE: 20, _SIMPLE_PACKET: 16, _PACKET: 32 + captured, _OLD_PACKET: 32 + captured}.get(kind, 12)
        whole = order and least <= size <= MAX_BLOCK and buffer.has(size)
        return kind if whole and buffer.data.startswith(head[4:8], buffer.at + size - 4) else 0, size

    def _describe(self, body: bytes) -> None:
        if len(self._interfaces) >= MAX_INTERFACES:
            self._log.refuse(f"has more than the limit of {MAX_INTERFACES:,} interfaces")
        options, at = {}, 8
        while at + 4 <= len(body):
            code, size = struct.unpack_from(f"{self._order}HH", body, at)
            options[code] = body[at + 4 : at + 4 + size]
            at += 4 + size + -size % 4
        name = options.get(_NAME, b"").partition(b"\0")[0].decode(errors="replace")[:80]
        resolution = (options.get(_RESOLUTION) or b"\6")[0]
        per_second = 2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution
        (offset,) = struct.unpack(f"{self._order}q", options.get(_OFFSET, b"")[:8].ljust(8, b"\0"))
        (link,) = struct.unpack_from(f"{self._order}H", body)
        self._interfaces.append(Interface(link, name or str(len(self._interfaces)), per_second, offset, bool(name)))

    def _enhanced(self, starts: Array, index_type: str) -> Iterator[Packets]:
        buffer, order = self._buffer, self._order
        heads = gather(buffer.data, starts, 24)
        interface, sizes = column(heads, 8, order + index_type), column(heads, 20, f"{order}u4").astype(np.int64)
        ticks = column(heads, 12, f"{order}u4").astype(np.uint64) << 32 | column(heads, 16, f"{order}u4")
        time, valid = np.zeros(len(starts), np.int64), np.zeros(len(starts), bool)
        for index in np.flatnonzero(np.bincount(interface[interface < len(self._interfaces)])).tolist():
            own = interface == index
            time[own], valid[own] = _nanoseconds(ticks[own], self._interfaces[index])
        if not valid.all():
            place = f"byte {buffer.position - buffer.at + starts[valid.argmin()]:,}"
            self._out.damage(place, "a packet has no known interface or no valid time", int((~valid).sum()))
        # Writers put the flags first among the options.
        options = 28 + (sizes + 3) // 4 * 4
        code, _, low, high = gather(buffer.data, starts + options, 8).view(f"{order}u2").T
        stated = (code == _FLAGS) & (options + 12 <= column(heads, 4, f"{order}u4"))
        direction = stated * ((low if order == "<" else high) & 3)
        yield self._packets(*(cells[valid] for cells in (interface, time, starts + 28, sizes, direction)))


def _nanoseconds(ticks: Array, interface: Interface) -> tuple[Array, Array]:
    if interface.per_second >= 1 << 64 or abs(interface.offset) >= 1 << 32:
        return np.zeros(len(ticks), np.int64), np.zeros(len(ticks), bool)
    seconds, rest = np.divmod(ticks, np.uint64(interface.per_second))
    fraction = np.rint(rest * (10**9 / interface.per_second)).astype(np.int64)
    return (seconds.astype(np.int64) + interface.offset) * 10**9 + fraction, seconds < 1 << 32
