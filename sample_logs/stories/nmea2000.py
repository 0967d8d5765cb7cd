"""A motor boat's plotter, GNSS antenna, compass and engine gateway."""

import math
import struct
from itertools import count

from busscope.dissect.testing import every
from sample_logs.stories import Sample, candump

PLOTTER, ANTENNA, COMPASS, ENGINE = 0, 3, 11, 16
DEVICES = {
    PLOTTER: (120, 130, "Plotter 9"),
    ANTENNA: (60, 145, "GNSS 24"),
    COMPASS: (60, 140, "Compass 3"),
    ENGINE: (50, 160, "Engine gateway"),
}
"""Class, function and model."""
OVER_TEMPERATURE, WATER_FLOW = 1 << 1, 1 << 7


def frame(pgn, source, data, to=0, priority=2):
    return f"{priority << 26 | (pgn | to) << 8 | source:08X}#{data.hex().upper()}"


def fast(start, pgn, source, payload, sequence=0):
    data = bytes([len(payload)]) + payload
    pieces = (bytes([sequence % 8 << 5 | n]) + data[7 * n : 7 * n + 7] for n in range((len(data) + 6) // 7))
    return [(start + n / 1000, frame(pgn, source, piece.ljust(8, b"\xff"))) for n, piece in enumerate(pieces)]


def claim(address, kind, function, maker=2046, identity=1):
    name = 0xC << 60 | kind << 49 | function << 40 | maker << 21 | identity
    return frame(0xEE00, address, struct.pack("<Q", name), 255, 6)


def request(pgn, to, by=PLOTTER):
    return frame(0xEA00, by, pgn.to_bytes(3, "little"), to, 6)


def product(model):
    texts = (text.encode().ljust(32, b"\xff") for text in (model, "1.0", "A", "0001"))
    return struct.pack("<HH", 2100, 1) + b"".join(texts) + b"\1\2"


def position(seconds=0, method=1):
    place = (54_300_000_000 * 10**7, 10_150_000_000 * 10**7, 2_000_000) if method else (2**63 - 1,) * 3
    fix = (method << 4, 0xFC, 9 if method else 0, 90, 160, 4000, 0)
    return struct.pack("<BHI3q3B2hiB", 0, 20151, round((33300 + seconds) * 10_000), *place, *fix)


def engine(celsius=80, flags=0, instance=0):
    coolant = round((celsius + 273.15) * 100)
    return struct.pack(
        "<B3H2hI2HB2H2b", instance, 3500, 65535, coolant, 1410, 125, 1_512_000, *[65535] * 2, 255, flags, 0, 60, 55
    )


def rpm(speed, source=ENGINE, instance=0):
    return frame(127488, source, struct.pack("<BHHbH", instance, 4 * speed, 65535, 127, 65535))


def ticks(period, start, stop):
    return zip(count(), (time for time, _, _ in every(period, start, stop, "")))


def voyage(stop, celsius=lambda time: 80, flags=lambda time: 0, method=lambda time: 1):
    story = [(0, request(0xEE00, 255))]
    for n, (address, (kind, function, model)) in enumerate(DEVICES.items()):
        story.append((0.01 + n / 500, claim(address, kind, function, identity=n)))
        story += fast(0.32 + n / 10, 126996, address, product(model))
        story += [(0.3 + n / 10, request(126996, address))] * (address != PLOTTER)
    story += [
        (0.8, request(130312, COMPASS)),
        (0.81, frame(0xE800, COMPASS, b"\1\xff\xff\xff\xff\x08\xfd\x01", PLOTTER, 6)),
    ]
    story += every(0.1, 0.05, stop, rpm(2200))
    for _, time in ticks(0.1, 0.07, stop):
        heading = round(1e4 * (1.2 + 0.05 * math.sin(time)))
        story.append((time, frame(127250, COMPASS, struct.pack("<BHhhB", 255, heading, 32767, 32767, 0xFD))))
    for n, time in ticks(0.5, 0.11, stop):
        story += fast(time, 127489, ENGINE, engine(celsius(time), flags(time)), n)
    for n, time in ticks(1, 0.23, stop):
        story += fast(time, 129029, ANTENNA, position(time, method(time)), n)
    return story


def healthy(stop=10):
    return voyage(stop)


def blocked_intake():
    return voyage(
        24,
        celsius=lambda time: 80 + 2 * max(time - 6, 0),
        flags=lambda time: WATER_FLOW * (time > 6) | OVER_TEMPERATURE * (time > 16),
        method=lambda time: not 19 < time < 22,
    )


SAMPLES = [
    Sample(
        "NMEA 2000: a boat under way",
        "The plotter asks who is there, and asks the compass for a temperature, which it does not have.",
        "nmea2000_healthy.log",
        lambda: {"nmea2000_healthy.log": candump(healthy())},
        healthy=True,
    ),
    Sample(
        "NMEA 2000: a blocked water intake",
        "At 6 s the engine reports no cooling water, and at 16 s overheating. The antenna loses its fix for 3 s.",
        "nmea2000_blocked_intake.log",
        lambda: {"nmea2000_blocked_intake.log": candump(blocked_intake())},
    ),
]
