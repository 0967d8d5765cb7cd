from datetime import timedelta, timezone

import pytest

from busscope.batch import Flag, Kind
from busscope.sources.formats.asc import AscReader
from tests.busscope.sources.text_logs import ASC_HEADER, MS, START, Reading, Row, S, clean

TWELVE = bytes(range(1, 13))
SPACED = TWELVE.hex(" ")
TIMING = "102203 133 {} e0006659 46500250 4b140250 20011736 2001040d"
RX, TX, FD, EXTENDED = Flag.RX, Flag.TX, Flag.FD, Flag.EXTENDED


def read(content, **options):
    return clean(AscReader, content, **options)


@pytest.mark.parametrize(
    ("line", "can_id", "data", "flags", "kind", "dlc"),
    [
        ("2  1A3   Rx   d 2 11 ff", 0x1A3, b"\x11\xff", RX, Kind.DATA, 2),
        ("2 64x Tx d 0  Length = 9 BitCount = 47 ID = 100x", 0x64, b"", TX | EXTENDED, Kind.DATA, 0),
        ("2 CF00400 Rx d 1 11", 0xCF00400, b"\x11", RX | EXTENDED, Kind.DATA, 1),
        ("2 100 Rx d 1 11 00 00 00 00 00 00 00", 0x100, b"\x11", RX, Kind.DATA, 1),
        ("2 100 Rx d 1 11 WU", 0x100, b"\x11", RX, Kind.DATA, 1),
        ("2 100 Tx r", 0x100, b"", TX, Kind.REMOTE, 0),
        ("2 100 Tx r 8 Length = 1 BitCount = 45 ID = 256", 0x100, b"", TX, Kind.REMOTE, 8),
        ("2 100 Rx d D 01 02 03 04 05 06 07 08", 0x100, TWELVE[:8], RX, Kind.DATA, 13),
        (f"2 100 Rx d 9 {SPACED}", 0x100, TWELVE, RX | FD, Kind.DATA, 9),
        (f"2 100 Rx d 12 {SPACED}", 0x100, TWELVE, RX | FD, Kind.DATA, 9),
        ("2 100 Rx d 15" + " 5A" * 64, 0x100, b"Z" * 64, RX | FD, Kind.DATA, 15),
        (f"CANFD 2 Rx 100 1 0 9 12 {SPACED} {TIMING.format(3000)}", 0x100, TWELVE, RX | FD | Flag.BRS, Kind.DATA, 9),
        (f"CANFD 2 Tx 100x Brake_1 0 1 9 12 {SPACED}", 0x100, TWELVE, TX | FD | Flag.ESI | EXTENDED, Kind.DATA, 9),
        (f"CANFD 2 100 Rx Brake_1 0 0 9 12 {SPACED}", 0x100, TWELVE, RX | FD, Kind.DATA, 9),
        ("CANFD 2 Rx 100 0 0 d 32" + " 5A" * 32, 0x100, b"Z" * 32, RX | FD, Kind.DATA, 13),
        (f"CANFD 2 100 Rx 1 0 d 9 12 {SPACED} Length = 1", 0x100, TWELVE, RX | FD | Flag.BRS, Kind.DATA, 9),
        ("CANFD 2 100 Rx 0 0 r 8 Length = 1", 0x100, b"", RX, Kind.REMOTE, 8),
        (f"CANFD 2 Rx 100 0 0 1 1 11 {TIMING.format(200000)}", 0x100, b"\x11", RX, Kind.DATA, 1),
        (f"CANFD 2 Rx 100 0 0 5 0 {TIMING.format(200010)}", 0x100, b"", RX, Kind.REMOTE, 5),
        ("2 EEC1 Rx d 1 11 Length = 1 BitCount = 2 ID = 217056256x", 0xCF00400, b"\x11", RX | EXTENDED, Kind.DATA, 1),
        ("2 AD Rx d 1 11 Length = 1 BitCount = 2 ID = 16", 0x10, b"\x11", RX, Kind.DATA, 1),
        ("2 OverloadFrame", 0, b"", 0, Kind.OVERLOAD, 0),
    ],
)
def test_frame_lines(line, can_id, data, flags, kind, dlc):
    reading = read(f"{ASC_HEADER}   1.05 {line}\n")
    assert reading.rows == [Row(START + 1050 * MS, "2", can_id, data, flags, kind)]
    assert reading.dlcs == [dlc]


def test_a_name_with_no_tail_needs_a_database():
    log = ASC_HEADER + "1.0 1 EEC1 Rx d 1 11\n"
    assert read(log, ids={"EEC1": (0xCF00400, True)}).rows == [Row(START + S, "1", 0xCF00400, b"\x11", RX | EXTENDED)]
    reading = Reading(AscReader, log)
    assert reading.rows == []
    assert reading.damage == [("line 3: the message 'EEC1' has no id; give its database with --dbc", 1)]


@pytest.mark.parametrize(
    ("line", "classes", "violation", "place"),  # as in linux/can/error.h
    [
        ("1 ErrorFrame", 0x80, 0, 0),
        ("1 ErrorFrame ECC: 10100010", 0x88, 0x04, 0x02),  # stuff error in id bits 28 to 21
        ("1 ErrorFrame ECC:00001010", 0x88, 0x81, 0x0A),  # bit error while sending data
        ("1 ErrorFrame ECC: 11011001", 0xA0, 0, 0),  # nobody drove the ACK slot
        ("1 ErrorFrame\tFlags = 0xe\tCodeExt = 0x2078\tCode = 0x81\tID = 0\tDLC = 0", 0x88, 0x02, 0x18),
        ("1 ErrorFrame Flags = 0x2 CodeExt = 0x2120 Code = 0x84 ID = 7x DLC = 8", 0x88, 0, 0x08),
        ("1 ErrorFrame Flags = 0x1 CodeExt = 0x0 Code = 0x7a ID = 0 DLC = 0", 0x88, 0x02, 0x1A),
        (
            "CANFD 1 Tx ErrorFrame Not Acknowledge error, dominant error flag fffe c7 31ca Arb. 5 4 0 0 1 1 00",
            0xA0,
            0,
            0,
        ),
        ("CANFD 1 Rx ErrorFrame Stuff Error fffe 82 20aa Data 99 44 1 0 1 1 00", 0x88, 0x04, 0x0A),
    ],
)
def test_error_frames_take_socketcans_encoding(line, classes, violation, place):
    data = bytes([0, 0, violation, place, 0, 0, 0, 0])
    assert read(f"{ASC_HEADER}0.0 {line}\n").rows == [Row(START, "1", classes, data, 0, Kind.ERROR)]


def test_events_are_not_frames():
    reading = read(
        ASC_HEADER + "internal events logged\n// version 9.0.0\nBegin Triggerblock\n"
        "0.0 Start of measurement\n"
        "0.0 Start der Messung\n"
        "0.1 1 100 TxRq d 1 11\n"
        "0.1 CANFD 1 TxRq 100 0 0 1 1 11\n"
        "0.2 1 100 Tx d 1 11\n"
        "0.3 1 Statistic: D 1 R 0 XD 0 XR 0 E 0 O 0 B 0.04%\n"
        "0.4 SV: 2 0 1 ::Rig::Pump = 1\n"
        "0.4 EnvLamp := 1\n"
        "0.5 1 J1939TP FEE3p 6 0 0 - Rx d 9 01 02 03 04 05 06 07 08 09\n"
        "0.6 log trigger event\n"
        "0.6 Comment: 1 lever pulled\n"
        "0.7 L1 2d Tx 2 00 f0 checksum = 70\n"
        "End TriggerBlock\n"
    )
    assert reading.times == [START + 200 * MS]
    assert reading.notices == []
    assert reading.noted("other than CAN")


def test_each_change_of_chip_status_is_a_notice():
    reading = read(
        ASC_HEADER + "1.0 CAN 1 Status:chip status warning level - TxErr: 96 RxErr: 0\n"
        "1.5 CAN 1 Status:chip status warning level - TxErr: 104 RxErr: 0\n"
        "2.0 CAN 1 Status:chip status error passive - TxErr: 128 RxErr: 3\n"
        "2.5 2 100 Rx d 0\n"
        "3.0 CAN 1 Status:chip status busoff\n"
        "4.0 CAN 2 Status:chip status error active\n"
        "5.0 CAN 2 Status:rx queue overrun\n"
    )
    assert [(n.kind, n.before, n.channel, (n.time - START) // S, n.details) for n in reading.notices] == [
        ("chip_status", 0, "1", 1, {"state": "error_warning", "tx_errors": 96, "rx_errors": 0}),
        ("chip_status", 0, "1", 2, {"state": "error_passive", "tx_errors": 128, "rx_errors": 3}),
        ("chip_status", 1, "1", 3, {"state": "bus_off"}),
        ("chip_status", 1, "2", 4, {"state": "error_active"}),
        ("frames_dropped", 1, "2", 5, {}),
    ]


@pytest.mark.parametrize("missing", range(6))
def test_no_frame_is_lost_to_a_missing_or_repeated_header(missing):
    header = [*ASC_HEADER.splitlines(), "no internal events logged", "// version 7.1.0"]
    header += ["Begin Triggerblock Tue Nov 14 10:13:20.000 pm 2023", "0.0 Start of measurement"]
    del header[missing]
    reading = read("\n".join([*header, "1.0 1 10 Rx d 1 1A", *header, "2.0 1 10 Rx d 1 1A", ""]))
    assert reading.rows == [Row(START + n * S, "1", 0x10, b"\x1a", RX) for n in (1, 2)]


def test_a_second_trigger_block_counts_from_the_start_of_measurement():
    block = "Begin Triggerblock Tue Nov 14 10:{} pm 2023\n{} 1 10 Rx d 0\nEnd TriggerBlock\n"
    reading = read(ASC_HEADER + block.format("13:25", "5.0") + block.format("14:20", "60.0"))
    assert reading.times == [START + 5 * S, START + 60 * S]


def test_files_joined_end_to_end_keep_their_own_dates_and_bases():
    later = "date Tue Nov 14 11:13:20 pm 2023\nbase dec timestamps absolute\n"
    reading = read(f"{ASC_HEADER}1.0 1 10 Rx d 1 10\n{later}1.0 1 10 Rx d 1 10\n")
    assert reading.rows == [Row(START + S, "1", 16, b"\x10", RX), Row(START + 3601 * S, "1", 10, b"\x0a", RX)]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "cp850"])
def test_a_german_date_in_any_code_page_and_the_zone_given(encoding):
    log = "date Don Mär 1 02:00:00 1973\n0.0 1 1A Rx d 0\n".encode(encoding)
    assert read(log, zone=timezone(timedelta(hours=2))).times == [(3 * 365 + 1 + 59) * 86400 * S]


def test_an_unreadable_date_costs_no_frames():
    reading = read("date someday\nbase hex\n1.0 1 10 Rx d 0\n")
    assert reading.times == [S]
    assert reading.noted("line 1: cannot read the date 'someday'")


def test_relative_times_are_summed_over_every_event():
    reading = read("base hex timestamps relative\n1.0 1 10 Rx d 0\n0.5 SV: 1 0 0 a = 1\n0.25 1 10 Rx d 0\n")
    assert reading.times == [S, 1750 * MS]


@pytest.mark.parametrize(
    ("log", "can_id", "data", "note"),
    [
        ("base dec timestamps absolute\n0.0 1 100 Rx d 2 16 32\n", 100, [16, 32], None),
        ("0.0 1 0100 Rx d 2 255 016\n", 100, [255, 16], "look decimal"),
        ("0.0 1 100 Rx d 2 16 32 Length = 1 BitCount = 2 ID = 100\n", 100, [16, 32], "look decimal"),
        ("0.0 1 100 Rx d 2 16 32\n", 0x100, [0x16, 0x32], "base dec"),
        ("0.0 1 100 Rx d 2 16 3F\n", 0x100, [0x16, 0x3F], None),
    ],
)
def test_the_base_is_stated_inferred_or_doubted(log, can_id, data, note):
    reading = read(log)
    assert reading.rows == [Row(0, "1", can_id, bytes(data), RX)]
    assert reading.noted(note) if note else reading.log.notes == []


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2.0 1 100 Rx d 3 11 22", "2 data bytes"),
        ("2.0 1 100 Rx d 2 11 ZZ", "1 data bytes"),
        ("2.0 1 100 Rx d 9 01 02 03 04 05 06 07 08 09", "9 data bytes"),
        ("2.0 CANFD 1 Rx 100 0 0 9 12 01 02", "2 data bytes"),
        ("2.0 1 3FFFFFFFx Rx d 0", "not a hex CAN id"),
        ("2.0 1 100 Rx d 1 11 Length = 1   2.1 1 100 Rx d 1 11", "run together"),
        ("2.0 1 100", "not an ASC line"),
        ("00 Rx d 1 11", "not an ASC line"),
        ("\x00\xff\x07", "not an ASC line"),
        ("4000000000.0 1 100 Rx d 0", "out of range"),
    ],
)
def test_a_bad_line_is_located_and_skipped(line, cause):
    reading = Reading(AscReader, f"{ASC_HEADER}1.0 1 100 Rx d 0\n{line}\n3.0 1 100 Rx d 0\n")
    assert reading.times == [START + S, START + 3 * S]
    [(summary, count)] = reading.damage
    assert summary.startswith("line 4: ") and cause in summary and count == 1


def test_a_name_is_not_resolved_from_a_cut_tail():
    reading = Reading(AscReader, ASC_HEADER + "1.0 1 Lamp Rx d 1 11 Length = 1 BitCount = 2 ID = 12")
    assert reading.rows == []
    assert len(reading.damage) == 1


@pytest.mark.parametrize("other", ["1700000000.25 80 BE 40 1F 63\n", "(1.0) can0 123#11\n", "date,time,id\n", "\0\1"])
def test_other_files_are_not_taken_for_asc(other):
    assert Reading(AscReader, other).score == 0


@pytest.mark.parametrize(("step", "seconds"), [(lambda n: n / 10, 3), (lambda n: 0.1, 3.1), (lambda n: n % 2, 15)])
def test_relative_times_that_only_rise_count_from_the_start(step, seconds):
    reading = read("base hex timestamps relative\n" + "".join(f"{step(n):.6f} 1 10 Rx d 0\n" for n in range(31)))
    assert (reading.times[-1], reading.noted("only rise")) == (round(seconds * S), seconds == 3)


@pytest.mark.parametrize(
    ("header", "of_day"),
    [
        ("date Tue Nov 14 10:13:20 pm 2023\nbase hex  no internal events logged\n// version 7.1.0\n", True),
        ("date Tue Nov 14 10:13:20 am 2023\n", True),
        ("date Tue Nov 14 10:13:20 pm 2023\nbase hex  timestamps absolute\n// version 7.1.0\n", False),
    ],
)
def test_busmasters_converter_writes_times_of_day(header, of_day):
    reading = read(header + "80001.500000 1 1A Rx d 0\n")  # 22:13:21.5
    assert reading.times == [START + (1500 if of_day else 80_001_500) * MS]
    assert reading.noted("times of day") == of_day


def test_other_tools_marks_of_the_start_and_end_are_no_damage():
    assert read(f"{ASC_HEADER}0.0 CANFD   Start of measurement\n1.0 1 10 Rx d 0\nend measurement\n").times == [
        START + S
    ]
