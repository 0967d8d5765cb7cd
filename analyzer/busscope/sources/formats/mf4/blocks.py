"""The blocks of an MDF 4 file, and the ones among them that describe its records (ASAM MDF 4.1, chapter 6)."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from busscope.batch import Array
from busscope.sources.binary import Assembler, column

HEADER = struct.Struct("<4s4xQQ")
MAX_BLOCK = 16 << 20
"""The most that is read at once of any block but a data block."""

_VARIABLE_LENGTH, _MASTER, _VIRTUAL_MASTER, _VIRTUAL = 1, 2, 3, 6
_IDENTITY, _LINEAR, _INTERPOLATED_TABLE, _TABLE, _FIRST_TO_TEXT = 0, 1, 4, 5, 7
_INVALIDATED, _REMOTE_MASTER = 0x03, 0x08
_FLOAT, _BYTES = 4, 10


class Unreadable(Exception):
    """A block is not what its link promised. It has been reported by the time this is raised."""


@dataclass(frozen=True, slots=True)
class Block:
    address: int
    kind: str
    links: tuple[int, ...]
    start: int
    """Where its data begins, after the links."""
    size: int
    """The stated size of its data."""


class File:
    """Reads by address. It maps nothing, since mapped pages would count as memory in use."""

    def __init__(self, stream: IO[bytes], out: Assembler) -> None:
        self._stream = stream
        self.out = out
        self.size = stream.seek(0, os.SEEK_END)
        self.addresses: set[int] = set()
        """Every block that the description links to, which bounds a data block whose length was never written."""
        self.unfinalised = False
        self.consumed = 0

    def read(self, address: int, size: int) -> bytes:
        """Up to `size` bytes."""
        self._stream.seek(min(address, self.size))
        data = self._stream.read(max(0, min(size, self.size - address)))
        self.consumed += len(data)
        return data

    def unreadable(self, address: int, cause: str) -> Unreadable:
        self.out.damage(f"byte {address:,}", cause)
        return Unreadable()

    def cut(self) -> Unreadable:
        self.out.cut(f"byte {self.size:,}")
        return Unreadable()

    def block(self, address: int, *kinds: str) -> Block:
        """The block at `address`, which must be of one of `kinds` if any are given."""
        head = self.read(address, HEADER.size)
        if len(head) < HEADER.size:
            raise self.cut()
        magic, length, count = HEADER.unpack(head)
        kind, size = magic[2:].decode("latin-1"), length - HEADER.size - 8 * count
        if magic[:2] != b"##" or (kinds and kind not in kinds) or size < 0 or 8 * count > MAX_BLOCK:
            raise self.unreadable(address, f"not the {kinds[0] + ' ' if kinds else ''}block that should be there")
        links = self.read(address + HEADER.size, 8 * count)
        if len(links) < 8 * count:
            raise self.cut()
        return Block(address, kind, struct.unpack(f"<{count}Q", links), address + HEADER.size + 8 * count, size)

    def fields(self, block: Block, layout: str, links: int = 0) -> tuple[Any, ...]:
        """The start of a block's data. The block must have at least `links` links."""
        size = struct.calcsize(layout)
        if size > min(block.size, MAX_BLOCK) or len(block.links) < links:
            raise self.unreadable(block.address, f"the {block.kind} block is too short")
        data = self.read(block.start, size)
        if len(data) < size:
            raise self.cut()
        return struct.unpack(layout, data)

    def chain(self, address: int, *kinds: str, seen: set[int]) -> Iterator[Block]:
        """A list of blocks, each naming the next in its first link. No block of `seen` may come again."""
        while address:
            if address in seen:
                raise self.unreadable(address, "the links between blocks run in a circle")
            seen.add(address)
            block = self.block(address, *kinds)
            yield block
            address = block.links[0] if block.links else 0

    def text(self, address: int) -> str:
        if not address:
            return ""
        block = self.block(address, "TX", "MD")
        (raw,) = self.fields(block, f"{min(block.size, 512)}s")
        return str(raw.partition(b"\0")[0].decode(errors="replace"))


@dataclass(slots=True)
class Field:
    """What MDF calls a channel: one field of a record."""

    name: str
    role: int
    encoding: int
    offset: int
    shift: int
    bits: int
    values: int
    """The link to where its values are, if they are of variable length."""
    scale: tuple[float, float] = (0.0, 1.0)
    table: Array | None = None
    unusual: bool = False
    """Its values may be marked invalid, or are converted in a way that is not followed here."""

    @classmethod
    def plain(cls, name: str, offset: int, payload: bool) -> Field:
        """A little-endian double, or the 64 bytes of a payload."""
        return cls(name, 0, _BYTES if payload else _FLOAT, offset, 0, 512 if payload else 64, 0)

    @property
    def variable(self) -> bool:
        return self.role == _VARIABLE_LENGTH

    @property
    def master(self) -> bool:
        return self.role in (_MASTER, _VIRTUAL_MASTER)

    @property
    def virtual(self) -> bool:
        return self.role in (_VIRTUAL_MASTER, _VIRTUAL)

    @property
    def end(self) -> int:
        return 0 if self.virtual else self.offset + (self.shift + self.bits + 7) // 8

    def raw(self, records: Array, first: int) -> Array:
        """The unconverted values in `records`, the first of which is number `first` of its group."""
        if self.virtual:
            return np.arange(first, first + len(records))
        order = ">" if self.encoding in (1, 3, 5) else "<"
        size = min(self.end - self.offset, 8)
        if self.encoding in (4, 5) and size in (2, 4, 8):
            return column(records, self.offset, f"{order}f{size}")
        if size in (1, 2, 4, 8):
            values = column(records, self.offset, f"{order}u{size}")
        else:
            cells = np.zeros((len(records), 8), np.uint8)
            cells[:, slice(size) if order == "<" else slice(8 - size, 8)] = records[:, self.offset : self.offset + size]
            values = column(cells, 0, f"{order}u8")
        if self.bits < 8 * size:
            values = values >> self.shift & (1 << self.bits) - 1
        if self.encoding in (2, 3) and 1 < self.bits <= 64:
            return values.astype(np.int64) << 64 - self.bits >> 64 - self.bits
        return values

    def integers(self, records: Array, first: int) -> Array:
        """The converted values, as unsigned integers."""
        values = self.raw(records, first)
        if self.table is not None:
            values = np.interp(values, self.table[0::2], self.table[1::2])
        elif self.scale != (0, 1):
            values = self.scale[0] + self.scale[1] * values
        if values.dtype.kind == "f":
            values = np.nan_to_num(values.astype(np.float64)).clip(0, 2**32 - 1)
        return values if values.dtype.kind == "u" and values.itemsize <= 4 else values.astype(np.uint32)


@dataclass(slots=True, eq=False)
class ChannelGroup:
    """One kind of record."""

    address: int
    name: str
    record_id: int
    size: int
    """Bytes in a record after its id."""
    variable: bool
    """Each record is a length and that many bytes: the values of a field in another group."""
    fields: list[Field] = field(default_factory=list)
    remote_master: bool = False
    """Its times are in another group: the column storage of version 4.2."""


@dataclass(slots=True)
class DataGroup:
    """One stream of records: sorted if they are all of one kind, otherwise told apart by an id of `id_size` bytes."""

    data: int
    id_size: int
    groups: list[ChannelGroup]


def data_groups(file: File, first: int) -> list[DataGroup]:
    """Every data group whose description is whole."""
    found = []
    seen: set[int] = set()
    try:
        for block in file.chain(first, "DG", seen=seen):
            (id_size,) = file.fields(block, "<B", links=3)
            file.addresses.update(block.links)
            if id_size not in (0, 1, 2, 4, 8):
                file.unreadable(block.address, f"a record id cannot have {id_size} bytes")
                continue
            try:
                groups = [_channel_group(file, group, seen) for group in file.chain(block.links[1], "CG", seen=seen)]
            except Unreadable:
                continue
            found.append(DataGroup(block.links[2], id_size, groups))
    except Unreadable:
        pass
    return found


def _channel_group(file: File, block: Block, seen: set[int]) -> ChannelGroup:
    record_id, flags, size, invalidation = file.fields(block, "<Q8xH6xII", links=3)
    file.addresses.update(block.links)
    group = ChannelGroup(block.address, file.text(block.links[2]), record_id, size + invalidation, bool(flags & 1))
    group.remote_master = bool(flags & _REMOTE_MASTER)
    lists = [] if group.variable else [block.links[1]]
    while lists:
        for channel in file.chain(lists.pop(), "CN", seen=seen):
            role, encoding, shift, offset, bits, marks = file.fields(channel, "<BxBBIII", links=6)
            file.addresses.update(channel.links)
            _, parts, name, _, conversion, values = channel.links[:6]
            entry = Field(file.text(name), role, encoding, offset, shift, bits, values)
            entry.unusual = bool(marks & _INVALIDATED and (invalidation or marks & 1))
            if conversion:
                _convert(file, entry, file.block(conversion, "CC"))
            if parts and (inner := file.block(parts)).kind == "CN":
                lists.append(parts)
            elif parts and inner.kind == "CA":
                entry.bits *= file.fields(inner, "<16xQ")[0]
            group.fields.append(entry)
    return group


def _convert(file: File, entry: Field, block: Block) -> None:
    """Take up a conversion to numbers. One to text only names the raw values, which are what is wanted."""
    kind, count = file.fields(block, "<B5xH")
    if kind == _LINEAR:
        entry.scale = file.fields(block, "<24x2d")
    elif kind in (_INTERPOLATED_TABLE, _TABLE) and count >= 2:
        entry.table = np.array(file.fields(block, f"<24x{count // 2 * 2}d"))
    if kind not in (_IDENTITY, _LINEAR) and (entry.master or (kind < _FIRST_TO_TEXT and entry.table is None)):
        entry.unusual = True
