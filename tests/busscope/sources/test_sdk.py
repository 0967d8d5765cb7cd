"""Readers as others write them."""

import re
from pathlib import Path

import numpy as np
import pytest

from busscope.sources import Batch, BatchBuilder, ColumnReader, Flag, Kind, Notice, Reader, lines, nanoseconds
from tests.busscope.sources.text_logs import MS, Reading, Row, clean

MANUAL = (Path(__file__).parents[3] / "docs" / "authors" / "reader.md").read_text("utf-8")
DOCUMENTED = {}
for code in re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL):
    exec(code, DOCUMENTED)


class OwnLoop(Reader):
    """The example of the first release."""

    @classmethod
    def recognise(cls, log):
        return 1 if log.lines[0] == "ACME" else 0

    def read(self):
        frames = self.frames = BatchBuilder(self.log.name, self.log.options.batch_frames)
        for number, line, _ in lines(self.log.stream, self.log.head):
            try:
                if line != "ACME":
                    time, can_id, data = line.split()
                    frames.add(nanoseconds(time), frames.channel("can"), int(can_id, 16), bytes.fromhex(data))
            except ValueError as error:
                frames.damage(f"line {number}", str(error))
            if frames.full:
                yield frames.take()
        yield frames.take()


@pytest.mark.parametrize("reader", [DOCUMENTED["AcmeReader"], OwnLoop])
def test_a_29_bit_id_is_extended_and_an_impossible_one_is_damage(reader):
    reading = Reading(reader, "ACME\n0.001 18FEF100 0102\n0.002 -5 01\n0.003 123 03\n", batch_frames=1)
    assert reading.rows == [Row(MS, "can", 0x18FEF100, b"\1\2", Flag.EXTENDED), Row(3 * MS, "can", 0x123, b"\3")]
    assert (reading.score, [summary[:7] for summary, _ in reading.damage]) == (1, ["line 3:"])


def test_a_declared_format_is_read_as_arrays(monkeypatch):
    reader, parsed = DOCUMENTED["AcmeReader"], []
    monkeypatch.setattr(reader, "parse", lambda *args: parsed.append(args) or ColumnReader.parse(*args))
    reading = clean(reader, "ACME\n" + "".join(f"{n / 1000:.3f} 7E8 {n:04X}\n" for n in range(5000)))
    assert reading.rows == [Row(n * MS, "can", 0x7E8, n.to_bytes(2)) for n in range(5000)]
    assert len(parsed) < 200


def test_headings_in_any_order_and_words_for_the_type():
    class Headed(ColumnReader):
        columns = "Time (ms)=time_ms, Bus?=channel, Kind=type, CAN_ID=id_dec, Len=dlc, B0=data"
        types = {"Data": "", "XR": "extended remote"}

    reading = Reading(Headed, "can id;kind;time (ms);len;B0;B1\n16;data;1;2;0A;0B\n17;xr;2;1;;\n18;?;3;0;;\n")
    assert reading.rows == [Row(MS, "can", 16, b"\n\v"), Row(2 * MS, "can", 17, b"", Flag.EXTENDED, Kind.REMOTE)]
    assert (reading.score, reading.damage) == (1, [("line 4: '?' is not a type of frame", 1)])


def test_a_binary_format():
    record = bytes.fromhex("E803000000000000 23010000 02 AABB000000000000")
    reading = Reading(DOCUMENTED["RecordReader"], b"REC1" + record + record[:5])
    assert reading.rows == [Row(MS, "can", 0x123, b"\xaa\xbb")]
    assert (reading.score, [summary[:8] for summary, _ in reading.damage]) == (1, ["byte 25:"])


def test_a_format_that_parses_its_own_lines():
    reading = Reading(DOCUMENTED["PairReader"], "PAIRS\n0.001 1=AA 2=BB\n0.002 3\n0.003 4=CC")
    assert reading.rows == [Row(MS, "can", 1, b"\xaa"), Row(MS, "can", 2, b"\xbb")]
    assert [count for _, count in reading.damage] == [2]


@pytest.mark.parametrize(
    "frame",
    [
        (0, 0, -5, b""),
        (0, 0, 1 << 29, b""),
        (0, 1, 1, b""),
        (1 << 62, 0, 1, b""),
        (0, 0, 1, bytes(65)),
        (0, 0, 1, b"", 0, 9),
        (0, 0, 1, b"", 0, Kind.REMOTE, 16),
    ],
)
def test_the_builder_takes_no_impossible_frame(frame):
    frames = BatchBuilder("log", 10)
    frames.channel("can")
    with pytest.raises(ValueError):
        frames.add(*frame)
    assert len(frames.take()) == 0


def test_single_frames_and_arrays_keep_their_order():
    frames = BatchBuilder("log", 4)
    frames.add(1.0, frames.channel("can"), np.uint32(0x80000005), bytearray(12))
    run = Batch.zeros(2, channels=frames.channels)
    run.notices.append(Notice("recording_paused", 1))
    frames.extend(run)
    frames.add(2, 0, 6, b"\7")
    assert frames.full
    batch = frames.take()
    assert (batch.id.tolist(), batch.flags[0], batch.data[3, 0]) == ([5, 0, 0, 6], Flag.EXTENDED | Flag.FD, 7)
    assert [notice.before for notice in batch.notices] == [2]
