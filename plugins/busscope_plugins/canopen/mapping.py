"""What a node's communication objects say about each of its PDOs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from busscope.dissect import Frame, Layout, hex_id
from busscope_plugins.canopen.messages import default_id, pdo_role
from busscope_plugins.canopen.nodes import Node
from busscope_plugins.canopen.objects import Entry, address

EXTENDED, INVALID = 1 << 29, 1 << 31
DUMMIES = 0x2000
"""Keys below this name a data type, and only fill a gap in a mapping."""


def cob_id(value: int) -> int:
    """The CAN id in a COB-ID entry, with `EXTENDED` if it has 29 bits."""
    return value & 0x3FFFFFFF if value & EXTENDED else value & 0x7FF


def id_words(can_id: int) -> str:
    return hex_id(can_id & ~EXTENDED, bool(can_id & EXTENDED))


def id_of(frame: Frame) -> int:
    return frame.id | EXTENDED * frame.extended


@dataclass(frozen=True, slots=True)
class Pdo:
    node: int
    number: int
    transmit: bool
    id: int
    objects: tuple[tuple[int, int], ...]
    """The key and bit count of each mapped object; empty if the mapping is unknown."""
    layout: Layout
    transmission: int | None
    event_timer: int | None
    """In ms, where the log or a DCF has shown it."""
    usual_timer: int | None
    """In ms, even if only a factory default."""
    bad_entry: int | None
    """An entry of its mapping that no PDO can have."""

    @property
    def name(self) -> str:
        return self.layout.name.upper()

    @property
    def length(self) -> int:
        """The bytes that its mapping fills."""
        return (sum(bits for _, bits in self.objects) + 7) // 8


def read_pdo(node: Node, number: int, transmit: bool) -> Pdo | None:
    """The PDO as the node's values describe it; None if it is disabled or its id is unknown."""
    values = node.values
    communication = (0x1800 if transmit else 0x1400) + number - 1 << 8
    mapping = communication + 0x20000
    value = values.get(communication | 1, default_id(node.id, number, transmit) if number <= 4 else INVALID)
    if value & INVALID or not cob_id(value):
        return None
    count = values.get(mapping, 0)
    entries = [values.get(mapping | sub, 0) for sub in range(1, count + 1)] if count <= 64 else []
    while entries and values.get(mapping | len(entries)) == 0:  # some devices count their unused entries
        entries.pop()
    objects = tuple((entry >> 8 & 0xFFFFFF, _bits(entry)) for entry in entries)
    bad_entry = next((entry for entry in entries if not _is_mappable(entry >> 8)), None)
    if bad_entry or not all(bits for _, bits in objects):
        objects = ()
    described = tuple((key, bits, node.entry(key)) for key, bits in objects)
    layout = _layout(pdo_role(node.id, number, transmit).message, described)
    timing = values.get(communication | 2), node.known(communication | 5), values.get(communication | 5)
    return Pdo(node.id, number, transmit, cob_id(value), objects, layout, *timing, bad_entry)


def _bits(entry: int) -> int:
    """Some devices use the top bit of the length as a flag; no object in a classic frame is that long."""
    return entry & 0x7F if 0x80 < entry & 0xFF <= 0xC0 else entry & 0xFF


def _is_mappable(key: int) -> bool:
    """False for what an entry seems to name if its length, 8 or 16, has been put where the index belongs."""
    return not (DUMMIES <= key < 0x100100 or (key >> 16 == 0x10 and key & 0xFF >= 0x20 and key >> 8 != 0x1003))


@lru_cache(maxsize=4096)
def _layout(message: str, objects: tuple[tuple[int, int, Entry], ...]) -> Layout:
    fields, start = [], 0
    names = [entry.signal_name(key) for key, _, entry in objects]
    for position, (key, bits, entry) in enumerate(objects):
        name = names[position]
        if name in names[:position]:
            name = f"{name} ({address(key)}, entry {position + 1})"
        if key >= DUMMIES and bits <= 64 and start + bits <= 512:
            fields.append(entry.field(name, start, bits))
        start += bits
    return Layout(message, fields)
