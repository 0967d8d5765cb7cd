"""Frames for the Axiomatic tests."""

import struct

from busscope.dissect.testing import every
from sample_logs.stories.axiomatic import rtu


def alive(channel, stop, start=0):
    """Traffic that no route here concerns, which shows that the channel is being recorded."""
    frame = {"j1708": j1587(130, "5400"), "rs485": modbus("0006000A0000")}.get(channel, f"1CFF7F{channel[-1]}1#00")
    return every(0.25, start, stop, frame, channel)


def modbus(body):
    return "modbus:" + rtu(bytes.fromhex(body)).replace(" ", "")


def read(time, address, *words, unit=21, function=3):
    request = struct.pack(">BBHH", unit, function, address, len(words))
    answer = struct.pack(f">BBB{len(words)}H", unit, function, 2 * len(words), *words)
    return [(time, modbus(request.hex()), "rs485"), (time + 0.01, modbus(answer.hex()), "rs485")]


def write(time, address, word, unit=21):
    frame = modbus(struct.pack(">BBHH", unit, 6, address, word).hex())
    return [(time, frame, "rs485"), (time + 0.01, frame, "rs485")]


def j1587(mid, body):
    data = bytes([mid]) + bytes.fromhex(body)
    return f"j1587:{data.hex()}{-sum(data) & 0xFF:02x}"


def sdo_write(time, index, sub, value, size=4, node=10, channel="can0"):
    request = struct.pack("<BHBI", 0x23 | 4 - size << 2, index, sub, value)
    answer = struct.pack("<BHBI", 0x60, index, sub, 0)
    return [
        (time, f"{0x600 + node:03X}#{request.hex()}", channel),
        (time + 0.002, f"{0x580 + node:03X}#{answer.hex()}", channel),
    ]


def identified(product="000214AA"):
    frames = (
        "70A#00",
        "60A#4018100100000000",
        "58A#4318100155000000",
        "60A#4018100200000000",
        f"58A#43181002{product}",
    )
    return [(n / 100, frame) for n, frame in enumerate(frames)]


def outcomes(tables):
    return [(event.kind, event.count) for event in tables.events]


def statuses(tables):
    return [row.status for row in tables.transactions]
