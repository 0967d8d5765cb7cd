"""Workbooks, and logs that went through Excel or pandas."""

import datetime
import gzip

import openpyxl
import pandas as pd
import pytest

from busscope.errors import InputError
from tests.busscope.sources.recordings import MS, NOON, Read, canedge, saved, savvycan, traffic


def test_a_workbook_with_a_sheet_of_frames_and_one_of_remarks(tmp_path):
    book, noon = openpyxl.Workbook(), datetime.datetime(2023, 11, 15, 12)
    book.active.append(["Time", "ID", "DLC", *(f"D{n}" for n in range(8))])
    for n in range(8):
        book.active.append([noon + datetime.timedelta(milliseconds=20 * n), (181, "2A0")[n % 2], 4, 5, "0A", 10, "FF"])
    book.active["B9"], book.active["B9"].number_format = 1000, "0.00E+00"  # what Excel makes of 1E3
    book.create_sheet("Remarks").append(["The pump stopped at noon"])
    book.save(tmp_path / "log.xlsx")
    read = Read(tmp_path / "log.xlsx")
    assert (read.times[:2], read.ids[:2], read.data[0]) == ([NOON, NOON + 20 * MS], [0x181, 0x2A0], b"\5\n\x10\xff")
    assert len(read.ids) == 7 and "line 9: a spreadsheet took the id" in read.damage[0].summary
    assert "skipped" in read.notes and "Remarks" in read.notes
    with pytest.raises(InputError, match="Excel workbook, but damaged"):
        Read(saved(tmp_path, (tmp_path / "log.xlsx").read_bytes()[:-40]))


def test_what_pandas_makes_of_whole_numbers(tmp_path):
    frames = traffic(30)
    table = pd.read_csv(saved(tmp_path, savvycan(frames)), index_col=False, dtype=str)
    table.astype({"Time Stamp": float, "Bus": float, "LEN": float}).to_csv(tmp_path / "out.csv")
    read = Read(tmp_path / "out.csv")
    assert (read.sent, set(read.channels), read.damage) == (frames, {"0"}, [])


def test_lost_zeros_are_restored_from_the_length_and_exponents_are_named(tmp_path):
    rows = ["1.5;1;1.00E+03;0;1;1;0;0;0;5", "1.6;1;123;0;2;2;0;0;0;12", "1.7;1;123;0;8;8;0;0;0;1.0203E+14"]
    read = Read(saved(tmp_path, canedge([]) + "\n".join([*rows, "1.8;1;123;0;3;3;0;0;0;105\n"])))
    assert read.data == [b"\0\x12", b"\0\1\5"] and "restored" in read.notes
    assert [notice.summary[:32] for notice in read.damage] == [
        "line 2: a spreadsheet took the i",
        "line 4: a spreadsheet took the d",
    ]


def test_lost_zeros_without_a_length_are_pointed_out(tmp_path):
    read = Read(saved(tmp_path, "0,123,12\n0.02,123,0\n0.06,123,1234\n"), columns="time,id,data")
    assert read.data == [b"\x12", b"\x124"] and "may be too short" in read.notes
    assert "line 2" in read.damage[0].summary and "spreadsheet" in read.damage[0].summary


@pytest.mark.parametrize("mark", [",", ".", "\xa0"])
def test_marks_between_thousands_are_undone(mark, tmp_path):
    rows = [f"{n:,}".replace(",", mark) + ";21A;false;Rx;0;1;05\n" for n in (999_000, 1_000_000, 1_001_000)]
    assert Read(saved(tmp_path, savvycan([]).replace(",", ";") + "".join(rows))).times[:2] == [999 * MS, 1000 * MS]


def test_one_comma_in_microseconds_marks_thousands(tmp_path):
    rows = [f"{n},000;21A;false;Rx;0;1;05\n" for n in (4, 14, 24)]
    assert Read(saved(tmp_path, savvycan([]).replace(",", ";") + "".join(rows))).times == [4 * MS, 14 * MS, 24 * MS]


def test_a_cell_with_an_error_is_no_comment(tmp_path):
    read = Read(saved(tmp_path, savvycan([]) + "#N/A,21A,false,Rx,0,1,05\n1000,21A,false,Rx,0,1,05\n"))
    assert [notice.summary for notice in read.damage] == ["line 2: a cell holds the spreadsheet error #N/A"]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [("d0,d1,d2,d3", "01,,0A,0B"), ("d3,d2,d1,d0", "0B,0A,02,01"), ("d0,d1,d3,d4", "01,02,0A,0B")],
)
def test_columns_of_bytes_that_were_emptied_moved_or_deleted_give_no_other_frames(headings, cells, tmp_path):
    with pytest.raises(InputError, match="rows do not fit its headings"):
        Read(saved(tmp_path, f"time,id,dlc,{headings}\n" + f"0.5,1A0,4,{cells}\n0.6,2B0,4,{cells}\n" * 5))


def test_times_in_whole_seconds_are_pointed_out(tmp_path):
    assert "whole seconds" in Read(saved(tmp_path, canedge([f._replace(ms=0) for f in traffic(30)]))).notes
    assert not Read(saved(tmp_path, canedge(traffic(30)))).notes


def test_the_limit_on_layers_of_compression_is_named(tmp_path):
    content = savvycan(traffic(3)).encode()
    for _ in range(4):
        content = gzip.compress(content)
    with pytest.raises(InputError, match="three layers"):
        Read(saved(tmp_path, content))
