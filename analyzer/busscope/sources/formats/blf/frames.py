"""BLF objects into frames and notices. Offsets count from the end of an object's header."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from busscope.batch import Array, Batch, Flag, Kind, Notice
from busscope.sources import bus_errors
from busscope.sources.binary import LENGTH_OF_DLC, Assembler, column, flag, gather, payload_width
from busscope.sources.builder import ID_MASK

HEAD = 48
"""The bytes of each object that are gathered in any case: all of a classic frame."""

_TEN_MICROSECONDS = 1
_TX_REQUEST = 2
_DIRECTION = 0x0F | 0x20
"""With NERR, which the transceiver sets only on a frame that was on the wire."""
_DRIVER_ERROR, _DRIVER_ERROR_EXT, _OVERRUN = 31, 74, 91
_CAN_BUS = 1
_OTHER_BUSES = {"LIN": (11, 57), "FlexRay": (29, 41, 50, 66), "Ethernet": (71, 120, 121), "J1708": (55,)}
_OTHER_BUSES |= {"MOST": (22, 23, 32, 33, 76, 77, 78, 84, 85), "WLAN": (93,), "AFDX": (97,), "ARINC 429": (113,)}


@dataclass(frozen=True, slots=True)
class _Bodies:
    """Objects of one type."""

    data: bytes
    starts: Array
    room: Array
    """How many bytes each has after its header."""
    header: Array
    fixed: Array
    """Those of them that every object of the type has."""

    def get(self, offset: int, dtype: str) -> Array:
        return column(self.fixed, offset, dtype)


_Columns = dict[str, Array]


def _message(channel: Array, ids: Array, dlc: Array, sent: Array, remote: Array, length: Array) -> _Columns:
    flags = flag(ids > 0x7FF, Flag.EXTENDED) | np.uint8(Flag.RX) + flag(sent, Flag.TX - Flag.RX)
    kind = flag(remote, Kind.REMOTE)
    columns = {"channel": channel, "id": ids & ID_MASK, "dlc": dlc & 0xF, "length": length * (remote == 0)}
    return {**columns, "flags": flags, "kind": kind}


def _classic(bodies: _Bodies) -> _Columns:
    bits, dlc = bodies.get(2, "u1"), bodies.get(3, "u1")
    columns = _message(bodies.get(0, "<u2"), bodies.get(4, "<u4"), dlc, bits & 1, bits & 0x80, np.minimum(dlc, 8))
    return {**columns, "data": bodies.fixed[:, 8:16], "wanted": bits & _DIRECTION != _TX_REQUEST}


def _fd(bodies: _Bodies) -> _Columns:
    bits, dlc, fd = bodies.get(2, "u1"), bodies.get(3, "u1"), bodies.get(13, "u1")
    columns = _message(bodies.get(0, "<u2"), bodies.get(4, "<u4"), dlc, bits & 1, bits & 0x80, bodies.get(14, "u1"))
    return {**_with_payload(bodies, columns, fd, 20, bodies.room - 20), "wanted": bits & _DIRECTION != _TX_REQUEST}


def _fd64(bodies: _Bodies) -> _Columns:
    bits, direction, length = bodies.get(12, "<u4"), bodies.get(34, "u1"), bodies.get(2, "u1")
    columns = _message(bodies.get(0, "u1"), bodies.get(4, "<u4"), bodies.get(1, "u1"), direction, bits & 0x10, length)
    # Eight bytes of bit timing may follow the payload, at a stated offset.
    extra = bodies.get(35, "u1").astype(np.int64)
    room = np.where(extra, np.maximum(np.minimum(extra - bodies.header, bodies.room), bodies.room - 8), bodies.room)
    return {**_with_payload(bodies, columns, bits >> 12, 40, room - 40), "wanted": direction != _TX_REQUEST}


def _with_payload(bodies: _Bodies, columns: _Columns, fd: Array, offset: int, room: Array) -> _Columns:
    """`fd` has the bits EDL, BRS and ESI from bit 0 up."""
    stated = np.minimum(columns["length"], 64)
    # Some writers count the whole 64-byte field as valid, whatever the DLC.
    stated = np.where((stated == 64) & (columns["dlc"] <= 8), LENGTH_OF_DLC[columns["dlc"]], stated)
    length = np.minimum(stated, room.clip(0))
    flags = columns["flags"] | flag((fd & 1) | (stated > 8), Flag.FD) | flag(fd & 2, Flag.BRS) | flag(fd & 4, Flag.ESI)
    data = gather(bodies.data, bodies.starts + offset, payload_width(length))
    return {**columns, "flags": flags, "length": length, "data": data, "short": length < stated}


def _event(channel: Array, kind: int, ids: Array, data: Array) -> _Columns:
    size = np.full(len(channel), data.shape[1])
    columns = {"kind": np.full(len(channel), kind), "flags": np.zeros(len(channel)), "dlc": size, "length": size}
    return {**columns, "channel": channel, "id": ids, "data": data}


def _error(bodies: _Bodies) -> _Columns:
    channel = bodies.get(0, "<u2")
    return _event(channel, Kind.ERROR, *bus_errors.from_error_type(np.zeros_like(channel)))


def _overload(bodies: _Bodies) -> _Columns:
    return _event(bodies.get(0, "<u2"), Kind.OVERLOAD, np.zeros_like(bodies.starts), bodies.fixed[:, :0])


def _error_ext(bodies: _Bodies) -> _Columns:
    valid, ids, data = bodies.get(4, "<u4"), bodies.get(16, "<u4") & ID_MASK, gather(bodies.data, bodies.starts + 24, 8)
    classes, details = bus_errors.from_vector(valid, bodies.get(8, "u1"), bodies.get(20, "<u2"))
    native = (valid == 0) & (bodies.get(10, "u1") == 8) & (bodies.room >= 32) & bus_errors.already_encoded(ids, data)
    classes[native], details[native] = ids[native], data[native]
    return _event(bodies.get(0, "<u2"), Kind.ERROR, classes, details)


def _error_fd(bodies: _Bodies) -> _Columns:
    encoded = bus_errors.from_vector(bodies.get(4, "<u2"), bodies.get(3, "u1"), bodies.get(6, "<u2"))
    return _event(bodies.get(0, "u1"), Kind.ERROR, *encoded)


# By object type: the bytes that its body must have, and what makes frames of it.
_TYPES: dict[int, tuple[int, Callable[[_Bodies], _Columns] | None]] = {
    1: (16, _classic),
    86: (16, _classic),
    100: (20, _fd),
    101: (40, _fd64),
    2: (2, _error),
    3: (2, _overload),
    73: (22, _error_ext),
    104: (8, _error_fd),
    _DRIVER_ERROR: (4, None),
    _DRIVER_ERROR_EXT: (4, None),
    _OVERRUN: (6, None),
}


def decode(
    data: bytes, starts: Array, heads: Array, origin: int, out: Assembler, place: Callable[[int], str]
) -> Iterator[Batch]:
    """The frames of whole objects, given where each starts and its first `HEAD` bytes."""
    types = np.minimum(column(heads, 12, "<u4"), 255)
    # The version gives the header's size, which some writers state wrongly.
    header = np.where(column(heads, 6, "<u2") == 2, 40, 32)
    room = column(heads, 8, "<u4") - header
    ticks, coarse = column(heads, 24, "<i8"), column(heads, 16, "<u4") == _TEN_MICROSECONDS
    time, reach = ticks + origin, 1 << 62
    timely = (ticks < reach) & (ticks > -reach)
    if coarse.any():
        time = np.where(coarse, ticks * 10_000 + origin, time)
        timely &= ~coarse | (np.abs(ticks) < reach // 10_000)

    batches, found, faults = [], [], []
    statuses: list[tuple[int, Notice]] = []
    uniform = types.min() == types.max()
    for code in [int(types[0])] if uniform else np.flatnonzero(np.bincount(types)).tolist():
        if code not in _TYPES:
            if bus := next((bus for bus, codes in _OTHER_BUSES.items() if code in codes), None):
                out.note(f"passed over {bus} traffic")
            continue
        size, convert = _TYPES[code]
        own = types == code
        good = own & timely & (room >= size)
        if len(bad := starts[own != good]):
            faults.append((int(bad[0]), "an object is too short for its type or has no valid time", len(bad)))
        if not good.any():
            continue
        rows = slice(None) if good.all() else np.flatnonzero(good)
        at = starts[rows] + header[rows]
        fixed = heads[rows, 32:] if size <= HEAD - 32 and header.max() == 32 else gather(data, at, size)
        bodies = _Bodies(data, at, room[rows], header[rows], fixed)
        if convert is None:
            statuses += _statuses(code, bodies, time[rows])
            continue
        columns = {**convert(bodies), "time": time[rows], "at": at}
        if not (wanted := columns.pop("wanted", good[:0])).all():
            columns = {name: cells[wanted] for name, cells in columns.items()}
        if (short := columns.pop("short", good[:0])).any():
            cause = "a CAN FD frame has fewer data bytes than it states; those that are there are kept"
            faults.append((int(columns["at"][short][0]), cause, int(short.sum())))
        found.append(columns.pop("at"))
        columns["channel"] = out.numbered(columns["channel"])
        batches.append(out.batch(**columns))

    batch, positions = Batch.concat(batches), np.concatenate([starts[:0], *found])
    if len(batches) > 1:
        order = positions.argsort(kind="stable")
        batch, positions = batch.take(order), positions[order]
    for position, notice in sorted(statuses, key=lambda status: status[0]):
        out.channel(str(notice.channel))
        batch.notices.append(replace(notice, before=int(positions.searchsorted(position))))
    batch.channels = out.channels
    if faults:
        first, cause, _ = min(faults)
        yield from out.around(batch, int(positions.searchsorted(first)), place(first), cause, sum(f[2] for f in faults))
    else:
        yield batch


def _statuses(code: int, bodies: _Bodies, times: Array) -> Iterator[tuple[int, Notice]]:
    for at, time, body in zip(bodies.starts.tolist(), times.tolist(), bodies.fixed.tolist(), strict=True):
        if code != _OVERRUN:
            channel, sent, received = str(body[0] | body[1] << 8), body[2], body[3]
            details = {"state": _state(sent, received), "tx_errors": sent, "rx_errors": received}
            yield at, Notice("chip_status", 0, channel=channel, time=time, details=details)
        elif body[0] == _CAN_BUS:
            summary = "The logger's receive queue overran, so frames are missing from the log"
            yield at, Notice("frames_dropped", 0, summary, str(body[4] | body[5] << 8), time)


def _state(sent: int, received: int) -> str:
    """From the error counters (ISO 11898-1), as the object's error code is undocumented. A byte stops at 255."""
    if sent == 255:
        return "bus_off"
    worst = max(sent, received)
    return "error_passive" if worst >= 128 else "error_warning" if worst >= 96 else "error_active"
