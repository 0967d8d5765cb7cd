"""Small simulated logs that grow in one dimension."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator
from pathlib import Path

Lines = Iterator[tuple[float, str]]
"""Seconds, and the rest of a candump line."""


def scanned_ids(count: int) -> Lines:
    """A tester that tries each diagnostic id once."""
    return ((n / 1000, f"can0 {0x18DA0000 + n:08X}#0210010000000000") for n in range(count))


def random_ids(count: int, spacing: float = 0.001) -> Lines:
    """Each frame has a new id: what a generator of test traffic sends, or a column read as the id by mistake."""
    chance = random.Random(1)
    for n, can_id in enumerate(chance.sample(range(0x800, 1 << 29), count)):
        yield n * spacing, f"can0 {can_id:08X}#{chance.randbytes(8).hex()}"


def slow_ids(count: int) -> Lines:
    """The same, a second apart, so that few share a look-ahead."""
    return random_ids(count, 1)


def channels(count: int) -> Lines:
    return ((n / 100, f"can{n} 123#11") for n in range(count))


def devices(count: int) -> Lines:
    """J1939 engines, 200 to a channel, that claim an address, send two groups for 4 s and stop one by one."""
    for n in range(count):
        channel, source, start = f"can{n // 200}", n % 200, n / count / 10
        yield start, f"{channel} 18EEFF{source:02X}#{n:04X}200000000010"
        for tick in range(3, 40 + n % 20):
            yield start + tick / 10, f"{channel} 0CF004{source:02X}#F07D7D401FFFFFFF"
            yield start + tick / 10, f"{channel} 18FEF1{source:02X}#FF0010FFFFFFFFFF"


def findings(count: int) -> Lines:
    """A CANopen node that falls silent and boots again every two seconds."""
    for n in range(count):
        yield 2 * n, "can0 705#00"
        yield from ((2 * n + 0.05 + beat / 10, "can0 705#05") for beat in range(10))


def open_requests(count: int) -> Lines:
    """J1939 requests for different groups, all within the time that an answer may take, and none answered."""
    yield from ((n / 10, "can0 0CF00400#F07D7D401FFFFFFF") for n in range(50))
    for n in range(count):
        group = (0xFF00 + n % 256).to_bytes(3, "little").hex()
        yield 1 + n / count / 10, f"can0 18EA00{0x80 + n // 256:02X}#{group}"


def stretched(count: int) -> Lines:
    """Forty J1939 ids whose times are a thousand times too far apart, as when milliseconds are read as seconds."""
    chance = random.Random(1)
    for n in range(count):
        yield n * 2.5 + chance.random(), f"can0 18FE{0xD0 + n % 40:02X}{n % 4:02X}#{chance.randbytes(8).hex()}"


DIMENSIONS: dict[Callable[[int], Lines], int] = {
    scanned_ids: 800,
    random_ids: 800,
    slow_ids: 800,
    channels: 100,
    devices: 50,
    findings: 150,
    open_requests: 800,
    stretched: 2000,
}
"""The smaller size of each."""


def write(path: Path, lines: Lines) -> Path:
    path.write_text("".join(f"({1_700_000_000 + time:.6f}) {rest}\n" for time, rest in sorted(lines)))
    return path
