"""Simulated traffic of any length, as batches."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from busscope.batch import Batch, Flag
from busscope.dissect.testing import Story, batch_of, every

_CHUNK = 500_000
_SPACING = 250_000  # ns: a 1 Mbit/s bus about half full


def database(messages: int) -> str:
    """A DBC of five signals a message: both byte orders, a signed one, scaled ones and one with a value table."""
    lines = ['VERSION ""', "NS_ :", "BS_:", "BU_: ECU"]
    for n in range(messages):
        lines += [
            f"\nBO_ {0x100 + n} Message{n}: 8 ECU",
            f' SG_ Speed{n} : 0|16@1+ (0.125,0) [0|8191] "rpm" Vector__XXX',
            f' SG_ Torque{n} : 16|16@1- (0.1,0) [-3276|3276] "Nm" Vector__XXX',
            f' SG_ Pressure{n} : 39|12@0+ (0.5,0) [0|2047] "kPa" Vector__XXX',
            f' SG_ Temperature{n} : 48|8@1+ (1,-40) [-40|215] "degC" Vector__XXX',
            f' SG_ Mode{n} : 56|2@1+ (1,0) [0|3] "" Vector__XXX',
        ]
    lines += [f'VAL_ {0x100 + n} Mode{n} 0 "off" 1 "on" 2 "limp" ;' for n in range(messages)]
    return "\n".join(lines) + "\n"


def _noise(frames: int, ids: np.ndarray, flags: int, top: int) -> Iterator[Batch]:
    """The ids in turn, with timing jitter and random payloads: the worst case for compression."""
    chance = np.random.default_rng(1)
    for first in range(0, frames, _CHUNK):
        numbers = np.arange(first, min(first + _CHUNK, frames))
        batch = Batch.zeros(len(numbers))
        batch.time[:] = numbers * _SPACING + chance.integers(0, 100, len(numbers)) * 1000
        batch.id[:], batch.flags[:], batch.dlc[:], batch.length[:] = ids[numbers % len(ids)], flags, 8, 8
        batch.data[:] = chance.integers(0, top, batch.data.shape, np.uint8)
        yield batch


def of_database(frames: int, messages: int) -> Iterator[Batch]:
    return _noise(frames, 0x100 + np.arange(messages), 0, 256)


def j1939(frames: int) -> Iterator[Batch]:
    """Ten common parameter groups from four addresses."""
    groups = (0xF004, 0xF003, 0xF002, 0xFEF1, 0xFEF2, 0xFEEE, 0xFEEF, 0xFEF5, 0xFEF6, 0xFEF7)
    ids = [0x18000000 | group << 8 | source for group in groups for source in (0, 1, 3, 11)]
    return _noise(frames, np.array(ids), Flag.EXTENDED, 250)


def repeated(frames: int, opening: Story, cycle: Story, seconds: float) -> Iterator[Batch]:
    """`opening` once, then `cycle` again every `seconds`."""
    unit, step = batch_of(cycle), round(seconds * 1e9)
    if len(first := batch_of(opening)):
        yield first
    rounds = max(_CHUNK // len(unit), 1)
    for done in range(0, frames - len(first), rounds * len(unit)):
        numbers = np.arange(done, min(done + rounds * len(unit), frames - len(first)))
        batch = unit.take(numbers % len(unit))
        yield replace(batch, time=batch.time + numbers // len(unit) * step)


def steady(frames: int, story: Story, settled: float, seconds: float) -> Iterator[Batch]:
    """A story's start-up, then the `seconds` after `settled` over and over."""
    entries = [(round(entry[0], 6), entry[1]) for entry in story]
    cycle = [entry for entry in entries if settled <= entry[0] < settled + seconds]
    return repeated(frames, [entry for entry in entries if entry[0] < settled], cycle, seconds)


def sdo(frames: int) -> Iterator[Batch]:
    """Nothing but expedited SDO uploads, two frames a transaction, and a heartbeat."""
    story = [(0.0001, "705#05")]
    for n in range(500):
        target = struct.pack("<HB", 0x2000 + n % 50, 1 + n % 4).hex()
        story += [(n / 500, f"605#40{target}00000000"), (n / 500 + 0.0008, f"585#43{target}{n:08X}")]
    return repeated(frames, [], story, 1)


def transport(frames: int) -> Iterator[Batch]:
    """Nothing but J1939 broadcasts of 70 bytes, eleven frames a transaction, from twenty addresses."""
    story = []
    for source in range(20):
        story.append((source / 1000, f"1CECFF{source:02X}#2046000AFF00FF00"))
        story += [(source / 1000 + n / 20, f"1CEBFF{source:02X}#{n:02X}11223344556677") for n in range(1, 11)]
    return repeated(frames, [], story, 0.6)


def error_storm(frames: int) -> Iterator[Batch]:
    """Nine error frames of three sorts to each good frame."""
    story = every(0.001, 0, 1, "123#1122334455667788")
    for n in range(9):
        details = ("0000040A00000000", "0000020800000000", "0000810B00000000")[n % 3]
        story += every(0.001, (n + 1) / 10_000, 1, f"20000088#{details}")
    return repeated(frames, [], story, 1)


def canopen(frames: int) -> Iterator[Batch]:
    """Eight operational nodes: SYNC every 5 ms, two PDOs from each and one to it, and heartbeats every 100 ms."""
    opening = [(node / 1000, f"{0x700 + node:03X}#00") for node in range(1, 9)] + [(0.05, "000#0100")]
    story = every(0.005, 0.1, 1.1, "080#")
    for node in range(1, 9):
        story += every(0.1, 0.104 + node / 10_000, 1.1, f"{0x700 + node:03X}#05")
        for tick in range(200):
            for place, base in enumerate((0x180, 0x280, 0x200)):
                data = struct.pack("<Hi", 0x0237, 1000 * node + tick * (place + 3) // 2).hex()
                story.append((0.1 + tick / 200 + (3 * node + place) / 7500, f"{base + node:03X}#{data}"))
    return repeated(frames, opening, story, 1)
