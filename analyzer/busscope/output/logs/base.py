"""What the writers of all log formats share."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from busscope.batch import FD_LENGTHS, Batch, Flag, Kind, Notice
from busscope.words import DATED, SECOND

Row = tuple[int, str, int, int, int, int, bytes]
"""A frame's time, channel, kind, id, flags, DLC and data."""

_FD_FLAGS = Flag.FD | Flag.BRS | Flag.ESI
_NOTICES = {
    "frames_dropped": "marks of dropped frames are left out",
    "log_damaged": "marks of damage in the original are left out",
    "recording_paused": "marks of pauses are left out, so each reads as silence; a .asc file keeps them",
    "chip_status": "reports of the controller's state are left out",
    "junk": "serial bytes outside any frame are left out",
}


def rows(batch: Batch) -> Iterator[Row]:
    width, flat, names = batch.data.shape[1], batch.data.tobytes(), [channel.name for channel in batch.channels]
    payloads = (flat[n * width : n * width + size] for n, size in enumerate(batch.length.tolist()))
    columns = (column.tolist() for column in (batch.kind, batch.id, batch.flags, batch.dlc))
    channels = (names[code] for code in batch.channel.tolist())
    return zip(batch.time.tolist(), channels, *columns, payloads, strict=True)


def seconds(time: int) -> str:
    whole, part = divmod(abs(time), SECOND)
    return f"{'-' * (time < 0)}{whole}.{part // 1000:06}" + (f"{part % 1000:03}" if part % 1000 else "")


class LogFile:
    """One file in one format. `losses` counts what the format could not hold, by a sentence that says so."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")
        self.size = 0
        self.losses: Counter[str] = Counter()

    def frames(self, batch: Batch) -> None:
        raise NotImplementedError

    def possible(self, batch: Batch) -> Batch:
        """`batch` with the CAN frames that no bus could carry, which some logs state, made such that one could."""
        short = (batch.kind == Kind.DATA) & (batch.length > np.take(FD_LENGTHS, batch.dlc, mode="clip"))
        flexible = (batch.kind == Kind.REMOTE) & (batch.flags & _FD_FLAGS != 0)
        if not (short.any() or flexible.any()):
            return batch
        self._lose("frames with more data than their DLC allows get a DLC that fits", short.sum())
        self._lose("remote frames marked as CAN FD become classic ones", flexible.sum())
        dlc = np.where(short, np.searchsorted(FD_LENGTHS, batch.length), batch.dlc).astype(np.uint8)
        return replace(batch, dlc=dlc, flags=np.where(flexible, batch.flags & (0xFF ^ _FD_FLAGS), batch.flags))

    def notice(self, notice: Notice) -> None:
        if notice.kind in _NOTICES:
            self.losses[_NOTICES[notice.kind]] += 1

    def flush(self) -> None:
        """Hand everything to the system, in a state that can be read after a kill."""
        self._file.flush()

    def close(self, end: int | None) -> None:
        with self._file:
            self._finish(end)

    def _finish(self, end: int | None) -> None:
        """Write what follows the last frame."""

    def _write(self, data: bytes) -> None:
        self.size += len(data)
        self._file.write(data)

    def _lines(self, lines: Iterable[str]) -> None:
        self._write("".join(lines).encode(errors="replace"))

    def _lose(self, what: str, count: int) -> None:
        if count:
            self.losses[what] += int(count)


class NumberedLog(LogFile):
    """ASC, BLF and MF4 number their channels, count time from a start, and give every frame a direction."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.numbers: dict[str, int] = {}
        self._origin: int | None = None

    def frames(self, batch: Batch) -> None:
        if len(batch):
            origin = self._start(int(batch.time.min()))
            undirected = (batch.flags & (Flag.RX | Flag.TX) == 0) & (batch.kind < Kind.ERROR)
            self._lose("frames of unknown direction are written as received", undirected.sum())
            self._lose("frames from before the file's start are moved to it", (batch.time < origin).sum())
            moved = batch.take(slice(None))
            moved.time = (batch.time - origin).clip(0)
            self._frames(moved)

    def _frames(self, batch: Batch) -> None:
        """Write frames whose times count from the start."""
        raise NotImplementedError

    def _start(self, time: int) -> int:
        """The file's start: the second of its first frame, or 0 if the log has no date."""
        if self._origin is None:
            self._origin = time - time % SECOND if time >= DATED else 0
            self._begin()
        return self._origin

    def _begin(self) -> None:
        """Write what needs the start."""

    def _date(self, elapsed: int = 0) -> datetime:
        return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=((self._origin or 0) + elapsed) // 1000)

    def _number(self, channel: str) -> int:
        """The number in the channel's name if that is free. SocketCAN counts from 0, these formats from 1."""
        if channel not in self.numbers:
            match = re.fullmatch(r"(.*?)([0-9]{1,3})", channel)
            number = max(int(match[2]) + match[1].endswith("can"), 1) if match else 1
            number = number if number < 256 else 1
            while number in self.numbers.values():
                number += 1
            self.numbers[channel] = number
        return self.numbers[channel]
