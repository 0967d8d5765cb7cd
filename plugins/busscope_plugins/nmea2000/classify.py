"""Decides which devices speak NMEA 2000, and which of their ids are its."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from busscope.dissect import Claim, Evidence, Seen, Strength
from busscope_plugins.nmea2000 import database
from busscope_plugins.nmea2000.messages import (
    ADDRESS_CLAIM,
    INDUSTRY,
    MARINE,
    NETWORK,
    NULL,
    SOURCE,
    SPORADIC,
    is_proprietary,
    is_proprietary_fast,
    is_standard,
    pgn_of,
)

_REASON = "parameter groups of the right form, and the other ids of their senders"
_BY_CHANCE = 10
"""Among this many ids that no NMEA 2000 device would send, one that fits is no evidence."""


class Survey(NamedTuple):
    """What one channel's ids show."""

    groups: set[Seen]
    """The ids whose frames fit a standard group, or are marked as a maker's own."""
    addresses: set[int]
    """The devices that speak NMEA 2000 and nothing else."""
    sure: bool


def survey(evidence: Evidence) -> Survey:
    industries = dict(evidence.select(_industry).values())
    marine = {address for address, industry in industries.items() if industry == MARINE}
    groups, strange = set(evidence.select(_is_group)), len(evidence.select(_is_strange))
    if strange >= _BY_CHANCE * (len(groups) + len(marine)) and not evidence.trusted:
        return Survey(set(), set(), False)
    others = industries.keys() - marine | set(evidence.select(_vehicle_source).values())
    ours = (marine | {SOURCE.of(seen.id) for seen in groups}) - others
    sure = evidence.trusted or len({pgn_of(seen.id) for seen in groups}) + bool(marine) > 1
    if evidence.trusted or len(ours) > len(others):  # a device that has shown nothing is like its neighbours
        ours = set(evidence.select(_source).values()) - others
    return Survey(groups, ours, sure)


def _is_open(seen: Seen) -> bool:
    return seen.extended and seen.protocol in (None, "nmea2000", "j1939")


def _source(seen: Seen) -> int | None:
    return SOURCE.of(seen.id) if _is_open(seen) else None


def _vehicle_source(seen: Seen) -> int | None:
    return _source(seen) if 0xF000 <= pgn_of(seen.id) < 0xFF00 else None


def _industry(seen: Seen) -> tuple[int, int | None] | None:
    """The address that the id claims, and the industry in its NAME."""
    claimed = _is_open(seen) and pgn_of(seen.id) == ADDRESS_CLAIM and seen.lengths == {8}
    return (SOURCE.of(seen.id), INDUSTRY.raw(seen.payloads[0])) if claimed else None


def _is_group(seen: Seen) -> bool:
    pgn = pgn_of(seen.id)
    return _is_open(seen) and (_fits(seen, pgn) if is_standard(pgn) else _is_marked(seen, pgn))


def _is_strange(seen: Seen) -> bool:
    pgn = pgn_of(seen.id)
    return _is_open(seen) and pgn >= 0x10000 and not is_standard(pgn) and not is_proprietary(pgn)


def addresses(evidence: Evidence) -> set[int]:
    """For the `j1939` plugin, which must not fail with this one."""
    try:
        return survey(replace(evidence, trusted=False)).addresses
    except ModuleNotFoundError:
        return set()


def _fits(seen: Seen, pgn: int) -> bool:
    group, payloads = database.installed().get(pgn), seen.payloads
    if group is None or not payloads:
        return False
    if not group.fast:
        return 2 * sum(len(data) >= min(group.length, 8) for data in payloads) > len(payloads)
    # Earlier editions of a group are shorter.
    return any(len(data) > 2 and data[0] & 0x1F == 0 and group.length // 2 <= data[1] <= 223 for data in payloads)


def _is_marked(seen: Seen, pgn: int) -> bool:
    """Whether they are proprietary fast packets, which begin with the maker, two ones and the industry."""
    firsts = (
        [data for data in seen.payloads if len(data) == 8 and data[0] & 0x1F == 0] if is_proprietary_fast(pgn) else []
    )
    return len(firsts) > 1 and all(data[3] >> 3 == MARINE << 2 | 3 for data in firsts)


def claims(evidence: Evidence) -> Iterator[Claim]:
    if not any(seen.extended for seen in evidence.unclaimed):
        return
    groups, ours, sure = survey(evidence)
    speakers = ours | {SOURCE.of(seen.id) for seen in groups}
    for seen in evidence.unclaimed if speakers else ():
        pgn, source = pgn_of(seen.id), SOURCE.of(seen.id)
        if not seen.extended or source > NULL:
            continue
        own = source in speakers and (is_standard(pgn) or is_proprietary_fast(pgn))
        if own or (source in ours and (pgn in NETWORK or is_proprietary(pgn))):
            # Proprietary single frames may be any protocol's.
            yield _claim(seen, pgn, Strength.CERTAIN if sure and (own or pgn in NETWORK) else Strength.LIKELY)


def _claim(seen: Seen, pgn: int, strength: Strength) -> Claim:
    group, source = database.installed().get(pgn), SOURCE.of(seen.id)
    shape = group.shape(b"\xff" * 8) if group and not group.fast else None
    return Claim(
        seen,
        strength,
        _REASON,
        node=None if source == NULL else source,
        message=group.name if group else f"proprietary_{pgn}" if is_proprietary(pgn) else f"PGN {pgn}",
        layout=shape.layout if shape else None,
        opaque=group is None,
        cyclic=pgn not in SPORADIC and (group is None or group.cyclic),
    )
