"""Serial traffic in the text layouts that people have."""

import random
from collections import Counter

import pytest

from busscope.batch import Flag
from busscope.errors import InputError
from tests.busscope.sources.recordings import MS, TABULAR, Read, saved, traffic
from tests.busscope.sources.serial_traffic import as_ascii, j1587_traffic, j1708, modbus_traffic, rtu

MODBUS = modbus_traffic(random.Random(1), 40)
J1587 = j1587_traffic(random.Random(1), 40)
READ, VALUE = rtu("010300000001"), rtu("0103020007")
MARCH_4 = 1_741_046_400_000 * MS
QUARTER_PAST_NINE = (9 * 3600 + 15 * 60 + 2) * 1000 * MS


@pytest.fixture
def read(tmp_path):
    return lambda lines, **options: Read(saved(tmp_path, "".join(f"{line}\n" for line in lines)), **options)


def notices(read):
    return [(notice.kind, notice.count, notice.before) for notice in read.notices]


NOTATIONS = {
    "spaced": lambda data: data.hex(" ").upper(),
    "dotted": lambda data: data.hex("."),
    "commas": lambda data: data.hex(","),
    "colons": lambda data: data.hex(":"),
    "dashes": lambda data: data.hex("-").upper(),
    "cells": lambda data: ";".join(f"{byte:X}" for byte in data),
    "unbroken": lambda data: data.hex(),
    "prefixed": lambda data: " ".join(map(hex, data)),
    "brackets": lambda data: "".join(f"[{byte:02X}]" for byte in data),
    "decimal": lambda data: str(list(data)),
    "python": repr,
}


@pytest.mark.parametrize("notation", NOTATIONS)
@pytest.mark.parametrize(("protocol", "messages"), [("modbus", MODBUS), ("j1587", J1587)])
def test_each_notation(read, notation, protocol, messages):
    log = read(f"09:15:{n:02} port 2: {NOTATIONS[notation](message)}" for n, message in enumerate(messages))
    assert (log.data, log.notices, set(log.dlcs)) == (messages, [], {0})
    assert log.times[2] == QUARTER_PAST_NINE
    assert [(channel.name, channel.protocol) for channel in log.batch.channels] == [(protocol, protocol)]


@pytest.mark.parametrize(
    ("line", "time", "flags"),
    [
        ("2025-03-04 09:15:02,120 TX: {}", MARCH_4 + QUARTER_PAST_NINE + 120 * MS, Flag.TX),
        ("2025-03-04T10:15:02.5+01:00 received request {}", MARCH_4 + QUARTER_PAST_NINE + 500 * MS, Flag.RX),
        ("[04.03.2025 09:15:02] <- {} (8 bytes)", MARCH_4 + QUARTER_PAST_NINE, Flag.RX),
        ("4 Mar 2025 9:15:02 PM;RESPONSE;{}", MARCH_4 + QUARTER_PAST_NINE + 43_200_000 * MS, Flag.RX),
        ("03/04/2025 09:15:02 {}", QUARTER_PAST_NINE, 0),
        ("\x1b[32m[09:15:02:007][D][uart:114]: >>> {}\x1b[0m", QUARTER_PAST_NINE + 7 * MS, Flag.TX),
        ("1700000000.250000 {}", 1_700_000_000_250 * MS, 0),
        ('"1700000000.25","{}","Rx"', 1_700_000_000_250 * MS, Flag.RX),
        ("(1700000000.25) {}", 1_700_000_000_250 * MS, 0),
        ("1700000000250,{}", 1_700_000_000_250 * MS, 0),
        ("12,5;Rx;{}", 12_500 * MS, Flag.RX),
        ("Tx:000123-{}", None, Flag.TX),
        ("REQUEST {}", None, Flag.TX),
    ],
)
def test_times_and_directions(read, line, time, flags):
    log = read([line.format("15 06 00 01 11 23 96 97")])
    assert (log.data, log.times, log.flags) == ([rtu("150600011123")], [time or 0], [flags])
    assert log.batch.channels[0].timed == (time is not None)


@pytest.mark.parametrize(
    ("line", "data", "stripped"),
    [
        (">>> 15.06.00.01.11.23.96.97", "1506000111239697", 0),
        ("REQUEST 1506000111239697", "1506000111239697", 0),
        ("1700000000.250000 80 BE 40 1F 63", "80BE401F63", 0),
        ("1700000000.250000,0B,3F,76,05,00,80,BE,40,1F", "80BE401F", 1),
        ("1700000000.250000,0B,3F,76,05,00,80,BE,40,1F,63", "80BE401F63", 0),
        ("09:15:02 [128, 190, 64, 31, 99]", "80BE401F63", 0),
    ],
)
def test_one_line_is_enough(read, line, data, stripped):
    log = read([line])
    assert (log.data, log.dlcs) == ([bytes.fromhex(data)], [stripped])


@pytest.mark.parametrize("count", [1, 2, 300])
@pytest.mark.parametrize("line", ["{}.25 80 BE 40 1F 63", "{}.25,0B,3F,76,05,00,80,BE,40,1F"])
def test_one_message_over_and_over_under_a_title(read, line, count):
    log = read(["Port opened", *map(line.format, range(count))])
    assert [data[:4] for data in log.data] == [bytes.fromhex("80BE401F")] * count


@pytest.mark.parametrize(("protocol", "data"), [("modbus", "1506000111239690"), ("j1587", "80BE401F64")])
def test_a_named_protocol_needs_no_sound_checksum(read, protocol, data):
    log = read([f"1.5 {bytes.fromhex(data).hex(' ')}"], protocols=(protocol,))
    assert (log.data, log.times) == ([bytes.fromhex(data)], [1500 * MS])


@pytest.mark.parametrize("protocols", [(), ("modbus",)])
def test_modbus_tcp_is_refused_by_name(read, protocols):
    with pytest.raises(InputError, match="Modbus TCP, which is out of scope"):
        read(["TX 00 01 00 00 00 06 01 03 00 00 00 01", "RX 00 01 00 00 00 05 01 03 02 00 07"], protocols=protocols)


@pytest.mark.parametrize(("gap", "spoiled"), [(" ", "01 03 ZZ 00 07 ?? 86"), ("", "0103ZZ0007F986")])
def test_unreadable_bytes_are_damage_and_words_are_noted(read, gap, spoiled):
    sound = [data.hex(" ").replace(" ", gap) for data in (READ, VALUE)]
    log = read(f"{n}.5 RX: {text}" for n, text in enumerate([*sound, spoiled, *sound, "no answer", *sound]))
    assert (log.data, notices(log)) == ([READ, VALUE] * 3, [("log_damaged", 1, 2)])
    assert "1 line with no message among the traffic, first line 6" in log.notes


def test_a_last_line_cut_before_its_bytes_is_damage(tmp_path):
    whole = f"09:15:02.120 TX {READ.hex(' ')}\n09:15:02.140 RX {VALUE.hex(' ')}\n"
    assert notices(Read(saved(tmp_path, f"{whole}09:15:0"))) == [("log_damaged", 1, 2)]
    assert notices(Read(saved(tmp_path, f"{whole}09:15:03.000 closed"))) == []


def test_a_bad_checksum_does_not_hide_the_protocol_of_a_short_log(read):
    lines = ["80 BE 40 1F 63", "80 BE 40 1F 64", "80 BE 40 1F 63"]
    assert read(lines).data == [bytes.fromhex(line) for line in lines]


def test_notations_may_be_mixed(read):
    log = read([f"TX {READ.hex(' ')}", f"<<< {VALUE.hex('.')}", f"REQUEST {READ.hex()}"])
    assert (log.data, log.flags) == ([READ, VALUE, READ], [Flag.TX, Flag.RX, Flag.TX])


def test_times_of_day_run_on_past_midnight(read):
    first, second = read([f"23:59:59.900 {READ.hex(' ')}", f"00:00:00.100 {VALUE.hex(' ')}"]).times
    assert second - first == 200 * MS


def test_modbus_ascii_among_labels(read):
    messages = [as_ascii(message).strip() for message in MODBUS]
    messages[5] = messages[5][:3] + b"7F" + messages[5][5:]
    assert read(f"{n}.5 RX {message.decode()}" for n, message in enumerate(messages)).data == messages


def test_a_length_before_each_message_is_left_out(read):
    assert read(f"{len(message):02} {message.hex(' ')}" for message in MODBUS).data == MODBUS


@pytest.mark.parametrize("messages", [MODBUS, J1587])
def test_a_bad_checksum_is_a_frame_and_stray_bytes_are_junk(read, messages):
    logged = [*messages[:10], messages[10][:-1] + bytes([messages[10][-1] ^ 4]), *messages[11:]]
    lines = [message.hex(" ") for message in logged]
    lines[20] = f"7f 00 {lines[20]}"
    lines[30:30] = ["be careful here", "7e"]
    log = read(lines)
    assert (log.data, notices(log)) == (logged, [("junk", 2, 20), ("junk", 1, 30)])


@pytest.mark.parametrize("messages", [MODBUS, J1587])
@pytest.mark.parametrize("seed", range(4))
def test_messages_split_over_lines_and_merged_on_them(read, messages, seed):
    rng, stream, lines, starts = random.Random(seed), b"".join(messages), [], []
    while stream:
        size = rng.randint(1, 4 + 12 * seed)
        starts += [len(lines)] * size
        lines.append(f"{len(lines)}.0 RX {stream[:size].hex(' ')}")
        stream = stream[size:]
    log = read(lines)
    assert (log.data, log.notices) == (messages, [])
    assert log.times[7] == starts[len(b"".join(messages[:7]))] * 1000 * MS


@pytest.mark.parametrize("messages", [MODBUS, J1587])
def test_whole_messages_merged_on_some_lines(read, messages):
    groups = [messages[n : n + size] for n in range(0, 40, 4) for n, size in ((n, 1), (n + 1, 2), (n + 3, 1))]
    assert read(b"".join(group).hex(" ") for group in groups).data == messages


@pytest.mark.parametrize(
    "form", ["{at:08x}  {spaced:49} |{text}|", "{at:08x}: {paired:40} {text}", "{at:04X}: {spaced}"]
)
def test_a_hex_dump_of_a_capture(read, form):
    stream = b"".join(MODBUS)
    rows = {at: stream[at : at + 16] for at in range(0, len(stream), 16)}
    text = bytes(byte if 32 <= byte < 127 else 46 for byte in range(256))
    lines = [
        form.format(at=at, spaced=row.hex(" "), paired=row.hex(" ", -2), text=row.translate(text).decode())
        for at, row in rows.items()
    ]
    assert read(lines).data == MODBUS


def test_headings_give_time_and_direction_to_the_rows_below(read):
    lines = []
    for n, message in enumerate(MODBUS):
        lines += [f"{'><'[n % 2]} {n:06}: 04.03.2025 09:15:{n:02}.000 +0.0", ""]
        lines += [" " + message[at : at + 16].hex(" ") for at in range(0, len(message), 16)]
    log = read(lines)
    assert (log.data, log.flags[:2], log.times[2]) == (MODBUS, [Flag.TX, Flag.RX], MARCH_4 + QUARTER_PAST_NINE)


def test_directions_listed_in_separate_blocks_are_interleaved(read):
    lines = [f"{time} TX {READ.hex(' ')}" for time in (1.0, 1.5, 2.0)]
    lines += [f"{time} RX {VALUE.hex(' ')}" for time in (1.1, 2.0, 2.1)]
    log = read(lines)
    assert log.data == [READ, VALUE] * 3
    assert "put in order of time" in log.notes


def test_what_a_program_prints_of_a_message_again_is_not_traffic(read):
    lines = []
    for request, answer in zip(MODBUS[::2], MODBUS[1::2], strict=True):
        lines += [f"sent {request.hex(' ')}", f"received {answer.hex(' ')}", f"decoding {answer.hex(' ')}"]
        lines += [f"response body {answer[:-2].hex(' ')}", "RX took 12 ms", "values [12, 13, 14, 15]"]
    log = read(lines)
    assert (log.data, log.notices) == (MODBUS, [])


def test_a_last_line_cut_short_is_damage(tmp_path):
    whole = f"{READ.hex(' ')}\n{VALUE.hex(' ')}\n{READ.hex(' ')}"
    assert Read(saved(tmp_path, whole)).data == [READ, VALUE, READ]
    log = Read(saved(tmp_path, whole[:-7]))
    assert (log.data, notices(log)) == ([READ, VALUE], [("log_damaged", 1, 2)])


@pytest.mark.parametrize("stripped", [0, 1])
def test_rp1210_rows(read, stripped):
    messages = [message[: len(message) - stripped] for message in J1587]
    rows = [(5000 + 90 * n).to_bytes(4) + bytes([n == 3]) + message for n, message in enumerate(messages)]
    rows.insert(9, rows[8][:5] + bytes.fromhex("F1FE000631FF") + bytes(8))
    log = read(f"{1_700_000_000 + n}.25,{row.hex(',')}" for n, row in enumerate(rows))
    assert (log.data, set(log.dlcs), log.flags[2:5]) == (messages, {stripped}, [0, Flag.TX, 0])
    assert "line 10: a J1939 message" in log.damage[0].summary


def test_a_garbled_rp1210_row_costs_only_itself(read):
    lines = [f"{n}.5,00,00,01,{n:02X},00,{message[:-1].hex(',')}" for n, message in enumerate(J1587)]
    lines[4] = "4.5,00,00,01,"
    log = read(lines)
    assert (len(log.data), notices(log)) == (39, [("log_damaged", 1, 4)])


def test_stripped_checksums_need_variety_or_the_protocol_named(read):
    messages = [message[:-1] for message in J1587]
    assert read(message.hex(" ") for message in messages).data == messages
    with pytest.raises(InputError, match="--protocol"):
        read(["80 BE 40 1F"] * 3)
    assert read(["80 BE 40 1F"] * 3, protocols=("j1587",)).dlcs == [1] * 3


def intel_hex(rng):
    return [":" + j1708(bytes([16, 0, 16 * n, 0]) + rng.randbytes(16)).hex().upper() for n in range(16)]


OTHER_TEXT = {
    "random bytes": lambda rng: [rng.randbytes(rng.randint(3, 20)).hex(" ") for _ in range(300)],
    "numbers": lambda rng: [f"{n}.0,{130 + n % 3},{rng.randrange(99)},{rng.randrange(256)}" for n in range(300)],
    "firmware": intel_hex,
    "prose": lambda _: ["To read one register, send the following.", "Mind the order."] * 9 + [READ.hex(" ")],
    "database": lambda _: [f'BO_ {n} M{n}: 8 A\n SG_ S{n} : 0|8@1+ (1,0) [0|255] "" B' for n in range(200)],
}


@pytest.mark.parametrize("kind", OTHER_TEXT)
def test_other_text_is_not_taken_for_serial_traffic(read, kind):
    with pytest.raises(InputError, match="not a log in any known format"):
        read(OTHER_TEXT[kind](random.Random(4)))


@pytest.mark.parametrize("form", TABULAR)
def test_no_serial_layout_is_found_in_a_can_log(tmp_path, form):
    with pytest.raises(InputError, match="--protocol"):
        Read(saved(tmp_path, TABULAR[form](traffic(60, seed=2))), format="serial-text")


def test_mangled_logs_raise_nothing_but_a_refusal(tmp_path):
    rng = random.Random(5)
    text = "".join(f"2025-03-04 09:15:{n:02},120 TX: {m.hex(' ')}\n" for n, m in enumerate(MODBUS)).encode()
    for _ in range(30):
        mangled = bytearray(text)
        for _ in range(12):
            mangled[rng.randrange(len(text))] = rng.choice(b"\0\n 9:.,-\xff")
        log = Read(saved(tmp_path, bytes(mangled)))
        assert len(set(log.data) & set(MODBUS)) >= len(set(MODBUS)) - 24
        assert not any("failed" in notice.summary for notice in log.damage)


def real(corpus, pattern):
    return Read(next((corpus / "traffic").glob(pattern)))


def test_real_modbus_logs(corpus):
    seplos, analyzer, tracer = (real(corpus, f"modbus_rtu/{name}*") for name in ("syssi", "tiantxl", "kasbert"))
    assert Counter(data[1] for data in seplos.data) == {4: 30, 132: 2, 1: 8, 129: 4}
    assert (seplos.flags, analyzer.flags) == ([Flag.TX, Flag.RX] * 22, [Flag.TX, Flag.RX] * 35)
    assert not seplos.notices + analyzer.notices
    assert sum(rtu(data[:-2]) == data and data[1] < 43 for data in tracer.data) == 20
    assert tracer.times == sorted(tracer.times)


def test_real_j1708_logs(corpus):
    for pattern, count, faults in (("*.log", 1110, 56), ("*.csv", 495, 29)):
        log = real(corpus, f"j1708/{pattern}")
        assert Counter(data[0] for data in log.data) == {128: count}
        assert (sum(data[1] == 194 for data in log.data), set(log.dlcs)) == (faults, {1})
