"""Dates as log headers spell them, read without the host's locale."""

from __future__ import annotations

import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from busscope.sources.text.decoding import excerpt

# The first letters of each month in English, German, French, Spanish, Italian, Portuguese, Dutch and Swedish.
# A "?" is a letter lost to a wrong code page.
_MONTHS = (
    "jan ene gen",
    "feb fev f?v",
    "mar mae mrz mrt maa m?r",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago ao?",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic d?c",
)
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:](\d+))?)?\s*(?:([ap])\.?m\b\.?|(vorm|nachm)\b\.?)?", re.ASCII
)
_ZONE = re.compile(r"(?:\b(?:utc|gmt|z)|(?<!\S)(?=[+-]\d\d:?\d\d))(?:([+-])(\d\d?)(?::?(\d\d))?)?\b", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})", re.ASCII)
_YEARS = range(1900, 2116)


def parse(text: str) -> datetime:
    """A date with its time of day, such as `Mon Sep 30 03:06:13.191 pm 2017` or `2017-09-30 15:06:13`.

    It has a zone only if the text gives UTC or an offset. Raises ValueError if it is unreadable or ambiguous.
    """
    plain = "".join(c if c.isascii() else "?" for c in _unaccented(text[:200].lower()))
    try:
        clock = _CLOCK.search(plain)
        if not clock:
            raise ValueError("it has no time of day")
        zone, after = _zone(plain[clock.end() :])
        year, month, day = _day(f"{plain[: clock.start()]} {after}")
        if year not in _YEARS:
            raise ValueError("the year is out of range")
        hour, half = int(clock[1]), clock[5] or clock[6]
        if half and hour <= 12:  # "15:06 pm" is also written
            hour = hour % 12 + (12 if half in ("p", "nachm") else 0)
        micro = int((clock[4] or "")[:6].ljust(6, "0"))
        return datetime(year, month, day, hour, int(clock[2]), int(clock[3] or 0), micro, zone)
    except ValueError as error:
        raise ValueError(f"cannot read the date {excerpt(text)}: {error}") from None


def _unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


def _zone(text: str) -> tuple[tzinfo | None, str]:
    """The zone named in `text`, and the rest of the text."""
    match = _ZONE.search(text)
    if not match:
        return None, text
    offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    zone = timezone(-offset if match[1] == "-" else offset) if offset else UTC
    return zone, text.replace(match[0], " ", 1)


def _day(text: str) -> tuple[int, int, int]:
    if match := _YEAR_FIRST.search(text):
        return int(match[1]), int(match[2]), int(match[3])
    if match := _YEAR_LAST.search(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        if match[2] == "." or first > 12 or first == second:
            return year, second, first
        if second > 12:
            return year, first, second
        raise ValueError("either number could be the month")
    # The weekday comes first and may look like a month: "mar." is Tuesday in French.
    months = [month for word in re.findall(r"[a-z?]+", text) if (month := _month(word))]
    numbers = sorted(re.findall(r"\d+", text), key=len)
    if not months or len(numbers) != 2:
        raise ValueError("it needs a day, a month's name and a year")
    return int(numbers[1]), months[-1], int(numbers[0])


def _month(word: str) -> int | None:
    return next((n for n, starts in enumerate(_MONTHS, 1) if word.startswith(tuple(starts.split()))), None)
