"""The logs of a tool that has written several layouts: each is a subclass of the tool's reader."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import ClassVar, Self

from busscope.errors import InputError
from busscope.sources.reader import Log
from busscope.sources.text.layout import Layout
from busscope.sources.text.reader import trial
from busscope.sources.text.sampled import SampledReader


class ToolReader(SampledReader):
    """A layout is recognised if its `header` or headings are there and its rows fit, or by rows that `_row` matches."""

    _pattern: ClassVar[str] = ""
    """A regular expression for a row, with a group for each column, where no delimiter will do."""
    _distinct: ClassVar[bool] = False
    """Its rows are like no other tool's, so it needs no header."""

    def __new__(cls, log: Log, _layout: Layout | None = None) -> Self:
        variants = [] if cls.columns else cls.__subclasses__()
        return super().__new__(max(variants, key=lambda variant: variant.recognise(log), default=cls))

    @classmethod
    def recognise(cls, log: Log) -> float:
        if not cls.columns:
            return max(variant.recognise(log) for variant in cls.__subclasses__())
        top = log.lines[: cls._top_lines]
        signed = any(map(cls._is_header if cls.header else cls._heading, top))
        if not signed and not (
            cls._distinct and any(map(re.compile(cls._pattern, re.IGNORECASE).fullmatch, _some(log)))
        ):
            return 0
        try:
            fits = cls(trial(log))._share_read() > 0.5
        except InputError:
            return 0
        return (0.93 if signed else 0.8) if fits else 0.1 * signed

    @classmethod
    def _layout_of(cls, log: Log) -> Layout:
        if cls._pattern:
            return Layout(tuple(cls.columns.split(",")), re.compile(cls._pattern, re.IGNORECASE), False)
        return super()._layout_of(log)


def _some(log: Log) -> list[str]:
    return [line[:400].strip() for line in log.lines[:100]]


def timed_if_it_is(layout: Layout, log: Log) -> Layout:
    """For a pattern whose first group is a time that a terminal may have added."""
    assert isinstance(layout.delimiter, re.Pattern)
    stamps = [match[1] for match in map(layout.delimiter.fullmatch, _some(log)) if match]
    return layout if 2 * sum(map(bool, stamps)) > len(stamps) else replace(layout, columns=("_", *layout.columns[1:]))
