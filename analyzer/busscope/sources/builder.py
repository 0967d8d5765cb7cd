"""Collects a log's frames and notices into batches."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from busscope.batch import COLUMNS, FD_LENGTHS, Array, Batch, Channel, Flag, Kind, Notice

ID_MASK = 0x1FFFFFFF
TIME_LIMIT = 2**62
DLC_OF_LENGTH = np.searchsorted(FD_LENGTHS, np.arange(65)).astype(np.uint8)
_DLC = DLC_OF_LENGTH.tolist()
_MAX_NOTICES = 10_000
_MOST_RESERVED = 1 << 20


class BatchBuilder:
    """Add frames and notices, and `take` a batch whenever it is `full` and once at the end."""

    _most_channels = 1024

    def __init__(self, file: str, batch_frames: int) -> None:
        self._file = file
        self._limit = max(batch_frames, 1)
        self._runs: list[Batch] = []
        self._in_runs = self._rows = 0
        self._notices: list[Notice] = []
        self._codes: dict[str, int] = {}
        self.channels: tuple[Channel, ...] = ()
        """The channels so far, by their codes."""
        self._resize(0, 8)

    @property
    def count(self) -> int:
        """How many frames have been added since the last `take`."""
        return self._in_runs + self._rows

    @property
    def full(self) -> bool:
        """Whether it is time to `take` a batch."""
        return self._in_runs + self._rows >= self._limit or len(self._notices) >= _MAX_NOTICES

    def channel(self, channel: str | Channel) -> int:
        """The code of a channel, which is registered on first use and keeps its code across batches."""
        name = channel if isinstance(channel, str) else channel.name
        if name not in self._codes:
            if len(self.channels) >= self._most_channels:
                raise ValueError(f"more than {self._most_channels:,} channels")
            self._codes[name] = len(self.channels)
            self.channels += (Channel(channel) if isinstance(channel, str) else channel,)
        return self._codes[name]

    def add(
        self,
        time: int,
        channel: int,
        can_id: int,
        data: bytes,
        flags: int = 0,
        kind: int = Kind.DATA,
        dlc: int | None = None,
    ) -> None:
        """Add a frame, or raise ValueError if no bus could have carried it.

        An id above 0x7FF or with bit 31 is extended, and more than 8 bytes make an FD frame, whatever `flags` says.
        `dlc` defaults to the code for the payload's length.
        """
        row, length = self._rows, len(data)
        if kind != Kind.SERIAL:
            if not 0 <= can_id <= 0x7FF:
                if can_id >> 29 not in (0, 4):
                    raise ValueError(f"the id {can_id:#x} does not fit in 29 bits")
                can_id, flags = can_id & ID_MASK, flags | (kind <= Kind.REMOTE) * Flag.EXTENDED
            if length > 8:
                if length > 64:
                    raise ValueError(f"no CAN frame has {length} bytes")
                flags |= (kind == Kind.DATA) * Flag.FD
        if dlc is None:
            dlc = 0 if kind == Kind.SERIAL else _DLC[length]
        if not (0 <= dlc <= 15 and 0 <= kind <= Kind.SERIAL and 0 <= channel < len(self.channels)):
            raise ValueError(f"the length code {dlc}, the kind {kind} or the channel code {channel} does not exist")
        if not -TIME_LIMIT < time < TIME_LIMIT:
            raise ValueError("the time is out of range")
        if row == self._room or length > self._width:
            self._resize(self._room if row < self._room else 4 * row + 16, max(length, self._width))
        times, channels, kinds, ids, flag_bits, dlcs, lengths, payloads = self._views
        times[row], channels[row], kinds[row], ids[row], flag_bits[row] = int(time), channel, kind, can_id, flags
        dlcs[row], lengths[row] = dlc, length
        payloads[row * self._width : row * self._width + length] = data
        self._rows = row + 1

    def extend(self, batch: Batch) -> None:
        """Add frames that are in arrays already, with their notices. They are not checked."""
        if self._rows:
            self._close_run()
        self._notices += [replace(notice, before=notice.before + self._in_runs) for notice in batch.notices]
        self._runs.append(replace(batch, notices=[]))
        self._in_runs += len(batch)

    def notice(
        self,
        kind: str,
        summary: str = "",
        *,
        channel: str | None = None,
        time: int | None = None,
        count: int = 1,
        **details: Any,
    ) -> None:
        """Add a notice after the frames so far. See `Notice` for the kinds."""
        self._notices.append(Notice(kind, self.count, summary, channel, time, count, details))

    def damage(self, place: str, cause: str, count: int = 1) -> None:
        """Report `count` unreadable lines or objects, as in `damage("line 12", "odd number of hex digits")`.

        Damage with no frame in between is counted under its first place.
        """
        last = self._notices[-1] if self._notices else None
        if last and last.kind == "log_damaged" and last.before == self.count:
            self._notices[-1] = replace(last, count=last.count + count)
        else:
            self.notice("log_damaged", f"{place}: {cause}", count=count, file=self._file)

    def take(self) -> Batch:
        """Everything added since the last call."""
        if self._rows or not self._runs or self._runs[-1].channels != self.channels:
            self._close_run()
        batch = replace(Batch.concat(self._runs), notices=self._notices)
        self._runs, self._in_runs, self._notices = [], 0, []
        return batch

    def _reserve(self) -> tuple[Array, ...]:
        """The columns, for a compiled loop to fill from `_rows` on. Its caller then sets `_rows`."""
        if self._rows == self._room or self._room < min(self._limit, _MOST_RESERVED):
            self._resize(min(self._limit, 2 * self._rows + _MOST_RESERVED), self._width)
        return self._columns

    def _fill(self, columns: tuple[Array, ...], start: int, stop: int) -> int:
        """Add those rows of `columns`, or as many as the batch has room for, unchecked. Gives their number."""
        count = max(min(stop - start, self._limit - self.count), 1)
        if self._rows + count > self._room:
            self._resize(max(self._rows + count, min(self._limit, 4 * self._rows)), self._width)
        rows = slice(self._rows, self._rows + count)
        for own, new in zip((*self._columns[:-1], self._columns[-1][:, :8]), columns, strict=True):
            own[rows] = new[start : start + count]
        self._rows += count
        return count

    def _close_run(self) -> None:
        self._runs.append(Batch(*(column[: self._rows] for column in self._columns), self.channels))  # type: ignore[call-arg, arg-type]
        self._in_runs, self._rows = self.count, 0
        self._resize(0, 8)

    def _resize(self, room: int, width: int) -> None:
        columns = (*(np.zeros(room, dtype) for dtype in COLUMNS.values()), np.zeros((room, width), np.uint8))
        if self._rows:
            for new, old in zip(columns, self._columns, strict=True):
                new[tuple(map(slice, old[: self._rows].shape))] = old[: self._rows]
        self._columns: tuple[Array, ...] = columns
        self._room, self._width = room, width
        self._views = [column.reshape(-1).data for column in columns]  # quicker than NumPy for single values
