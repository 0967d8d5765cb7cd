"""Exchanges that are paired in arrays give the tables that their handlers would, however the input is cut."""

import random
import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import busscope
from busscope.analysis import strict_parts
from busscope.batch import Flag, Notice
from busscope.dissect import SECOND, Dissector, Tracker
from busscope.dissect.testing import batch_of, cut, every, run
from busscope.options import Options
from busscope.output.schemas import TABLES
from busscope.output.selection import has_rows
from busscope.output.tables import part_table
from busscope_plugins.modbus.framing import crc16


class Listener(Dissector):
    """Following every transaction keeps them all with the handlers."""

    name, title, scope, always = "listener", "Listener", "recording", True

    def track(self, context):
        tracker = Tracker(context)
        tracker.subscribe("transaction", lambda row: None)
        return tracker


def tables(parts):
    rows = {name: [] for name in TABLES}
    for part in parts:
        for name in TABLES:
            if has_rows(part, name):
                table = part_table(part, name)
                columns = [c.chunk(0).view("int64") if "timestamp" in str(c.type) else c for c in table.columns]
                rows[name] += zip(*(column.to_pylist() for column in columns), strict=True)
    return rows


def in_columns(parts):
    return sum(len(columns) for part in parts for columns in part.transactions.columns)


def conversation(chance, exchange, seconds, channel, flaws=0.02):
    """Exchanges one after another. Now and then a frame is lost, late, doubled, cut short or changed."""
    story, time = [], chance.random() / 10
    while time < seconds:
        for frame in exchange():
            time += chance.choice((0.001, 0.002, 0.01, 0.05))
            flaw = chance.randrange(5) if chance.random() < flaws else None
            time += chance.choice((0.5, 0.8, 1.1, 2)) if flaw == 0 else 0
            if flaw == 1:
                place = len(frame) - 1 - chance.randrange(10)
                frame = frame[:place] + chance.choice("0124") + frame[place + 1 :]
            story += [(time, frame[:-2] if flaw == 2 else frame, channel)] * {3: 0, 4: 2}.get(flaw, 1)
    return story


def sdo(chance):
    def exchange(node):
        index = chance.choice((0x2000, 0x2000, 0x2001, 0x6064, 0x1017, 0x1001, 0x6041, 0x1018))
        key, value = struct.pack("<HB", index, index == 0x1018).hex(), chance.choice((0, 0, 0, 0x37, 0xFFFFFF85))
        value, form = struct.pack("<I", value).hex(), chance.choice((3, 3, 11, 15, 2))
        read, request, answer = f"40{key}00000000", f"{0x600 + node:X}#", f"{0x580 + node:X}#"
        luck = chance.random()
        if luck < 0.02:
            return [request + read, f"{answer}80{key}00000206"]
        if luck < 0.03:
            return [f"000#81{node:02X}", f"{0x700 + node:X}#00"][:: chance.choice((1, -1))]
        if luck < 0.25:
            return [f"{request}2{form:X}{key}{value}", f"{answer}60{key}00000000"]
        return [request + read, f"{answer}4{form:X}{key}{value}"]

    story = [(0, f"70{node}#00", channel) for node in (5, 6) for channel in ("can0", "can1")]
    for node, channel in ((5, "can0"), (6, "can0"), (5, "can1")):
        talk = conversation(chance, lambda node=node: [f.ljust(14, "0") for f in exchange(node)], 4, channel)
        story += [
            (time, text[:8] if text[:3] == "000" else text[:6] if text[0] == "7" else text, c) for time, text, c in talk
        ]
    return story


def j1939(chance):
    def transfer(source, destination):
        if destination != 0xFF and chance.random() < 0.2:
            source, destination = destination, source
        pgn, size = chance.choice(((0xFF00, 20), (0xFF01, 80), (0xFECA, 10), (0xFECA, 10), (0xFEE3, 34), (0xFEEC, 18)))
        payload = chance.randbytes(size)
        if pgn == 0xFECA:
            payload = bytes.fromhex("04FF64000101" + ("6E000001" if chance.random() < 0.9 else "BE000201"))
        count, group = (size + 6) // 7, struct.pack("<I", pgn)[:3].hex()
        there, back = f"{destination:02X}{source:02X}#", f"{source:02X}{destination:02X}#"
        stated = f"{struct.pack('<HB', size, count).hex()}FF{group}"
        packets = [f"1CEB{there}{n + 1:02X}" + payload[7 * n : 7 * n + 7].hex().ljust(14, "f") for n in range(count)]
        if destination == 0xFF:
            return [f"1CEC{there}20{stated}", *packets]
        frames, window = [f"1CEC{there}10{stated}"], chance.choice((2, 255))
        for n in range(0, count, window):
            frames += [
                f"1CEC{back}11{len(packets[n : n + window]):02X}{n + 1:02X}FFFF{group}",
                *packets[n : n + window],
            ]
        return [*frames, f"1CEC{back}13{stated}", *[f"1CEC{back}FF03FFFFFF{group}"] * (chance.random() < 0.05)]

    story = []
    for pair in ((0, 0xFF), (3, 0xFF), (0, 0xF9)):
        story += conversation(chance, lambda pair=pair: transfer(*pair), 7, "can0", flaws=0.008)
    others = ("18EA00F9#E3FE00", "18EAFFF9#CAFE00", "18FECA00#00FF00000000FFFF", "18EEFF03#0100000000030000")
    return story + [(chance.random() * 7, chance.choice(others), "can0") for _ in range(6)]


def modbus(chance):
    def exchange():
        unit, values = chance.choice((1, 1, 2)), chance.randbytes(4)
        request, answer = chance.choice(
            (
                (b"\3\0\x64\0\2", b"\3\4" + values),
                (b"\4\3\0\0\1", b"\4\2" + values[:2]),
                (b"\1\0\0\0\x14", b"\1\3" + values[:3]),
                (b"\6\0\7" + values[:2],) * 2,
                (b"\5\0\1" + chance.choice((b"\xff\0", b"\0\0", b"\0\0", b"\0\1")),) * 2,
                (b"\x10\0\2\0\2\4" + values, b"\x10\0\2\0\2"),
            )
        )
        rare = ((request, bytes([request[0] | 0x80, 2])), (request,), (b"\6\xff\xffrs",) * 2)
        bodies = [
            bytes([unit]) + body for body in (chance.choice(rare) if chance.random() < 0.03 else (request, answer))
        ]
        return [f"modbus:{(body + crc16(body).to_bytes(2, 'little')).hex()}" for body in bodies]

    return conversation(chance, exchange, 12, "serial0")


def recording(traffic, seed):
    """With a clock jump and notices; in some, times are coarse or missing, or directions are logged."""
    chance = random.Random(seed)
    batch = batch_of(traffic(chance), timed=seed % 5 != 3)
    if seed % 5 != 3:
        batch.time[chance.randrange(len(batch)) :] -= 20 * SECOND
        batch.time[:] -= batch.time % (SECOND if seed % 5 == 4 else 1) - 100 * SECOND
    if traffic is modbus and seed % 2:
        asking = np.where(batch.length == 8, np.arange(len(batch)) % 2 == 0, batch.length == 13)
        batch.flags[:] = np.where(asking, Flag.TX, Flag.RX) if seed % 4 == 1 else Flag.RX
    kinds = ("frames_dropped", "junk", "junk") if traffic is modbus else ("frames_dropped",)
    places = sorted(chance.sample(range(len(batch)), len(kinds)))
    notices = [Notice(kind, n, "lost") for kind, n in zip(kinds, places, strict=True)]
    return replace(batch, notices=tuple(notices))


@pytest.mark.parametrize("traffic", [sdo, j1939, modbus])
def test_columns_equal_the_plain_path(traffic, seeds=(0, 1, 3, 4)):
    paired = 0
    for seed in seeds:
        batch = recording(traffic, seed)
        plain = strict_parts([batch], Options(), [Listener], {})
        assert not in_columns(plain)
        wanted = tables(plain)
        for batches in ([batch], cut(batch, len(batch) // 3, seed)):
            parts = strict_parts(batches, Options(), [], {})
            paired += in_columns(parts)
            for name, rows in tables(parts).items():
                assert rows == wanted[name], f"{name}, seed {seed}"
            assert [tuple(row) for part in parts for row in part.transactions] == wanted["transactions"]
    assert paired > 150


@pytest.fixture(scope="module")
def pump():
    """The manual's example, with its quick tracker."""
    folder, names = Path(__file__).parents[3] / "docs" / "authors", {}
    manual = "".join((folder / page).read_text("utf-8") for page in ("plugin.md", "pairing.md"))
    for block in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        if "PumpTracker" in block:
            exec(block, names)
    names["PumpTracker"] = names["QuickPumpTracker"]
    return names["Pump"]


READS = [*every(0.1, 0, 1, "6E2#E8034100"), *every(0.1, 0.01, 1, "6EA#07"), *every(0.1, 0.02, 0.9, "6F2#072A00")]


def test_the_manuals_example_pairs_all_but_the_last_clean_read(pump):
    assert in_columns(strict_parts([batch_of(READS)], Options(), [pump], {})) == 8
    reads = run(READS, dissectors=[pump], end=1).transactions
    assert [(read.status, read.latency_ms, read.data) for read in reads[:9]] == [("ok", 10, b"\x2a\0")] * 9
    assert [(read.transaction, read.status) for read in reads[9:]] == [(9, "timeout")]


@pytest.mark.parametrize(
    ("narrow", "kept"),
    [(None, range(100)), ("latency_ms > 1.5", range(0, 100, 4)), ('target == "2001:00"', range(1, 100, 2))],
)
def test_the_summary_counts_columns_that_the_filter_keeps(tmp_path, narrow, kept):
    lines = ["(0.5) can0 705#00"]
    for n in range(100):
        lines += [f"({1 + n / 100:.6f}) can0 605#400{n % 2}200000000000"]
        lines += [f"({1.001 + n / 100 + (n % 4 == 0) / 1000:.6f}) can0 585#4F0{n % 2}2000{n:02X}000000"]
    (log := tmp_path / "reads.log").write_text("\n".join(lines) + "\n")
    result = busscope.analyze(log, filter=narrow)
    (entry,) = result.summary["transactions"]
    assert entry["statuses"] == {"ok": len(kept)}
    assert entry["latency_ms"]["max"] == (2 if 0 in kept else 1)
    assert result.arrow("transactions")["summary"].to_pylist() == [f"Node 5: 200{n % 2}:00 is {n}" for n in kept]
