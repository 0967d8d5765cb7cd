"""Logs that no known tool wrote."""

import random
import re

import pytest

from busscope.batch import Flag
from busscope.errors import InputError
from tests.busscope.sources.layouts import bus, written
from tests.busscope.sources.recordings import MS, Read, Sent, headless, saved

FRAMES = bus(random.Random(3), 24)


def lines(row, frames=FRAMES):
    return "".join(row(frame) + "\n" for frame in frames)


def choices(path):
    with pytest.raises(InputError) as refusal:
        Read(path)
    return re.findall(r"--columns (\S+) \(frame", str(refusal.value))


def test_random_layouts_give_their_frames_or_a_refusal_and_never_other_frames(tmp_path):
    refused = 0
    for seed in range(30):
        text, frames, timed = written(seed)
        try:
            read = Read(saved(tmp_path, text))
        except InputError:
            refused += 1
            continue
        assert [(f.ms, f.id, f.data) for f in read.sent] == [(f.ms * timed, f.id, f.data) for f in frames], text
    assert refused <= 2


def test_the_note_gives_columns_that_read_the_same(tmp_path):
    path = saved(tmp_path, headless(FRAMES))
    read = Read(path)
    assert "--columns time,_,id,dlc,data; its times are taken as seconds" in read.notes
    assert read.sent == Read(path, columns="time,_,id,dlc,data").sent == FRAMES


@pytest.mark.parametrize(
    "row",
    [
        lambda f: f"Rcvd msgID: {f.id:#x}; {f.data.hex(';')}  00:00:{f.ms / 1000:06.3f}\nSpeed: 12 of 50\n",
        lambda f: f"{f.ms + 900} {f.id:03X} [{len(f.data)}] {f.data.hex(' ')}",
        lambda f: f'{{"t": {f.ms / 1000}, "id": {f.id}, "is_remote": false, "data": {list(f.data)}}}',
        lambda f: f"{f.ms / 1000},{f.id:#x},{len(f.data)},{bytearray(f.data)}",
        lambda f: f"{f.ms}ms ID={f.id:X} " + " ".join(f"D{n}:{byte:02X}" for n, byte in enumerate(f.data)),
        lambda f: f"{f.ms / 1000:.3f} {f.id:03X} {len(f.data)} {f.data.hex(' ')} |{'a1 b.'[: f.id % 5]}|",
        lambda f: f"{f.ms + 4510:012} {f.id:#x} {len(f.data)} {f.data.ljust(8, bytes(1)).hex()} ch={f.id % 2}",
        lambda f: f"{f.ms / 1000} sec,{f.id},{len(f.data)},{','.join(map(str, f.data))}",
        lambda f: "base hex\n" * (f.ms == 0) + f"{f.ms / 1000:.4f} 1 {f.id:X}x d {len(f.data)} {f.data.hex(' ')}",
        lambda f: f"09:10:01:{f.ms:03}0 1 {f.id:08x} {f.id >> 8:#08x} {f.id & 7:03} Rx {len(f.data)} {f.data.hex(' ')}",
    ],
)
def test_prints_of_home_made_loggers(row, tmp_path):
    frames = [frame._replace(id=0x18FE0000 | frame.id & 0xFFFF, extended=True) for frame in FRAMES]
    read = Read(saved(tmp_path, lines(row, frames)))
    assert (read.logs[0]["format"], read.sent, read.damage) == ("text", frames, [])


@pytest.mark.parametrize(
    "row",
    [
        lambda f: f"-----------------------------\nGet data from ID: {f.id:#x}\n" + "".join(f"{b:X}\t" for b in f.data),
        lambda f: f"Message received\n  ID: {f.id:X}\n  DLC: {len(f.data)}\n  Data: {f.data.hex(' ')}",
    ],
)
def test_frames_printed_over_several_lines(row, tmp_path):
    read = Read(saved(tmp_path, lines(row)))
    assert (read.sent, read.damage) == ([frame._replace(ms=0) for frame in FRAMES], [])


def test_flags_among_the_words(tmp_path):
    text = "TX can1 ID: 0x12 EXT: 1 RTR: 0 DLC: 2 Data: 0A 0B\nRX can0 ID: 0x1A3 EXT: 0 RTR: 1 DLC: 2 Data:\n"
    read = Read(saved(tmp_path, text + "RX can0 ID: 0x1A3 EXT: 0 RTR: 0 DLC: 4 Data: 0A 0B 0C 0D\n" * 9))
    assert (read.flags[:2], read.kinds[:2]) == ([Flag.TX | Flag.EXTENDED, Flag.RX], [0, 1])
    assert read.channels[:2] == ["can1", "can0"]


def test_the_first_byte_of_a_diagnostic_answer_is_not_its_length(tmp_path):
    read = Read(saved(tmp_path, "7E0 02 01 0C\n7E8 04 41 0C 1A F8\n" * 4))
    assert read.data[:2] == [b"\2\1\x0c", b"\4\x41\x0c\x1a\xf8"]


@pytest.mark.parametrize(
    ("text", "lists"),
    [
        ("ID: 0x1A0 Data: 10 2 33 4\nID: 0x2B0 Data: 5 61 7 8\n" * 4, ["id,data", "id,data_dec"]),
        ("1A0 03 0A 0B 0C\n2B0 04 0A 0B 0C 0D\n" * 4, ["id,dlc,data", "id,data"]),
        ("id,data\n" + "100,0A0B0C0D\n101,0A0B0C0E\n999,0A0B0C0F\n" * 3, ["id,data", "id_dec,data"]),
        ("id,data\n" + "256,0A0B0C0D\n512,0A0B0C0E\n768,0A0B0C0F\n" * 3, ["id,data", "id_dec,data"]),
        ("".join(f"{n * 1000},1A0,4,0A,0B,0C,0D\n" for n in range(9)), ["time_ms,id,dlc,data", "time_us,id,dlc,data"]),
    ],
)
def test_two_readings_are_refused_with_lists_that_work(text, lists, tmp_path):
    path = saved(tmp_path, text)
    assert choices(path) == lists
    one, other = (Read(path, columns=columns) for columns in lists)
    assert one.sent != other.sent and len(one.sent) == len(other.sent) >= 8 and not one.damage + other.damage


@pytest.mark.parametrize(
    "row",
    [
        lambda n, rng: f"{n * 16:08x}: {rng.randbytes(16).hex(' ')}",
        lambda n, rng: f"{n * 8:04X} {rng.randbytes(8).hex(' ')}",
        lambda n, rng: f"{n / 10},{rng.choice((101, 102))},{rng.randrange(99)},{rng.randrange(99)}",
        lambda n, rng: f"{n / 20:.6f}  {rng.choice(('C4', '85', '3C'))}  {rng.randbytes(8).hex(' ')}  9634",
        lambda n, rng: f"{n / 20} 3 {rng.choice((61444, 65265))} {128 + n % 2} 8 {rng.randbytes(8).hex(' ')}",
        lambda n, rng: "can_id,count,dlc,data" if not n else f"{0x1A0 + n:X},{n * 37},8,{rng.randbytes(8).hex(' ')}",
        lambda n, rng: "ecu,pid,offset,bit,width" if not n else f"0x7E{n % 2},{n:02X},{n % 8:02},0{n % 7},08",
        lambda n, rng: "time,message_id,value" if not n else f"{n / 10},{256 + n % 2},{rng.randrange(10, 99)}.25",
        lambda n, rng: f"16:27:{n:02}.5 [INFO] id=250{n % 2} render=01/02, decode=1/1 (queue={n % 9:02})",
    ],
    ids=[
        "hex dump",
        "memory",
        "measurements",
        "LIN",
        "ids in parts",
        "list of ids",
        "definitions",
        "decoded values",
        "messages",
    ],
)
def test_other_tables_are_not_read_as_can(row, tmp_path):
    rng = random.Random(0)
    with pytest.raises(InputError):
        Read(saved(tmp_path, "".join(row(n, rng) + "\n" for n in range(40))))


def test_a_spoiled_frame_is_damage_and_a_whole_last_one_needs_no_line_end(tmp_path):
    rows = ["1A0 01 02 03 04 05 06 07 08", "2B0 0A 0B 0C 0D"] * 5
    read = Read(saved(tmp_path, "\n".join([*rows, "1A0 01 02 03 0", "2B0 0A 0B 0C 0D"])))
    assert (len(read.ids), [notice.summary[:7] for notice in read.damage]) == (11, ["line 11"])
    assert len(Read(saved(tmp_path, "\n".join([*rows, "1A0 01 02 03"]))).ids) == 10


def test_a_time_with_digits_too_many_is_damage(tmp_path):
    rows = [f"{69_000 + 10 * n:010},1A0,0A0B0C0D" for n in range(40)]
    rows[30] = rows[30][:8] + rows[30][5:]
    read = Read(saved(tmp_path, "\n".join(rows) + "\n"))
    assert (max(read.times), read.damage[0].summary[:7]) == (69_390 * MS, "line 31")


def test_times_that_keep_falling_back_are_not_used(tmp_path):
    rows = "".join(f"{n * 150_000 % 1_000_000},1A0,0A0B\n" for n in range(99))
    read = Read(saved(tmp_path, "Time Stamp,ID,LEN,D1,D2\n" + rows.replace("0A0B", "2,0A,0B")))
    assert not any(read.times) and not read.batch.channels[0].timed and "keep falling back" in read.notes


def test_columns_after_the_bytes_and_a_remark(tmp_path):
    path = saved(tmp_path, "1A0 2 0A 0B 00 00 1500 pump on\n" * 3)
    assert Read(path, columns="id,dlc,data,...").sent == [Sent(0, 0x1A0, False, b"\n\v")] * 3
    assert Read(saved(tmp_path, "1A0 0A 0B 1500\n" * 3), columns="id,data,time_ms").times == [1500 * MS] * 3
