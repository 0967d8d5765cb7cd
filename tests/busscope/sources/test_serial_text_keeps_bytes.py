"""Serial text loses no byte of the line, counts none twice, and claims no other bus's log."""

import random

import pytest

from busscope.batch import Flag
from busscope.errors import InputError
from tests.busscope.sources.recordings import MS, Read, saved
from tests.busscope.sources.serial_traffic import j1708, rtu

ASK, TELL, GARBAGE = rtu("070300100002"), rtu("07030400FA0101"), bytes.fromhex("E6F8DB9CFE7E")
LONG = rtu("070350" + bytes(range(80)).hex())


@pytest.fixture
def read(tmp_path):
    return lambda lines, **options: Read(saved(tmp_path, "".join(f"{line}\n" for line in lines)), **options)


def junk(log):
    return [notice.details["data"] for notice in log.notices if notice.kind == "junk"]


@pytest.mark.parametrize("labels", [("TX:", "RX:"), (">>>", "<<<"), ("DEBUG send", "DEBUG recv"), ("发送", "接收")])
def test_whatever_comes_back_is_kept(read, labels):
    def polls(back):
        return read([f"{labels[0]} {ASK.hex(' ')}", f"{labels[1]} {back.hex(' ')}"] * 3)

    assert polls(GARBAGE * 4).data == [ASK, GARBAGE * 4] * 3
    assert junk(polls(b"\xfe")) == [b"\xfe"] * 3
    stray = polls(b"\0" + TELL)
    assert (stray.data, junk(stray)) == ([ASK, TELL] * 3, [b"\0"] * 3)


@pytest.mark.parametrize(("back", "count"), [(b"\0" + TELL, 1), (GARBAGE, 2)])
def test_a_pasted_log_needs_no_last_line_end(tmp_path, back, count):
    log = Read(saved(tmp_path, "\n".join([f"TX {ASK.hex(' ')}", f"RX {back.hex(' ')}"] * count)))
    assert (log.data[-1], log.damage) == (back.lstrip(b"\0"), [])


def test_a_column_of_zeros_before_what_was_sent_is_no_stray_byte(read):
    log = read([f"TX 00 {ASK.hex(' ')}", f"RX 00 {TELL.hex(' ')}"] * 2)
    assert (log.data, log.notices) == ([ASK, TELL] * 2, [])
    assert "1 number before each message" in log.notes


@pytest.mark.parametrize("back", [[], [GARBAGE], [TELL]])
def test_a_second_logger_repeats_each_request(read, back):
    lines = [f"[V][modbus:200]: Modbus write: {ASK.hex('.')} (8)", f"[D][uart:100]: >>> {ASK.hex(':')}"]
    log = read([*lines, *(f"[D][uart:100]: <<< {data.hex(':')}" for data in back)] * 12)
    assert log.data == [ASK, *back] * 12
    assert "passed over 12 lines with bytes that the log had shown already" in log.notes


def test_lines_logged_twice_count_once_but_retries_count(read):
    lines = [
        f"{n}.{tenth} {side} {data.hex(' ')}"
        for n in range(4)
        for tenth, side, data in ((1, "TX", ASK), (2, "RX", TELL))
    ]
    assert read(line for line in lines for _ in range(2)).data == [ASK, TELL] * 4
    assert read(f"{n / 5} TX {ASK.hex(' ')}" for n in range(6)).data == [ASK] * 6
    assert read([f"TX {ASK.hex(' ')}"] * 6).data == [ASK] * 6


def test_a_program_that_prints_its_buffer_as_it_fills(read):
    lines = [f"send: {ASK.hex(' ')}", f"recv: {TELL[:4].hex(' ')}", f"Processing: {TELL[:4].hex(' ')}"]
    log = read([*lines, f"recv: {TELL[4:].hex(' ')}", f"Processing: {TELL.hex(' ')}"] * 3)
    assert (log.data, log.notices) == ([ASK, TELL] * 3, [])


@pytest.mark.parametrize("width", [8, 20, 32])
def test_long_answers_wrapped_under_a_heading_keep_its_time(read, width):
    lines = []
    for n, data in enumerate([ASK, LONG, ASK, ASK, LONG]):
        lines += [f"08:00:0{n}.100 port7 {'write' if data == ASK else 'read'} {len(data)}", ""]
        lines += [data[at : at + width].hex(" ") for at in range(0, len(data), width)]
    log = read(lines)
    assert (log.data, log.notices, log.flags[:2]) == ([ASK, LONG, ASK, ASK, LONG], [], [Flag.TX, Flag.RX])
    assert log.times[4] - log.times[1] == 3000 * MS


def test_lines_that_leave_out_the_crc(read):
    parts = {"Sent packet:": ASK[:-2], "Raw buffer received:": TELL, "Received packet:": TELL[:-2]}
    lines = [line for title, data in parts.items() for line in (title, f"  | 0000: {data.hex(' ')}   |...|")]
    log = read(lines * 3, protocols=("modbus",))
    assert (log.data, log.dlcs) == ([ASK[:-2], TELL] * 3, [1, 0] * 3)
    assert "the checksum is left out on 3 lines" in log.notes


def test_a_logger_that_ends_a_line_at_each_line_feed(read):
    rng = random.Random(2)
    messages = [
        j1708(bytes([128, 84, 0, 92, rng.randrange(7, 14), 190, rng.randrange(256), 9 + n % 2])) for n in range(80)
    ]
    pieces = [piece for message in messages for piece in message.replace(b"\n", b"\n|||").split(b"|||") if piece]
    log = read(
        f"05/06 09:00:{n // 9:02} SUM: {256 - sum(piece[:-1]) % 256} \t{list(piece)}" for n, piece in enumerate(pieces)
    )
    assert (log.data, log.notices) == (messages, [])


@pytest.mark.parametrize(
    "line",
    [
        "237,79{n} 06     FF FF 00 00 00 00 00 00    9634",  # LIN
        "0.{n} 18FEF100 FF FF 00 00",
        "2022-04-17-04:35:34.25{n},4,129551,3,255,20,00,01,01,00,00,80,01,00,01,00,00,00,10,00",  # NMEA 2000
        "16629400{n},000001F8,false,0,8,01,EF,F0,80,54,00",
    ],
)
@pytest.mark.parametrize("count", [1, 9])
def test_other_buses_are_not_serial_traffic(read, line, count):
    with pytest.raises(InputError, match="--protocol"):
        read((line.format(n=n) for n in range(count)), format="serial-text")


def test_can_payloads_that_end_in_the_same_crc(read):
    rng = random.Random(3)
    lines = [f"{n}.5 2 397 Rx d 5 {rtu(rng.randbytes(3).hex()).hex(' ')}" for n in range(30)]
    with pytest.raises(InputError, match="--protocol"):
        read(lines, format="serial-text")


def test_plain_bytes_are_read_only_when_asked_for(read):
    lines = ["1.5 RX 02 41 42 0D 0A", "2.5 TX 06", "3.5 RX 02 43 0D 0A"]
    assert read(lines, protocols=("raw",)).data == [b"\x02AB\r\n", b"\x06", b"\x02C\r\n"]
    with pytest.raises(InputError, match="--protocol"):
        read(lines, format="serial-text")
