import random
import struct
from zoneinfo import ZoneInfo

import can  # before asammdf, which otherwise disables python-can's MF4 writer
import numpy as np
import pytest

from busscope.sources import InputError, Kind
from busscope.sources.formats.mf4 import Mf4Reader
from tests.busscope.sources import binary_reading
from tests.busscope.sources.binary_reading import traffic
from tests.busscope.sources.binary_writers import (
    START_NS,
    Frame,
    Mdf,
    mf4,
    mf4_record,
    mf4_unsorted,
    mf4_unsorted_parts,
    mf4_value,
)


@pytest.fixture
def read(tmp_path):
    return lambda data, **options: binary_reading.read(Mf4Reader, bytes(data), tmp_path / "log", **options)


def bus_group(file, bus, extended=0, sent=0, record_id=0):
    """As a recent CANedge has them: what the whole group shares takes no room in its records."""
    shared = {"BusChannel": bus, "IDE": extended, "Dir": sent}
    parts = [file.constant(f"CAN_DataFrame.{name}", value) for name, value in shared.items()]
    parts += [file.field("CAN_DataFrame.ID", 8, 11), file.field("CAN_DataFrame.DLC", 9, 4, shift=4)]
    parts += [file.field("CAN_DataFrame.DataBytes", 10, 64, encoding=10)]
    return file.group(18, "CAN_DataFrame", parts, record_id=record_id)


def bus_record(time, can_id, data=b""):
    return struct.pack("<QH8s", time, can_id | len(data) << 12, data.ljust(8, b"\xee"))


def add(file, group, records):
    file.link(file.data_group([group]), 2, file.block("DT", data=b"".join(records)))


def test_virtual_fields_give_the_bus_the_id_length_and_the_direction(read):
    file = Mdf()
    add(file, bus_group(file, 9, extended=1, sent=1), [bus_record(5, 0x123, b"abc")])
    assert read(file.bytes).frames == [Frame(5, 0x123, b"abc", extended=True, channel=9, sent=True)]


@pytest.mark.parametrize("size", [7, 100_000])
def test_a_group_per_bus_is_merged_by_time(read, size):
    file, rng, expected = Mdf(), random.Random(1), []
    for bus, count in ((1, 500), (2, 3), (3, 0), (4, 300)):
        times = sorted(rng.randrange(400) for _ in range(count))
        add(file, bus_group(file, bus), [bus_record(time, n) for n, time in enumerate(times)])
        expected += [Frame(time, n, channel=bus) for n, time in enumerate(times)]
    assert read(file.bytes, batch_frames=size).frames == sorted(expected, key=lambda frame: frame.time)


def test_unsorted_records_are_merged_by_time_past_those_of_lin(read):
    file = Mdf(finalised=False)
    groups = [
        bus_group(file, 1, record_id=1),
        bus_group(file, 2, record_id=300),
        file.group(9, "LIN_Frame", record_id=7),
    ]
    records = [
        b"\1\0" + bus_record(20, 2),
        b"\7\0" + bytes(9),
        b"\x2c\1" + bus_record(10, 1),
        b"\1\0" + bus_record(30, 3),
    ]
    file.link(file.data_group(groups, 2), 2, file.block("DT", data=b"".join(records), size=0))
    result = read(file.bytes)
    assert (result.frames, result.damage) == ([Frame(10, 1, channel=2), Frame(20, 2), Frame(30, 3)], [])


@pytest.mark.parametrize("make", [mf4, mf4_unsorted])
def test_time_that_steps_back_within_a_group_is_kept_as_read(read, make):
    frames = [Frame(time, n) for n, time in enumerate((50, 40, 60, 10**15, 70))]
    assert read(make(frames)).frames == frames


def test_remote_error_and_overload_groups(read):
    file = Mdf()
    parts = [file.constant("BusChannel", 1), file.field("ID", 8, 16), file.field("DLC", 10, 8)]
    add(file, file.group(11, "CAN_RemoteFrame", parts), [struct.pack("<QHB", 1, 0x701, 3)])
    parts = [file.constant("BusChannel", 1), file.field("ErrorType", 8, 8)]
    add(file, file.group(9, "CAN_ErrorFrame", parts), [struct.pack("<QB", 10 + code, code) for code in range(6)])
    add(file, file.group(9, "CAN_OverloadFrame", [file.constant("BusChannel", 1)]), [struct.pack("<Qx", 2)])
    batch = read(file.bytes).batch
    assert batch.kind.tolist() == [Kind.REMOTE, Kind.OVERLOAD] + [Kind.ERROR] * 6
    assert (batch.id[0], batch.dlc[0], batch.length[0]) == (0x701, 3, 0)
    assert batch.id[2:].tolist() == [0x80, 0x88, 0x88, 0x88, 0x88, 0xA0]  # unknown, bit, form, stuff, CRC, ACK
    assert batch.data[2:, 2:4].tolist() == [[0, 0], [1, 0], [2, 0], [4, 0], [0, 8], [0, 0]]


@pytest.mark.parametrize(("local", "hours"), [(True, -1), (False, 0)])
def test_the_zone_applies_only_to_a_start_in_local_time(read, local, hours):
    file = Mdf(local=local)
    add(file, bus_group(file, 1), [bus_record(0, 1)])
    assert read(file.bytes, zone=ZoneInfo("Europe/Berlin")).frames[0].time == hours * 3600 * 10**9


def test_space_that_a_logger_reserved_is_no_damage(read):
    frames = traffic(30)
    result = read(mf4_unsorted(frames) + bytes(5000))
    assert (result.frames, result.damage) == (frames, [])


def test_garbage_that_begins_like_a_record_is_no_frame(read):
    frames = traffic(60)
    parts = mf4_unsorted_parts(frames)
    parts.insert(30, parts[30][:1] + b"\x55" * 8 + parts[30][9:] + b"\x99")
    result = read(b"".join(parts))
    assert (result.frames, len(result.damage)) == (frames, 1)


def test_unsorted_records_with_their_payloads_in_a_block_of_their_own(read):
    frames, file, records, values = traffic(50), Mdf(), b"", b""
    for frame in frames:
        records += b"\1" + mf4_record(frame, struct.pack("<Q", len(values)))
        values += mf4_value(frame)
    payload = file.field("CAN_DataFrame.DataBytes", 15, 64, role=1, encoding=10, values=file.block("SD", data=values))
    signal = file.field("Status.ID", 8, 8)
    groups = [
        file.group(23, "CAN_DataFrame", [*file.frame_fields(payload), signal], record_id=1),
        bus_group(file, 3, record_id=2),
    ]
    file.link(file.data_group(groups, 1), 2, file.block("DT", data=records))
    result = read(file.bytes)
    assert (result.frames, result.damage) == (frames, [])


@pytest.mark.parametrize("garbage", [random.Random(2).randbytes(79 * 3), bytes(79 * 3)], ids=["random", "zeros"])
def test_overwritten_records_are_counted_and_located(read, garbage):
    frames = traffic(20)
    data = bytearray(mf4(frames))
    at = len(data) - 79 * 15
    data[at : at + 79 * 3] = garbage
    result = read(data)
    assert result.frames == frames[:5] + frames[8:]
    assert [(n.before, n.count, n.summary) for n in result.damage] == [
        (5, 3, f"byte {at:,}: a record holds no valid frame")
    ]


@pytest.mark.parametrize(
    ("offset", "patch", "cause"),
    [
        (0, b"??", "not the DT block"),
        (60, b"??", "compressed data"),
        (32, struct.pack("<Q", 1 << 40), "over the limit"),
    ],
)
def test_reading_goes_on_after_a_lost_block(read, offset, patch, cause):
    frames = traffic(40)
    data = bytearray(mf4(frames, "packed"))
    blocks = [at for at in range(0, len(data), 8) if data[at : at + 4] == b"##DZ" and data[at + 24 : at + 26] == b"DT"]
    data[blocks[1] + offset : blocks[1] + offset + len(patch)] = patch
    result = read(data)
    assert result.frames == frames[: 200 // 23] + frames[400 // 23 + 1 :]
    (notice,) = result.damage
    assert notice.summary.startswith(f"byte {blocks[1]:,}: ")
    assert cause in notice.summary


def test_links_in_a_circle_end(read):
    file = Mdf()
    source = file.data_group([bus_group(file, 1)])
    file.link(source, 2, file.block("DT", data=bus_record(0, 1)))
    file.link(source, 0, source)
    result = read(file.bytes)
    assert len(result.frames) == 1
    assert "circle" in result.damage[0].summary


def test_other_buses_and_an_empty_header_are_refused(read):
    file = Mdf()
    add(file, file.group(9, "LIN_Frame"), [bytes(9)])
    with pytest.raises(InputError, match="holds LIN traffic but no CAN frames"):
        read(file.bytes)
    with pytest.raises(InputError, match="MDF version 3"):
        read(b"MDF     3.30    " + bytes(300))


@pytest.mark.parametrize("compression", range(3))
def test_what_python_can_writes(read, tmp_path, compression):
    frames = traffic(100)
    with can.MF4Writer(tmp_path / "log.mf4", compression_level=compression) as writer:
        for frame in frames:
            writer(binary_reading.message(frame, frame.channel))
        writer(can.Message(START_NS / 1e9 + 20, 5, False, is_remote_frame=True, dlc=3))
        writer(can.Message(START_NS / 1e9 + 21, 0x40, False, is_error_frame=True, data=bytes(8)))
    result = read((tmp_path / "log.mf4").read_bytes())
    assert [frame[1:] for frame in result.frames[:-2]] == [frame[1:] for frame in frames]
    assert np.diff(result.batch.time[:-2]) == pytest.approx(np.diff([frame.time for frame in frames]), abs=1000)
    with can.MF4Reader(tmp_path / "log.mf4") as reader:  # which reads through asammdf
        theirs = [message for message in reader if not message.is_error_frame]
    ours = result.frames[:-1]
    assert [(frame.id, frame.data) for frame in ours] == [(m.arbitration_id, bytes(m.data)) for m in theirs]
    assert np.diff([frame.time for frame in ours]) / 1e9 == pytest.approx(
        np.diff([m.timestamp for m in theirs]), abs=1e-6
    )
    assert result.batch.kind[-2:].tolist() == [Kind.REMOTE, Kind.ERROR]
    assert (result.batch.id[-2:].tolist(), result.batch.dlc[-2], result.damage) == ([5, 0x40], 3, [])


@pytest.mark.parametrize(("version", "compression"), [("4.10", 0), ("4.11", 2), ("4.20", 1), ("4.30", 4), ("4.30", 5)])
def test_what_asammdf_writes_in_many_blocks(read, tmp_path, version, compression):
    import asammdf

    rng = np.random.default_rng(1)
    types = {"BusChannel": "u1", "ID": "<u4", "IDE": "u1", "DLC": "u1", "DataBytes": "(8,)u1"}
    records = np.zeros(2000, [(f"CAN_DataFrame.{name}", dtype) for name, dtype in types.items()])
    records["CAN_DataFrame.ID"], records["CAN_DataFrame.DLC"] = rng.integers(0, 0x800, 2000), 8
    records["CAN_DataFrame.DataBytes"] = rng.integers(0, 256, (2000, 8))
    with asammdf.MDF(version=version) as file:
        file.configure(write_fragment_size=5000)
        file.append(asammdf.Signal(records, np.arange(2000) / 1000, name="CAN_DataFrame"))
        saved = file.save(tmp_path / "log.mf4", compression=compression)
    result = read(saved.read_bytes(), batch_frames=128)
    assert not result.damage
    assert result.batch.id.tolist() == records["CAN_DataFrame.ID"].tolist()
    assert result.batch.data.tolist() == records["CAN_DataFrame.DataBytes"].tolist()
    assert set(np.diff(result.batch.time).tolist()) == {1_000_000}


@pytest.mark.parametrize("name", ["00000001-63BEF5CD.MF4", "00000170.MF4", "29-bit-obd2.MF4", "logfile003.mf4"])
def test_real_files_agree_with_asammdf(read, corpus, name, tmp_path):
    result = read(next(corpus.glob(f"formats/*/{name}")).read_bytes())
    with can.MF4Reader(tmp_path / "log") as reader:
        theirs = list(reader)
    ours = [(frame.channel, frame.id, frame.extended, frame.data) for frame in result.frames]
    assert sorted(ours) == sorted((m.channel, m.arbitration_id, m.is_extended_id, bytes(m.data)) for m in theirs)
    assert result.batch.time / 1e9 == pytest.approx([message.timestamp for message in theirs], abs=1e-5, rel=0)
