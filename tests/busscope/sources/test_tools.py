"""What each known tool writes besides data frames. `test_contract.py` has the data frames."""

import can
import pytest

from busscope.batch import Flag, Kind
from busscope.errors import InputError
from tests.busscope.sources.recordings import MS, NOON, Read, saved, traffic
from tests.busscope.sources.tool_logs import TOOLS

FRAMES = traffic(6)


def read_with(tmp_path, form, *lines):
    return Read(saved(tmp_path, TOOLS[form](FRAMES) + "".join(f"{line}\n" for line in lines)))


@pytest.mark.parametrize(
    ("form", "line", "kind", "flags", "dlc"),
    [
        ("canhacker/classic", "59,900 701 1 RTR", Kind.REMOTE, 0, 1),
        ("canhacker/carbus", f"01,0\t1\t00000030\t701\t12\t{'00 ' * 12}\t00000000\t\t", Kind.DATA, Flag.FD, 9),
        ("kvaser/text", "1.0  1  701    Tx       R    2  RTR              9", Kind.REMOTE, Flag.TX, 2),
        ("kvaser/text", "1.0  1  701x   Rx    FB      1    7              9", Kind.DATA, 23, 1),
        ("kvaser/text", "1.0  1  ErrorFrame    Rx       ERROR FRAME       9", Kind.ERROR, 0, 8),
        ("kvaser/csv", "1.0,1,1793,67,2,,,,,,,,,9", Kind.REMOTE, Flag.TX, 2),
        ("kvaser/canking", " 0    00000701  R      3                    1.000000 T", Kind.REMOTE, Flag.TX, 3),
        ("kvaser/canking", " 0    00000000            ErrorFrame        1.000000 R", Kind.ERROR, 0, 8),
        ("usb-can/zlg", "9\t发送\t0x2710\t0x701\t远程帧\t扩展帧\t0x01\t", Kind.REMOTE, Flag.TX | Flag.EXTENDED, 1),
        ("crtd", "1700049601.0 T29 701 5", Kind.DATA, Flag.TX | Flag.EXTENDED, 1),
        ("crtd", "1700049601.0 R11 701 05 # it is running", Kind.DATA, Flag.RX, 1),
        ("vehicle-spy", "9,1,0,0,F,T,,HS CAN,,701,T,F,,,,,,,,,,,", Kind.REMOTE, Flag.TX, 0),
        ("elm327", "1700049601.0 18 DA F1 10 03 41 0D 00 <DATA ERROR", Kind.DATA, Flag.EXTENDED, 4),
        ("slcan", "r7012EA00", Kind.REMOTE, 0, 2),
        ("slcan", f"b7019{'00' * 12}EA00", Kind.DATA, Flag.FD | Flag.BRS, 9),
        ("python-can-print", can.Message(2e9, 5, False, is_remote_frame=True, dlc=3), Kind.REMOTE, Flag.RX, 3),
        ("python-can-print", can.Message(2e9, 5, is_fd=True, is_rx=False, data=b"a" * 12), Kind.DATA, 35, 9),
        ("python-can-print", can.Message(2e9, 5, False, is_error_frame=True), Kind.ERROR, 0, 8),
        ("text", "[1700049601.0] ID: 0x701  DLC: 2  Data: REMOTE REQUEST FRAME", Kind.REMOTE, 0, 2),
    ],
)
def test_other_kinds_of_frame(form, line, kind, flags, dlc, tmp_path):
    read = read_with(tmp_path, form, line)
    assert (len(read.ids), read.damage) == (7, [])
    assert (read.kinds[-1], read.flags[-1], read.dlcs[-1]) == (kind, flags, dlc)


@pytest.mark.parametrize(
    ("form", "line", "note"),
    [
        ("vehicle-spy", "9,1,0,0,F,F,,LIN,,3C,F,F,01,02,,,,,,,,,", "LIN"),
        ("crtd", "1700049601.0 1CEV Event vehicle.on", "passed over 1 line"),
        ("kvaser/text", "1.0  Trigger (type=0x2, active=0x01, pre-trigger=0, post-trigger=0)", "Trigger"),
        ("python-can-print", "2025-03-13 11:20:49,005 [DEBUG] sent 02 3e 00 00", "DEBUG"),
        ("text", "Battery at 12 V, charger 3 connected", "Battery"),
    ],
)
def test_what_is_passed_over_gets_a_note(form, line, note, tmp_path):
    read = read_with(tmp_path, form, line)
    assert (read.sent, read.damage) == (FRAMES, [])
    assert note in read.notes


def test_zlg_in_its_own_code_page(tmp_path):
    read = Read(saved(tmp_path, TOOLS["usb-can/zlg"](FRAMES).encode("gbk")))
    assert (read.logs[0]["format"], read.sent) == ("usb-can", FRAMES)


def test_an_elm327_whose_buffer_ran_full(tmp_path):
    read = Read(saved(tmp_path, "ELM327 v1.5\r>ATMA\r7E803410D00\r7E8 03 41 0D 01\rBUFFER FULL\r>\r"))
    assert (read.ids, read.data) == ([0x7E8] * 2, [b"\3\x41\r\0", b"\3\x41\r\1"])
    assert ([notice.kind for notice in read.notices], read.batch.channels[0].timed) == (["frames_dropped"], False)


def test_an_elm327_without_spaces_or_prompts(tmp_path):
    read = Read(saved(tmp_path, "132579DF0031A480500\n2E129CA\n" * 3))
    assert (read.logs[0]["format"], read.ids[:2], read.data[1]) == ("elm327", [0x132, 0x2E1], b"\x29\xca")


def test_a_vehicle_spy_file_with_no_can_is_refused(tmp_path):
    with pytest.raises(InputError, match="only LIN traffic"):
        Read(saved(tmp_path, TOOLS["vehicle-spy"]([]) + "9,1,0,0,F,F,,LIN,,3C,F,F,01,02,,,,,,,,,\n"))


def test_a_lin_log_is_refused_as_such(tmp_path):
    with pytest.raises(InputError, match="LIN is not supported"):
        Read(saved(tmp_path, "Time Stamp(sec)  Frame ID  Frame Data  Baud Rate(bits/sec)\n1,5 C4 FF FF 00 00 9634\n"))


def test_a_garbled_time_is_not_taken_for_another_minute(tmp_path):
    stamps = ["08,000", "08,100", "65,472", "08,200", "40,000", "40,100", "00,004", "40,200", "59,900", "00,100"]
    read = Read(saved(tmp_path, TOOLS["canhacker/classic"]([]) + "".join(f"{t} 1A0 1 05\n" for t in stamps)))
    assert [read.times[n] // MS for n in (3, 7, 9)] == [8200, 40_200, 60_100] and "garbled" in read.notes


def test_a_cl2000_takes_the_rest_of_its_dates_from_the_header(tmp_path):
    read = read_with(tmp_path, "cl2000")
    assert (read.times[0], read.batch.channels[0].bitrate) == (NOON + (15 * 86_400 + 43_199) * 10**9, 250_000)


def test_cabana_keeps_the_time_and_id_of_a_row_whose_bytes_were_spoiled(tmp_path):
    read = read_with(tmp_path, "cabana", "1.0,304,0,2.0009E+19")
    assert (read.ids[-1], read.data[-1]) == (304, b"")
    assert "spreadsheet" in read.damage[0].summary and "without its bytes" in read.damage[0].summary


@pytest.mark.parametrize("echo", ["", ",00"])
def test_j1939_rows_of_an_rp1210_adapter(echo, tmp_path):
    messages = ["04,F0,00,03,00,FF,01,02,03,04,05,06,07,08", "00,EA,00,06,F9,17,EB,FE,00"] * 3
    messages.append("CA,FE,00,06,00,FF" + ",00" * 10)
    read = Read(saved(tmp_path, "".join(f"1.00{n},00,00,01,0{n}{echo},{m}\n" for n, m in enumerate(messages))))
    assert (read.ids, read.times[1]) == ([0x0CF00400, 0x18EA17F9] * 3, 1001 * MS)
    assert (read.data[1], "logged whole" in read.damage[0].summary) == (b"\xeb\xfe\0", True)


def test_rows_of_a_version_2_trace_without_its_header(tmp_path):
    read = Read(saved(tmp_path, "  307  3868.800 DT 05150000 Rx 1  2A\n  308  3869.100 DT 0701 Tx 0\n"))
    assert (read.logs[0]["format"], read.ids, read.times[1]) == ("trc", [0x5150000, 0x701], 3869_100_000)


def test_a_trace_pasted_from_a_forum(tmp_path):
    text = "Here is what I see:\n```\n> can0  709  [1]  00  // boots\nand then nothing until\n can0  080  [0]\n```"
    read = Read(saved(tmp_path, text))
    assert (read.ids, read.damage) == ([0x709, 0x80], [])
    assert "passed over 2 lines" in read.notes
