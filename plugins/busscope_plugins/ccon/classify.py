"""Tells CCON from J1939, to which its ids look like priority 0."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import combinations

from busscope.dissect import Claim, Evidence, IdField, Seen, Strength
from busscope_plugins.ccon import messages
from busscope_plugins.ccon.messages import ACK, HOST, PACKAGE, Io, address, fixed_layout, flaw

_J1939_REQUEST = 0xEA
_J1939_SOURCE = IdField(bit=0, bits=8)


def claims(evidence: Evidence, declared: Collection[int]) -> Iterator[Claim]:
    """`declared` are the nodes that the project file lists for this channel."""
    candidates = list(filter(_in_range, evidence.unclaimed))
    if not candidates:
        return
    signs = {seen: sign for seen in evidence.select(_has_function) if (sign := _sign(seen, evidence))}
    if not (signs or evidence.trusted):
        candidates = [seen for seen in candidates if address(seen.id).node in declared]
    if not candidates:
        return
    reason = "named by the user" if evidence.trusted or not signs else min(signs.values())[1]
    nodes = {address(seen.id).node for seen in signs}.union(declared)
    sources = set(evidence.select(_foreign_source).values())
    for seen in candidates:
        where = address(seen.id)
        if _belongs(seen, where.node in nodes, _J1939_SOURCE.of(seen.id) in sources, evidence.trusted):
            yield Claim(
                seen,
                Strength.CERTAIN,
                reason,
                node=where.node,
                message=where.message,
                layout=fixed_layout(where.code, where.message) if where.packages == 1 else None,
                from_node=where.ack or where.code in (messages.ID_CHECK, messages.HEARTBEAT),
            )


def _belongs(seen: Seen, known_node: bool, known_source: bool, trusted: bool) -> bool:
    """On a channel with CCON, whether this id is part of it. `known_source`: as J1939, its sender is on the bus."""
    where = address(seen.id)
    like_j1939 = seen.lengths == {8} or (where.code == _J1939_REQUEST and seen.lengths == {3})
    valid = where.place < where.packages and any(not flaw(where, frame.remote, frame.data) for frame in seen.samples)
    if like_j1939 and known_source:
        return known_node and valid
    return known_node or trusted or not like_j1939 or (valid and bool(where.function and where.function.models))


def _in_range(seen: Seen) -> bool:
    return seen.extended and seen.id < 2 * ACK


def _foreign_source(seen: Seen) -> int | None:
    return _J1939_SOURCE.of(seen.id) if seen.extended and not _in_range(seen) else None


def _has_function(seen: Seen) -> bool:
    if not _in_range(seen):
        return False
    where = address(seen.id)
    return bool(where.function and where.function.models) and where.node != 0 and where.place < where.packages


def _sign(seen: Seen, evidence: Evidence) -> tuple[int, str] | None:
    """What shows that this id is CCON's, after its rank among such signs."""
    where = address(seen.id)
    valid = [frame for frame in seen.samples if not flaw(where, frame.remote, frame.data)]
    if 2 * len(valid) < len(seen.samples) or not valid:
        return None
    if where.code == messages.HEARTBEAT:
        return 0, "the host heartbeat"
    if where.node >= HOST:
        return None
    if not where.ack and evidence.get(seen.id | ACK, True):
        return 1, "commands answered with the ack bit"
    if where.packages > 1:
        others = (evidence.get(PACKAGE.put(place, seen.id), True) for place in range(where.packages))
        return (2, "messages in numbered packages") if where.code == messages.IO and all(others) else None
    if where.code == messages.ID_CHECK:
        twice = any(0.8e9 < two.time - one.time < 1.2e9 for one, two in combinations(valid[:3], 2))
        return (3, "a booting module's two id checks") if twice and len(valid) <= 4 else None
    if where.code == messages.IO:
        digital = where.io <= Io.DI and all(len(frame.data) <= 2 for frame in valid)
        return (4, "digital I/O messages of function 10h") if digital else None
    if where.code in (messages.VERSION, messages.PROTOCOL_VERSION) and all(map(_dated_version, seen.payloads)):
        return 5, "version queries"
    if all(len(frame.data) < 8 for frame in valid):
        return 5, "function codes with the manual's lengths"
    return None


def _dated_version(data: bytes) -> bool:
    return len(data) == 8 and data[:4].isdigit() and data[4] == 20 and 1 <= data[6] <= 12
