"""The parts of an id, and the numbers of the groups that the plugin follows."""

from __future__ import annotations

from busscope.dissect import Field, IdField

SOURCE, _GROUP = IdField(bit=0, bits=8), IdField(bit=8, bits=18)
NULL = 254

ADDRESS_CLAIM = 60928
NETWORK = {59392, 59904, 60160, 60416, ADDRESS_CLAIM}
"""Acknowledgement, request, transport and address claim, as in J1939."""
ALERT, ALERT_TEXT, HEARTBEAT, PRODUCT, CONFIGURATION = 126983, 126985, 126993, 126996, 126998
ENGINE_RAPID, ENGINE_DYNAMIC, POSITION_RAPID, POSITION = 127488, 127489, 129025, 129029
SPORADIC = {*NETWORK, HEARTBEAT, *range(ALERT, 126989), 127233, 127258, 127502, 128520, 129283, 129284, 129301, 129302}
"""Groups that may run steadily and then stop with nothing wrong: alerts, man overboard, the magnetic variation (which
yields to a better source), switch commands, radar targets and navigation to a waypoint. Heartbeats are timed apart."""

INDUSTRY, MARINE = Field("industry_group", byte=7, bit=4, bits=3), 4


def pgn_of(can_id: int) -> int:
    pgn = _GROUP.of(can_id)
    return pgn if pgn & 0xF000 == 0xF000 else pgn & ~0xFF  # else the low byte is the destination


def is_standard(pgn: int) -> bool:
    """Whether the number lies where NMEA assigns groups."""
    return 0x1ED00 <= pgn < 0x1EF00 or 0x1F000 <= pgn < 0x1FF00


def is_proprietary(pgn: int) -> bool:
    return pgn & 0x2FF00 in (0xEF00, 0xFF00)


def is_proprietary_fast(pgn: int) -> bool:
    return pgn >> 8 in (0x1EF, 0x1FF)
