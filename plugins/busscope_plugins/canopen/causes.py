"""Why a node refused an SDO write, where the log shows it."""

from __future__ import annotations

from busscope.dissect import counted
from busscope_plugins.canopen import messages
from busscope_plugins.canopen.mapping import INVALID, cob_id
from busscope_plugins.canopen.nodes import Node
from busscope_plugins.canopen.objects import PDO_PARAMETERS, address

_MAPPING = 0x20000
_COB_ID, _FIXED_WHILE_VALID = 1, (3, 6)  # the inhibit time and the SYNC start value


def why_refused(node: Node, key: int, data: bytes, code: int) -> str | None:
    """A sentence or two, to follow the abort's own reason. `data` is what was to be written."""
    kind, value = node.entry(key).type, int.from_bytes(data[:4], "little")
    if code in messages.WRONG_LENGTH and kind and kind.size and data and len(data) != kind.size:
        return f"It carried {counted(len(data), 'byte')} and the object has {kind.size}: correct the client's data type"
    if code in (messages.NO_OBJECT, messages.NO_SUB_INDEX, messages.NOT_MAPPABLE) and _is_entry(key) and value:
        if code == messages.NOT_MAPPABLE or node.known(key & ~0xFF) is not None:
            return f"The entry names {address(value >> 8)}: check in the EDS that it exists and can be mapped"
    elif key in PDO_PARAMETERS and (why := _pdo_in_use(node, key, value) or _pdo_too_long(node, key, value)):
        return why
    if code == messages.WRONG_STATE and node.state == messages.OPERATIONAL:
        return "The node was operational: try again in pre-operational"
    return None


def _is_entry(key: int) -> bool:
    return key in PDO_PARAMETERS and bool(key & _MAPPING and key & 0xFF)


def _pdo_in_use(node: Node, key: int, value: int) -> str | None:
    """CiA 301 lets a PDO be changed only while it is not valid, and its entries only while their count is 0."""
    index, sub = key & ~0xFF & ~_MAPPING, key & 0xFF
    present = node.known(index | _COB_ID)
    valid = present is not None and not present & INVALID
    count = node.known(index | _MAPPING) if _is_entry(key) else None
    moved = sub == _COB_ID and not value & INVALID and cob_id(value) != cob_id(present or 0)
    facts, steps = [], []
    if valid and (key & _MAPPING or sub in _FIXED_WHILE_VALID or moved):
        facts, steps = ["was valid"], [f"set bit 31 of {address(index | _COB_ID)}"]
    if count:
        facts.append(f"had a mapping count of {count}")
        steps.append(f"write 0 to {address(index | _MAPPING)}")
    return f"The PDO {' and '.join(facts)}: first {' and '.join(steps)}" if facts else None


def _pdo_too_long(node: Node, key: int, count: int) -> str | None:
    if not key & _MAPPING or key & 0xFF or count > 64:
        return None
    bits = sum(node.values.get(key | sub, 0) & 0xFF for sub in range(1, count + 1))
    return f"Its entries add up to {bits} bits and a frame holds 64: move some to another PDO" if bits > 64 else None
