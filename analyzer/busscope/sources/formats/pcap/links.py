"""Packets into frames, by their interface's link type (tcpdump.org, "Link-layer header types")."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from busscope.batch import Array, Batch, Channel, Flag, Kind
from busscope.sources.binary import Assembler, column, flag, gather, payload_width
from busscope.sources.builder import DLC_OF_LENGTH, ID_MASK
from busscope.sources.formats.pcap import MAGICS
from busscope.sources.formats.pcap.foreign import Foreign
from busscope.sources.formats.pcap.packets import Capture, Packets
from busscope.sources.formats.pcap.rtac import Rtac
from busscope.sources.reader import Log

SOCKETCAN, COOKED, COOKED_2, RTAC = 227, 113, 276, 250

_HEADERS = {SOCKETCAN: 0, COOKED: 16, COOKED_2: 20}
_CAN, _CAN_FD, _CAN_XL = 0x0C, 0x0D, 0x0E  # Linux's protocol numbers
_OUTGOING, _LOOPBACK = 4, 5
_RTR, _ERR = 0x40000000, 0x20000000
_BRS, _ESI, _FDF, _XLF = 1, 2, 4, 0x80
_FD_SIZE = 72


def read(log: Log) -> Iterator[Batch]:
    out = Assembler(log)
    return out.deliver(_batches(log, out))


def _batches(log: Log, out: Assembler) -> Iterator[Batch]:
    foreign, serial, frames = Foreign(), Rtac(log, out), 0
    for packets in Capture(log, out):
        if not len(packets.starts):
            continue
        links = np.array([interface.link for interface in packets.interfaces])[packets.interface]
        batches = _can(log, packets, links, out, foreign)
        if any(interface.link == RTAC for interface in packets.interfaces):
            batches = iter([serial.take(packets, np.flatnonzero(links == RTAC), list(batches))])
        for batch in batches:
            frames += len(batch)
            yield batch
        if log.head[:4] in MAGICS and links[0] not in (*_HEADERS, RTAC):
            break  # a pcap file has only the one link type
    yield (rest := serial.finish())
    frames += len(rest)
    if serial.refusal and not frames:
        log.refuse(serial.refusal)
    if serial.refusal:
        log.note(serial.refusal)
    if foreign.count and not frames:
        log.refuse(foreign.refusal())
    if foreign.count:
        log.note(foreign.note())


def _can(log: Log, packets: Packets, links: Array, out: Assembler, foreign: Foreign) -> Iterator[Batch]:
    heads = gather(packets.data, packets.starts, 20)
    first, second, raw = links == COOKED, links == COOKED_2, links == SOCKETCAN
    header = first * _HEADERS[COOKED] + second * _HEADERS[COOKED_2]
    protocol = first * column(heads, 14, ">u2") + second * column(heads, 0, ">u2")
    protocol[raw] = np.where(heads[raw, 4] & _XLF, _CAN_XL, _CAN)
    own = (protocol == _CAN) | (protocol == _CAN_FD)
    foreign.add(packets, np.flatnonzero(~own & (links != RTAC)), links, protocol)

    starts, room = packets.starts + header, packets.sizes - header - 8
    frames = gather(packets.data, starts, 8)
    word = np.where(raw, column(frames, 0, ">u4"), column(frames, 0, f"{packets.order}u4"))
    stated, bits, reserved, code = frames[:, 4:].T
    # Old kernels left these bytes uninitialised, so FDF counts only where those around it are clean.
    marked = (bits & _FDF != 0) & (bits < 8) & (reserved == 0) & (code == 0)
    error, remote = word & _ERR != 0, word & (_RTR | _ERR) == _RTR
    fd = ~error & ~remote & ((protocol == _CAN_FD) | (raw & (packets.sizes == _FD_SIZE)) | marked | (stated > 8))
    length = stated * ~remote
    good = own & (length <= room) & (stated <= 64)
    dlc = np.where(~fd & (stated == 8) & (code > 8) & (code < 16), code, DLC_OF_LENGTH.take(stated, mode="clip"))

    kind = np.where(second, heads[:, 10], heads[:, 1])
    direction = np.where(raw, packets.direction, 1 + ((kind == _OUTGOING) | (kind == _LOOPBACK)))
    flags = (
        flag(direction == 1, Flag.RX)
        | flag(direction == 2, Flag.TX)
        | flag(word & ~np.uint32(_RTR) > 0x7FF, Flag.EXTENDED)
    )
    flags |= flag(fd, Flag.FD) | flag(fd * (bits & _BRS), Flag.BRS) | flag(fd * (bits & _ESI), Flag.ESI)
    columns = {
        "time": packets.time,
        "kind": flag(error, Kind.ERROR) | flag(remote, Kind.REMOTE),
        "id": word & ID_MASK,
        "flags": flags * ~error,
        "dlc": dlc,
        "length": length,
    }
    rows = slice(None) if good.all() else good
    data = gather(packets.data, starts[rows] + 8, payload_width(length[rows]))
    devices = (second * column(heads, 4, ">u4"))[rows]
    channel = _channels(packets, packets.interface[rows], devices, out)
    batch = out.batch(data, channel=channel, **{name: cells[rows] for name, cells in columns.items()})
    sent = (~raw & (kind == _OUTGOING))[rows]
    if (sent[:-1] & ~sent[1:] & (batch.id[:-1] == batch.id[1:]) & (data[:-1] == data[1:]).all(axis=1)).any():
        log.note("frames sent by the capturing machine appear twice, as sent and as echoed; both are kept")
    if len(bad := np.flatnonzero(own != good)):
        place = f"byte {packets.position + packets.starts[bad[0]]:,}"
        yield from out.around(batch, int(good[: bad[0]].sum()), place, "a packet holds no whole CAN frame", len(bad))
    else:
        yield batch


def _channels(packets: Packets, interface: Array, devices: Array, out: Assembler) -> Array:
    """An interface's name, or in a capture of all of them at once, the number that Linux gives the device."""
    keys = interface.astype(np.int64) << 32 | devices
    uniform = len(keys) and keys.min() == keys.max()
    kinds, rows = (keys[:1], np.zeros(len(keys), np.intp)) if uniform else np.unique(keys, return_inverse=True)
    codes = []
    for index, device in (divmod(kind, 1 << 32) for kind in kinds.tolist()):
        source = packets.interfaces[index]
        by_number = device and (not source.named or source.name == "any")
        codes.append(out.channel(Channel(str(device) if by_number else source.name, packets.timed)))
    return np.array(codes, np.uint16)[rows]
