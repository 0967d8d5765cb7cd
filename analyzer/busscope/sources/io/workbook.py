"""The sheets of an Excel workbook as tab-separated text."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from datetime import datetime, time, timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from busscope.sources.io.compression import Member
from busscope.sources.io.streams import BrokenStream, Chunks

MARK = "xl/workbook.xml"
"""The member that makes a zip archive a workbook."""
_ROWS_A_CHUNK = 1000
_MOST_COLUMNS = 256


def sheets(path: Path, stack: ExitStack) -> list[Member]:
    """Raises ValueError if the workbook cannot be opened."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stack.enter_context(path.open("rb")), read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever zipfile and the XML parser raise
        raise ValueError("it is an Excel workbook, but damaged; open it in Excel and save it as CSV") from error
    stack.callback(book.close)
    return [Member(sheet.title, path.stat().st_size, partial(_text, sheet)) for sheet in book.worksheets]


def _text(sheet: Any) -> Chunks:
    lines, width = [], 0
    sheet.reset_dimensions()  # some programs state a wrong size
    try:
        for row in sheet.iter_rows():
            cells = [_cell(cell) for cell in row[:_MOST_COLUMNS]]
            width = max(width, len(cells))
            lines.append("\t".join(cells) + "\t" * (width - len(cells)) + "\n")
            if len(lines) == _ROWS_A_CHUNK:
                yield "".join(lines).encode()
                lines.clear()
    except Exception as error:
        yield "".join(lines).encode()
        raise BrokenStream("the sheet is damaged, so the rest of it is lost") from error
    if lines:
        yield "".join(lines).encode()


def _cell(cell: Any) -> str:
    """A number that was typed with an exponent, as the id 1E3 is, or has lost digits, keeps the exponent."""
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "E+" in cell.number_format or abs(value) >= 1e17:
            return f"{value:.2E}" if float(f"{value:.2E}") == value else f"{value:.14E}"
        return f"{Decimal(repr(value)):f}".removesuffix(".0")
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:09.6f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split("\t")).replace("\n", " ").replace("\r", " ")
