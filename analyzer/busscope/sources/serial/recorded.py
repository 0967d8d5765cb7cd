"""What `busscope live --record` writes for a serial port. Its lines are frames already, so nothing is searched for."""

from __future__ import annotations

import re
from collections.abc import Iterator

from busscope.batch import Batch, Channel, Flag, Kind
from busscope.sources.builder import BatchBuilder
from busscope.sources.reader import Log
from busscope.sources.serial.framing import add_junk
from busscope.sources.text import decoding

_CHANNEL = re.compile(r"# channel (\S+) protocol (\S+)(?: bitrate (\d{1,9}))?( untimed)?")
_FRAME = re.compile(r"(\S+) (RX |TX )?((?:[0-9A-Fa-f]{2} ?){1,1024})( unchecked)?")
_NOTICE = re.compile(r"# (junk|lost) \(([^()]+)\) (\S+) (\d{1,15}) ?(.*)")
_END = re.compile(r"# stopped \(([^()]+)\)")
_FLAGS = {"RX ": Flag.RX, "TX ": Flag.TX, None: 0}


def read(log: Log, frames: BatchBuilder) -> Iterator[Batch]:
    channel: Channel | None = None
    for number, line, cut in decoding.lines(log.stream, log.head):
        try:
            if cut:
                raise ValueError("the line may be cut short")
            if channel and (match := _FRAME.fullmatch(line)):
                time, data = decoding.nanoseconds(match[1]), bytes.fromhex(match[3])
                frames.add(time, frames.channel(channel), 0, data, _FLAGS[match[2]], Kind.SERIAL, int(bool(match[4])))
            elif not channel and (match := _CHANNEL.fullmatch(line)):
                channel = Channel(match[1], not match[4], match[2], int(match[3] or 0) or None)
            elif match := _NOTICE.fullmatch(line):
                time, count = decoding.nanoseconds(match[2]), int(match[4])
                if match[1] == "lost":
                    frames.notice("frames_dropped", match[5][:300], channel=match[3], time=time, count=count)
                elif channel:
                    add_junk(frames, channel, count, time, bytes.fromhex(match[5]))
            elif match := _END.fullmatch(line):
                log.end = decoding.nanoseconds(match[1])
            elif not line.startswith("#"):
                raise ValueError(f"{decoding.excerpt(line)} is not a time and bytes")
        except ValueError as error:
            frames.damage(f"line {number}", str(error))
        if frames.full or log.size is None:
            yield frames.take()
    yield frames.take()
