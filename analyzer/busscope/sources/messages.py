"""python-can messages as frames, from a list, one of its readers or a bus."""

from __future__ import annotations

import re
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from busscope.batch import Batch, Flag, Kind
from busscope.errors import InputError
from busscope.sources.builder import BatchBuilder
from busscope.sources.io.streams import PATIENCE
from busscope.sources.text.fields import error_frame

if TYPE_CHECKING:
    from can import Message

NAME = "python-can messages"
_SOCKETCAN = re.compile(r"(v|vx|sl)?can\d+")


def message_time(seconds: float) -> int:
    """Nanoseconds from python-can's float, which for a date of today is good to the microsecond only."""
    if not abs(seconds) < 4.6e9:
        raise ValueError(f"the time {seconds} is out of range")
    return round(seconds * 1e6) * 1000 if abs(seconds) > 1e6 else round(seconds * 1e9)


def add_message(
    frames: BatchBuilder, message: Message, channel: int, *, time: int | None = None, socketcan: bool = False
) -> None:
    """Add one message, at its own time unless `time` is given. Raises ValueError if no bus could have carried it.

    Only `socketcan` error frames keep their details: other interfaces put other things in the id and the data.
    """
    when = message_time(message.timestamp) if time is None else time
    can_id, data = message.arbitration_id, bytes(message.data)
    if message.is_error_frame:
        classes, details = (can_id & 0x1FFFFFFF, data[:8]) if socketcan else error_frame()
        frames.add(when, channel, classes, details.ljust(8, b"\0"), 0, Kind.ERROR)
        return
    flags = Flag.RX if message.is_rx else Flag.TX
    if message.is_extended_id:
        flags |= Flag.EXTENDED
    if message.is_remote_frame:
        frames.add(when, channel, can_id, b"", flags, Kind.REMOTE, max(0, min(message.dlc, 15)))
    elif message.is_fd or len(data) > 8:
        flags |= Flag.FD | (Flag.BRS * message.bitrate_switch) | (Flag.ESI * message.error_state_indicator)
        frames.add(when, channel, can_id, data, flags)
    else:
        dlc = message.dlc if len(data) == 8 and 8 < message.dlc <= 15 else len(data)
        frames.add(when, channel, can_id, data, flags, Kind.DATA, dlc)


def batches(messages: Iterable[Message], frames: BatchBuilder) -> Iterator[Batch]:
    """A message with no channel is on that of the message before it, since python-can gives error frames none."""
    channel, due = "can", time.monotonic() + PATIENCE
    for number, message in enumerate(messages, 1):
        if not hasattr(message, "arbitration_id"):
            raise InputError(f"{NAME}: item {number} is a {type(message).__name__}, not a can.Message")
        try:
            if message.channel is not None:
                channel = str(message.channel)
            socketcan = message.is_error_frame and bool(_SOCKETCAN.fullmatch(channel))
            add_message(frames, message, frames.channel(channel), socketcan=socketcan)
        except ValueError as error:
            frames.damage(f"message {number}", str(error))
        if frames.full or time.monotonic() > due:
            yield frames.take()
            due = time.monotonic() + PATIENCE
    yield frames.take()
