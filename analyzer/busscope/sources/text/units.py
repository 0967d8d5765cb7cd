"""What the numbers of a column are written in, where nothing says so. Each function gives all the answers that fit."""

from __future__ import annotations

import functools
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import pairwise
from statistics import median

from busscope.sources.text import fields

_HEX_ONLY = re.compile(r"[a-fx]", re.IGNORECASE)
_YEARS = (0.9e9, 2.5e9)
"""Seconds since 1970, from 1998 to 2049."""


def id_bases(ids: Collection[str], data_base: int) -> list[int]:
    """Ids of digits alone are taken to be in the base of the bytes, unless their values say otherwise."""
    ids = {text.lower().rstrip("x:,") for text in ids}
    if any(map(_HEX_ONLY.search, ids)):
        return [16]
    if not all(map(str.isdecimal, ids)):
        return [data_base]
    # As hex, 800 to 2047 would be 29-bit ids of the smallest kind, and nine digits no id at all.
    decimal = [text for text in ids if 800 <= int(text) <= 2047 or len(text.lstrip("0")) > 8]
    if decimal:
        stray = data_base == 16 and len(decimal) == 1 and len(decimal[0]) == 3  # such as a made-up 999
        return [16, 10] if stray else [10]
    if data_base == 16 and any(len(text) > 1 and text[0] == "0" for text in ids):
        return [16]
    # People choose ids that are round in hex, and six ids in ten have a letter.
    roundness = {base: sum(_is_round(int(text, base)) for text in ids) / len(ids) for base in (10, 16)}
    other = 26 - data_base
    letterless = len(ids) >= 8 and roundness[16] < 0.5
    if data_base == 10 and letterless:
        return [10]
    return [data_base, other] if letterless or roundness[other] > roundness[data_base] + 0.4 else [data_base]


def _is_round(can_id: int) -> bool:
    return can_id % 16 == 0 or can_id % 128 < 6


def data_bases(tokens: Sequence[str]) -> list[int]:
    """Hex bytes have letters or leading zeros; decimal ones have up to three digits."""
    letters = sum(bool(_HEX_ONLY.search(token)) or len(token) > 3 for token in tokens)
    three = sum(len(token) == 3 and token.isdigit() for token in tokens)
    if letters or three:
        return [16 if letters >= three else 10]
    if any(len(token) == 2 and token[0] == "0" for token in tokens) or all(len(token) == 2 for token in tokens):
        return [16]
    return [16, 10]


@functools.lru_cache(maxsize=8192)
def time_value(text: str) -> float | None:
    """A number as it stands, or a time of day in seconds."""
    with suppress(ValueError):
        if ":" not in text:
            return (
                int(text) if text.isdecimal() else fields.decimal_time(re.sub(r" ?[mµun]?s(ec)?$", "", text), 6) / 1e6
            )
        if match := re.search(r"\d+:\d\d?(?::\d\d?)?(?:[.,:]\d+)*", text):
            return fields.clock(match[0]) / 1e9
    return None


def rising(texts: Sequence[str]) -> list[float]:
    """The values of a column, if it could be the time."""
    values = [value for value in map(time_value, texts) if value is not None]
    if len(values) < 0.85 * len(texts) or not values:
        return []
    rises, falls = sum(a < b for a, b in pairwise(values)), sum(a > b for a, b in pairwise(values))
    if re.search(r":|\d[.,]\d\d|^1\d{12}$", texts[0]):
        return values if 3 * falls <= rises else []
    return values if rises and 20 * falls <= rises else []


def time_roles(texts: Sequence[str], values: Sequence[float], ids: Sequence[str]) -> list[str]:
    """By the size of a date, or else by how often frames come: a bus has a cyclic id of 1 ms to a few seconds."""
    for role, scale in (("time", 1), ("time_ms", 1e3), ("time_us", 1e6), ("time_ns", 1e9)):
        whole = role == "time" and not any("." in text or "," in text for text in texts)
        if _YEARS[0] < values[0] / scale < _YEARS[1] and not (whole and 2 * len(set(values)) > len(values)):
            return [role]
    times = defaultdict(list)
    for can_id, value in zip(ids, values, strict=True):
        times[can_id].append(value)
    periods = [median(b - a for a, b in pairwise(own)) for own in times.values() if len(own) > 2]
    gaps = sorted(b - a for a, b in pairwise(values)) or [0]
    period = min(periods, default=median(gaps))
    if any("." in text or "," in text for text in texts):
        if period < 5:
            return ["time"]
        return ["time_ms"] if len(periods) >= 3 else ["time", "time_ms"]
    if len(values) > 40 * len(set(values)):  # no bus carries so many frames in a millisecond
        return ["time"]
    if period >= 5000:
        return ["time_ns" if period >= 5e6 else "time_us"]
    # Frames are at least 40 µs apart.
    return ["time_ms"] if period < 500 or gaps[len(gaps) // 5] < 40 else ["time_ms", "time_us"]
