"""The text forms of canboat, Actisense and Yacht Devices."""

import pytest

from busscope.batch import Flag
from busscope.sources.formats.nmea2000 import SHORT_FAST
from busscope_plugins.nmea2000 import database
from tests.busscope.sources.recordings import MS, NOON, Read, saved

NINE = bytes(range(1, 10))
FORMS = {
    "canboat": "2023-11-15T12:00:0{n}.250Z,2,129025,127,255,8,01,02,03,04,05,06,07,08\n",
    "actisense": "A12000{n}.250 7FFF2 1F801 0102030405060708\r\n",
    "yacht-devices": "12:00:0{n}.250 R 09F8017F 01 02 03 04 05 06 07 08\r\n",
}


def lines(form, count=4):
    return "".join(FORMS[form].format(n=n) for n in range(count))


def frames(read):
    return [f"{can_id:08X}#{data.hex().upper()}" for can_id, data in zip(read.ids, read.data, strict=True)]


@pytest.mark.parametrize("form", FORMS)
def test_a_form_is_known_by_its_lines(form, tmp_path):
    read = Read(saved(tmp_path, "# a remark\n" + lines(form)), batch_frames=3)
    assert (read.logs[0]["format"], frames(read), read.notices) == (form, ["09F8017F#0102030405060708"] * 4, [])
    assert [time % (86_400_000 * MS) for time in read.times] == [(43_200_250 + 1000 * n) * MS for n in range(4)]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lost", [1, 2, 3, 4])
def test_a_cut_line_invents_no_frame(form, lost, tmp_path):
    read = Read(saved(tmp_path, lines(form).rstrip()[:-lost]))
    assert (len(read.ids), len(read.damage)) == (3, 1)


@pytest.mark.parametrize(
    "line",
    ["2023-13-15T12:00:00Z,2,129025,1,255,1,00", "12:00:00,2,129025,300,255,1,00", "12:00:00,2,129025,1,255,2,00"],
)
def test_a_bad_line_is_damage(line, tmp_path):
    read = Read(saved(tmp_path, lines("canboat") + line + "\n"))
    assert (len(read.ids), ["line 5" in notice.summary for notice in read.damage]) == (4, [True])


def test_canboats_dates_destinations_and_gateway_reports(tmp_path):
    text = "2023-11-15-12:00:00.000,6,59904,1,35,3,14,f0,1\n2023-11-15T05:00:01.000000001-07:00,6,59904,1,255,0\n"
    read = Read(saved(tmp_path, text + "2023-11-15T12:00:02Z,7,262386,0,255,9,0,0,0,0,0,0,0,0,0\n"))
    assert (frames(read), read.times, read.notices) == (["18EA2301#14F001", "18EAFF01#"], [NOON, NOON + 10**9 + 1], [])


def test_whole_messages_become_the_frames_that_carried_them(tmp_path):
    text = f"A000001 01FF6 1F214 {NINE.hex()}\nA000002 01FF6 1F215 AABB\nA000003 01FF6 0FED8 {NINE.hex()}\n"
    read = Read(saved(tmp_path, text))
    assert frames(read) == [
        "19F21401#2009010203040506",
        "19F21401#21070809FFFFFFFF",
        "19F21501#2002AABBFFFFFFFF",
        "1CECFF01#20090002FFD8FE00",
        "1CEBFF01#0101020304050607",
        "1CEBFF01#020809FFFFFFFFFF",
    ]
    assert "whole messages" in read.notes


def test_eight_bytes_are_a_frame_unless_the_file_holds_whole_messages(tmp_path):
    short = "12:00:00,6,127513,1,255,8,00,01,02,03,04,05,06,07\n"
    assert len(Read(saved(tmp_path, short)).ids) == 1
    assert len(Read(saved(tmp_path, short + "12:00:01,6,127506,1,255,9," + NINE.hex(",") + "\n")).ids) == 4


def test_time_of_day_passes_midnight_and_direction_is_kept(tmp_path):
    read = Read(saved(tmp_path, "23:59:59.900 R 09F8017F 01\n00:00:00.100 T 18EAFF44 14 F0 01\n"))
    assert (read.times[1] - read.times[0], [flags & ~Flag.EXTENDED for flags in read.flags]) == (
        200 * MS,
        [Flag.RX, Flag.TX],
    )


def test_the_short_fast_groups_are_those_of_the_database():
    groups = {pgn: database.installed().get(pgn) for pgn in range(126976, 130816)}
    assert {pgn for pgn, group in groups.items() if group and group.fast and group.length <= 8} == SHORT_FAST
