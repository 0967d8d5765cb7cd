from datetime import timedelta, timezone

import pytest

from busscope.batch import Flag, Kind
from busscope.sources.formats.candump import CandumpReader
from tests.busscope.sources.text_logs import MS, START, Reading, Row, S, clean

EIGHT = bytes.fromhex("1122334455667788")


def read(content, **options):
    return clean(CandumpReader, content, **options)


@pytest.mark.parametrize(
    ("frame", "can_id", "data", "flags", "kind", "dlc"),
    [
        ("123#1122", 0x123, b"\x11\x22", 0, Kind.DATA, 2),
        ("7ff#", 0x7FF, b"", 0, Kind.DATA, 0),
        ("123#11.22", 0x123, b"\x11\x22", 0, Kind.DATA, 2),
        ("00000123#ab", 0x123, b"\xab", Flag.EXTENDED, Kind.DATA, 1),
        ("123##F1122", 0x123, b"\x11\x22", Flag.FD | Flag.BRS | Flag.ESI, Kind.DATA, 2),
        ("123##4" + "5A" * 48, 0x123, b"Z" * 48, Flag.FD, Kind.DATA, 14),
        ("123#R", 0x123, b"", 0, Kind.REMOTE, 0),
        ("123#R3", 0x123, b"", 0, Kind.REMOTE, 3),
        ("123#R8_9", 0x123, b"", 0, Kind.REMOTE, 9),
        ("123#1122334455667788_E", 0x123, EIGHT, 0, Kind.DATA, 14),
        ("123#11 R", 0x123, b"\x11", Flag.RX, Kind.DATA, 1),
        ("123#R T", 0x123, b"", Flag.TX, Kind.REMOTE, 0),
        ("20000040#0000000000000000", 0x40, bytes(8), 0, Kind.ERROR, 8),
    ],
)
def test_log_form(frame, can_id, data, flags, kind, dlc):
    reading = read(f"(1.05) vcan0 {frame}\n")
    assert reading.rows == [Row(1050 * MS, "vcan0", can_id, data, flags, kind)]
    assert reading.dlcs == [dlc]


@pytest.mark.parametrize(
    ("line", "row"),
    [
        ("  can0  123   [2]  11 22", Row(0, "can0", 0x123, b"\x11\x22")),
        ("  can0  18FEF100   [0] ", Row(0, "can0", 0x18FEF100, b"", Flag.EXTENDED)),
        (" (1700000000.000001)  can0  123   [1]  11", Row(START + 1000, "can0", 0x123, b"\x11")),
        (" (1700000000.123456789)  can0  123   [1]  11", Row(START + 123456789, "can0", 0x123, b"\x11")),
        (" (2023-11-14 22:13:20.250000)  can0  123   [1]  11", Row(START + 250 * MS, "can0", 0x123, b"\x11")),
        ("  can0  RX - -  123   [1]  11", Row(0, "can0", 0x123, b"\x11", Flag.RX)),
        ("  can0  TX B -  123  [01]  11", Row(0, "can0", 0x123, b"\x11", Flag.TX | Flag.FD | Flag.BRS)),
        ("  can0  123   [4]  31 31 20 27               '11 ''", Row(0, "can0", 0x123, b"11 '")),
        ("  can0  123   [2]  23 3B                     '#;'", Row(0, "can0", 0x123, b"#;")),
        ("  can0  123   [3]  remote request", Row(0, "can0", 0x123, b"", 0, Kind.REMOTE)),
        ("  can0  123   {E}  11 22 33 44 55 66 77 88", Row(0, "can0", 0x123, EIGHT)),
        ("  can0  123   [2]  00010001 00100010", Row(0, "can0", 0x123, b"\x11\x22")),
        ("  can0  123   [2]  42`41                     `BA`", Row(0, "can0", 0x123, b"AB")),
        (" \x1b[1;31m can0 \x1b[0m 123   [1]  11", Row(0, "can0", 0x123, b"\x11")),
        ("<0x123> [8] 11 22 33 44 55 66 77 88 ", Row(0, "can", 0x123, EIGHT)),
        ("can1 <0x00000123> [1] 11", Row(0, "can1", 0x123, b"\x11", Flag.EXTENDED)),
    ],
)
def test_screen_forms(line, row):
    reading = read(line + "\n")
    assert reading.rows == [row]
    assert reading.batch.channels[0].timed == bool(row.time)


def test_a_pasted_terminal_session_with_explained_errors():
    reading = read(
        "pi@rig:~ $ candump -e any,0:0,#FFFFFFFF\n"
        "# the valve is unplugged now\n"
        "  can0  20000004   [8]  00 20 00 00 00 00 80 00   ERRORFRAME\n"
        "\tcontroller-problem{tx-error-passive}\n"
        "\terror-counter-tx-rx{{128}{0}}\n"
        "  can1  123   [1]  11\n"
        "^Cpi@rig:~ $ cansend can0 123#22\n"
        "[root@rig ~]# "
    )
    assert reading.rows == [
        Row(0, "can0", 4, bytes.fromhex("0020000000008000"), 0, Kind.ERROR),
        Row(0, "can1", 0x123, b"\x11"),
    ]


@pytest.mark.parametrize(
    ("printed", "meant", "summed"),
    [
        ([0, 10, 20, 20, 30], [0, 10, 20, 20, 30], False),
        ([0, 10, 20, 30, 29, 40, 50, 60], [0, 10, 20, 30, 29, 40, 50, 60], False),
        ([0, 100, 99, 101, 1], [0, 100, 199, 300, 301], True),
        ([0, 100, 100, 100], [0, 100, 200, 300], True),
    ],
)
def test_deltas_are_told_from_times_since_the_start(printed, meant, summed):
    reading = read("".join(f" (000.{ms:03}000)  can0  123   [1]  11\n" for ms in printed))
    assert reading.times == [ms * MS for ms in meant]
    assert reading.noted("-td") == summed


def test_dated_times_follow_the_zone_given():
    line = " (2023-11-15 00:13:20.000000)  can0  123   [1]  11\n"
    assert read(line, zone=timezone(timedelta(hours=2))).times == [START]
    assert read(line).noted("UTC")


def test_times_that_step_back_or_jump_are_kept_as_read():
    assert read("(5.0) can0 123#\n(4.9) can0 123#\n(900000.0) can0 123#\n").times == [5 * S, 4900 * MS, 900000 * S]


def test_a_recorders_comments_and_candumps_own_drop_count():
    reading = read(
        "(1700000000.0) can0 123#11\n"
        "# frames_dropped (1700000001.000000) can0 1200 the disk was too slow\n"
        "(1700000002.0) can0 123#11\n"
        "DROPCOUNT: dropped 1 CAN frame on 'can1' socket (total drops 7)\n"
        "# frames_dropped (1700000003.000000) can0 0 adapter lost\n"
        "# end of recording (1700000012.500000)\n"
    )
    assert [(n.kind, n.before, n.channel, n.time, n.count) for n in reading.notices] == [
        ("frames_dropped", 1, "can0", START + S, 1200),
        ("frames_dropped", 2, "can1", None, 1),
        ("frames_dropped", 2, "can0", START + 3 * S, 0),
    ]
    assert reading.notices[0].summary == "the disk was too slow"
    assert reading.log.end == START + 12_500 * MS


def test_a_recording_of_a_silent_bus_is_still_a_log():
    assert read("# end of recording (1700000000.0)\n").log.end == START


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("(2.0) can0 123#11223", "odd number of hex digits"),
        ("(2.0) can0 123#112233445566778899", "9 data bytes"),
        ("(2.0) can0 123#11ZZ", "not hex data"),
        ("(2.0) can0 800#11", "out of range"),
        ("(2.0) can0 60000000#11", "out of range"),
        ("(2.0) can0 123#11_E", "length code"),
        ("(2.0) can0 00242#81:22:12345678#11", "CAN XL"),
        ("(2.0)  can0  123   [3]  11 22", "2 data bytes where [3]"),
        ("(99999999999.0) can0 123#11", "out of range"),
        ("an0 123#11", "no time"),
        ("\x00\xff\x07", "not a candump line"),
        ("(2.0) can0 123#" + "1" * 5000, "not a candump line"),
    ],
)
def test_a_bad_line_is_located_and_skipped(line, cause):
    reading = Reading(CandumpReader, f"(1.0) can0 123#01\n\n{line}\n(3.0) can0 123#03\n")
    assert [row.data for row in reading.rows] == [b"\x01", b"\x03"]
    [(summary, count)] = reading.damage
    assert summary.startswith("line 3: ") and cause in summary and count == 1


@pytest.mark.parametrize("debris", ["(2.0) can0 123#112", "\0" * 9000])
def test_the_frame_after_a_power_cut_is_recovered(debris):
    reading = Reading(CandumpReader, f"(1.0) can0 123#01\n{debris}(3.0) can0 123#03\n")
    assert reading.times == [S, 3 * S]
    assert len(reading.damage) == 1


@pytest.mark.parametrize("end", ["(1.1) can0 123#11223", "(1.1) ca", "(1.1) can0 123#1122", "# end of recording (17"])
def test_a_cut_last_line_gives_no_frame(end):
    reading = Reading(CandumpReader, "(1.0) can0 123#112233\n" + end)
    assert reading.rows == [Row(S, "can0", 0x123, b"\x11\x22\x33")]
    assert reading.damage == [(f"line 2: {end!r} has no line end and may be cut short", 1)]
    assert reading.log.end is None


def test_a_whole_last_line_needs_no_line_end():
    assert read("(1.0) can0 123#1122334455667788").rows[0].data == EIGHT
    assert len(read("\n".join(["(1.0) can0 123#1122"] * 6)).rows) == 6
    assert len(read("(1.0) can0 7FF#\n" * 6 + "(1.0) can0 123#1122\n(1.0) can0 123#1122").rows) == 8


def test_a_last_line_is_doubted_if_its_id_varies_in_length():
    reading = Reading(CandumpReader, "(1.0) can0 123#1122\n" * 6 + "(1.0) can0 123#112233\n(1.0) can0 123#1122")
    assert len(reading.rows) == 7 and len(reading.damage) == 1


def test_channels_are_limited():
    reading = Reading(CandumpReader, "".join(f"(1.0) can{n} 123#\n" for n in range(1030)))
    assert len(reading.rows) == 1024
    assert reading.damage == [("line 1025: more than 1,024 channels", 6)]


@pytest.mark.parametrize("other", ["09:15:02 [128, 190, 64]\n", "0.1 1 123 Rx d 1 11\n", "time,id\n1,2\n", "\0\1\2"])
def test_other_files_are_not_taken_for_candump(other):
    assert Reading(CandumpReader, other).score == 0


def test_a_channel_may_be_named_by_a_long_device_path():
    name = "/dev/serial/by-id/usb-" + "Maker_Adapter_" * 8 + "-if00"
    assert [row.channel for row in clean(CandumpReader, f"(1.0) {name} 123#00\n").rows] == [name]
