"""Stretches of log time around chosen moments, and the frames in them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from busscope.batch import Array, Batch
from busscope.engine.results import EventRow
from busscope.findings.incidents import repeat_of
from busscope.quantities import nanoseconds
from busscope.words import SECOND

_MARGIN = 10 * SECOND


class Window(NamedTuple):
    start: int
    end: int
    """Both ends belong to it."""


def margins(before: object, after: object) -> tuple[int, int]:
    """How much to keep before and after a moment, from the user's words."""
    return (
        _MARGIN if before is None else nanoseconds("--before", before),
        _MARGIN if after is None else nanoseconds("--after", after),
    )


def unfolded(rows: Iterable[EventRow]) -> list[EventRow]:
    """A repeat of a warning is set aside for the report's sake, but its frames are evidence like the first's."""
    return [row if repeat_of(row) is None else row._replace(severity="warning") for row in rows]


def around(moments: Array | Sequence[int], before: int, after: int) -> list[Window]:
    """The windows around `moments` in order, those that overlap merged."""
    times = np.unique(np.asarray(moments, np.int64))
    runs = np.split(times, np.flatnonzero(np.diff(times) > before + after) + 1) if len(times) else []
    return [Window(int(run[0]) - before, int(run[-1]) + after) for run in runs]


def kept(batch: Batch, rows: Array) -> Batch:
    """The frames marked in `rows`, with every notice in its place among them."""
    result = batch.take(rows)
    result.notices = [replace(notice, before=int(rows[: notice.before].sum())) for notice in batch.notices]
    return result


def timed(batch: Batch, otherwise: int) -> Batch:
    """`batch` with a time on every notice: that of the frame beside it, or else `otherwise`."""

    def beside(row: int) -> int:
        return int(batch.time[min(row, len(batch) - 1)]) if len(batch) else otherwise

    notices = [replace(each, time=beside(each.before)) if each.time is None else each for each in batch.notices]
    return replace(batch, notices=notices)


def within(batch: Batch, window: Window) -> Batch:
    """The frames and the notices, which must be `timed`, that lie in `window`."""
    result = kept(batch, (batch.time >= window.start) & (batch.time <= window.end))
    result.notices = [notice for notice in result.notices if window.start <= (notice.time or 0) <= window.end]
    return result
