"""What an ELM327 prints with its headers on (ATH1), perhaps with a time put before each line."""

from __future__ import annotations

import re

from busscope.sources.reader import Log
from busscope.sources.text.layout import Layout
from busscope.sources.text.tools import ToolReader, timed_if_it_is

_UNSPACED = re.compile(r"(?:\S+[.:]\d+\s+)?([0-7][\da-f]{2})(?:[\da-f]{2}){1,8}", re.IGNORECASE)
_DIALOGUE = re.compile(
    r"(?:\S+[.:]\d+\s+)?(?:>.*|AT ?[A-Z@].*|OK|\?|STOPPED|SEARCHING\.*|NO DATA|ELM327.*|\d{4})", re.I
)


class Elm327Reader(ToolReader):
    name = "elm327"
    title = "ELM327 monitor output"
    header = r".{0,40}(\bELM327 v|\bAT ?MA\b|BUFFER FULL)|>AT|SEARCHING\.|.*[\da-f]{2} ?<DATA ERROR"
    columns = "time,id,dlc,data"
    _top_lines = 200
    # `<DATA ERROR` only says that a frame is not ISO-TP.
    _pattern = (
        r"(?:\[?(\d[\d:]*[.:]\d+)\]?:?\s+)?>?([0-7][\da-f]{2}|[01][\da-f](?: ?[\da-f]{2}){3})(?: ([0-8])\b)?"
        r"((?: ?[\da-f]{2}){0,8}| RTR) ?(?:<DATA ERROR)?"
    )

    @classmethod
    def recognise(cls, log: Log) -> float:
        """Without spaces, an id of three digits makes the number of digits odd, as in no other log."""
        lines = [line.strip() for line in log.lines[:100] if line.strip()]
        ids = [match[1] for match in map(_UNSPACED.fullmatch, lines) if match]
        recur = len(ids) > 0.8 * len(lines) and len(set(ids)) < 0.9 * len(ids)
        return max(super().recognise(log), 0.7 * recur)

    @classmethod
    def _layout_of(cls, log: Log) -> Layout:
        return timed_if_it_is(super()._layout_of(log), log)

    def _cells(self, line: str) -> list[str]:
        cells = super()._cells(line)
        cells[1] = cells[1].replace(" ", "")
        if len(cells[1]) == 8 and not cells[2] + cells[3]:
            raise ValueError("it is an answer without its header; turn headers on with ATH1")
        return cells

    def parse(self, line: str, cut: bool) -> None:
        if line.upper().endswith("BUFFER FULL"):
            summary = "Frames were lost while recording: the ELM327's buffer was full"
            self.frames.notice("frames_dropped", summary)
        elif cut or not _DIALOGUE.fullmatch(line):
            self._row(line, cut)
