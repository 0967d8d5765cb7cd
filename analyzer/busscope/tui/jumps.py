"""Where the keys that jump lead. Each moves the cursor, or raises `NoTarget` with the reason why it cannot."""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime, timedelta

import numpy as np

from busscope.dissect.records import Transaction
from busscope.engine.results import EventRow
from busscope.errors import ConfigError
from busscope.tui.model import Cursor, Model
from busscope.tui.store.bits import BitRange, next_change
from busscope.words import EPOCH, MS, SECOND, since_epoch


class NoTarget(ConfigError):
    """There is nothing to jump to."""


def to_finding(model: Model, direction: int, least: int) -> None:
    """The next or previous finding of at least this severity."""
    findings, cursor = model.selection.findings, model.cursor
    here = findings.position(cursor.event)
    candidates = np.flatnonzero(findings.index["severity"] >= least)
    if direction > 0:
        candidates = candidates[candidates >= (findings.until(cursor.at - 1) if here is None else here + 1)][:1]
    else:
        candidates = candidates[candidates < (findings.until(cursor.at) if here is None else here)][-1:]
    if not len(candidates):
        raise NoTarget(f"No {'later' if direction > 0 else 'earlier'} {'warning or error' if least else 'finding'}.")
    model.move_to_finding(findings.index[candidates[0]])


def to_cause(model: Model, row: EventRow) -> None:
    findings = model.selection.findings
    if (position := findings.position(row.cause)) is None:
        hidden = model.snapshot.findings.position(row.cause) is not None
        raise NoTarget("The filter hides its cause." if hidden else "No cause is known for this finding.")
    model.move_to_finding(findings.index[position])


def to_frame(model: Model, number: int) -> None:
    if (frame := model.selection.frame(number)) is None:
        raise NoTarget(f"There is no frame {number:,} here.")
    model.move_to_frame(frame)


def to_change(model: Model, bits: BitRange) -> None:
    """The next change after the cursor, or the first in the marked stretch."""
    after = marked[0] - 1 if (marked := model.marked()) else model.cursor.at
    if (frame := next_change(model.snapshot.frames, bits, after)) is None:
        raise NoTarget(f"No later change of {bits.name}.")
    model.move_to_frame(frame)


def to_answer(model: Model, transaction: Transaction | None, frame: int | None) -> None:
    """From a transaction's last frame to its first; from any other to the last."""
    if transaction is None:
        raise NoTarget("This frame is not part of a request, an answer or a transfer.")
    if len(transaction.frames) < 2:
        raise NoTarget(f"No other frame belongs to it ({transaction.status}): {transaction.summary}")
    to_frame(model, transaction.frames[0 if frame == transaction.frames[-1] else -1])


def to_text(model: Model, text: str) -> None:
    """Seconds from the first frame, `#frame`, a time of day or an ISO 8601 time."""
    snapshot, text = model.snapshot, text.strip()
    if match := re.fullmatch(r"#\s*([0-9][0-9,]{0,20})", text):
        to_frame(model, int(match[1].replace(",", "")))
        return
    try:
        seconds = float(text.removesuffix("s"))
    except ValueError:
        at = snapshot.axis.place(_log_time(text, snapshot.axis.origin))
    else:
        at = round(seconds * (SECOND if snapshot.axis.timed else MS)) if math.isfinite(seconds * SECOND) else -1
    if not snapshot.start <= at <= snapshot.end + MS:
        raise NoTarget(f"The recording runs from {model.time(snapshot.start)} to {model.time(snapshot.end)}.")
    model.move(Cursor(at))


def _log_time(text: str, origin: int) -> int:
    start = EPOCH + timedelta(seconds=origin // SECOND)
    of_day = bool(re.match(r"\d\d?:", text))
    try:
        moment = datetime.fromisoformat(f"{start:%Y-%m-%d}T{'0' * (text[1] == ':')}{text}" if of_day else text)
    except ValueError:
        raise NoTarget("Give seconds (12.5), a frame (#1200) or a time in UTC (09:15:12.5).") from None
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    moment += timedelta(days=of_day and moment < start)  # a recording that runs past midnight
    return since_epoch(moment)
