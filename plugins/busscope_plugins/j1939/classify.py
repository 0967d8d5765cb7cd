"""Decides which 29-bit ids are J1939's. The id's form proves nothing, since any 29 bits have it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from busscope.dissect import Claim, Evidence, Frames, Seen, Strength
from busscope_plugins.j1939 import charging, messages
from busscope_plugins.j1939.config import Config
from busscope_plugins.j1939.messages import GLOBAL, ISO_TP, LAYOUTS, NETWORK, PAGE, SOURCE, SPORADIC, Id, split_id
from busscope_plugins.j1939.parameters import PARAMETERS

_MAX_REQUESTED = 4096
_BY_CHANCE = 10
"""Among this many ids that J1939 does not use, one that fits is no evidence."""
_CHARGING = "the messages of a GB/T 27930 charge"
_STANDARD = "standard parameter groups with the right lengths"
_COMPANY = "other parameter groups among them"


class Classifier:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._requested: defaultdict[str, Counter[int]] = defaultdict(Counter)

    def observe(self, channel: str, frames: Frames) -> None:
        requests = frames[messages.GROUP.of(frames.id) << 8 == messages.REQUEST]
        if len(requests):
            counts = self._requested[channel]
            pgns = messages.groups_of(requests[requests.length >= 3].raw(messages.REQUESTED))
            distinct, first, times = np.unique(pgns, return_index=True, return_counts=True)
            order = first.argsort()
            for pgn, count in zip(distinct[order].tolist(), times[order].tolist(), strict=True):
                if pgn in counts or len(counts) < _MAX_REQUESTED:
                    counts[pgn] += count

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        candidates = [seen for seen in evidence.unclaimed if seen.extended and SOURCE.of(seen.id) != GLOBAL]
        if not candidates:
            return
        guests = {address for guest in self._config.guests for address in guest.addresses(evidence)}
        bus = _Survey(evidence)
        for seen in candidates:
            parts = split_id(seen.id)
            if bid := self._weigh(seen, parts, bus, evidence.trusted):
                strength, reason = bid
                yield self._bid(
                    seen, parts, min(strength, Strength.POSSIBLE) if parts.source in guests else strength, reason
                )

    def _weigh(self, seen: Seen, parts: Id, bus: _Survey, trusted: bool) -> tuple[Strength, str] | None:
        if parts.pgn in ISO_TP:
            return (Strength.FALLBACK, _COMPANY) if trusted or bus.established else None
        if seen in bus.anchors:
            return Strength.CERTAIN if bus.established else Strength.LIKELY, _STANDARD
        if bus.charging and charging.message(parts):
            return Strength.CERTAIN, _CHARGING
        if bus.established and parts.source in bus.vehicle and _is_assigned(seen, parts):
            return Strength.CERTAIN, _COMPANY
        if (described := self._config.described(seen.channel, parts)) and described.j1939:
            return Strength.LIKELY, "parameter groups in the database"
        if trusted and parts.pgn < 2 * PAGE:
            return Strength.LIKELY, "29-bit ids"
        return (Strength.POSSIBLE, _COMPANY) if bus.includes(seen, parts) else None

    def _bid(self, seen: Seen, parts: Id, strength: Strength, reason: str) -> Claim:
        _, pgn, _, source = parts
        described = self._config.described(seen.channel, parts)
        layout = self._config.layout(seen.channel, parts)
        polled = len(seen.samples) <= 2 * self._requested[seen.channel][pgn]  # it stops when the asking does
        sporadic = pgn not in charging.CYCLIC if charging.message(parts) else pgn in SPORADIC
        return Claim(
            seen,
            strength,
            reason,
            node=messages.node_of(source),
            message=None if layout else messages.message_name(pgn),
            layout=layout,
            cyclic=bool(seen.payloads) and not (sporadic or polled or (described and described.period)),
            opaque=layout is None,
            process_data=bool(described and described.period),
            counter=getattr(described, "counter", None),
        )


class _Survey:
    """What the ids of one channel show."""

    def __init__(self, evidence: Evidence) -> None:
        self.anchors = evidence.select(_anchor)
        assigned = set(evidence.select(_assigned_group).values())
        strange = len(evidence.select(_is_strange))
        groups = {parts.pgn for parts in self.anchors.values()}
        if groups <= {messages.TP_DT, messages.ETP_DT} or strange >= _BY_CHANCE * len(groups):
            self.anchors, groups = {}, set()
        self.sources = {parts.source for parts in self.anchors.values()}
        self.vehicle = {parts.source for parts in self.anchors.values() if parts.pgn not in NETWORK}
        self.established = bool(groups) and len(groups | assigned) > 1
        lengths = evidence.select(_charging_length)
        self.charging = len(lengths) > 1 or any(length in seen.lengths for seen, length in lengths.items())

    def includes(self, seen: Seen, parts: Id) -> bool:
        """Whether an id that proves nothing by itself belongs with the standard groups."""
        priority, pgn, destination, source = parts
        if pgn >= 2 * PAGE or (priority == 0 and pgn >> 8 != 0xFF and pgn not in NETWORK) or charging.message(parts):
            return False
        if not seen.payloads:  # remote frames, sent as if to ask a J1939 device for a group
            return bool(self.sources) and (pgn in LAYOUTS or (source in self.sources and 0xF000 <= pgn < PAGE))
        if pgn >= PAGE:  # SAE assigns next to nothing there
            return source in self.vehicle
        if source in self.sources:
            return True
        if pgn in NETWORK or pgn in PARAMETERS:
            return self.established
        return self.established and (pgn >= 0xF000 or seen.lengths == {8} or destination in self.sources)


def _is_open(seen: Seen) -> bool:
    return seen.extended and seen.protocol in (None, "j1939")


def _anchor(seen: Seen) -> Id | None:
    return split_id(seen.id) if _is_open(seen) and _is_standard(seen) else None


def _assigned_group(seen: Seen) -> int | None:
    return parts.pgn if _is_open(seen) and _is_assigned(seen, parts := split_id(seen.id)) else None


def _is_strange(seen: Seen) -> bool:
    return _is_open(seen) and split_id(seen.id).pgn >= 2 * PAGE


def _charging_length(seen: Seen) -> int | None:
    return known.length if seen.extended and (known := charging.message(split_id(seen.id))) else None


def _is_standard(seen: Seen) -> bool:
    """Whether the id is that of a well-known parameter group and most of its frames look the part."""
    priority, pgn, destination, _ = split_id(seen.id)
    if pgn not in LAYOUTS or priority == 0:  # no standard group has that priority
        return False
    if pgn == 0 and priority != 3:  # too many ids of other protocols have zeros there
        return False
    return 2 * sum(_fits(pgn, destination, data) for data in seen.payloads) > len(seen.samples)


def _fits(pgn: int, destination: int, data: bytes) -> bool:
    if pgn == messages.REQUEST:
        return len(data) in (3, 8) and data[2] < 4
    if pgn == messages.DM1 and len(data) == 6:  # some devices leave out the padding
        return True
    if len(data) != 8:
        return False
    if pgn == messages.TP_CM:
        return data[0] in messages.CONTROLS
    if pgn == messages.ETP_CM:
        return data[0] in messages.ETP_CONTROLS
    if pgn == messages.ACK:
        return data[0] in messages.ACKNOWLEDGEMENTS
    if pgn == messages.ADDRESS_CLAIM:
        return destination == GLOBAL
    return data[0] >> 6 == 3 and data[4] == 0xFF if pgn == 0 else True


def _is_assigned(seen: Seen, parts: Id) -> bool:
    """Whether it is a broadcast group that SAE assigns. Proprietary ids may be any protocol's."""
    return 0xF000 <= parts.pgn < 0xFF00 and parts.priority > 0 and seen.lengths == {8}


def hint(seen: Seen) -> str | None:
    parts = split_id(seen.id)
    if not seen.extended or parts.pgn >= 2 * PAGE or parts.priority == 0:
        return None
    if parts.pgn >= PAGE:
        return "may be a protocol built on J1939's ids; a DBC would decode it" if parts.pgn >= PAGE + 0xED00 else None
    return "if this is J1939, say --protocol j1939 or give its DBC" if parts.pgn >= 0xEF00 else None
