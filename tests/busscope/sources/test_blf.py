import random
import struct
import tracemalloc
from zoneinfo import ZoneInfo

import can
import pytest

from busscope.sources import Flag, InputError, Kind
from busscope.sources.formats.blf import BlfReader
from tests.busscope.sources import binary_reading
from tests.busscope.sources.binary_reading import traffic
from tests.busscope.sources.binary_writers import (
    START_NS,
    Frame,
    blf,
    blf_container,
    blf_containers,
    blf_file,
    blf_frame,
    blf_object,
)

A, B = Frame(1000, 0x123, b"\x11\x22"), Frame(2000, 0x18FEF100, bytes(range(8)), extended=True, channel=2, sent=True)


def read(data, **options):
    return binary_reading.read(BlfReader, data, **options)


def holding(*objects, **options):
    return blf_file([blf_container(b"".join(objects))], **options)


def error_ext(valid, code, can_id=0, data=b""):
    return blf_object(73, struct.pack("<H2xIBxBx4xI4x8s", 1, valid, code, len(data), can_id, data))


@pytest.mark.parametrize("pad", [True, False])
@pytest.mark.parametrize("size", [7, 100, 4096])
def test_objects_span_containers_with_lin_and_ethernet_between(pad, size):
    frames, rng = traffic(200), random.Random(1)
    others = (blf_object(rng.choice((57, 71)), rng.randbytes(rng.randrange(90)), pad=pad) for _ in frames)
    stream = b"".join(blf_frame(frame, pad=pad) + other for frame, other in zip(frames, others, strict=True))
    result = read(blf_file(blf_containers(stream, size, pad=pad)), batch_frames=50)
    assert (result.frames, result.damage) == (frames, [])


@pytest.mark.parametrize("kind", [1, 86, 100, 101])
@pytest.mark.parametrize("version", [1, 2])
def test_each_type_of_frame_object(kind, version):
    frames = [A, B] + [Frame(3000, 0x7FF, bytes(range(48)), fd=True)] * (kind >= 100)
    assert read(holding(*(blf_frame(frame, kind, version=version) for frame in frames))).frames == frames


def test_a_payload_that_looks_like_an_object_is_only_a_payload():
    frames = [A, Frame(1500, 0x55, blf_frame(B), fd=True), B] * 100
    result = read(blf(frames), batch_frames=1)
    assert (result.frames, result.damage) == (frames, [])


def test_times_in_either_unit_and_before_the_trigger():
    data = holding(blf_frame(A._replace(time=-25), unit=1), blf_frame(A._replace(time=-25)), blf_frame(A, unit=1))
    assert [frame.time for frame in read(data).frames] == [-250_000, -25, 10_000_000]


def test_the_start_is_in_the_users_zone_and_may_be_missing():
    assert "taken as UTC" in read(blf([A])).notes[0]
    assert read(blf([A]), zone=ZoneInfo("Europe/Berlin")).frames[0].time == 1000 - 3600 * 10**9
    undated = read(holding(blf_frame(A), date=None))
    assert (undated.batch.time.tolist(), undated.notes) == ([1000], [])


@pytest.mark.parametrize(
    ("item", "classes", "details"),
    [
        (blf_object(2, struct.pack("<H6x", 1)), 0x80, "0000"),
        (error_ext(1, 0b10_1_01010), 0x88, "040a"),  # SJA1000: stuff error in the data field, receiving
        (error_ext(2, 0b10_000100), 0x88, "0008"),  # CAN core: CRC error
        (error_ext(2, 0b11_000000, 0x40, bytes(8)), 0x88, "8100"),  # a bit error in sending id 0x40 is no bus-off
        (error_ext(0, 0, 0x40, b"\1\2\3\4\5\6\7\x08"), 0x80, "0000"),
        (error_ext(0, 0, 0x40, bytes(8)), 0x40, "0000"),  # SocketCAN's own, kept by python-can
        (blf_object(104, struct.pack("<B2xBH38x", 1, 0b10_000001, 2)), 0x88, "0200"),
    ],
    ids=range(7),
)
def test_error_frames_get_socketcans_encoding(item, classes, details):
    batch = read(holding(item)).batch
    assert (batch.kind.tolist(), batch.id.tolist()) == ([Kind.ERROR], [classes])
    assert batch.data[0].tobytes().hex() == f"0000{details}00000000"


def test_overload_controller_state_and_overrun_become_findings(cli, tmp_path):
    counters = ((0, 0), (100, 0), (3, 130), (255, 0))
    states = [blf_object(31, struct.pack("<HBB4x", 1, *pair), 1100 + n) for n, pair in enumerate(counters)]
    overload, overrun = blf_object(3, struct.pack("<H6x", 1), 1050), blf_object(91, struct.pack("<IH2x", 1, 1), 1200)
    data = holding(blf_frame(A), overload, *states, overrun, blf_frame(B))
    batch = read(data).batch
    assert batch.kind.tolist() == [Kind.DATA, Kind.OVERLOAD, Kind.DATA]
    states = [notice.details.get("state") for notice in batch.notices]
    assert states == ["error_active", "error_warning", "error_passive", "bus_off", None]
    assert {(notice.before, notice.channel) for notice in batch.notices} == {(2, "1")}
    (tmp_path / "log").write_bytes(data)
    report = cli("analyze", tmp_path / "log", "--json").out
    assert all(f'"{kind}"' in report for kind in ("bus_overload", "error_passive", "bus_off", "frames_dropped"))


@pytest.mark.parametrize("size", [0, 5, 20, 60, 5000, 0xFFFFFFFF])
def test_an_object_of_a_wrong_size_is_passed(size):
    wrong = bytearray(blf_frame(A._replace(id=0x666)))
    struct.pack_into("<I", wrong, 8, size)
    result = read(holding(blf_frame(A), wrong, blf_frame(B), blf_frame(B)))
    assert result.frames == [A, B, B]
    assert [(notice.before, notice.summary[:22]) for notice in result.damage] == [(1, "container at byte 144:")]


def test_garbage_inside_a_container_is_passed():
    result = read(holding(blf_frame(A), b"LOB" * 30, blf_frame(B)))
    assert result.frames == [A, B]
    assert [notice.summary for notice in result.damage] == ["container at byte 144: 90 bytes belong to no object"]


@pytest.mark.parametrize("stated", [0, 16, 4000])
def test_wrong_header_sizes_are_ignored(stated):
    result = read(holding(blf_frame(A, header_size=16), blf_frame(B, header_size=16), header_size=stated))
    assert (result.frames, result.damage) == ([A, B], [])


def test_fd_data_shorter_than_stated_is_kept_unpadded():
    body = blf_frame(Frame(0, 0x55, bytes(range(64)), fd=True))[32:-16]
    result = read(holding(blf_object(101, body), blf_frame(A)))
    assert [frame.data for frame in result.frames] == [bytes(range(48)), A.data]
    assert result.batch.dlc[0] == 15
    assert "fewer data bytes" in result.damage[0].summary


@pytest.mark.parametrize("at", [0, 8, 60], ids=["signature", "size", "contents"])
def test_the_objects_around_a_lost_container_are_not_spliced(at):
    frames = [Frame(1000 * n, n, bytes([n]) * 8) for n in range(50)]
    stream = blf_object(57, bytes(4)) + b"".join(map(blf_frame, frames))
    parts = blf_containers(stream, 480)
    parts[2] = parts[2][:at] + b"\x77\x77" + parts[2][at + 2 :]
    result = read(blf_file(parts))
    assert result.frames == frames[:19] + frames[30:]
    assert [notice.before for notice in result.damage] == [19]


@pytest.mark.parametrize("compress", [True, False])
def test_a_container_that_claims_its_neighbours_does_not_hide_them(compress):
    frames = [Frame(1000 * n, n, bytes([n]) * 8) for n in range(40)]
    parts = blf_containers(b"".join(map(blf_frame, frames)), 476, compress)
    parts[0] = parts[0][:8] + struct.pack("<I", len(parts[0] + parts[1])) + parts[0][12:]
    result = read(blf_file(parts))
    assert result.frames == frames[: 0 if compress else 9] + frames[10:]
    assert result.damage[0].summary.startswith("byte 144: ")


@pytest.mark.parametrize(("stated", "cause"), [(3 << 30, "over the limit"), (1000, "size that it states")])
def test_a_container_that_inflates_hugely_is_passed_cheaply(stated, cause):
    data = blf_file([blf_container(bytes(20 << 20), stated=stated), blf_container(blf_frame(A))])
    read(blf([A]))
    tracemalloc.start()
    result = read(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.frames == [A]
    assert cause in result.damage[0].summary
    assert peak < 3 << 20


def test_another_format_is_refused():
    with pytest.raises(InputError, match="not a BLF file"):
        read(b"(1.0) can0 123#11\n" * 10)


def test_what_python_can_writes(tmp_path):
    frames = traffic(3000)
    with can.BLFWriter(tmp_path / "log.blf") as writer:
        for frame in frames:
            writer(binary_reading.message(frame, channel=frame.channel - 1))
        writer(can.Message(START_NS / 1e9 + 20, 5, False, is_remote_frame=True, dlc=3))
        writer(can.Message(START_NS / 1e9 + 21, 6, is_fd=True, bitrate_switch=True, error_state_indicator=True))
    result = read((tmp_path / "log.blf").read_bytes())
    assert [frame[1:] for frame in result.frames[:-2]] == [frame[1:] for frame in frames]
    assert max(abs(ours.time - frame.time) for ours, frame in zip(result.frames, frames, strict=False)) < 10**6
    batch = result.batch
    assert (batch.kind[-2], batch.dlc[-2], batch.length[-2]) == (Kind.REMOTE, 3, 0)
    assert batch.flags[-1] == Flag.EXTENDED | Flag.FD | Flag.BRS | Flag.ESI | Flag.RX
    assert not result.damage


@pytest.mark.parametrize("kind", [1, 86, 100, 101])
def test_a_transmit_request_is_no_frame(kind):
    assert read(holding(blf_frame(A._replace(sent=2), kind), blf_frame(B, kind))).frames == [B]


def test_a_marker_that_understates_its_size_is_no_damage_and_other_buses_are_named():
    marker = bytearray(blf_object(96, struct.pack("<16x3I12x", 20, 20, 20) + b"m" * 60))
    marker[8] -= 24
    result = read(holding(blf_frame(A), bytes(marker), blf_object(57, bytes(16)), blf_frame(B), bytes(marker)))
    assert (result.frames, result.damage) == ([A, B], [])
    assert "passed over LIN traffic" in result.notes
