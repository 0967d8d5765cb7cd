"""Decides which 29-bit ids are J1939's. The id's form proves nothing, since any 29 bits have it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from busscope.dissect import Claim, Evidence, Frames, Seen, Strength
from busscope_plugins.j1939 import messages
from busscope_plugins.j1939.config import Config
from busscope_plugins.j1939.messages import GLOBAL, ISO_TP, LAYOUTS, NETWORK, PAGE, SOURCE, SPORADIC, Id, split_id
from busscope_plugins.j1939.parameters import PARAMETERS

_CHARGING = {0x56, 0xF4}
"""The fixed addresses of charger and battery in GB/T 27930."""
_MAX_REQUESTED = 4096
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
        anchors = {
            seen: split_id(seen.id)
            for seen in evidence.ids.values()
            if seen.extended and seen.protocol in (None, "j1939") and _is_standard(seen)
        }
        sources = {parts.source for parts in anchors.values()}
        vehicle = {parts.source for parts in anchors.values() if parts.pgn not in NETWORK}
        established = len({parts.pgn for parts in anchors.values()}) > 1
        for seen in candidates:
            parts = split_id(seen.id)
            if parts.pgn in ISO_TP:
                if evidence.trusted or established:
                    yield self._bid(seen, parts, Strength.FALLBACK, _COMPANY)
            elif seen in anchors:
                yield self._bid(seen, parts, Strength.CERTAIN if established else Strength.LIKELY, _STANDARD)
            elif established and parts.source in vehicle and _is_assigned(seen, parts):
                yield self._bid(seen, parts, Strength.CERTAIN, _COMPANY)
            elif (described := self._config.described(seen.channel, parts)) and described.j1939:
                yield self._bid(seen, parts, Strength.LIKELY, "parameter groups in the database")
            elif evidence.trusted and parts.pgn < 2 * PAGE:
                yield self._bid(seen, parts, Strength.LIKELY, "29-bit ids")
            elif _is_company(seen, parts, sources, vehicle, established):
                yield self._bid(seen, parts, Strength.POSSIBLE, _COMPANY)

    def _bid(self, seen: Seen, parts: Id, strength: Strength, reason: str) -> Claim:
        _, pgn, _, source = parts
        described = self._config.described(seen.channel, parts)
        layout = self._config.layout(seen.channel, parts)
        polled = len(seen.samples) <= 2 * self._requested[seen.channel][pgn]  # it stops when the asking does
        return Claim(
            seen,
            strength,
            reason,
            node=messages.node_of(source),
            message=None if layout else messages.message_name(pgn),
            layout=layout,
            cyclic=not (pgn in SPORADIC or polled or (described and described.period)),
        )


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
    if pgn == messages.ACK:
        return data[0] in messages.ACKNOWLEDGEMENTS
    if pgn == messages.ADDRESS_CLAIM:
        return destination == GLOBAL
    return data[0] >> 6 == 3 and data[4] == 0xFF if pgn == 0 else True


def _is_assigned(seen: Seen, parts: Id) -> bool:
    """Whether it is a broadcast group that SAE assigns. Proprietary ids may be any protocol's."""
    return 0xF000 <= parts.pgn < 0xFF00 and parts.priority > 0 and seen.lengths == {8}


def _is_company(seen: Seen, parts: Id, sources: set[int], vehicle: set[int], established: bool) -> bool:
    """Whether an id that proves nothing by itself belongs with the standard groups that `sources` send."""
    priority, pgn, destination, source = parts
    if pgn >= 2 * PAGE or not seen.payloads or (priority == 0 and pgn >> 8 != 0xFF) or _is_charging(parts):
        return False
    if pgn >= PAGE:  # SAE assigns next to nothing there
        return source in vehicle
    if source in sources:
        return True
    if pgn in NETWORK or pgn in PARAMETERS:
        return established
    return established and (pgn >= 0xF000 or seen.lengths == {8} or destination in sources)


def _is_charging(parts: Id) -> bool:
    return {parts.source, parts.destination} == _CHARGING and parts.pgn < 0x4000


def hint(seen: Seen) -> str | None:
    parts = split_id(seen.id)
    if not seen.extended or parts.pgn >= 2 * PAGE or parts.priority == 0:
        return None
    if _is_charging(parts):
        return "looks like GB/T 27930 charging; a DBC would decode it"
    if parts.pgn >= PAGE + 0xED00:
        return "may be NMEA 2000 or RV-C; a DBC would decode it"
    return "if this is J1939, say --protocol j1939 or give its DBC" if parts.pgn >= 0xEF00 else None
