"""Finds the columns of a CAN log from its headings and its lines, and checks each reading against them.

The lines are cut in every plausible way. `table` finds the bytes in each, `roles` the other columns, and `units` their
bases and the unit of time. Whatever leaves a choice gives several readings, and only those that differ in their frames
count as different.
"""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from busscope.sources.reader import Log
from busscope.sources.text import headings, layout
from busscope.sources.text.layout import AMONG_WORDS, Layout
from busscope.sources.text.reader import BYTES, trial
from busscope.sources.text.roles import Roles, Sign
from busscope.sources.text.sampled import SampledReader
from busscope.sources.text.table import Table

_LINES, _TRIED = 800, 200
_TWO_NUMBERS = re.compile(r"\d\w*\W+(?:\w+\W+){0,8}?(?:0x)?[\da-f]+\b", re.IGNORECASE)
_WORD = re.compile(r"\b(?!(?:0x)?[\da-f]+\b)[^\W\d]\w+", re.IGNORECASE)

Frames = tuple[tuple[int, int, bytes], ...]


class Guess(NamedTuple):
    layout: Layout
    frames: Frames
    """What the first lines give when read so."""
    signs: Sign
    assumed: tuple[str, ...]

    @property
    def columns(self) -> str:
        return ",".join(self.layout.columns)

    @property
    def plausible(self) -> bool:
        return Sign.SOMETHING_ELSE not in self.signs and len(self.signs) >= 3

    @property
    def has_plain_ids(self) -> bool:
        recur = Sign.IDS_RECUR in self.signs and bool(self.signs & (Sign.LENGTH | Sign.HEX_IDS))
        return recur or Sign.NAMED_ID in self.signs

    @property
    def convincing(self) -> bool:
        """Small numbers could be anything, so something must show that they are bytes."""
        signs = self.signs & ~Sign.HEX_IDS
        if signs & (Sign.LENGTH | Sign.HEX_BYTES) or Sign.NAMED_ID | Sign.NAMED_DATA in signs:
            return self.plausible and len(signs & ~Sign.UP_TO_EIGHT) >= 3
        return self.plausible and Sign.UP_TO_EIGHT in signs and len(self.signs) >= 4


def infer(log: Log) -> list[Guess]:
    """The readings that fit best and give different frames."""
    lines = [line.strip(" ") for line in _lines(log)[:_LINES] if line.strip() and len(line) < 1000]
    if "".join(lines[:4]).count("\0") > 20:
        return []
    tried: list[str] = []
    for pattern in (BYTES, _TWO_NUMBERS):
        rows = _like([line for line in lines if pattern.search(line) and not headings.are_headings(line)], lines)
        if 5 * len(rows) < len(lines) or len(rows) <= 1.2 * len(tried):
            continue
        tried, above, found = rows, lines[: lines.index(rows[0])], []
        for delimiter in (*layout.delimiters(rows, 1)[:2], None, AMONG_WORDS):
            table = Table(rows, above, delimiter)
            if guesses := _guesses(log, table, "\n".join(above[-30:]), rows):
                found.append(guesses)
            if table.names and delimiter != AMONG_WORDS and (guesses or table.is_settled):
                break  # headings settle it
        if found:
            most = max(len(guesses[0].frames) for guesses in found)
            return max(found, key=lambda guesses: _merit(guesses, most))
    return []


def frames_by(log: Log, columns: Layout) -> Frames:
    """The times, ids and bytes of the first lines."""
    reader = SampledReader(trial(log), columns)
    for line in _lines(log)[:_TRIED]:
        with suppress(ValueError):
            reader._row(line.strip(reader._padding), False)
    batch = reader.frames.take()
    data = [row[:length].tobytes() for row, length in zip(batch.data, batch.length, strict=True)]
    return tuple(zip(batch.time.tolist(), batch.id.tolist(), data, strict=True))


def _lines(log: Log) -> list[str]:
    """The last may be cut short, but a short log has none to spare."""
    return log.lines[:-1] if len(log.lines) > 10 else log.lines


def _like(examples: list[str], lines: list[str]) -> list[str]:
    """The lines with the words of these, so that short frames count too."""
    known = Counter(word for line in examples for word in set(_WORD.findall(line)))
    usual = {word for word, count in known.items() if count > 0.9 * len(examples)}
    own = set(examples)

    def is_like(line: str) -> bool:
        found = set(_WORD.findall(line))
        return found <= known.keys() and 2 * len(found & usual) >= len(usual) and bool(_TWO_NUMBERS.search(line))

    return [line for line in lines if line in own or is_like(line)] if own else []


def _merit(guesses: list[Guess], most: int) -> tuple[int, ...]:
    """Of a way to cut the lines. Among equals the first wins, which is the quickest to read."""
    first = guesses[0]
    signs = [sign in first.signs for sign in (Sign.NAMED_ID, Sign.TIME, Sign.LENGTH)]
    size = sum(len(data) for _, _, data in first.frames)
    roles = len(set(first.layout.columns) - {"_", "..."})
    return len(first.frames) >= 0.9 * most, *signs, size, len(first.frames), -len(guesses), -len(first.assumed), roles


def _guesses(log: Log, table: Table, title: str, rows: list[str]) -> list[Guess]:
    own = set(rows)
    expected = sum(line.strip(" ") in own for line in log.lines[:_TRIED])
    for spans in table.spans():
        guesses: dict[Frames, Guess] = {}
        for span in spans[:4]:
            for roles, signs, assumed in Roles(table, span, title):
                columns = Layout(roles, table.delimiter)
                if len(frames := frames_by(log, columns)) >= max(0.75 * expected, 1):
                    guesses.setdefault(frames, Guess(columns, frames, signs, assumed))
        if guesses:
            most = max(len(guess.frames) for guess in guesses.values())
            return [guess for guess in guesses.values() if len(guess.frames) >= 0.95 * most]
    return []
