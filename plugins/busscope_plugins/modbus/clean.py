"""Finds, with array operations, the RTU reads and writes that get a fitting answer at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from busscope.dissect import MS, SECOND, Flag, Frame, Frames, Pairing, Routine, Tracker
from busscope_plugins.modbus.diagnostics import SIDES
from busscope_plugins.modbus.framing import valid_crcs
from busscope_plugins.modbus.messages import LAST_UNIT, WRITE_COIL, WRITE_COILS, WRITE_REGISTER, WRITE_REGISTERS

REPEAT = 450 * MS
"""With no direction logged, the same bytes this much later are the client trying again, not the server's echo."""


def pair(
    tracker: Tracker,
    frames: Frames,
    timeout: int,
    handler: Callable[[Frame], object],
    describe: Callable[[Frame, Frame, bytes], Routine | None],
) -> None:
    """As `Pairing.each`. Exchanges are alike in all but their times and the values of their registers."""
    pairing, data, length = Pairing(tracker, frames), frames.data, frames.length.astype(np.int64)
    before, side = pairing.before, (frames.flags & SIDES).astype(np.int64) // Flag.RX
    unit, code, third, seventh = (data[:, place].astype(np.int64) for place in (0, 1, 2, 6))
    head = (np.ascontiguousarray(data[:, :8]).view(">u8")[:, 0] >> 16).astype(np.int64)
    reads, single = (code >= 1) & (code <= 4), (code == WRITE_COIL) | (code == WRITE_REGISTER)
    multiple = (code == WRITE_COILS) | (code == WRITE_REGISTERS)
    size = np.where((code <= 2) | (code == WRITE_COILS), ((head & 0xFFFF) + 7) // 8, 2 * (head & 0xFFFF))
    valid = valid_crcs(frames) & (unit >= 1) & (unit <= LAST_UNIT)
    asks = valid & np.where(multiple, (seventh == size) & (length == size + 9), (reads | single) & (length == 8))

    repeats = (length == 8) & (head == head.take(before))
    repeats[0] = False
    counts = (head >> 32 == head.take(before) >> 32) & (third == size.take(before)) & (length == third + 5)
    answers = valid & asks.take(before) & np.where(reads, counts & ~repeats, repeats)
    prompt = ~asks | (np.diff(frames.time, prepend=0) < REPEAT)
    turns = (frames.flags & Flag.RX > 0) & (frames.flags.take(before.take(before)) & Flag.TX > 0)
    first, last = pairing.match(asks & ~answers & ~turns, answers & prompt, answers, timeout)

    asked, answered = frames.time.take(first), frames.time.take(last)
    code, coarse = code.take(first), (asked == answered) & (asked % SECOND == 0)
    kinds = np.where(code == WRITE_REGISTER, head.take(first) & ~0xFFFF, head.take(first))
    kinds = kinds << 5 | side.take(first) << 3 | side.take(last) << 1 | coarse
    carriers, start = np.where(code <= 4, last, first), length.copy()
    start[carriers] = np.select([code <= 4, code <= WRITE_REGISTER], [3, 4], 7)
    pairing.each(handler, describe, kinds, (start, length - 2))
